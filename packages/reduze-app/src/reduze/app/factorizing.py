"""Masters for which every denominator is a function of d times a function of the kinematics.

A mixed factor in a denominator shows a master that should give way to the integral being reduced
(Smirnov and Smirnov, arXiv:2002.08042; Usovitsch, arXiv:2002.08173).
"""

import random
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from flint import fmpz_mpoly

from reduze.app.algebra import ring_of, symbols_of, variable
from reduze.app.combinations import Term, Terms, alone, collect
from reduze.app.engine import IntegralSystem, Services, integrals_in
from reduze.app.reducer import Basis, Reducer
from reduze.app.table import Table
from reduze.ibpgen import Integral, Sector, seeds

# Dots and rank of the candidates, in the order in which they are preferred.
_LAYERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))
_FURTHER = ((3, 0), (2, 1), (1, 2), (0, 3))


def factorizing_basis(reducer: Reducer, masters: Sequence[Integral]) -> list[Integral]:
    """As many masters in each sector. A notice names the sectors where mixed denominators remain."""
    chosen: list[Integral] = []
    groups = [(sector, list(group)) for sector, group in groupby(masters, key=lambda master: master.sector)]
    for done, (sector, own) in enumerate(groups):
        reducer.services.progress("factorizing", done, len(groups))
        for layers in (_LAYERS, _LAYERS + _FURTHER):
            candidates = integrals_in([*own, *_candidates(reducer, sector, layers)])
            rows = {
                rule.name: rule.terms for rule in _on_line(reducer.selector().on_cut(candidates), candidates).rules()
            }
            # Masters that a higher sector has related are no longer free here.
            rows = {name: rows[name] for name in candidates if set(rows[name]) <= set(own)}
            basis, clean = _exchange(rows, list(own))
            if clean:
                break
        chosen += sorted(integrals_in(basis), key=reducer.key)
    samples = integrals_in(x for sector, _ in groups for x in _candidates(reducer, sector, _LAYERS[:3]))
    entries = Basis([alone(reducer.configuration, master) for master in chosen])
    table = _on_line(
        reducer.system(integrals_in([*masters, *samples]), (), entries, ()), integrals_in([*masters, *samples])
    )
    mixed = [k for k, factor in enumerate(table.coefficients.factors) if len(symbols_of(factor)) > 1]
    columns = table.columns[(table.coefficients.powers[:, mixed] < 0).any(axis=1)]
    for sector in sorted({master.sector for master in integrals_in(table.basis[k] for k in columns.tolist())}):
        reducer.services.notice(f"warning: no factorizing masters were found for sector {sector.id} of {sector.family}")
    return chosen


def _candidates(reducer: Reducer, sector: Sector, layers: Sequence[tuple[int, int]]) -> list[Integral]:
    size = reducer.configuration.family(sector.family).size
    groups = (
        [Integral(sector.family, tuple(row)) for row in seeds(size, sector.id, *layer).tolist()] for layer in layers
    )
    return [integral for group in groups for integral in sorted(group, key=reducer.key)]


def _on_line(system: IntegralSystem, targets: Sequence[Integral]) -> Table:
    """Solved with the kinematics on a random line, where mixed factors stay mixed and two variables suffice."""
    _, *names = system.system.ring.names()
    chance = random.Random(0)
    while len(names) > 1:
        first = variable(ring_of(names[:1]), names[0])
        line = {name: first * chance.randrange(2, 1000) + chance.randrange(2, 1000) for name in names[1:]}
        if restricted := system.at(line):
            system = restricted
            break
    # The scale is not restored: only the factors matter.
    return replace(system, unit_symbol=None).solve(targets, Services())


def _mixed_degree(polynomial: fmpz_mpoly) -> int:
    if len(symbols_of(polynomial)) < 2:
        return 0
    return sum(int(f.total_degree()) * int(power) for f, power in polynomial.factor()[1] if len(symbols_of(f)) > 1)


def _exchange(rows: dict[Term, Terms], basis: list[Term]) -> tuple[list[Term], bool]:
    """Each exchange multiplies the basis' determinant by a coefficient, and lowers its mixed degree."""
    while True:
        moves = [
            (_mixed_degree(value.numerator) - below, number, basis.index(master))
            for number, row in enumerate(rows.values())
            for master, value in row.items()
            if (below := _mixed_degree(value.denominator))
        ]
        if not moves or min(moves)[0] >= 0:
            return basis, not moves
        _, number, place = min(moves)
        new, old = list(rows)[number], basis[place]
        pivot = rows[new][old]
        solved = {master: -value / pivot for master, value in rows[new].items() if master != old} | {new: 1 / pivot}
        for name, row in rows.items():
            if old in row:
                kept = ((master, value) for master, value in row.items() if master != old)
                rows[name] = collect([*kept, *((master, row[old] * value) for master, value in solved.items())])
        basis[place] = new
