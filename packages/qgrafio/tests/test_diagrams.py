"""A self-energy that is written here, so that masses and fields can vary."""

import math
from fractions import Fraction
from importlib.resources import files

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reduze.ibpgen import InputError, make_configuration
from reduze.qgrafio import Matcher, interfere, read_diagrams, read_projector, read_rules, select

KINEMATICS = {
    "incoming_momenta": ["p"],
    "outgoing_momenta": ["q"],
    "momentum_conservation": ["q", "p"],
    "kinematic_invariants": [["s", 2], ["m", 1]],
    "scalarproduct_rules": [[["p", "p"], "s"]],
}
CONFIGURATION = make_configuration(KINEMATICS, [])
# The second diagram has a light and a heavy line of one momentum.
FILES = {
    "model": "[A, A, +; mass='0']\n[B, B, +; mass='m']\n[mu, mubar, -; mass='m']\n",
    "diagrams": """\
% model = 'model' ; loop_momentum = k ;
a(1):= (-1)* prop(mu(1,k1))* prop(mu(3,k1-p))*
  vrtx(mubar(2,-k1),mu(3,k1-p),A(-1,p))* vrtx(mubar(4,p-k1),mu(1,k1),A(-2,-q));
a(2):= (+1/2)* prop(A(1,k1))* prop(B(3,k1))* prop(B(5,p-k1))*
  vrtx(A(2,-k1),B(6,k1-p),A(-1,p))* vrtx(A(1,k1),B(4,-k1))* vrtx(B(3,k1),B(5,p-k1),A(-2,-q));
""",
    "projector": "projector: g(p, mu1)*g(p, mu2)\n",
    "rules": "feynmanrules:\n  include: qed\n  vertices:\n    mubar_mu_A: I*e*gamma(s1, s2, mu3)\n",
}


def load(folder, configuration=CONFIGURATION, **changed):
    for name, text in (FILES | changed).items():
        (folder / name).write_text(text)
    diagrams, matcher = read_diagrams(folder / "diagrams", configuration.kinematics), Matcher(configuration)
    matcher.cover((diagram, None) for diagram in diagrams)
    return diagrams, matcher


def contract(folder, **changed):
    diagrams, matcher = load(folder, **changed)
    return interfere(read_projector(folder / "projector"), diagrams[0], read_rules(folder / "rules"), matcher)


def test_selection(tmp_path):
    diagrams, _ = load(tmp_path)
    assert [str(x.factor) for x in diagrams] == ["-1", "1/2"]
    assert select(diagrams, with_fields=["B"]) == select(diagrams, without_fields=["mu"]) == diagrams[1:]


SHIPPED = files("reduze.qgrafio") / "data"


def test_the_shipped_files_fit_qgrafs_lines():
    shipped = [file for file in SHIPPED.iterdir() if file.name.endswith((".model", ".sty"))]
    assert len(shipped) == 3
    for file in shipped:
        assert all(len(line) <= 80 and line.isascii() and line.isprintable() for line in file.read_text().splitlines())


@pytest.mark.parametrize(("name", "heavy", "boson"), [("qed.model", "mu", "A"), ("qcd.model", "Q", "g")])
def test_the_shipped_models_are_read(tmp_path, name, heavy, boson):
    text = FILES["diagrams"].partition("a(2)")[0].replace("mu", heavy).replace("A(", f"{boson}(")
    (diagram,), _ = load(tmp_path, model=(SHIPPED / name).read_text(), diagrams=text)
    assert [str(field.mass) for field in diagram.vertices[0]] == ["m", "m", "0"]


def test_a_default_mass(tmp_path):
    model = "[ ;; mass='0' ]\n" + FILES["model"].replace("; mass='0'", "")
    diagrams, _ = load(tmp_path, model=model)
    assert [str(field.mass) for field, _ in diagrams[1].propagators] == ["0", "m", "m"]


