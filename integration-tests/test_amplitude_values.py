"""From diagrams to numbers: series by colour structure, their arithmetic, and published amplitudes."""

import json
import subprocess
import sys
from decimal import Decimal

import mpmath
import pytest
import sympy
from sympy import EulerGamma, O, Rational, exp, gamma, log, pi, zeta

from reduze.app import InputError, Project
from support import DATA, ROOT, TWO_POINT, copy, family, reduze

eps, Nc, nf = sympy.symbols("eps Nc nf")
CF = (Nc**2 - 1) / (2 * Nc)

# Czakon, arXiv:0803.1400, at s = 5 m² and t = -5 m²/4. Each row ends with ε⁰.
TOP_PAIRS = {
    "Nc^2": "0.22625 1.391733154 -2.298174307 -4.145752449 17.37136599",
    "1": "-0.4525 -1.323646320 8.507455541 6.035611156 -35.12861106",
    "Nc^(-2)": "0.22625 -0.06808683395 -18.00716652 6.302454931 3.524044913",
    "Nc*nl": "-0.22625 0.2605057339 -0.7250180282 -1.935417247",
    "Nc*nh": "0.5623350684 0.1045606449 -1.704747998",
    "nl/Nc": "0.22625 -0.3323207300 7.904121951 2.848697837",
    "nh/Nc": "-0.5623350684 4.528240788 12.73232424",
    "nl^2": "-1.984228442",
    "nh*nl": "-2.442562819",
    "nh^2": "-0.07924540546",
}


def assert_series(series, expected, last, digits):
    """A sympy expression must have the same structures and orders, each within the error, which must be small."""
    wanted = {}
    for term in sympy.Add.make_args(sympy.expand(expected)):
        number, rest = term.as_independent(eps, Nc, nf, as_Add=False)
        structure, order = rest.as_coeff_exponent(eps)
        wanted[structure, order] = wanted.get((structure, order), 0) + number
    assert len(series) == len({structure for structure, _ in wanted})
    for structure in {structure for structure, _ in wanted}:
        orders = series[structure]
        assert list(orders) == list(range(min(n for own, n in wanted if own == structure), last + 1))
        scale = max(abs(complex(x)) for x in orders.values())
        for n, (real, imaginary, error) in orders.items():
            difference = Rational(str(real)) + sympy.I * Rational(str(imaginary)) - wanted.get((structure, n), 0)
            assert abs(complex(difference.evalf(40))) <= float(error) + 1e-35, (structure, n)
            assert error < scale * 10**-digits


@pytest.fixture(scope="module")
def bubbles():
    return Project.build(TWO_POINT, [family("bub", ["k", "k+p1"])], values={"m2": 0})


@pytest.fixture(scope="module")
def bubble(bubbles):
    """The series of (Nc² - 1)(nf + 2 I s/Nc) times the bubble at s = 1, times exp(γ ε)."""
    amplitude = bubbles.reduce_sums("g^2*(Nc^2-1)*(nf + 2*I*s/Nc)*bub[1,1]")["sum"]
    return amplitude.evaluate({"s": 1, "g": -1}, eps_order=1, processes=2) * exp(EulerGamma * eps)


BUBBLE = 1 / eps + 2 + sympy.I * pi + eps * (4 - 7 * pi**2 / 12 + 2 * sympy.I * pi)


def test_a_series_keeps_its_symbols_and_follows_arithmetic(bubble):
    whole = (Nc**2 - 1) * (nf + 2 * sympy.I / Nc) * BUBBLE
    assert_series(bubble, whole, 1, 15)
    assert_series(bubble / CF, 2 * (Nc * nf + 2 * sympy.I) * BUBBLE, 1, 14)
    assert_series(sum([bubble * 3, -bubble]) - bubble * Nc, whole * (2 - Nc), 1, 14)
    real = nf * (1 / eps + 2 + eps * (4 - 7 * pi**2 / 12)) - 2 * pi * (1 + 2 * eps) / Nc
    assert_series(bubble.real / (Nc**2 - 1), real, 1, 14)
    assert not bubble - bubble


