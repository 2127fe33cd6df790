"""Preferred bases, differential equations and dimension shifts."""

import json

import mpmath
import pytest

from reduze.sparsesolve import factorize
from support import (
    BOX,
    BUBBLE,
    MASSLESS,
    TWO_POINT,
    family,
    formula,
    indices,
    jobs,
    kinematics,
    masters,
    number,
    problem,
    project,
    reduced,
    reduze,
    refusal,
    table,
    write,
)


def matrices(folder, *flags):
    """For each variable, the entries by the names of their row and column."""
    data = json.loads(reduze(folder, "diffeq", "--matrices", "--format", "json", *flags).stdout)
    return {
        x: {
            (a, b): formula(text)
            for a, row in zip(data["basis"], rows, strict=True)
            for b, text in zip(data["basis"], row, strict=True)
            if text != "0"
        }
        for x, rows in data["matrices"].items()
    }


def test_named_combinations_as_masters(tmp_path):
    write(project(tmp_path, TWO_POINT, BUBBLE), {"basis": "f = eps*bub[2,0]\ng = bub[1,1]/3 + bub[1,0]/s\n"})
    rules = reduced(tmp_path, ["bub[1,1]"], "--masters", "basis")
    assert rules == {"bub[1,1]": {"g": formula("3"), "f": formula("-3/s*2*m2/(d-2)*2/(4-d)")}}


@pytest.mark.parametrize(
    ("basis", "message"),
    [
        ("bub[1,1]\nbub[0,0]", "basis:2: the preferred master bub[0,0] is zero"),
        ("bub[1,0]\nbub[1,1]\nbub[2,1]", "basis:3: the preferred master bub[2,1] depends on bub[1,0], bub[1,1]"),
        ("bub[2,1]\nbub[1,2]", "bub[1,2] depends on bub[2,1]"),
    ],
)
def test_a_bad_basis_is_named(tmp_path, basis, message):
    write(project(tmp_path, TWO_POINT, BUBBLE), {"basis": basis, "targets": "bub[2,2]"})
    assert message in refusal(tmp_path, "reduce", "targets", "--masters", "basis")


def test_an_incomplete_basis_is_filled_up(tmp_path):
    write(project(tmp_path, TWO_POINT, BUBBLE), {"basis": "bub[2,1]", "targets": "bub[2,2]"})
    assert "incomplete; added: bub[1,0]" in reduze(tmp_path, "reduce", "targets", "--masters", "basis").stderr


def test_a_factorizing_basis(tmp_path):
    def mixed(*flags):
        rules = reduced(tmp_path, (tmp_path / "targets").read_text().split(), *flags)
        factors = (f.degrees() for row in rules.values() for c in row.values() for f, _ in factorize(c.denominator)[1])
        return sum(bool(degrees[0] and any(degrees[1:])) for degrees in factors)

    reduze(problem(tmp_path, "ttbar_b"), "masters", "--factorizing", "-o", "good")
    assert mixed() > 0 == mixed("--masters", "good")


def test_the_massive_bubble(tmp_path):
    found = matrices(project(tmp_path, TWO_POINT | {"symbol_to_replace_by_one": "m2"}, BUBBLE))
    bubble, tadpole = "bub[1,1]", "bub[1,0]"
    assert found["s"] == {
        (bubble, bubble): formula("((d-4)*s + 4*m2)/(2*s*(s-4*m2))"),
        (bubble, tadpole): formula("-(d-2)/(s*(s-4*m2))"),
    }
    assert found["m2"][tadpole, tadpole] == formula("(d-2)/(2*m2)")


def test_the_one_loop_box(tmp_path):
    write(
        project(tmp_path, MASSLESS, BOX), {"basis": "a = t*box[0,2,0,1]\nb = s*box[2,0,1,0]\nc = eps*s*t*box[1,1,1,1]"}
    )
    found = matrices(tmp_path, "--masters", "basis", "--epsilon", "--change", "s=-1", "--change", "t=-x")
    # The known solution starts with a = b = -1/eps and c = 4/eps - 2 log x.
    expected = {("a", "a"): "-1/x", ("c", "a"): "-2/x + 2/(1+x)", ("c", "b"): "2/(1+x)", ("c", "c"): "-1/x + 1/(1+x)"}
    assert found == {"x": {place: formula(f"eps*({text})") for place, text in expected.items()}}


