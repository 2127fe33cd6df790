"""A circuit is the solution of a system as a program of arithmetic steps without branches."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpz_mpoly
from numpy.typing import NDArray

from reduze.sparsesolve import _kernel
from reduze.sparsesolve.arrays import Integers, Nodes, Residues, starts_of
from reduze.sparsesolve.field.probe import Probe
from reduze.sparsesolve.modular.sampler import Sampler
from reduze.sparsesolve.selection import Selection

# A reconstruction replays a circuit so often that a search for pivots pays if it saves this much less.
_PATIENCE = 4


class Recording(NamedTuple):
    """A recording is a solution whose coefficients are still `nodes` of a circuit.

    In a series, `axis` is the number of its variable and `orders` has the power that each node belongs to.
    """

    circuit: Circuit
    starts: Integers
    columns: Integers
    nodes: Nodes
    axis: int | None = None
    orders: Integers | None = None


def record(selection: Selection, probe: Probe, threaded: bool = False) -> Recording:
    """Write down the arithmetic that solves the selected system, on two cores if `threaded`."""
    circuit = Circuit(probe)
    return Recording(circuit, *circuit.solve(replace(selection, products=_PATIENCE * selection.products), threaded))


class Circuit:
    """Nodes stand for rational functions. Each knows its value at the probe."""

    def __init__(self, probe: Probe) -> None:
        self.probe = probe
        self._graph = _kernel.Circuit(probe.prime)
        self._constants = {1: self._graph.input(0, 1), -1: self._graph.input(1, probe.prime - 1)}
        point = probe.point.tolist()
        self._variables = _nodes(self._graph.input(_kernel.FIRST_VARIABLE + i, x) for i, x in enumerate(point))

    def constants(self, numbers: Iterable[int]) -> Nodes:
        """Return a node for each integer."""
        nodes = []
        for number in numbers:
            if number not in self._constants:
                self._constants[number] = self._graph.input(len(self._constants), number % self.probe.prime)
            nodes.append(self._constants[number])
        return _nodes(nodes)

    def polynomials(self, polynomials: Sequence[fmpz_mpoly]) -> Nodes:
        """Return a node for each polynomial in the variables."""
        numbers = self.constants(int(c) for polynomial in polynomials for c in polynomial.coeffs())
        exponents = np.array([int(e) for p in polynomials for monomial in p.monoms() for e in monomial], np.int32)
        monomials = self._graph.monomials(self._variables, exponents.reshape(len(numbers), len(self._variables)))
        return self._graph.dots(starts_of(np.array([len(p) for p in polynomials], np.int64)), numbers, monomials)

    def sums(self, nodes: Nodes, weights: Sequence[int]) -> Nodes:
        """Form weighted sums over consecutive groups, each as long as the weights."""
        starts = np.append(np.arange(0, len(nodes), len(weights)), len(nodes))
        return self._graph.dots(starts, np.resize(self.constants(weights), len(nodes)), nodes)

    def scaled(self, nodes: Nodes, factors: Sequence[fmpz_mpoly], powers: NDArray[np.integer]) -> Nodes:
        """Multiply each node by the factors to the powers in its row."""
        # The most common factors first, so that rows share the longest partial products.
        order = np.argsort(-np.count_nonzero(powers, axis=0), kind="stable")
        scales = self._graph.monomials(self.polynomials(factors)[order], powers[:, order].astype(np.int32, order="C"))
        return self._graph.dots(np.arange(len(nodes) + 1), nodes, scales)

    def solve(
        self, selection: Selection, threaded: bool = False, memory: int | None = None
    ) -> tuple[Integers, Integers, Nodes]:
        """Record the elimination. Returns the starts, free columns and coefficients of the targets' rows."""
        return self._graph.solve(*self._problem(selection), selection.products, threaded, memory or sys.maxsize)

    def solve_sparingly(self, selection: Selection, rows: Integers, columns: Integers) -> tuple[Nodes, Integers]:
        """Record a shorter elimination after a longer search. Returns these entries, and the unknowns that are zero."""
        starts, free, nodes, zeros = self._graph.solve_sparingly(*self._problem(selection))
        # The columns of a row descend. An entry that is missing here gets a neighbour's node, and has the wrong value.
        keys = np.repeat(np.arange(len(starts) - 1), np.diff(starts)) * selection.free - free
        return nodes.take(np.searchsorted(keys, rows * selection.free - columns), mode="clip"), zeros

    def _problem(self, selection: Selection) -> tuple[Integers, Integers, Nodes, Nodes, Integers, int, int]:
        system = selection.system
        multipliers, which = np.unique(system.multipliers, return_inverse=True)
        a, b = self.constants(multipliers.tolist())[which], self.polynomials(system.polynomials)[system.coefficients]
        return system.starts, system.columns, a, b, selection.targets, len(selection.names), selection.free

    def weighted(self, recording: Recording, by_row: Sequence[int], by_column: Sequence[int]) -> Nodes:
        """Add the one node that sums all coefficients, each with the weights of its row and its column."""
        rows = self._graph.dots(recording.starts, self.constants(by_column)[recording.columns], recording.nodes)
        return self._graph.dots(np.array([0, len(rows)]), self.constants(by_row), rows)

    def expanded(
        self, nodes: Nodes, axis: int, order: int, most_products: float, memory: int
    ) -> tuple[Circuit, Integers, Integers, Nodes] | None:
        """Make a circuit for the nodes' Laurent coefficients in one variable, or None if it would be too large.

        With it come the place where each node's terms start, and the order and the new node of each term.
        """
        circuit, constants = Circuit(self.probe), list(self._constants)
        circuit.constants(constants)
        inputs = np.array([c % self.probe.prime for c in constants], np.uint64), self.probe.point
        terms = _kernel.expand(circuit._graph, *self._graph.graph(), nodes, *inputs, axis, order, most_products, memory)
        return terms and (circuit, *terms)

    def values(self, nodes: Nodes) -> Residues:
        """Return the values of the nodes at the probe."""
        return self._graph.values(nodes)

    def sampler(self, last: bool = False) -> Sampler:
        """Return what evaluates the nodes that exist by now. The `last` one takes them away, which saves a copy."""
        return Sampler(
            *(self._graph.release() if last else self._graph.graph()), list(self._constants), len(self._variables)
        )


def _nodes(nodes: Iterable[int]) -> Nodes:
    return np.fromiter(nodes, np.uint32)
