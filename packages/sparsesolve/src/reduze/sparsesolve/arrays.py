"""Names for the flat arrays that cross into the kernel, and helpers for ragged rows."""

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]
Residues = NDArray[np.uint64]
Nodes = NDArray[np.uint32]


def starts_of(lengths: Integers) -> Integers:
    """Where each of these consecutive rows starts, and where the last one ends."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def ranges(firsts: Integers, lengths: Integers) -> Integers:
    """The ranges of these lengths from these numbers, one after another."""
    starts = starts_of(lengths)
    return np.arange(starts[-1], dtype=np.int64) + np.repeat(firsts - starts[:-1], lengths)


def take_rows(starts: Integers, rows: Integers) -> tuple[Integers, Integers]:
    """The starts of a selection of ragged rows, and the old positions of their entries."""
    lengths = starts[rows + 1] - starts[rows]
    return starts_of(lengths), ranges(starts[rows], lengths)
