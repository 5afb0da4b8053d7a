"""The C library's heap."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)  # Only glibc has it.


def return_free_pages() -> None:
    """MUMPS's workspace has a new size at every step, and leaves holes that glibc would keep resident."""
    if _trim:
        _trim(ctypes.c_size_t(0))
