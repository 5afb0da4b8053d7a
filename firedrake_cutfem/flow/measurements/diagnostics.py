"""The numbers that describe the inner fluid at one time."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from ufl import dot

from ... import backend
from ...cut.assembly import ActiveForm
from ...cut.meshes import cell_corners, global_max, periods
from ...levelset.closest_point import interface_bounds
from ..discrete.boundaries import BoundaryLayout, Plane
from ..discrete.discretisation import Discretisation
from ..discrete.geometry import Geometry

AXES = "xyz"


def _ratio(numerator: float, denominator: float) -> float:
    """Zero where there is nothing to average over."""
    return numerator / denominator if denominator > 0 else 0.0


class Diagnostics:
    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        geometry: Geometry,
        velocities: Sequence[fd.Function],
        pressures: Sequence[fd.Function],
    ) -> None:
        self._space, self._cut, self._velocities = space, geometry.cut, velocities
        cut, ring = geometry.cut, space.ring
        # One kernel serves all the integrals of a kind: the constant picks the component.
        self._volume_choice = fd.Constant(np.zeros(1 + 2 * space.dimension))
        quantities = ufl.as_vector([1, *space.x, *velocities[1]])
        self._volume = ActiveForm(
            dot(self._volume_choice, quantities) * ring * cut.positive.dx(degree=space.volume_degree)
        )
        self._surface_choice = fd.Constant(np.zeros(2))
        quantities = ufl.as_vector([1, pressures[1] - pressures[0]])
        self._surface = ActiveForm(
            dot(self._surface_choice, quantities) * ring * cut.interface(degree=space.surface_degree)
        )

        #: The planes in which the computed part is reflected to give the whole.
        self.mirrors = self._choose_mirrors(layout)
        self._periods = periods(space.mesh)

    def _choose_mirrors(self, layout: BoundaryLayout) -> list[Plane]:
        """Of two parallel planes, the one that the inner fluid touches, or else the lower."""

        def preference(marker: int) -> tuple[bool, float]:
            touches = layout.count(layout.facets((marker,)) & self._cut.positive.cells[layout.cells]) > 0
            return touches, -layout.mirrors[marker].position

        return list(
            {
                layout.mirrors[key].axis: layout.mirrors[key]
                for key in sorted(layout.mirrors, key=preference)
            }.values()
        )

    @staticmethod
    def _integrals(form: ActiveForm, choice: fd.Constant) -> np.ndarray:
        results = []
        for unit in np.eye(*choice.ufl_shape):
            backend.set_constant(choice, unit)
            results.append(form.assemble())
        return np.array(results)

    def __call__(self) -> dict[str, float]:
        space = self._space
        volume, *moments = self._integrals(self._volume, self._volume_choice)
        area, jump = self._integrals(self._surface, self._surface_choice)
        centroid, velocity = np.reshape([_ratio(each, volume) for each in moments], (2, -1))
        if self._periods.any() and volume > 0:
            centroid = self._across_periodic_sides(centroid)
        low, high = np.nan_to_num(interface_bounds(self._cut))
        for axis, position in [*self.mirrors, *[Plane(0, 0.0)] * space.problem.axisymmetric]:
            reach = max(high[axis] - position, position - low[axis]) * (area > 0)
            centroid[axis], velocity[axis], low[axis], high[axis] = (
                position,
                0.0,
                position - reach,
                position + reach,
            )
        copies = 2 ** len(self.mirrors)

        row = {"volume": copies * volume, "area": copies * area}
        row |= {f"centroid_{axis}": each for axis, each in zip(AXES, centroid, strict=False)}
        row |= {f"velocity_{axis}": each for axis, each in zip(AXES, velocity, strict=False)}
        if space.dimension == 2 and not space.problem.axisymmetric:
            row["circularity"] = _ratio(2 * np.sqrt(np.pi * abs(row["volume"])), row["area"])
        else:
            row["sphericity"] = _ratio(np.cbrt(36 * np.pi * row["volume"] ** 2), row["area"])
        for name, least, most in zip(AXES, low, high, strict=False):
            row |= {f"min_{name}": least, f"max_{name}": most}
        row |= {"max_speed": self.max_speed(), "pressure_jump": _ratio(jump, area)}
        return {name: float(value) for name, value in row.items()}

    def max_speed(self) -> float:
        """Over the nodes, each in its own fluid."""
        is_outer = self._cut.negative_at(self._space.velocity_space)
        velocity = np.where(is_outer[:, None], *map(backend.read, self._velocities))
        return np.sqrt(global_max(np.einsum("nk,nk->n", velocity, velocity), self._space.comm))

    def _across_periodic_sides(self, centroid: np.ndarray) -> np.ndarray:
        """The centroid of a body that is put together from its pieces at both ends of a periodic axis."""
        cut, comm = self._cut, self._space.comm
        cells = np.flatnonzero(cut.positive.cells[: backend.owned_count(cut.mesh)])
        corners = cell_corners(cut.mesh, cells)
        fractions = cut.positive.shares(cells)
        volumes = fractions * abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        if self._space.problem.axisymmetric:
            volumes *= corners[..., 0].mean(axis=1)
        volumes /= comm.allreduce(volumes.sum())
        for axis in np.flatnonzero(self._periods):
            period, positions = self._periods[axis], corners[..., axis].mean(axis=1)
            phasor = comm.allreduce(volumes @ np.exp(2j * np.pi * positions / period))
            if abs(phasor) > 0.25:  # A layer has no centre along the axis.
                turns = np.round(np.angle(phasor) / (2 * np.pi) - positions / period)
                start = -global_max(-backend.read(cut.mesh.coordinates)[:, axis], comm, -np.inf)
                centroid[axis] = (
                    start + (centroid[axis] + period * comm.allreduce(volumes @ turns) - start) % period
                )
        return centroid
