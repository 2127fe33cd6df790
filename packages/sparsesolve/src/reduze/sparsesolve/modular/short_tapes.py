"""A batch that takes many points gets a circuit of its own, which is worth a longer search for pivots.

It also leaves out all targets and free unknowns that the batch does not hold, and the unknowns that vanish then.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from flint import fmpz_mpoly, fmpz_mpoly_ctx
from numpy.typing import NDArray

from reduze.sparsesolve.arrays import Integers, Nodes, Residues
from reduze.sparsesolve.field.probe import Probe
from reduze.sparsesolve.modular.circuit import Circuit
from reduze.sparsesolve.modular.sampler import Sampler
from reduze.sparsesolve.runtime.tasks import pack, unpack
from reduze.sparsesolve.selection import Selection, select
from reduze.sparsesolve.system import System, with_only

# The share of a tape that the search leaves: 0.4 to 0.7 on two- and three-loop systems.
SHARE_LEFT = 0.55
# A search takes as long as so many points, so many times the products of a plain elimination, and a fixed part.
_SEARCH_POINTS, _SEARCH_ELIMINATIONS, _SEARCH_COST = 1200, 25, 20_000_000
# If this share of the unknowns is zero, a second search without them pays.
_MANY_ZEROS = 0.02


class Origins(NamedTuple):
    """Says what some numerators are: each is an order of an entry of the solution, divided by powers of the factors.

    `rows` are positions of targets, and `values` are the numerators at the probe.
    """

    rows: Integers
    columns: Integers
    orders: Integers
    powers: NDArray[np.int16]
    values: Residues

    def take(self, members: Integers) -> Origins:
        """Return the origins of some of the numerators."""
        return Origins._make(field[members] for field in self)


def searches_paid(selection: Selection, products: int, work: int) -> int:
    """Count the searches, at most two, that pay for a tape of so many `products` that is to do this `work`."""
    search = _SEARCH_POINTS * products + _SEARCH_ELIMINATIONS * selection.products + _SEARCH_COST
    return (work * (1 - SHARE_LEFT) > search) + (work > 15 * search)


@dataclass(frozen=True, eq=False)
class Shortener:
    """Records circuits for some of the numerators of a selected system.

    `seed` is that of the probe, and `axis` is the variable of a series or None.
    """

    selection: Selection
    seed: int
    factors: tuple[fmpz_mpoly, ...]
    axis: int | None
    memory: int

    def __call__(self, origins: Origins, searches: int, products: int) -> tuple[Sampler, Nodes] | None:
        """Return a circuit and the numerators' nodes in it, or None unless it takes fewer than so many `products`."""
        probe, whole = Probe(self.selection.system.ring.nvars(), self.seed), self.selection
        entries, copies = np.unique(origins.rows * whole.free + origins.columns, return_inverse=True)
        (rows, positions), (columns, numbers) = (np.unique(x, return_inverse=True) for x in divmod(entries, whole.free))
        system, targets, zeros = whole.system, whole.targets[rows], np.setdiff1d(np.arange(whole.free), columns)
        for _ in range(searches):
            system = with_only(system, ~np.isin(system.columns, zeros))
            part, circuit = select(system, targets, probe), Circuit(probe)
            nodes, zeros = circuit.solve_sparingly(part, positions, numbers)
            if len(zeros) < _MANY_ZEROS * len(part.names):
                break
            system, targets = part.system, part.targets

        if self.axis is not None:
            highest, lowest = int(origins.orders.max()), int(origins.orders.min())
            if not (expanded := circuit.expanded(nodes, self.axis, highest, 2 * products, self.memory)):
                return None
            circuit, starts, orders, nodes = expanded
            span = highest - int(orders.min(initial=lowest)) + 1
            keys = np.repeat(np.arange(len(entries)), np.diff(starts)) * span + orders
            copies = np.searchsorted(keys, copies * span + origins.orders).clip(max=len(keys) - 1)
        nodes = circuit.scaled(nodes[copies], self.factors, -origins.powers)
        right = np.array_equal(circuit.values(nodes), origins.values)
        sampler = circuit.sampler(last=True)
        return (sampler, nodes) if right and sampler.products(nodes) < products else None

    def to_bytes(self) -> bytes:
        """Pack all this as a message for a worker."""
        whole, system = self.selection, self.selection.system
        texts = [system.ring.names(), list(map(str, system.polynomials)), list(map(str, self.factors))]
        arrays = system.starts, system.columns, system.multipliers, system.coefficients
        return pack(texts, [self.seed, self.axis, self.memory, whole.free], whole.targets, whole.names, *arrays)

    @staticmethod
    def from_bytes(data: bytes) -> Shortener:
        """Unpack what `to_bytes` gave."""
        (names, *texts), (seed, axis, memory, free), targets, columns, *arrays = unpack(data)
        ring = fmpz_mpoly_ctx.get(tuple(names), "lex")
        polynomials, factors = (tuple(fmpz_mpoly(text, ring) for text in group) for group in texts)
        selection = Selection(System(ring, polynomials, *arrays), targets, free, columns, 0)
        return Shortener(selection, seed, factors, axis, memory)
