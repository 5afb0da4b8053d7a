"""The C sources of the cut layer, and helpers to fill in and call C code."""

from ctypes import c_double, c_void_p
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from ...backend import INDEX_TYPEDEF


@cache
def source(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def prelude() -> str:
    """What the loops and the sums share."""
    return INDEX_TYPEDEF + source("lanes.h") + source("scatter.h")


def address(array: np.ndarray) -> int:
    return array.ctypes.data


def index_address(array: np.ndarray) -> int:
    """For an array that C reads as `Index`. One of another width would give wrong numbers in silence."""
    if array.dtype != PETSc.IntType:
        raise TypeError(f"the kernels need indices of the type {np.dtype(PETSc.IntType)}, not {array.dtype}")
    return address(array)


def call_c(function: Any, *arguments: object) -> Any:
    """Call a C function. Arrays, which must be contiguous, go as pointers."""
    return function(*map(_c_argument, arguments))


def _c_argument(value: object) -> object:
    if isinstance(value, np.ndarray):
        assert value.flags.c_contiguous
        return c_void_p(value.ctypes.data)
    return c_double(value) if isinstance(value, float) else value


def defines(**values: int) -> str:
    return "".join(f"#define {name} {int(value)}\n" for name, value in values.items())
