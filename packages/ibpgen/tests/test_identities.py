"""Identities against closed formulas, with no solver involved."""

import math

import numpy as np
import pytest
from flint import fmpq_mat

from reduze.ibpgen import (
    Bound,
    Derivative,
    Integral,
    Ordering,
    Sector,
    SectorMap,
    SeedRange,
    identity_rows,
    lower_dimension,
    make_configuration,
    presolved,
    relation_rows,
    seeds,
)

D, S = 3.37, -2.0
TWO_POINT = {
    "incoming_momenta": ["p"],
    "outgoing_momenta": ["q"],
    "momentum_conservation": ["q", "p"],
    "kinematic_invariants": [["s", 2]],
    "scalarproduct_rules": [[["p", "p"], "s"]],
}
VERTEX = {
    "incoming_momenta": ["p", "q"],
    "outgoing_momenta": ["r"],
    "momentum_conservation": ["r", "p+q"],
    "kinematic_invariants": [["s", 2]],
    "scalarproduct_rules": [[["p", "p"], 0], [["q", "q"], 0], [["r", "r"], "s"]],
}


def configuration(kinematics, loops, *momenta):
    return make_configuration(
        kinematics, [{"name": "f", "loop_momenta": loops, "propagators": [[q, 0] for q in momenta]}]
    )


def inverse_gamma(x):
    return 0 if x <= 0 and x == int(x) else 1 / math.gamma(x)


def triangle(a, b, c, d=D):
    """The lines (k - p)², (k + q)² and k², with p² = q² = 0. With c = 0 it is the bubble."""
    h, g = d / 2, math.gamma
    value = g(h - a - c) * g(h - b - c) * g(a + b + c - h) * inverse_gamma(a) * inverse_gamma(b) / g(d - a - b - c)
    return (-1) ** (a + b + c) * (-S) ** (h - a - b - c) * value


def value(polynomial):
    return sum(float(c) * D ** int(e[0]) * S ** int(e[1]) for e, c in polynomial.terms())


def assert_all_vanish(rows):
    terms = [
        m * value(rows.polynomials[k]) * triangle(*a)
        for a, m, k in zip(rows.indices.tolist(), rows.multipliers.tolist(), rows.coefficients, strict=True)
    ]
    sums = [terms[a:b] for a, b in zip(rows.starts, rows.starts[1:], strict=False)]
    assert any(map(any, sums))
    assert all(abs(sum(row)) <= 1e-11 * sum(map(abs, row)) for row in sums)


TRIANGLE = configuration(VERTEX, ["k"], "k-p", "k+q", "k")
FAMILY = TRIANGLE.families[0]


@pytest.mark.parametrize("seed", [(1, 1, 1), (2, 3, -2), (3, 1, 2), (1, 2, 0)])
@pytest.mark.parametrize(
    "templates", [FAMILY.templates, presolved(FAMILY.templates, [0, 1])], ids=["plain", "presolved"]
)
def test_ibp_and_lorentz_identities(seed, templates):
    assert sorted(templates.lorentz) == [False, False, False, True]
    assert_all_vanish(identity_rows(templates, np.tile(seed, (4, 1)), np.arange(4)))


def test_symmetries_act_on_numerators():
    (symmetry,) = SectorMap(TRIANGLE).symmetries(Sector("f", 3))
    assert_all_vanish(relation_rows(symmetry, np.array([(1, 2, -3), (3, 1, -1)])))


def total(quotient):
    return sum(value(c) * triangle(*integral.indices) for integral, c in quotient.terms.items()) / value(
        quotient.denominator
    )


def test_derivative_and_dimension_shift():
    integral = Integral("f", (2, 1, 3))
    assert total(Derivative(FAMILY, "s")(integral)) == pytest.approx((D / 2 - 6) / S * triangle(2, 1, 3))
    assert total(lower_dimension(FAMILY, integral)) == pytest.approx(triangle(2, 1, 3, D - 2))


def test_presolving_keeps_the_span_of_each_seed():
    templates = configuration(TWO_POINT, ["k", "l"], "k", "l", "k-l", "k+p", "l+p").families[0].templates

    def matrix(*members):
        found = []
        for member in members:
            rows = identity_rows(member, np.tile((2, 1, 3, -1, -2), (6, 1)), np.arange(6))
            for a, b in zip(rows.starts, rows.starts[1:], strict=False):
                found.append({})
                for k in range(a, b):
                    key = (*rows.indices[k], rows.coefficients[k])
                    found[-1][key] = found[-1].get(key, 0) + int(rows.multipliers[k])
        keys = {key for row in found for key in row}
        return fmpq_mat([[row.get(key, 0) for key in keys] for row in found])

    other = presolved(templates, [0, 1, 2])
    assert matrix(templates).rank() == matrix(other).rank() == matrix(templates, other).rank() == 6


def test_seeds_and_ranges():
    found = [Integral("f", tuple(row)) for row in seeds(5, 0b01101, 2, 3).tolist()]
    assert len(set(found)) == len(found) == 6 * 4
    assert {(x.sector.id, x.t, x.r, x.s) for x in found} == {(13, 3, 5, 3)}
    assert SeedRange((Bound(0, True), Bound(4)), (Bound(1), Bound(1))).layers(3) == [(0, 1), (1, 1)]


def test_orderings():
    ascending = [(1, 1, 0, 0), (1, 1, -1, 0), (1, 1, 0, -1), (1, 1, -5, 0), (2, 1, 0, 0), (1, 2, 0, 0)]
    assert sorted(set(ascending), key=Ordering.NUMERATORS.key) == ascending
    assert sorted(ascending, key=Ordering.DOTS.key)[:3] == [ascending[0], *ascending[4:]]
