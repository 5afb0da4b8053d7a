"""The mirror planes that a case on a box has and does not use."""

import numpy as np

from .boundary_tables import patches_of
from .expressions import parse, quantities
from .tables import AXES, CaseTables

SAMPLES = 20_000


def _values(expression: float | str, points: np.ndarray, times: np.ndarray, is_condition: bool) -> np.ndarray:
    variables = dict(zip(AXES, points.T, strict=False)) | {"t": times}
    # Any values that the mirror keeps will do for what the solution decides.
    variables |= dict.fromkeys(quantities(str(expression)), 0.1 + np.arange(len(points)) / (2 * len(points)))
    with np.errstate(all="ignore"):
        return parse(str(expression), variables, condition=is_condition).evaluate(variables) + np.zeros(
            len(points)
        )


class _Mirror:
    """The reflection in the middle of the box, tried at random points and times."""

    def __init__(self, tables: CaseTables, axis: int) -> None:
        low, high = np.array(tables.mesh.box)
        samples = np.random.default_rng(0).random((SAMPLES, len(low) + 1))
        self._axis, self._times = axis, samples[:, -1] * (tables.time.end or 0.0)
        self._points = low + (high - low) * samples[:, :-1]
        self._images = self._points.copy()
        self._images[:, axis] = low[axis] + high[axis] - self._points[:, axis]

    def keeps(self, expression: float | str, sign: int = 1, is_condition: bool = False) -> bool:
        here, there = (
            _values(expression, points, self._times, is_condition) for points in (self._points, self._images)
        )
        return bool(abs(here - sign * there).max() <= 1e-9 * abs(here).max())

    def keeps_vector(self, components: list[float | str] | None) -> bool:
        return all(
            self.keeps(component, -1 if k == self._axis else 1)
            for k, component in enumerate(components or [])
        )


def mirror_axes(tables: CaseTables, interface_bounds: np.ndarray) -> list[int]:
    """The axes along which half the box would do. `interface_bounds` are the corners around the interface."""
    if tables.mesh.box is None or tables.interface.surface or tables.initial.results or tables.solid:
        return []
    sides, (low, high) = tables.mesh.sides(), np.array(tables.mesh.box)
    conditions = tables.conditions_by_marker(sides, {})
    vectors = [tables.physics.gravity, tables.physics.force, tables.outer.force, tables.inner.force]
    vectors.append(tables.physics.damping_velocity)
    patches = [patch for condition in conditions.values() for patch in patches_of(condition)]
    vectors += [*tables.initial.model_dump().values(), *(patch.velocity for patch in patches)]
    numbers = [tables.interface.surface_tension, tables.physics.damping]
    numbers += [side.viscosity or side.pressure or 0.0 for side in (tables.outer, tables.inner)]
    numbers += [angle for patch in patches for angle in patch.angles()]
    numbers += [value for _, value, _ in tables.transported_expressions()]
    scalar_walls = [tables.by_marker("", scalar.boundary, sides) for scalar in tables.scalar.values()]
    # The samples could miss a small body.
    is_centred = abs(interface_bounds.sum(axis=0) - low - high) < 0.05 * np.diff(interface_bounds, axis=0)[0]

    def is_mirrored(axis: int) -> bool:
        ends = [sides.get(AXES[axis] + end, 0) for end in ("min", "max")]
        first, last = map(conditions.get, ends)
        mirror = _Mirror(tables, axis)
        regions = filter(
            None, [tables.interface.inside, *(key for p in patches for key in (p.inside, p.where))]
        )
        return (
            first is not None
            and first == last
            and all(mirror.keeps(region, is_condition=True) for region in regions)
            and all(map(mirror.keeps, numbers))
            and all(walls.get(ends[0]) == walls.get(ends[1]) for walls in scalar_walls)
            and all(mirror.keeps(patch.pressure or 0.0) for patch in patches)
            and all(map(mirror.keeps_vector, vectors))
        )

    return [
        axis for axis in range(tables.mesh.axisymmetric, len(low)) if is_centred[axis] and is_mirrored(axis)
    ]
