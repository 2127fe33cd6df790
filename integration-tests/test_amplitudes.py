"""Whole amplitudes against an earlier release, a closed formula and a symmetry."""

import json
import math
import re
from fractions import Fraction

import pytest
from flint import nmod, nmod_mpoly, nmod_mpoly_ctx

from reduze.ibpgen import parse_expression, read_configuration
from support import DATA, ROOT, copy, formula, reduze, table, write

EXAMPLES, DIAGRAMS = ROOT / "packages/reduze-app/src/reduze/app/examples", DATA / "diagrams"
PRIME = 2**61 - 1


def computed(folder, command, *arguments, **point):
    rules = ["--rules", "qcd"] if command == "interfere" else []
    flags = [word for name, value in point.items() for word in ("--set", f"{name}={value}")]
    modulo = ["--modulo", PRIME] if point else []
    (terms,) = table(reduze(folder, command, *arguments, *rules, *flags, *modulo, "--format", "json").stdout).values()
    return terms


def residues(path, point):
    """The coefficients of a Mathematica file at a point. Adding them up as functions would take minutes."""
    ring = nmod_mpoly_ctx.get(tuple(point), modulus=PRIME)
    values = {name: nmod(Fraction(x).numerator, PRIME) / Fraction(x).denominator for name, x in point.items()}

    def value(expression):
        kind, text, number, parts = expression
        if kind == "expanded":
            return nmod(nmod_mpoly(text, ring)(*map(int, values.values())), PRIME)
        if kind in ("symbol", "number"):
            return values[text] if kind == "symbol" else nmod(int(number), PRIME)
        return (
            value(parts[0]) ** int(number)
            if kind == "power"
            else {"sum": sum, "product": math.prod}[kind](map(value, parts))
        )

    parts = re.split(r'INT\["(\w+)",[\d,]*\{(.*)\}\] \*', path.read_text())
    terms = zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
    return {f"{name}[{indices}]": int(value(parse_expression(text.rstrip(" \n+")))) for name, indices, text in terms}


@pytest.mark.long
def test_top_pairs_have_the_value_that_the_first_release_gave(tmp_path):
    reference = json.loads((DIAGRAMS / "qq_QQ/two_loops.json").read_text())
    reduze(tmp_path, "example", "toppair")
    assert residues(tmp_path / "toppair/toppair.m", reference["point"]) == reference["residues"]


@pytest.mark.long
def test_the_three_loop_form_factor(tmp_path):
    """The product of three bubbles has the cube of the one-loop coefficient."""
    tree, loops = DIAGRAMS / "gamma_qq/0loop/diagrams.yaml", DIAGRAMS / "gamma_qq/3loop/diagrams.yaml.gz"
    copy(EXAMPLES / "formfactor/config", tmp_path / "config")
    found = computed(tmp_path, "interfere", tree, loops)
    assert len(found) == 22
    cube = formula("2*Nc*(d-2)*s*e^2*(gs^2*(Nc^2-1)/(2*Nc)*(d^2-7*d+16)/(d-4))^3")
    assert sum(value == cube for value in found.values()) == 1


@pytest.mark.parametrize("order", [1, pytest.param(2, marks=pytest.mark.long)])
def test_gluon_fusion_is_symmetric_under_the_exchange_of_t_and_u(tmp_path, order):
    copy(EXAMPLES / "toppair/config", tmp_path / "config")
    files = [DIAGRAMS / f"gg_QQ/{loops}loop/diagrams.yaml" for loops in (0, order)]
    point = {"d": 1234567, "s": 987654, "m": 1, "Nc": 31, "nf": 17, "gs": 1}
    t, u = -4321, 2 - point["s"] + 4321
    plain, exchanged = (computed(tmp_path, "interfere", *files, t=x, **point) for x in (t, u))
    assert plain != exchanged
    # A master at (s, u) is its crossing at (s, t). Those are reduced again, together with the others.
    configuration = read_configuration(tmp_path / "config")
    crossing = next(x for x in configuration.crossings if x.name == "x12")
    parts = [(*master.partition("["), value) for master, value in exchanged.items()]
    terms = [f"-({value})*{configuration.cross(name, crossing)}[{rest}" for name, _, rest, value in parts]
    write(tmp_path, {"difference": "".join([*terms, *(f"+({value})*{master}" for master, value in plain.items())])})
    assert computed(tmp_path, "reduce", "difference", t=t, **{x: point[x] for x in ("d", "s", "m")}) == {}


@pytest.mark.parametrize("command", ["interfere", "match"])
def test_families_that_are_built_at_a_point_hold_for_all(tmp_path, command):
    files = [DIAGRAMS / f"gg_QQ/{loops}loop/diagrams.yaml" for loops in (0, 1)]
    arguments = [*files, "--rules", "qcd"] if command == "interfere" else [files[1], "--new-families"]
    fresh, usual = tmp_path / "fresh", tmp_path / "usual"
    for folder in (fresh, usual):
        copy(EXAMPLES / "toppair/config", folder / "config")
    reduze(usual, "match", files[1], "--new-families")
    point = "--set", "s=5", "--set", "t=-5/4", "--set", "m=1", "-j", 1
    assert reduze(fresh, command, *arguments, *point).stdout == reduze(usual, command, *arguments, *point).stdout
    assert len({(folder / "config/integralfamilies.yaml").read_text() for folder in (fresh, usual)}) == 1
