"""The C sources of the cut layer."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike


@cache
def source(name: str) -> str:
    return Path(__file__).with_name(name).read_text()


def defines(**values: int) -> str:
    return "".join(f"#define {name} {int(value)}\n" for name, value in values.items())


def table(name: str, values: ArrayLike) -> str:
    """A constant C array with the shape and the exact contents of `values`."""
    array = np.asarray(values)
    kind = "int" if array.dtype.kind == "i" else "double"
    shape = "".join(f"[{length}]" for length in array.shape)
    contents = repr(array.tolist()).replace("[", "{").replace("]", "}")
    return f"static const {kind} {name}{shape} = {contents};\n"
