"""The part of space that pictures show."""

from collections.abc import Sequence
from math import cos, radians, sin

import numpy as np
from matplotlib.axes import Axes

from ..support.mirrors import reflected
from .reader import StoredRun

#: In inches: the area of a panel, and the bounds on its width and its height.
AREA, WIDEST, TALLEST, NARROWEST = 7.0, 7.5, 4.8, 0.45
#: A view reaches at most this many times the size of the interface's path beyond that.
SURROUNDINGS = 2.5
#: In degrees, from where a surface is seen.
AZIMUTH, ELEVATION = 30.0, 15.0


def panel_size(width: float, height: float) -> tuple[float, float]:
    """Of about the usual area, for a region of these proportions."""
    scale = min(np.sqrt(AREA / (width * height)), WIDEST / width, TALLEST / height)
    return max(scale * width, NARROWEST), max(scale * height, NARROWEST)


class View:
    """The domain with its mirror images, or a `window` of it: the least and the greatest of each shown axis.

    Without a window it leaves out the far field of a small body. In 3D, sections show x and the axis of
    gravity, which is z unless the case says y.
    """

    def __init__(self, run: StoredRun, window: Sequence[float] | None = None) -> None:
        corners = run.box
        for mirror in run.mirrors:
            corners = np.vstack([corners, reflected(corners, *mirror)])
        self.box = np.array([corners.min(axis=0), corners.max(axis=0)])
        gravity = run.record.get("case", {}).get("physics", {}).get("gravity") or [0, 0, 0]
        #: Across and up; and in 3D the one that sections are normal to.
        self.axes, self.depth = (
            ([0, 1], 2) if run.dimension == 2 or (gravity[1] and not gravity[2]) else ([0, 2], 1)
        )
        self.has_window = window is not None
        if window is not None:
            self.box[:, self.axes] = np.reshape(window, (2, 2)).T
        elif (present := (columns := run.table("diagnostics"))["area"] > 0).any():
            low, high = (
                np.array([columns[f"{end}_{axis}"][present] for axis in "xyz"[: run.dimension]])
                for end in ("min", "max")
            )
            path = np.array([low.min(axis=1), high.max(axis=1)])
            self.box = (path + SURROUNDINGS * np.ptp(path, axis=0).max() * np.array([[-1], [1]])).clip(
                *self.box
            )
        #: The lower and the upper corner of what is shown of a section.
        self.corners = self.box[:, self.axes]

    def holds(self, points: np.ndarray) -> np.ndarray:
        """For `points` of a section."""
        return ((self.corners[0] <= points) & (points <= self.corners[1])).all(axis=-1)

    def frame(self, axes: Axes, title: str, corners: np.ndarray | None = None) -> None:
        (x, y), (across, up) = (self.corners if corners is None else corners).T, ("xyz"[k] for k in self.axes)
        axes.set(xlim=x, ylim=y, xlabel=across, ylabel=up, title=title, aspect="equal")

    def projected(self, points: np.ndarray) -> np.ndarray:
        """Three-dimensional `points` as seen from the front right and above: across, up, and away."""
        turn, tilt = radians(AZIMUTH), radians(ELEVATION)
        across, up = np.moveaxis(points[..., self.axes], -1, 0)
        back = points[..., self.depth] * (1 if self.depth == 1 else -1)
        across, back = across * cos(turn) + back * sin(turn), back * cos(turn) - across * sin(turn)
        return np.stack(
            [across, up * cos(tilt) + back * sin(tilt), back * cos(tilt) - up * sin(tilt)], axis=-1
        )
