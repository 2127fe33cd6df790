"""The modular solver's steps, from the selected system to exact coefficients."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from flint import fmpz_mpoly_ctx

from reduze.sparsesolve.arrays import Integers, Nodes, Residues
from reduze.sparsesolve.coefficients import Coefficients
from reduze.sparsesolve.modular.batches import VALUE_COST, Group, plan
from reduze.sparsesolve.modular.circuit import Circuit
from reduze.sparsesolve.modular.denominators import find_denominators
from reduze.sparsesolve.modular.dispatch import TASK_COST, Dispatcher
from reduze.sparsesolve.modular.numerators import Batch, find_numerators
from reduze.sparsesolve.probe import SAMPLE_BITS, Probe, primes
from reduze.sparsesolve.selection import Selection
from reduze.sparsesolve.solution import Solution
from reduze.sparsesolve.spool import Spool
from reduze.sparsesolve.tasks import Resources, pack

# A batch holds its values for about three primes, a copy, and its share of the result.
_BYTES_A_VALUE = 48
_MOST_VALUES = 1 << 24


@dataclass(frozen=True)
class ModularSolver:
    """One attempt. If it meets an accident, the next one takes another `seed`."""

    seed: int
    resources: Resources

    def solve(self, selection: Selection, probe: Probe) -> Solution:
        self.resources.progress("recording", 0, 0)
        circuit = Circuit(probe)
        starts, columns, entries = circuit.solve(selection)
        # Equal coefficients are one node. Those of one free unknown share most of their circuit.
        nodes, firsts, copies = np.unique(entries, return_index=True, return_inverse=True)
        order = np.lexsort([firsts, columns[firsts]])
        ring = selection.system.ring
        distinct = self._reconstruct(ring, circuit, nodes[order]) if len(nodes) else Coefficients.of(ring, [])
        return Solution(selection.targets, starts, columns, distinct.take(np.argsort(order)[copies]))

    @property
    def _most_values(self) -> int:
        return min(_MOST_VALUES, self.resources.memory // 2 // _BYTES_A_VALUE)

    def _dispatcher(self, circuit: Circuit) -> Dispatcher:
        return Dispatcher(circuit.sampler(), self.resources.distribute, self.resources.store)

    def _reconstruct(self, ring: fmpz_mpoly_ctx, circuit: Circuit, outputs: Nodes) -> Coefficients:
        self.resources.progress("denominators", 0, 0)
        chance, moduli = random.Random(f"denominators {self.seed}"), primes(SAMPLE_BITS, self.seed)
        common = find_denominators(ring, circuit, outputs, lambda: self._dispatcher(circuit).sample, moduli, chance)
        known = list(ring.names()), [str(factor) for factor in common.factors], common.powers, common.degrees
        length = max(common.degrees, default=0) + 1
        powers, degrees = self._in_portions(self._dispatcher(circuit), "powers", length, [outputs], known)
        # Outputs that differ by known factors alone have one numerator.
        scaled = circuit.scaled(outputs, common.factors, -powers)
        firsts, copies = np.unique(scaled, return_index=True, return_inverse=True)[1:]
        order = np.argsort(firsts)
        numerators, degrees = scaled[firsts[order]], degrees[firsts[order]]
        dispatcher = self._dispatcher(circuit)
        length = int(degrees.sum(axis=1).max()) + 1
        (bounds,) = self._in_portions(dispatcher, "bounds", length, [numerators, degrees], ())
        words, places = self._numerators(dispatcher, circuit, numerators, bounds)
        return Coefficients(ring, common.factors, powers, words, places[np.argsort(order)[copies]])

    def _in_portions(
        self, dispatcher: Dispatcher, kind: str, length: int, rows: Sequence[Any], shared: Sequence[Any]
    ) -> list[Any]:
        """Run a task on portions of the outputs that take `length` values each, and join the results."""
        step = max(1, self._most_values // 4 // length)
        firsts = range(0, len(rows[0]), step)
        results: dict[int, Sequence[Any]] = {}

        def accept(position: int, result: Sequence[Any]) -> None:
            results[position] = result
            self.resources.progress(kind, len(results), len(firsts))

        self.resources.progress(kind, 0, len(firsts))
        dispatcher.run([pack(kind, self.seed, *(r[k : k + step] for r in rows), *shared) for k in firsts], accept)
        return [np.concatenate(parts) for parts in zip(*(results[k] for k in sorted(results)), strict=True)]

    def _numerators(
        self, dispatcher: Dispatcher, circuit: Circuit, nodes: Nodes, bounds: Integers
    ) -> tuple[Residues, Integers]:
        groups = plan(dispatcher.sampler, nodes, bounds, self._most_values)
        total, done = sum(group.cost for group in groups), 0
        spool = Spool(self.resources.memory // 3)
        places = np.zeros((len(nodes), 2), np.int64)

        def batch(group: Group) -> Batch:
            members = nodes[group.members]
            return Batch(members, group.bounds, circuit.probe.prime, circuit.probe.point, circuit.values(members))

        def accept(group: Group, words: Residues, bounds: Integers) -> None:
            nonlocal done
            places[group.members] = bounds + spool.words
            spool.append(words)
            done += group.cost
            self.resources.progress("numerators", done, total)

        def advance(group: Group, sampled: list[int], points: int) -> None:
            # The number of primes is open, so each is shown as half of what is left.
            sampled[0] += points
            self.resources.progress(
                "numerators", done + int(group.cost * (1 - 0.5 ** (sampled[0] / group.points))), total
            )

        # A long tape with few outputs is shared out by points; otherwise the values would cost more to send.
        def by_points(group: Group) -> bool:
            return group.cost > max(4 * TASK_COST, total // 16) and group.products > 3 * VALUE_COST * len(group.members)

        self.resources.progress("numerators", 0, total)
        for group in filter(by_points, groups):
            sample = partial(dispatcher.sample, done=partial(advance, group, [0]))
            chance = random.Random(f"numerators {self.seed}")
            accept(group, *find_numerators(sample, batch(group), primes(SAMPLE_BITS, self.seed), chance))
        whole = [group for group in groups if not by_points(group)]
        tasks = [pack("numerators", self.seed, *vars(batch(group)).values()) for group in whole]
        dispatcher.run(tasks, lambda position, result: accept(whole[position], *result))
        return spool.finish(), places
