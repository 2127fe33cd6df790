"""Blocks as bytes, for workers in other processes."""

from collections.abc import Callable

from flint import fmpz_mpoly_ctx

from reduze.sparsesolve.exact.blocks import work
from reduze.sparsesolve.exact.manager import Manager
from reduze.sparsesolve.exact.rows import Row
from reduze.sparsesolve.exact.shelf import Shelf
from reduze.sparsesolve.factoring import Factors
from reduze.sparsesolve.tasks import pack, unpack

_TAG = b"E"
# Small blocks travel together, up to so many monomials. A worker remembers values up to the other number.
_TASK_SIZE, _REMEMBERED = 200_000, 5_000_000


def context_of(ring: fmpz_mpoly_ctx) -> bytes:
    return _TAG + pack(list(ring.names()))


def _encode(blocks: list[list[Row]], factors: Factors) -> bytes:
    places = {row: place for place, row in enumerate(dict.fromkeys(row for rows in blocks for row in rows))}
    layout = [[places[row] for row in rows] for rows in blocks]
    return pack(layout, [row.head for row in places], *(row.text(factors) for row in places))


def _decode(message: bytes) -> list[list[Row]]:
    layout, heads, *texts = unpack(message)
    rows = [Row(solves, columns, size, None, text) for (solves, columns, size), text in zip(heads, texts, strict=True)]
    return [[rows[place] for place in places] for places in layout]


class Source:
    """The manager as a `TaskSource`."""

    def __init__(self, manager: Manager, shelf: Shelf) -> None:
        self._manager, self._shelf = manager, shelf
        self._tickets: dict[int, list[int]] = {}

    def next_task(self) -> tuple[int, bytes] | None:
        blocks: dict[int, list[Row]] = {}
        size = 0
        # Most of the ready blocks stay for the other workers.
        while size < _TASK_SIZE and len(blocks) * (2 + len(self._tickets)) <= self._manager.ready:
            if (block := self._manager.next_block()) is None:
                break
            blocks[block[0]] = block[1]
            size += sum(row.size + 20 * len(row.columns) for row in block[1])
        if not blocks:
            return None
        self._tickets[min(blocks)] = list(blocks)
        fetched = [[self._shelf.fetched(row) for row in rows] for rows in blocks.values()]
        return min(blocks), _encode(fetched, self._shelf.factors)

    def finish(self, ticket: int, result: bytes) -> None:
        for number, rows in zip(self._tickets.pop(ticket), _decode(result), strict=True):
            self._manager.finish(number, rows)


def make_worker(context: bytes) -> Callable[[bytes], bytes]:
    factors = Factors(fmpz_mpoly_ctx.get(tuple(unpack(context[len(_TAG) :])[0]), "lex"))
    # Reading a value costs more than using it, and it never changes.
    values: dict[int, Row] = {}
    size = 0

    def remembered(row: Row) -> Row:
        nonlocal size
        if row.solves is None:
            return row
        size += row.size * (row.solves not in values)
        return values.setdefault(row.solves, row)

    def run(task: bytes) -> bytes:
        nonlocal size
        while size > _REMEMBERED:
            size -= values.pop(next(iter(values))).size
        results = [work(factors, list(map(remembered, rows))) for rows in _decode(task)]
        return _encode([list(map(remembered, rows)) for rows in results], factors)

    return run
