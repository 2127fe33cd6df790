"""The work on one block, as a pure function from rows to rows."""

import math
from collections.abc import Sequence

from flint import fmpz_mpoly

from reduze.sparsesolve.exact.rows import Row
from reduze.sparsesolve.factoring import Factored, Factors


def work(factors: Factors, rows: Sequence[Row]) -> list[Row]:
    """Equations with one leading unknown give all but the first without it.
    One equation, followed by the values of its other unknowns, gives the value of its leading one.
    """
    first, *others = rows
    if others and others[0].solves is None:
        pivot = _terms(factors, first)
        results = (_eliminate(_terms(factors, row), pivot, first.columns[0]) for row in others)
        return [Row.equation(terms) for terms in results if terms]
    return [_substitute(factors, first, others)]


def _terms(factors: Factors, row: Row) -> dict[int, fmpz_mpoly]:
    return {column: value[0] for column, value in zip(row.columns, row.coefficients(factors), strict=True)}


def _eliminate(terms: dict[int, fmpz_mpoly], pivot: dict[int, fmpz_mpoly], lead: int) -> dict[int, fmpz_mpoly]:
    shared = terms[lead].gcd(pivot[lead])
    ours, theirs = pivot[lead] / shared, -terms[lead] / shared
    if not ours.is_one():
        terms = {column: value * ours for column, value in terms.items()}
    for column, value in pivot.items():
        if column not in terms:
            terms[column] = value * theirs
        elif total := terms[column] + value * theirs:
            terms[column] = total
        else:
            del terms[column]
    return _primitive(terms)


def _primitive(terms: dict[int, fmpz_mpoly]) -> dict[int, fmpz_mpoly]:
    values = sorted(terms.values(), key=len)
    if not values:
        return terms
    # The sum has the common factor too, and rarely any other of the shortest term's.
    shared = values[0].gcd(values[len(values) // 2] + values[len(values) // 4] * 3)
    if not shared.is_one():
        shared = shared.gcd(sum(values[2::2], values[0]) + 5 * sum(values[1::2]))
    while not shared.is_one():
        quotients = {}
        for column, value in terms.items():
            quotients[column], remainder = divmod(value, shared)
            if remainder:
                shared = shared.gcd(value)
                break
        else:
            return quotients
    return terms


def _substitute(factors: Factors, equation: Row, known: Sequence[Row]) -> Row:
    terms = _terms(factors, equation)
    number, powers = factors.split(-terms.pop(equation.columns[0]))
    # For each free unknown, the numerators by their denominators.
    sums: dict[int, dict[tuple[int, int], fmpz_mpoly]] = {}
    for row in known:
        assert row.solves is not None
        weight = terms.pop(row.solves)
        for column, (numerator, integer, below) in zip(row.columns, row.coefficients(factors), strict=True):
            parts, key = sums.setdefault(column, {}), (below, integer)
            parts[key] = parts[key] + numerator * weight if key in parts else numerator * weight
    result = {}
    for column, parts in sums.items():
        total, integer, below = _sum(factors, parts)
        if total:
            result[column] = factors.cancelled(total, integer * number, below + powers)
    return Row.of(equation.columns[0], result)


def _sum(factors: Factors, parts: dict[tuple[int, int], fmpz_mpoly]) -> Factored:
    """Over a common denominator. Neighbours are joined first, since they lack few of each other's factors."""
    number = math.lcm(*(integer for _, integer in parts))
    level = [(below, x if n == number else x * (number // n)) for (below, n), x in sorted(parts.items())]
    while len(level) > 1:
        joined = []
        for (a, x), (b, y) in zip(level[::2], level[1::2], strict=False):
            common = factors.lcm(a, b)
            x = x if a == common else x * factors.product(common - a)
            y = y if b == common else y * factors.product(common - b)
            joined.append((common, x + y))
        level = joined + level[len(level) & ~1 :]
    return Factored(level[0][1], number, level[0][0])
