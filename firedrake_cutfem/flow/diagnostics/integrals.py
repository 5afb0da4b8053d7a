"""Integrals over the inner fluid and the interface: cell by cell, and summed over groups of cells."""

from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl

from ...cut.assembly.forms import ActiveForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.mesh.meshes import bounding_box, cell_corners, periods
from ..discrete.boundaries import Plane
from ..discrete.discretisation import Discretisation
from ..present import PresentFlow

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
        is_normal = np.arange(len(self.centroid)) == plane.axis
        return self._replace(
            centroid=np.where(is_normal, 2 * plane.position - self.centroid, self.centroid),
            velocity=np.where(is_normal, -self.velocity, self.velocity),
        )

    def centred(self, planes: list[Plane], copies: int) -> "Totals":
        """Those of a whole that is symmetric about `planes`, and has `copies` parts like this one."""
        centroid, velocity = self.centroid.copy(), self.velocity.copy()
        for axis, position in planes:
            centroid[axis], velocity[axis] = position, 0.0
        return Totals(copies * self.volume, copies * self.area, centroid, velocity, self.pressure_jump)


class InnerIntegrals:
    """`update` integrates over `cells`, the owned ones that hold inner fluid. Everything is collective."""

    def __init__(self, space: Discretisation, flow: PresentFlow) -> None:
        self._space, cut = space, flow.cut
        in_volume, on_surface = [1, *space.x, *flow.velocity[1]], [1, flow.pressure[1] - flow.pressure[0]]
        self._width = len(in_volume) + len(on_surface)
        cellwise = fd.VectorFunctionSpace(space.mesh, "DG", 0, dim=self._width)
        self._unknowns, test = ActiveUnknowns(cellwise, cut.positive), fd.TestFunction(cellwise)
        volume = ufl.dot(ufl.as_vector(in_volume + [0] * len(on_surface)), test)
        surface = ufl.dot(ufl.as_vector([0] * len(in_volume) + on_surface), test)
        self._form = ActiveForm(
            volume * space.ring * cut.positive.dx(degree=space.volume_degree)
            + surface * space.ring * cut.interface(degree=space.surface_degree)
        )
        self._periods, self._start = periods(space.mesh), bounding_box(space.mesh)[0]

    def update(self) -> None:
        self._unknowns.update()
        self.cells = self._unknowns.parts[0].carriers
        self._values = self._form.assemble(self._unknowns).array_r.reshape(-1, self._width).copy()

    def totals(self, groups: np.ndarray, count: int) -> list[Totals]:
        """`groups` has a number below `count` for each of `cells`."""
        sums = np.array([self._sum(groups, count, each) for each in self._values.T])
        volumes, areas = sums[0], sums[-2]
        centroids, velocities = np.split(ratio(sums[1:-2], volumes), 2)
        for axis in np.flatnonzero(self._periods).tolist():
            centroids[axis] = self._across_periodic_sides(axis, groups, volumes, centroids[axis])
        return list(map(Totals, volumes, areas, centroids.T, velocities.T, ratio(sums[-1], areas)))

    def _sum(self, groups: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
        return self._space.comm.allreduce(np.bincount(groups, values, count).astype(float))

    def _across_periodic_sides(
        self, axis: int, groups: np.ndarray, volumes: np.ndarray, centroids: np.ndarray
    ) -> np.ndarray:
        """The centroids of groups that are put together from their pieces at both ends of the axis."""
        period, start = self._periods[axis], self._start[axis]
        turns = cell_corners(self._space.mesh, self.cells)[..., axis].mean(axis=1) / period

        def mean(values: np.ndarray) -> np.ndarray:
            return ratio(self._sum(groups, len(volumes), self._values[:, 0] * values), volumes)

        phasors = mean(np.cos(2 * np.pi * turns)) + 1j * mean(np.sin(2 * np.pi * turns))
        shifts = period * mean(np.round(np.angle(phasors)[groups] / (2 * np.pi) - turns))
        joined = start + (centroids + shifts - start) % period
        return np.where(abs(phasors) > LEAST_CONCENTRATION, joined, centroids)
