"""The exact solver: elimination in blocks of equations with one leading unknown (arXiv:1201.4330, section 4)."""

from collections.abc import Iterator

import numpy as np

from reduze.sparsesolve.arrays import starts_of
from reduze.sparsesolve.coefficients import packed
from reduze.sparsesolve.exact.blocks import work
from reduze.sparsesolve.exact.manager import Manager
from reduze.sparsesolve.exact.shelf import Shelf
from reduze.sparsesolve.exact.wire import Source, context_of, make_worker
from reduze.sparsesolve.factoring import Factored, Factors
from reduze.sparsesolve.selection import Selection
from reduze.sparsesolve.solution import Solution
from reduze.sparsesolve.spool import Spool
from reduze.sparsesolve.tasks import Resources

__all__ = ["make_worker", "solve_exactly"]


def solve_exactly(selection: Selection, resources: Resources) -> Solution:
    factors = Factors(selection.system.ring)
    shelf = Shelf(selection, factors, resources)
    manager = Manager(selection, shelf, resources.progress)
    if resources.distribute:
        resources.distribute(context_of(factors.ring), Source(manager, shelf))
    while (task := manager.next_block()) is not None:
        manager.finish(task[0], work(factors, [shelf.fetched(row) for row in task[1]]))
    resources.progress("collecting", 0, 0)
    rows = [manager.solved[target] for target in selection.targets.tolist()]

    def entries() -> Iterator[Factored]:
        for row in rows:
            yield from shelf.fetched(row).coefficients(factors)
            shelf.save_if_due()

    starts = starts_of(np.array([len(row.columns) for row in rows], np.int64))
    columns = np.array([column for row in rows for column in row.columns], np.int64)
    return Solution(selection.targets, starts, columns, packed(factors, entries, Spool(resources.memory // 3)))
