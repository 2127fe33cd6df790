"""A ladder of ever shorter circuits serves a batch while its smaller polynomials drop out."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from reduze.sparsesolve.arrays import Integers, Nodes, Residues
from reduze.sparsesolve.modular.dispatch import Dispatcher, Request
from reduze.sparsesolve.modular.sampler import Sampler
from reduze.sparsesolve.modular.short_tapes import Origins, searches_paid
from reduze.sparsesolve.runtime.tasks import pack
from reduze.sparsesolve.selection import Selection

# A further circuit starts after so many times the points of the last, and with at most this share of its polynomials.
_MORE_POINTS, _FEWER_MEMBERS = 2, 0.5
# It serves only until the next, and competes with a circuit that is short already.
_SHARE_OF_WORK = 0.35


class Ladder:
    """Holds a circuit for the whole batch, and one for its largest so many polynomials wherever a search pays.

    Args:
        dispatcher: Runs tasks on the circuit of the whole solution, and has its `Shortener`.
        selection: The system.
        nodes: The polynomials in that circuit.
        origins: What they are.
        points: How many points each is expected to take, over all primes.
        done: Hears the multiplications of each task that comes back.
    """

    def __init__(
        self,
        dispatcher: Dispatcher,
        selection: Selection,
        nodes: Nodes,
        origins: Origins,
        points: Integers,
        done: Callable[[int], None],
    ) -> None:
        order, self._done = np.argsort(-points, kind="stable"), done
        self._ranks, nodes, points = np.argsort(order), nodes[order], points[order]
        counts: list[int] = []
        tasks, start = [], 0
        for count in range(len(nodes), 0, -1):
            first = int(points[count]) if count < len(nodes) else 0
            if first and (first < _MORE_POINTS * start or count > _FEWER_MEMBERS * min(counts, default=len(nodes))):
                continue
            products, start = dispatcher.sampler.products(nodes[:count]), first or points[0] / 50
            replays = _SHARE_OF_WORK * min(points[0] - first, _MORE_POINTS * first) if first else points[0]
            if searches := searches_paid(selection, products, int(products * replays)):
                counts.append(count)
                tasks.append(pack("shorten", searches, products, *origins.take(order[:count])))
        found: dict[int, Sequence[Any]] = {}
        dispatcher.run(tasks, found.__setitem__)
        # Each rung has a circuit, and the nodes in it of the largest polynomials.
        self._rungs = [(dispatcher.sampler, nodes)]
        for circuit, own in filter(None, map(found.__getitem__, range(len(tasks)))):
            self._rungs.append((Sampler.from_bytes(circuit), own))
        if len(self._rungs) > 1 and len(self._rungs[1][1]) == len(nodes):
            del self._rungs[0]
        self._dispatcher = dispatcher.on([sampler for sampler, _ in self._rungs])

    def _shortest(self, members: Integers) -> tuple[int, int, Nodes]:
        """The products, the rung and the nodes for these polynomials."""
        ranks = np.sort(self._ranks[members])
        rungs = [k for k, (_, nodes) in enumerate(self._rungs) if len(nodes) > ranks[-1]][-2:]
        products, rung = min((self._rungs[k][0].products(self._rungs[k][1][ranks]), k) for k in rungs)
        return products, rung, self._rungs[rung][1][self._ranks[members]]

    def products(self, members: Integers) -> int:
        """Count the multiplications that these polynomials take at one point."""
        return self._shortest(members)[0]

    def sample(self, stages: Sequence[tuple[Integers, Residues]], prime: int) -> list[Residues]:
        """Evaluate each stage's polynomials at its points, with a row for each polynomial."""
        requests = [Request(*self._shortest(members), points) for members, points in stages]
        return self._dispatcher.sample_all(requests, prime, self._done)