def test_the_last_order_follows_poles_and_remainders(bubble):
    def orders(factor):
        return list((factor * bubble)["nf"])

    assert orders(gamma(eps)) == [-2, -1, 0]
    assert orders(eps**5 / (1 - eps)) == [4, 5, 6]
    assert orders(1 + eps + O(eps**2)) == [-1, 0]
    assert orders(1 / (exp(eps) - 1 - eps - eps**2 / 2)) == [-4, -3, -2]
    assert list((bubble + bubble / eps)["nf"]) == [-2, -1, 0]
    assert complex((bubble * eps**5 / (1 - eps))["nf"][6]) == pytest.approx(complex(-7 + 7 * pi**2 / 12 - 3j * pi))


def test_a_series_is_printed_and_written(bubble, tmp_path):
    heads, *rows = str(bubble.real / (Nc**2 - 1)).splitlines()
    assert heads.split() == ["eps^-1", "eps^0", "eps^1"]
    assert [row.split()[:3] for row in rows] == [
        ["1/Nc", "-6.2831853071795865", "±"],
        ["nf", "1.0000000000000000", "±"],
    ]
    bubble.write(tmp_path / "out.json")
    assert Decimal(json.loads((tmp_path / "out.json").read_text())["values"]["Nc^2*nf"]["-1"][0]) == 1
    bubble.write(tmp_path / "out.m")
    assert "(Nc^2*nf)*(\n    (1.00000" in (tmp_path / "out.m").read_text()


@pytest.mark.parametrize(
    ("factor", "message"), [(0.1, "floating-point"), (log(eps), "no Laurent"), (eps**nf, "no Laurent")]
)
def test_factors_without_an_exact_series_are_refused(bubble, factor, message):
    with pytest.raises(InputError, match=message):
        bubble * factor


def test_faulty_points_are_refused_also_with_helpers(bubbles, bubble):
    amplitude = bubbles.reduce_sums("nf*bub[1,1]/(s-2)")["sum"]
    for point, message in (({}, "no value is given for s"), ({"s": 2}, "has a pole"), ({"s": 1, "Nf": 1}, "'Nf'")):
        with pytest.raises(InputError, match=message):
            amplitude.evaluate(point, processes=2)
    with pytest.raises(InputError, match="different numbers for s"):
        bubble + amplitude.evaluate({"s": 3}, digits=3)


def test_a_point_may_name_symbols_that_only_other_terms_have(tmp_path, bubbles):
    terms = bubbles.reduce_sums("a = nf*bub[1,1]; b = 2*bub[1,1];")
    assert terms["b"].evaluate({"s": 1, "nf": 5, "Nc": 3}, digits=3)["1"][-1].real == 2
    example = copy(ROOT / "packages/reduze-app/src/reduze/app/examples/formfactor", tmp_path)
    tree = Project.load(example).interfere(example / "tree.yaml", example / "tree.yaml", rules="qcd")
    # The squared tree is 2 Nc (d - 2) s.
    assert tree.evaluate({"s": 7, "e": 1, "gs": 1, "nf": 5, "Nc": 3}, digits=3)["1"][0].real == 84


def table(folder, loops):
    found = json.loads((folder / f"M{loops}.json").read_text())
    assert all(Decimal(error) < 1e-10 for orders in found["errors"].values() for error in orders.values())
    return {name: {int(n): Decimal(x) for n, (x, _) in orders.items()} for name, orders in found["values"].items()}


