"""Reflections in planes that are normal to an axis."""

from collections.abc import Iterable, Sequence

import numpy as np


def reflected(points: np.ndarray, axis: int, position: float = 0.0) -> np.ndarray:
    """The images of `points` [..., direction]. With the position zero they may be vectors too."""
    return np.where(np.arange(points.shape[-1]) == axis, 2 * position - points, points)


def folded(
    points: np.ndarray, planes: Iterable[Sequence[float]], box: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`points` on the side of each plane (axis, position) that `box` is on.

    Also returns for each point and axis -1 if it was reflected along that, and else 1.
    """
    points, signs = points.copy(), np.ones(points.shape)
    for number, position in planes:
        axis = int(number)
        is_beyond = (points[:, axis] - position) * (box[:, axis].mean() - position) < 0
        points[is_beyond], signs[is_beyond, axis] = reflected(points[is_beyond], axis, position), -1
    return points, signs
