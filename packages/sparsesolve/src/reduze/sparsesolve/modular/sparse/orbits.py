"""These sample points split a polynomial with any known set of terms into many small Vandermonde systems.

Let w be a root of unity of order r. At the r points x_v = a_v w^(i s_v), a Fourier transform over i sorts the terms
into r buckets, by s · exponents modulo r. Such a set of points is an orbit. The orbits of a, a^2, a^3 and so on give
power sums over each bucket, which determine as many coefficients (van der Hoeven and Lecerf use such buckets too).
Terms that fill a polytope spread almost evenly, so the points are hardly more than the terms.
"""

import math
import random
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from flint import fmpz
from numpy.typing import NDArray

from reduze.sparsesolve import _kernel
from reduze.sparsesolve.arrays import Nodes, Residues
from reduze.sparsesolve.field.probe import powers_of, residues
from reduze.sparsesolve.modular.grid import Grid
from reduze.sparsesolve.modular.sparse.supports import Exponents

# The transform along a factor of the order costs as many products a value.
_LARGEST_FACTOR = 128
_ODD_PRIMES = [q for q in range(3, _LARGEST_FACTOR, 2) if all(q % k for k in range(3, q, 2))]
# Each prime that is passed over raises the accepted cost by this share of the best.
_TOLERANCE = 0.002
# So many random steps are tried for the most even spread.
_TRIALS = 8


def suitable_prime(primes: Iterator[int], cost: Callable[[int], float]) -> tuple[int, list[int]]:
    """Take the next prime that has roots of unity of an order with nearly the least `cost`.

    With it come the coprime factors of that order. The order is odd, since many polynomials have even powers only.
    """
    least = min(cost(int(1.5**k)) for k in range(32))
    for passed, prime in enumerate(primes, 1):
        orders: list[list[int]] = [[]]
        for q in (q for q in _ODD_PRIMES if prime % q == 1):
            powers = [q**k for k in range(1, 5) if q**k < _LARGEST_FACTOR and prime % q**k == 1]
            orders += [[*factors, power] for factors in orders for power in powers]
        best = min(orders, key=lambda factors: cost(math.prod(factors)))
        if cost(math.prod(best)) <= least * (1 + _TOLERANCE * passed):
            return prime, best
    raise OverflowError("the numbers of the result are too long")


class Orbits:
    """Holds the sample points for one prime. An orbit has `size` of them, the product of the coprime `factors`.

    The steps are chosen so that the `examples` of sets of terms spread evenly.
    """

    def __init__(
        self, prime: int, factors: Sequence[int], examples: Sequence[Exponents], chance: random.Random
    ) -> None:
        self.prime, self.size, variables = prime, math.prod(factors), examples[0].shape[1]
        self._base = residues(chance, variables)
        trials = (np.array([chance.randrange(self.size) for _ in self._base], np.uint32) for _ in range(_TRIALS))
        self._steps = min(trials, key=lambda steps: sum(self._load(terms, steps) for terms in examples))
        factors = list(factors) or [1]
        # An order with coprime factors is a grid with an axis for each, on which interpolation is the transform.
        self._grid = Grid(np.indices(factors).reshape(len(factors), -1).T)
        root, cofactors = _root_of_unity(prime, factors), np.array([self.size // factor for factor in factors])
        turns = powers_of(np.array([root], np.uint64), self.size, prime)[:, 0]
        self._nodes = turns[np.outer(cofactors, np.arange(max(factors))) % self.size]
        self._orbit = turns[np.outer(self._grid.exponents @ cofactors, self._steps) % self.size]
        self._columns = np.ravel_multi_index([np.arange(self.size) % factor for factor in factors], factors)

    def _load(self, terms: Exponents, steps: Nodes) -> int:
        return int(np.bincount(_kernel.deal(terms, steps, self.size), minlength=1).max())

    def load(self, terms: Exponents) -> int:
        """Count the terms in the fullest bucket, each of which takes one orbit."""
        return self._load(terms, self._steps)

    def points(self, first: int, end: int) -> Residues:
        """Return the points of the orbits from `first` to `end`, one a row."""
        bases = np.repeat(powers_of(self._base, end + 1, self.prime)[first + 1 :], self.size, axis=0)
        orbits = np.tile(self._orbit, (end - first, 1))
        return _kernel.scale(bases.view(np.int64).ravel(), orbits.ravel(), self.prime).reshape(bases.shape)

    def solve(
        self,
        terms: Exponents,
        values: Residues,
        known: NDArray[np.bool_],
        coefficients: Residues,
        instructions: str = "",
    ) -> bool:
        """Fill in the `coefficients` that are not `known`, from a polynomial's `values`, which are used up.

        It takes more orbits than the load of the unknown terms. Spare ones check the result, and two of them correct
        one known coefficient in each bucket. False means that no such polynomial has these values.
        `instructions` names an instruction set.
        """
        sums = values.reshape(-1, self.size)
        self._grid.interpolate(sums, self._nodes, self.prime)
        buckets, sums = _kernel.deal(terms, self._steps, self.size), sums.take(self._columns, axis=1)
        return _kernel.solve_buckets(terms, buckets, self._base, sums, known, coefficients, self.prime, instructions)


def _root_of_unity(prime: int, factors: Sequence[int]) -> int:
    order = math.prod(factors)
    divisors = [order // int(q) for q, _ in fmpz(order).factor()]
    roots = (pow(x, (prime - 1) // order, prime) for x in range(2, prime))
    return next(root for root in roots if all(pow(root, k, prime) != 1 for k in divisors))
