"""Datasets of a checkpoint that have a block of rows, with a checksum, for each rank that wrote."""

import zlib
from collections.abc import Sequence
from typing import Any

import h5py
import numpy as np

#: A block is checked in pieces of so many rows, since one rank may have written what many read.
ROWS_AT_A_TIME = 100_000


def checksum(*arrays: np.ndarray, start: int = 0) -> int:
    for array in arrays:
        start = zlib.crc32(array.tobytes(), start)
    return start


def read_share(
    file: h5py.File, subject: str, names: Sequence[str], blocks: list[Any], rank: int, ranks: int
) -> list[np.ndarray]:
    """This rank's own block, or else an equal share of all. It does not communicate.

    Each of `blocks` starts with its row count and its checksum, which the reader of its first row checks.
    """
    ends = np.cumsum([0, *(block[0] for block in blocks)])
    shares = ends if len(blocks) == ranks else ends[-1] * np.arange(ranks + 1) // ranks
    first, last = shares[rank : rank + 2]
    if any(len(file[name]) != ends[-1] for name in names):
        raise ValueError(f"{subject} has the wrong number of rows")
    for start, end, block in zip(ends, ends[1:], blocks, strict=False):
        if first <= start < last:
            found = 0
            for name in names:
                for row in range(start, end, ROWS_AT_A_TIME):
                    found = checksum(file[name][row : min(row + ROWS_AT_A_TIME, end)], start=found)
            if found != block[1]:
                raise ValueError(f"the checksum of {subject} is wrong")
    return [file[name][first:last] for name in names]
