"""The derivatives of the small formulas that set stabilisations' coefficients."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

#: Relative. It leaves an error near 1e-10.
DIFFERENCE = 1e-6


def slopes(formula: Callable[..., ArrayLike], *arguments: ArrayLike) -> list[np.ndarray]:
    """By each argument in turn, entry by entry, as central differences. So a formula is written only once.

    The arguments are speeds, sizes and material properties. Where one is zero, its slope is taken to be zero.
    """
    results = []
    for place, argument in enumerate(map(np.asarray, arguments)):
        above, below = (
            formula(*arguments[:place], argument * (1 + change), *arguments[place + 1 :])
            for change in (DIFFERENCE, -DIFFERENCE)
        )
        results.append(np.subtract(above, below) / np.where(argument, 2 * DIFFERENCE * argument, np.inf))
    return results
