"""Splits rational functions over one shared list of irreducible factors."""

import random
from collections.abc import Iterable, Sequence

import numpy as np
from flint import fmpz, fmpz_mpoly, fmpz_mpoly_ctx
from numpy.typing import NDArray

from reduze.sparsesolve.rational import RationalFunction


def in_order(factors: Iterable[fmpz_mpoly]) -> tuple[fmpz_mpoly, ...]:
    """Distinct factors in the order in which they are printed."""
    by_text = {str(factor): factor for factor in factors}
    return tuple(f for _, f in sorted(by_text.items(), key=lambda x: (x[1].total_degree(), len(x[1]), x[0])))


class _Factors:
    """The list so far. A factor can divide a polynomial only if it does so at an integer point."""

    def __init__(self, ring: fmpz_mpoly_ctx) -> None:
        chance = random.Random(0)
        self.point = [fmpz(chance.randrange(1 << 15, 1 << 16)) for _ in ring.names()]
        self.polynomials: list[fmpz_mpoly] = []
        self.values: list[int] = []
        for variable in ring.gens():
            self.append(variable)

    def append(self, factor: fmpz_mpoly) -> None:
        self.polynomials.append(factor)
        self.values.append(int(factor(*self.point)) or 1)

    def strip(self, polynomial: fmpz_mpoly) -> tuple[fmpz_mpoly, dict[int, int]]:
        """What is left without the listed factors, and how often each went in."""
        powers: dict[int, int] = {}
        if polynomial.is_constant():
            return polynomial, powers
        value = int(polynomial(*self.point))
        for number, divisor in enumerate(self.values):
            while value % divisor == 0:
                quotient, remainder = divmod(polynomial, self.polynomials[number])
                if remainder:
                    break
                polynomial, value = quotient, value // divisor
                powers[number] = powers.get(number, 0) + 1
        return polynomial, powers


def share_factors(
    ring: fmpz_mpoly_ctx, functions: Sequence[RationalFunction]
) -> tuple[tuple[fmpz_mpoly, ...], NDArray[np.int16], list[tuple[fmpz_mpoly, fmpz]]]:
    """The factors, each function's powers of them, and its rest as a polynomial over an integer."""
    factors = _Factors(ring)
    known: dict[tuple[int, fmpz], tuple[fmpz_mpoly, fmpz, dict[int, int]]] = {}
    below = []
    for function in functions:
        denominator = function.denominator
        key = len(denominator), denominator(*factors.point) if factors.point else fmpz(0)
        if key not in known or known[key][0] != denominator:
            rest, powers = factors.strip(denominator)
            content, new = rest.factor()
            for factor, power in new:
                powers[len(factors.polynomials)] = int(power)
                factors.append(factor)
            known[key] = denominator, content, powers
        below.append(known[key][1:])
    ordered = in_order(factors.polynomials)
    place = [ordered.index(factor) for factor in factors.polynomials]
    table = np.zeros((len(functions), len(ordered)), np.int16)
    rests = []
    for row, function, (content, powers) in zip(table, functions, below, strict=True):
        rest, above = factors.strip(function.numerator)
        for number, power in above.items():
            row[place[number]] = power
        for number, power in powers.items():
            row[place[number]] = -power
        rests.append((rest, content))
    return ordered, table, rests
