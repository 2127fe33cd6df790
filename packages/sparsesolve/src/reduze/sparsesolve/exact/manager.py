"""Which block comes next: a state machine that does no algebra.

First each block is brought down to one equation. Only then are values substituted, lowest first, so that
they hold nothing but free unknowns and are found only where a target needs them.
"""

import heapq
from collections import Counter

from reduze.sparsesolve import _kernel
from reduze.sparsesolve.exact.rows import Row
from reduze.sparsesolve.exact.shelf import Shelf
from reduze.sparsesolve.selection import Selection
from reduze.sparsesolve.tasks import Progress


class Manager:
    def __init__(self, selection: Selection, shelf: Shelf, progress: Progress) -> None:
        self._shelf, self._progress = shelf, progress
        self._targets = set(selection.targets.tolist())
        self.solved: dict[int, Row] = {row.solves: row for row in shelf.rows if row.solves is not None}
        self._blocks: dict[int, list[Row]] = {}
        self._ready: list[int] = []
        self._out: dict[int, list[Row]] = {}
        self._tickets = 0
        self._substituting = False
        self._users: dict[int, list[int]] = {}
        self._missing: dict[int, int] = {}
        self._uses: Counter[int] = Counter()
        self._done, self._total = 0, len(selection.system)
        for row in shelf.rows:
            if row.solves is None:
                self._file(row)

    @property
    def ready(self) -> int:
        """The blocks that could start now."""
        return len(self._ready)

    def _file(self, row: Row) -> None:
        block = self._blocks.setdefault(row.columns[0], [])
        block.append(row)
        if len(block) == 2:
            heapq.heappush(self._ready, -row.columns[0])

    def next_block(self) -> tuple[int, list[Row]] | None:
        """A ticket and the input of `work`. None while all that remains waits for results, and at the end."""
        if not (self._ready or self._out or self._substituting):
            self._start_substituting()
        if not self._ready:
            return None
        rows = self._blocks.pop(abs(heapq.heappop(self._ready)))
        if self._substituting:
            rows += [self.solved[column] for column in rows[0].columns[1:]]
        else:
            rows.sort(key=lambda row: row.size)
            self._file(rows[0])
        self._tickets += 1
        self._out[self._tickets] = rows
        return self._tickets, rows

    def finish(self, ticket: int, results: list[Row]) -> None:
        first, *others = self._out.pop(ticket)
        if not self._substituting:
            for row in results:
                self._file(row)
            self._shelf.replace(others, results)
            self._progress("eliminating", min(len(self._blocks), self._total), self._total)
            return
        lead = first.columns[0]
        (self.solved[lead],) = results
        for user in self._users.pop(lead, ()):
            self._missing[user] -= 1
            if not self._missing[user]:
                heapq.heappush(self._ready, user)
        self._uses.subtract(first.columns[1:])
        spent = [self.solved.pop(c) for c in first.columns[1:] if not self._uses[c] and c not in self._targets]
        self._shelf.replace([first, *spent], results)
        self._done += 1
        self._progress("substituting", self._done, len(self._missing))

    def _start_substituting(self) -> None:
        self._substituting = True
        waiting = list(self._targets - self.solved.keys())
        while waiting:
            if (lead := waiting.pop()) in self._missing:
                continue
            if lead not in self._blocks:
                raise _kernel.Unlucky("an unknown that was solved at a point has no equation")
            others = self._blocks[lead][0].columns[1:]
            self._uses.update(others)
            unsolved = [column for column in others if column not in self.solved]
            self._missing[lead] = len(unsolved)
            for column in unsolved:
                self._users.setdefault(column, []).append(lead)
            waiting += unsolved
        self._ready = sorted(lead for lead, count in self._missing.items() if not count)
        self._shelf.replace([rows[0] for lead, rows in self._blocks.items() if lead not in self._missing], [])
        self._blocks = {lead: self._blocks[lead] for lead in self._missing}
