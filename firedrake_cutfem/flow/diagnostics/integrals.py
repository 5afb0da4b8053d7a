"""Integrals over the inner fluid and the interface: cell by cell, and summed over groups of cells."""

from collections.abc import Iterable
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl

from ...cut.assembly.forms import CompiledForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.mesh.meshes import bounding_box, cell_corners, periods
from ..discrete.boundaries import Plane
from ..discrete.discretisation import Discretisation
from ..present import PresentFlow
from ..subdomains import INNER, INTERFACE, OUTER

# Fluid whose phases along a periodic axis have a shorter mean than this is a layer, and has no centre.
LEAST_CONCENTRATION = 0.25


def ratio(numerator: np.ndarray | float, denominator: np.ndarray | float) -> np.ndarray:
    """Zero where there is nothing to average over."""
    return np.divide(numerator, np.where(np.greater(denominator, 0), denominator, np.inf))


class Totals(NamedTuple):
    volume: float
    area: float
    centroid: np.ndarray
    velocity: np.ndarray
    pressure_jump: float

    def reflected(self, plane: Plane) -> "Totals":
        centroid, velocity = self.centroid.copy(), self.velocity.copy()
        centroid[plane.axis] = 2 * plane.position - centroid[plane.axis]
        velocity[plane.axis] *= -1
        return self._replace(centroid=centroid, velocity=velocity)

    def centred(self, planes: list[Plane], copies: int) -> "Totals":
        """Those of a whole that is symmetric about `planes`, and has `copies` parts like this one."""
        centroid, velocity = self.centroid.copy(), self.velocity.copy()
        for axis, position in planes:
            centroid[axis], velocity[axis] = position, 0.0
        return Totals(copies * self.volume, copies * self.area, centroid, velocity, self.pressure_jump)


class InnerIntegrals:
    """`update` integrates over `cells`, the owned ones that hold inner fluid. Everything is collective."""

    def __init__(self, discretisation: Discretisation, flow: PresentFlow) -> None:
        self._discretisation, cut = discretisation, flow.cut
        outer_pressure, inner_pressure = flow.pair("pressure")
        # The columns: the volume, its moments, the velocity, a void's growth, the area and the pressure jump.
        in_volume = [1, *discretisation.x, *flow.function("velocity", INNER), 0, 0, 0]
        on_surface = [0] * (len(in_volume) - 2) + [1, inner_pressure - outer_pressure]
        if discretisation.problem.void is INNER:
            growth = -ufl.dot(
                discretisation.coordinates.in_plane(flow.function("velocity", OUTER)), cut.normal
            )
            on_surface[1 + discretisation.dimension : -2] = [
                *discretisation.coordinates.embedded(growth * discretisation.x),
                growth,
            ]
        self.width = len(in_volume)
        cellwise = fd.VectorFunctionSpace(discretisation.mesh, "DG", 0, dim=self.width)
        self._unknowns, test = ActiveUnknowns(cellwise, cut.positive), fd.TestFunction(cellwise)
        self.form = CompiledForm(
            ufl.dot(ufl.as_vector(in_volume), test) * discretisation.measure(INNER, cut)
            + ufl.dot(ufl.as_vector(on_surface), test) * discretisation.measure(INTERFACE, cut)
        )
        self.periods, self._start = periods(discretisation.mesh), bounding_box(discretisation.mesh)[0]

    def update(self) -> None:
        self._unknowns.update()
        self.cells = self._unknowns.parts[0].owned_nodes
        self._values = self.form.assemble(self._unknowns).array_r.reshape(-1, self.width).copy()

    def totals(self, groups: np.ndarray, count: int) -> list[Totals]:
        """`groups` has a number below `count` for each of `cells`."""
        sums = self._sums(groups, count, self._values.T)
        volumes, growths, areas, dimension = sums[0], sums[-3], sums[-2], self._discretisation.dimension
        centroids, velocities = np.split(ratio(sums[1:-3], volumes), [dimension])
        # A void has no velocity. That of its centroid follows from how its surface moves.
        velocities[:dimension] -= centroids * ratio(growths, volumes)
        for axis in np.flatnonzero(self.periods).tolist():
            centroids[axis] = self._across_periodic_sides(axis, groups, volumes, centroids[axis])
        return list(map(Totals, volumes, areas, centroids.T, velocities.T, ratio(sums[-1], areas)))

    def _sums(self, groups: np.ndarray, count: int, columns: Iterable[np.ndarray]) -> np.ndarray:
        sums = np.array([np.bincount(groups, column, count) for column in columns], dtype=float)
        return self._discretisation.comm.allreduce(sums)

    def _across_periodic_sides(
        self, axis: int, groups: np.ndarray, volumes: np.ndarray, centroids: np.ndarray
    ) -> np.ndarray:
        """The centroids of groups that are put together from their pieces at both ends of the axis."""
        period, start = self.periods[axis], self._start[axis]
        turns = cell_corners(self._discretisation.mesh, self.cells)[..., axis].mean(axis=1) / period

        def mean(values: np.ndarray) -> np.ndarray:
            return ratio(self._sums(groups, len(volumes), [self._values[:, 0] * values])[0], volumes)

        phasors = mean(np.cos(2 * np.pi * turns)) + 1j * mean(np.sin(2 * np.pi * turns))
        shifts = period * mean(np.round(np.angle(phasors)[groups] / (2 * np.pi) - turns))
        joined = start + (centroids + shifts - start) % period
        return np.where(abs(phasors) > LEAST_CONCENTRATION, joined, centroids)