def test_one_loop_top_pairs_have_the_poles_of_the_anomalous_dimension(tmp_path):
    """The anomalous dimension is that of Ferroglia, Neubert, Pecjak and Yang, arXiv:0908.3676."""
    reduze(tmp_path, "example", "ttbar", "--copy")
    folder, s, t = tmp_path / "ttbar", 7, -2
    command = [sys.executable, "ttbar.py", f"--s={s}", f"--t={t}", "--loops=1", "-j", "2"]
    printed = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600, check=True).stdout
    found = table(folder, 1)
    assert [line.split()[0] for line in printed.splitlines()[2:6]] == list(found) == ["Nc", "1/Nc", "nh", "nl"]

    t1, u1, velocity = 1 - t, s + t - 1, mpmath.sqrt(1 - 4 / mpmath.mpf(s))
    tree = (t1**2 + u1**2) / s**2 + 2 / s
    cusp = 2 * (1 + velocity**2) / velocity * mpmath.log((1 + velocity) / (1 - velocity))
    of_cf = 4 * mpmath.log(s) + cusp - 10
    anomalous = {"Nc": (of_cf + 4 * mpmath.log(t1**2 / s) - cusp) / 2, "1/Nc": -of_cf / 2 - 8 * mpmath.log(t1 / u1)}
    for name, double in (("Nc", -1), ("1/Nc", 1)):
        # The tree is `tree` - ε.
        poles = [double * tree, anomalous[name] / 2 * tree - double]
        assert [float(found[name][n]) for n in (-2, -1)] == pytest.approx(list(map(float, poles)), rel=1e-10)
    assert list(found["nh"]) == list(found["nl"]) == [0]
    assert float(found["nl"][0]) == pytest.approx(float(tree * (mpmath.log(s) - 5 / 3) * 2 / 3), rel=1e-10)

    reduze(folder, "report")
    assert f"<td>{found['1/Nc'][0]:g}</td>" in (folder / "report.html").read_text()


@pytest.mark.long
def test_two_loop_top_pairs_give_the_published_table(tmp_path):
    printed = reduze(tmp_path, "example", "ttbar", "-j", "2", timeout=3600).stdout
    found = table(tmp_path / "ttbar", 2)
    assert "<M0|M2>" in printed
    assert found.keys() == TOP_PAIRS.keys()
    for name, row in TOP_PAIRS.items():
        published = list(map(Decimal, row.split()))
        assert list(found[name]) == list(range(1 - len(published), 1))
        assert [Decimal(f"{x:.10g}") for x in found[name].values()] == published, name


@pytest.mark.long
def test_two_loop_gluon_fusion_starts_with_the_tree(tmp_path):
    """Each loop gives -2 CA/ε², and these exponentiate. Nothing is renormalised, which changes only lower poles."""
    copy(ROOT / "packages/reduze-app/src/reduze/app/examples/toppair/config", tmp_path / "config")
    files = [DATA / f"diagrams/gg_QQ/{k}loop/diagrams.yaml" for k in (0, 2)]
    point = ["--set=s=5", "--set=t=-5/4", "--set=m=1"]
    reduze(tmp_path, "interfere", *files, "--rules=qcd", "-o", "gg.m", *point, "-j", 2, timeout=3600)
    point += ["--set=Nc=3", "--set=nf=5", "--set=gs=1"]
    reduze(tmp_path, "evaluate", "gg.m", *point, "--digits=10", "-o", "gg.json", "-j", 2, timeout=3 * 3600)
    found = json.loads((tmp_path / "gg.json").read_text())["values"]["sum"]
    t1, t2, rho = 0.45, 0.55, 0.8
    tree = 16 / 3 * (8 / (t1 * t2) - 18) * (t1**2 + t2**2 + rho - rho**2 / (4 * t1 * t2))
    assert list(map(int, found)) == [-4, -3, -2, -1, 0]
    assert list(map(float, found["-4"])) == pytest.approx([(2 * 3) ** 2 / 2 * tree, 0], rel=1e-10)


@pytest.mark.long
def test_the_three_loop_form_factor_has_its_published_poles_and_finite_part(tmp_path):
    diagrams = DATA / "diagrams/gamma_qq"
    copy(ROOT / "packages/reduze-app/src/reduze/app/examples/formfactor/config", tmp_path / "config")
    project = Project.load(tmp_path, values={"s": -1})
    amplitude = project.interfere(diagrams / "0loop/diagrams.yaml", diagrams / "3loop/diagrams.yaml.gz", rules="qcd")
    series = amplitude.evaluate({"e": 1, "gs": 1}, digits=10, processes=None)

    known = {"e": eps, "z2": zeta(2), "z3": zeta(3), "z5": zeta(5), "N": Nc, "CA": Nc, "CF": CF}
    for line in (diagrams / "3loop/series.txt").read_text().splitlines():
        if not line.startswith("#"):
            name, formula = line.split(" = ")
            known[name] = sympy.sympify(formula, known)
    # The squared tree is 2 Nc (d - 2) s.
    assert_series(series * exp(3 * EulerGamma * eps) / (4 * Nc * (eps - 1)), known["F3"], 0, 8)
