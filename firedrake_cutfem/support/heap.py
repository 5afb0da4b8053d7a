"""The process's memory."""

import ctypes
import gc
import mmap
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import prod

import numpy as np

#: In bytes. For less, the holes are not worth the time that it takes to get them back.
MUCH_MEMORY = 100 * 2**20
_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # Only glibc has it.


def trim() -> None:
    """Give the system back the holes in the C library's heap, which glibc would keep resident."""
    if _trim:
        _trim(ctypes.c_size_t(0))


def keep_work_arrays_resident() -> None:
    """Spare a small step the page faults of the arrays that it makes anew.

    glibc gives freed memory back to the system, unless it has seen a larger block freed, of up to 32 MiB.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def collect_cycles() -> None:
    """A mesh and its spaces refer to each other, and Python seldom looks for such old cycles by itself."""
    gc.collect()
    trim()


def make_room(size: int) -> None:
    """So many bytes, if they are many, come on top of the holes and cannot fill them."""
    if size > MUCH_MEMORY:
        trim()


def return_free_pages(ranks: int) -> None:
    """On several ranks MUMPS's workspace, of a new size each time, leaves such holes."""
    if ranks > 1:
        trim()


@contextmanager
def lasting_objects() -> Iterator[None]:
    """What is made here lives as long as the process, so the garbage collector need never look at it."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def mostly_zeros(*shape: int) -> np.ndarray:
    """Zeros that take memory only in the small pages that are written to. NumPy's own take huge ones."""
    pages = mmap.mmap(-1, 8 * max(prod(shape), 1), flags=mmap.MAP_PRIVATE)
    if hasattr(mmap, "MADV_NOHUGEPAGE"):
        with suppress(OSError):  # The kernel has no huge pages.
            pages.madvise(mmap.MADV_NOHUGEPAGE)
    return np.frombuffer(pages, count=prod(shape)).reshape(shape)