@pytest.mark.parametrize(
    ("given", "mass"),
    [
        ("mass = 2*m ]", "2*m"),
        ("mass=m/2, width='w']", "1/2*m"),
        ("mass=('m', 'm')]", "m"),
        ("mass='(m+m)/4']", "1/2*m"),
        ("mass='m'] % was [B, B, +; mass='0']", "m"),
    ],
)
def test_a_mass_is_read_whole(tmp_path, given, mass):
    diagrams, _ = load(tmp_path, model=FILES["model"].replace("mass='m']", given, 1))
    assert str(diagrams[1].propagators[1][0].mass) == mass


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (FILES["model"] + "[B, B, +; mass='0']", "model:4: the field B has a second propagator"),
        ("\n[mu, mubar, -; mass=('m', '0')]", "model:2: the field mu and its conjugate have different masses"),
        ("", "model: this model has no propagator"),
    ],
)
def test_an_ambiguous_model_is_refused(tmp_path, model, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, model=model)


def test_a_process_without_diagrams_is_told_from_a_file_that_was_cut_off(tmp_path):
    header = FILES["diagrams"].partition("a(1)")[0]
    assert load(tmp_path, diagrams=f"{header}%\n \n% end\n\n")[0] == []
    with pytest.raises(InputError, match="check that it is whole"):
        load(tmp_path, diagrams=header)


def test_the_ward_identity(tmp_path):
    """With p/ = (k/ - m) - (k/ - p/ - m), the bubble cancels and only shifted tadpoles remain."""
    terms = contract(tmp_path)
    assert terms
    assert all(min(term.integral.indices) <= 0 for term in terms)


@pytest.mark.parametrize("square", ["s", "m^4/s"])
def test_partial_fractions_sum_to_the_integrand(tmp_path, square):
    configuration = make_configuration(KINEMATICS | {"scalarproduct_rules": [[["p", "p"], square]]}, [])
    diagrams, matcher = load(tmp_path, configuration)
    match = matcher.match(diagrams[1])
    # k² = 7, (k - p)² = 11 and m = 2.
    values = [Fraction(7), Fraction(3), Fraction(7)]
    total = sum(
        Fraction(str(part.numerator(0, 5, 2) / part.denominator(0, 5, 2))) / math.prod(map(pow, values, part.powers))
        for part in match.parts
    )
    assert (match.status, len(match.parts), total) == ("matched", 2, 1 / math.prod(values))


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("gamma(s1, s2, nu)", "stands only once"),
        ("gamma(s1, s2, mu3) + 1", "different open indices"),
        ("gamma(s1, s2)", "Lorentz index of A"),
        ("gamma(s1, s2, mu3)/g(p1, p1)", "can divide"),
        ("system(s1, s2)", "unknown function"),
        ("x*gamma(s1, s2, mu3)", "unknown symbol 'x'"),
        ("gamma(s1, s2, mu3); #system ls", "unexpected ';'"),
    ],
)
def test_a_bad_rule_is_refused_with_its_cause(tmp_path, rule, cause):
    with pytest.raises(InputError, match=cause):
        contract(tmp_path, rules=FILES["rules"].replace("I*e*gamma(s1, s2, mu3)", f'"{rule}"'))


def test_matrices_that_run_against_each_other_are_refused(tmp_path):
    reversed_propagator = "  propagators:\n    mu_mubar: I*gamma(s2, s1, p1)\n"
    diagrams = FILES["diagrams"].replace("prop(mu(3,k1-p))", "prop(e(3,k1-p))").replace("mubar(4", "ebar(4")
    rules = FILES["rules"].replace("mubar_mu_A", "mubar_e_A ebar_mu_A") + reversed_propagator
    model = FILES["model"] + "[e, ebar, -; mass='m']\n"
    with pytest.raises(InputError, match="diagram 1: a chain of Dirac matrices does not close"):
        contract(tmp_path, diagrams=diagrams.replace("mu(3,", "e(3,"), rules=rules, model=model)


@settings(derandomize=True, deadline=None, max_examples=300, database=None)
@given(st.randoms(use_true_random=True), st.sampled_from(sorted(FILES)))
def test_damaged_files_give_a_result_or_our_error(tmp_path_factory, chance, name):
    place = chance.randrange(len(FILES[name]))
    text = (
        FILES[name][:place] + chance.choice(["", *"()[],;*-+012kpsm\n:"]) + FILES[name][place + chance.randint(0, 2) :]
    )
    folder = tmp_path_factory.getbasetemp()
    try:
        diagrams, matcher = load(folder, **{name: text})
        if diagrams and (projector := read_projector(folder / "projector")):
            assert all(x.denominator for x in interfere(projector, diagrams[0], read_rules(folder / "rules"), matcher))
    except InputError as error:
        assert error.path
