"""Where the exact solver's rows live: in memory, and in a store when they are many or time has passed."""

import hashlib
import json
import time
from collections.abc import Iterable, Iterator

from flint import fmpz_mpoly

from reduze.sparsesolve.exact.rows import Row
from reduze.sparsesolve.factoring import Factored, Factors
from reduze.sparsesolve.selection import Selection
from reduze.sparsesolve.tasks import Resources, pack

# What a monomial and a coefficient take as polynomials and as text.
_MONOMIAL_BYTES, _COEFFICIENT_BYTES = 80, 300
# Checkpoints take at most this share of the time, unless they would be this many seconds apart.
_SHARE, _LONGEST = 0.04, 300


def _given(selection: Selection) -> Iterator[Row]:
    system = selection.system
    one = Factored(system.ring.constant(1), 1, 0)
    yield from (Row.of(column, {column: one}) for column in range(selection.free))
    starts, columns = system.starts.tolist(), system.columns.tolist()
    multipliers, coefficients = system.multipliers.tolist(), system.coefficients.tolist()
    for number in range(len(system)):
        terms: dict[int, fmpz_mpoly] = {}
        for k in range(starts[number], starts[number + 1]):
            value = system.polynomials[coefficients[k]] * multipliers[k]
            terms[columns[k]] = terms[columns[k]] + value if columns[k] in terms else value
        yield Row.equation({column: value for column, value in terms.items() if value})


def _bytes(row: Row) -> int:
    return _MONOMIAL_BYTES * row.size + _COEFFICIENT_BYTES * len(row.columns)


class Shelf:
    """`rows` always determine the solution, so any checkpoint of them can be resumed."""

    def __init__(self, selection: Selection, factors: Factors, resources: Resources) -> None:
        system, self._store, self._memory = selection.system, resources.store, resources.memory // 2
        self.factors = factors
        arrays = system.starts, system.columns, system.multipliers, system.coefficients, selection.targets
        texts = [*system.ring.names(), *map(str, system.polynomials)]
        self._key = "exact/" + hashlib.sha256(pack(texts, selection.free, *arrays)).hexdigest()
        # Each row with its number in the store, once it is there.
        self.rows: dict[Row, int | None] = {}
        self._count = self._held = 0
        self._due = time.monotonic() + (self._store.interval if self._store else 0)
        if self._store and (index := self._store.get(self._key)):
            self._count, heads = json.loads(index)
            self.rows = {Row(*head): number for number, head in heads}
        else:
            self.rows = dict.fromkeys(_given(selection))
            self._held = sum(map(_bytes, self.rows))

    def fetched(self, row: Row) -> Row:
        """The row, with its coefficients at hand."""
        if row.values is None and row.data is None:
            assert self._store is not None
            row.data = self._store.get(f"{self._key}/{self.rows[row]}")
            self._held += _bytes(row)
        return row

    def replace(self, old: Iterable[Row], new: Iterable[Row]) -> None:
        for row in old:
            self._held -= _bytes(row) * (row.values is not None or row.data is not None)
            del self.rows[row]
        for row in new:
            self.rows[row] = None
            self._held += _bytes(row)
        self.save_if_due()

    def save_if_due(self) -> None:
        start = time.monotonic()
        if self._store is None or (self._held <= self._memory and start < self._due):
            return
        unsaved = [row for row, number in self.rows.items() if number is None]
        for row in unsaved:
            self._count += 1
            self._store.put(f"{self._key}/{self._count}", row.text(self.factors))
            self.rows[row], row.data = self._count, row.data if row.values is None else None
        if unsaved:
            heads = [(number, row.head) for row, number in self.rows.items()]
            self._store.put(self._key, json.dumps([self._count, heads]).encode())
            self._store.commit()
        if self._held > self._memory:
            self._held = 0
            for row in self.rows:
                row.values = row.data = None
        now = time.monotonic()
        self._due = now + min(max(self._store.interval, (now - start) / _SHARE), _LONGEST)
