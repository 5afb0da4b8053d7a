"""The C library's heap."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # Only glibc has it.


def return_free_pages(ranks: int) -> None:
    """On several ranks MUMPS's workspace, of a new size each time, leaves holes that glibc keeps resident."""
    if _trim and ranks > 1:
        _trim(ctypes.c_size_t(0))
