"""The names of measured numbers."""

import numpy as np
from numpy.typing import ArrayLike

AXES = "xyz"
Row = dict[str, float]


def components(name: str, value: ArrayLike) -> Row:
    """A scalar under its name, or a vector under NAME_x and so on."""
    values = np.asarray(value, dtype=float)
    if not values.ndim:
        return {name: float(values)}
    return {f"{name}_{axis}": component for axis, component in zip(AXES, values.tolist(), strict=False)}
