"""The kinematics of a rigid body. Vectors have three components, also in 2D."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(3)


class Placement(NamedTuple):
    """Where a solid is, and how fast it moves."""

    #: Of its centre.
    position: np.ndarray
    #: The rotation since t = 0, along its axis. Around the z-axis alone, it counts whole turns too.
    turn: np.ndarray
    #: The velocity of the centre, and then the angular velocity.
    speeds: np.ndarray

    @property
    def orientation(self) -> np.ndarray:
        """The matrix that turns the solid's own directions into the present ones."""
        return Rotation.from_rotvec(self.turn).as_matrix()

    def advanced(self, speeds_at: Callable[[float], np.ndarray], start: float, stop: float) -> "Placement":
        """From the time `start` to `stop`. The rotation is Magnus's series, of order four."""
        span = stop - start
        speeds = np.array([speeds_at(start + span * (1 + point) / 2) for point in _POINTS])
        shift, angle = np.split(span / 2 * _WEIGHTS @ speeds, 2)
        angle = angle + span**2 / (12 * _POINTS[-1]) * np.cross(speeds[-1, 3:], speeds[0, 3:])
        turn = self.turn + angle
        if angle[:2].any() or self.turn[:2].any():
            turn = (Rotation.from_rotvec(angle) * Rotation.from_rotvec(self.turn)).as_rotvec()
        return Placement(self.position + shift, turn, speeds_at(stop))

    def has_place_of(self, other: "Placement") -> bool:
        return np.array_equal(self.position, other.position) and np.array_equal(self.turn, other.turn)


def in_space(vectors: np.ndarray) -> np.ndarray:
    """With zeros for the third components that they lack."""
    return np.concatenate([vectors, np.zeros((*vectors.shape[:-1], 3 - vectors.shape[-1]))], axis=-1)


def skew(vector: np.ndarray) -> np.ndarray:
    """The matrix of its cross product."""
    return np.cross(np.eye(3), vector)


def as_numbers(prefix: str, values: np.ndarray) -> dict[str, float]:
    """For a state."""
    return {f"{prefix} {k}": value for k, value in enumerate(np.ravel(values).tolist())}


def from_numbers(numbers: Mapping[str, float], prefix: str, count: int) -> np.ndarray | None:
    """The reverse of `as_numbers`; None if the state has no such."""
    return np.array([numbers[f"{prefix} {k}"] for k in range(count)]) if f"{prefix} 0" in numbers else None
