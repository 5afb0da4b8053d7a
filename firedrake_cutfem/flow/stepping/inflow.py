"""Which fluid enters through the boundaries with a given velocity."""

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from scipy.spatial import KDTree

from ... import backend
from ...cut import simplex
from ...levelset.band import NarrowBand
from ...levelset.redistance import slope
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..problem.physics import Velocity


class InflowLevelSet:
    """`values` is the level set that entering fluid carries: a boundary's own, or else the band's.

    `cells` is a mask of the cells at the boundaries that have their own.
    """

    def __init__(self, space: Discretisation, layout: BoundaryLayout, band: NarrowBand) -> None:
        self._band, self._time, self._sizes = band, fd.Constant(0.0), space.sizes
        self._given, self.cells = [], np.zeros_like(band.cells)
        for marker, condition in layout.conditions.items():
            if isinstance(condition, Velocity) and condition.level_set is not None:
                given = space.field("an inflow's level set", condition.level_set, self._time)
                distance = given / slope(given) if ufl.domain.extract_domains(given) else given * 1e30
                facets = layout.facets((marker,))
                self._given.append((self._nodes_on(layout, facets), distance))
                self.cells[layout.cells[facets]] = True
        self.values = fd.Function(band.space) if self._given else band.distance
        self._scratch = fd.Function(band.space) if self._given else None

    def _nodes_on(self, layout: BoundaryLayout, facets: np.ndarray) -> np.ndarray:
        space = self._band.space
        positions = simplex.node_positions(backend.reference_element(space))
        opposite = backend.local_facets(space.mesh(), backend.EXTERIOR_FACET).ravel()[facets]
        marks = np.zeros(backend.node_counts(space)[1], dtype=np.int32)
        marks[backend.cell_nodes(space)[layout.cells[facets]][positions.T[opposite] == 0]] = 1
        return np.flatnonzero(backend.reduce_halo(space, marks, MPI.MAX))

    def update(self, time: float) -> None:
        if self._scratch is None:
            return
        backend.set_constant(self._time, time)
        values, limit = backend.read(self._band.distance).copy(), self._band.width
        for nodes, distance in self._given:
            values[nodes] = backend.read(self._scratch.interpolate(distance))[nodes].clip(-limit, limit)
        backend.assign(self.values, values)

    def start_new_bodies(self, level_set: fd.Function) -> bool:
        """Where the other fluid is due outside the band, start a layer of half a cell or less. Collective."""
        if not self._given:
            return False
        band, current, given = self._band, backend.read(level_set), backend.read(self.values)
        is_outside, spacing = ~band.unknowns.active_nodes(), self._sizes.at_nodes(band.space)
        nodes = np.concatenate([each for each, _ in self._given])
        nodes = nodes[is_outside[nodes] & ((current[nodes] < 0) != (given[nodes] < 0))]
        sources = np.column_stack(
            [band.coordinates[nodes], given[nodes].clip(-spacing[nodes] / 2, spacing[nodes] / 2)]
        )
        sources = np.concatenate(level_set.comm.allgather(sources))
        if not len(sources):
            return False
        distances, nearest = KDTree(sources[:, :-1]).query(band.coordinates[is_outside])
        depths, old = sources[nearest, -1], current[is_outside]
        with backend.editing(level_set) as values:
            values[is_outside] = np.where(
                depths < 0, np.minimum(old, depths + distances), np.maximum(old, depths - distances)
            )
        return True
