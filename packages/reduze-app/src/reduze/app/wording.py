"""Small phrases for messages."""

from collections.abc import Sequence

_LISTED = 12


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


def some(items: Sequence[object]) -> str:
    return ", ".join(map(str, items[:_LISTED])) + f" and {len(items) - _LISTED} more" * (len(items) > _LISTED)