@pytest.mark.parametrize("name", ["dbox", "xbox", "ttbar_a", "ttbar_x", "ttbar_b", "cutdecay", "eikonal", "vacuum3"])
def test_scaling_and_integrability(tmp_path, name):
    """The program's own checks, and the scaling rules once more from its output."""
    done = reduze(problem(tmp_path, name), "diffeq", "--format", "json")
    assert "the scaling relation and integrability hold" in done.stderr
    loops, rules = 3 if name == "vacuum3" else 2, table(done.stdout)
    scalings = [row for left, row in rules.items() if left.startswith("scaling")]
    assert len(scalings) == len(masters(tmp_path))
    for row in scalings:
        ((master, value),) = row.items()
        assert value == formula(f"{loops}*d - 2*({sum(indices(master))})")


def test_several_families_and_crossings(tmp_path):
    massive = family("heavy", [["k", "t"], ["k-p1", "t"], ["k-p1-p2", "t"], ["k-p3", "t"]], top_level_sectors=[7])
    write(project(tmp_path, MASSLESS, BOX, massive), {"basis": "boxx12[1,1,1,1]\nheavy[1,1,1,0]"})
    found = matrices(tmp_path, "--masters", "basis")
    # The box in s and u has the homogeneous solution (s + u)^eps/(s u)^(1 + eps).
    assert found["t"]["boxx12[1,1,1,1]", "boxx12[1,1,1,1]"] == formula("eps/t - (1+eps)/(s+t)", eps="(4-d)/2")


def test_the_canonical_double_box(tmp_path):
    assert "8 masters, in epsilon-form; letters: x, x+1\n" in reduze(tmp_path, "example", "canonical").stderr
    assert "not in epsilon-form" in reduze(tmp_path / "canonical", "diffeq").stderr


def test_the_job_writes_unreduced_derivatives_too(tmp_path):
    write(project(tmp_path, TWO_POINT, BUBBLE), {"list": "bub[2,1]"})
    jobs(
        tmp_path,
        ("compute_differential_equations", {"integrals_file": "list", "reduce": False, "output_file": "out.json"}),
    )
    rules = table((tmp_path / "out.json").read_text())
    assert rules['der[INT["bub",2,3,3,0,{2,1}],m2]'] == {"bub[3,1]": formula("2"), "bub[2,2]": formula("1")}


def test_a_vanishing_gram_determinant(tmp_path):
    forward = kinematics("p1 p2", "p3 p4", "s", {"p1": 0, "p2": 0, "p3": 0, "p1+p2": "s", "p1-p3": 0, "p4": 0})
    assert "Gram" in refusal(project(tmp_path, forward, BOX), "diffeq")


def massless_bubble(a, b, d, s):
    """For the measure d^dk/(i pi^(d/2)) and the propagators 1/k²."""
    g, h = mpmath.gamma, d / 2
    return (-1) ** (a + b) * (-s) ** (h - a - b) * g(h - a) * g(h - b) * g(a + b - h) / (g(a) * g(b) * g(d - a - b))


def sunrise(a, b, c, d, s):
    """Two bubbles, one inside the other."""
    g, h = mpmath.gamma, d / 2
    value = g(h - a) * g(h - b) * g(h - c) * g(a + b + c - d) / (g(a) * g(b) * g(c) * g(3 * h - a - b - c))
    return (-1) ** (a + b + c) * (-s) ** (d - a - b - c) * value


@pytest.mark.parametrize(
    ("lines", "loops", "closed", "powers"),
    [
        (["k", "k+p1"], "k", massless_bubble, "2,3"),
        (["k", "l", "k+l+p1", "k+p1", "l+p1"], "k l", sunrise, "2,1,3,0,0"),
    ],
)
def test_dimension_shifts_against_gamma_functions(tmp_path, lines, loops, closed, powers):
    project(
        tmp_path,
        TWO_POINT | {"symbol_to_replace_by_one": "s"},
        family("f", lines, loops, top_level_sectors=[7 if "l" in loops else 3]),
    )
    shifts = {"": 0, "diminc2": 2, "diminc4": 4, "dimdec2": -2, "dimdec4": -4}
    rules = reduced(tmp_path, [f"f{name}[{powers}]" for name in shifts])
    for (target, row), shift in zip(rules.items(), shifts.values(), strict=True):
        ((master, value),) = row.items()
        found = float(number(value, d="33/10", s=-3)) * closed(*filter(None, indices(master)), 3.3, -3)
        assert found == pytest.approx(closed(*filter(None, indices(target)), 3.3 + shift, -3), rel=1e-10)


def test_a_shifted_master(tmp_path):
    write(project(tmp_path, TWO_POINT, BUBBLE), {"basis": "bubdiminc2[1,0]"})
    assert reduced(tmp_path, ["bub[1,0]"], "--masters", "basis") == {
        "bub[1,0]": {"bubdiminc2[1,0]": formula("-d/(2*m2)")}
    }
