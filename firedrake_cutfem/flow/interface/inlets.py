"""Which fluid enters through the boundaries that say so."""

from collections.abc import Sequence

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from ... import backend
from ...cut.mesh.exchange import rows_near
from ...cut.mesh.meshes import global_max, marked_nodes
from ...cut.mesh.points import search_tree
from ...levelset.band import NarrowBand
from ...levelset.redistance import slope
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch

#: In cells. Within this distance of its own zero, an inlet's level set is taken as it is.
EXACT_REACH = 1.5
#: In cells. The wrong fluid on an inlet is washed off if it is thinner than this, or else covered.
WASHED_OFF = 0.25
#: In cells, the range of a new layer's depth.
THINNEST, THICKEST = 1e-3, 0.5


class InflowLevelSet:
    """The level set that entering fluid carries.

    An inlet's own one gives only the sign, and where that changes. Its size would contradict the distance
    to bodies nearby. `cells` is a mask of the cells at such inlets.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        band: NarrowBand,
        open_patches: Sequence[Patch],
    ) -> None:
        self._band, self._time = band, fd.Constant(0.0)
        self._given, self.cells = [], np.zeros_like(band.cells)
        for patch in boundaries.patches:
            if patch.entering is not None:
                given = discretisation.field("an inflow's level set", patch.entering, self._time)
                distance = given / slope(given) if ufl.domain.extract_domains(given) else given * 1e30
                facets = np.flatnonzero(patch.shares >= 0.5)
                self._given.append((facets, distance))
                self.cells[boundaries.cells[facets]] = True
        self._is_open = None
        if discretisation.problem.phase_change:
            crossed = boundaries.geometry.nodes(band.space)[boundaries.covered_by(open_patches)]
            self._is_open = marked_nodes(band.space, crossed)
        self.has_bounds = bool(self._given) or self._is_open is not None
        if self.has_bounds:
            self._nodes, self._spacing = (
                boundaries.geometry.nodes(band.space),
                discretisation.sizes.at_nodes(band.space),
            )
            self.lower, self.upper, self._scratch = (fd.Function(band.space) for _ in range(3))

    def value(self, level_set: fd.Function, travel: Expr) -> Expr:
        """At the end of a step that starts from `level_set`, and in which the fluid moves by `travel`."""
        if not self.has_bounds:
            return self._band.distance
        transported = level_set - ufl.dot(travel, ufl.grad(self._band.distance))
        return ufl.max_value(self.lower, ufl.min_value(self.upper, transported))

    def update(self, time: float) -> None:
        if not self.has_bounds:
            return
        backend.set_constant(self._time, time)
        band = self._band
        # The lower bound, and minus the upper one.
        bounds = np.full((len(self._spacing), 2), -np.inf)
        for facets, distance in self._given:
            nodes = np.unique(self._nodes[facets])
            given = backend.read(self._scratch.interpolate(distance))[nodes]
            least = np.minimum(abs(given), 2 * EXACT_REACH * self._spacing[nodes] - abs(given)).clip(0)
            ends = np.sign(given) * [least, abs(given).clip(max=2 * band.width)]
            bounds[nodes] = np.maximum(bounds[nodes], np.column_stack([ends.min(axis=0), -ends.max(axis=0)]))
        lower, upper = (backend.reduce_halo(band.space, bounds, MPI.MAX) * [1, -1]).T
        #: Where an inlet's own level set has given the bounds.
        self.is_bounded = np.isfinite(lower)
        for function, values, rest in zip(
            (self.lower, self.upper), (lower, upper), self._others(), strict=True
        ):
            backend.assign(function, np.where(np.isfinite(values), values, rest))

    def _others(self) -> tuple[np.ndarray, np.ndarray]:
        """The bounds where no inlet names a level set: both are the band's distance.

        With phase change, the denser fluid's extended velocity enters through walls too, where an old value
        would bend the level set. So they hold only its sign at openings, and its value near the interface.
        """
        distance, far = backend.read(self._band.distance), 4 * self._band.width
        if self._is_open is None:
            return distance, distance
        is_near = self._is_open & (abs(distance) < 2 * EXACT_REACH * self._spacing)
        margin = np.where(self._is_open, self._spacing, -far)
        lower, upper = np.where(distance > 0, margin, -far), np.where(distance < 0, -margin, far)
        return np.where(is_near, distance, lower), np.where(is_near, distance, upper)

    def start_new_bodies(self, level_set: fd.Function, depths: np.ndarray) -> bool:
        """Lay the fluid that is due on the inlets that the other one covers. Collective.

        `depths` [outer or inner, boundary facet] is how far each has entered in this step. It is empty if
        no inlet ever has a flow.
        """
        if not len(depths):
            return False
        has_started = False
        for sign, bound, entered in zip((-1, 1), (self.lower, self.upper), depths, strict=True):
            nodal = np.zeros(len(self._spacing))
            for facets, _ in self._given:
                np.maximum.at(nodal, self._nodes[facets], entered[facets, None])
            values, allowed = sign * backend.read(level_set), sign * backend.read(bound)
            nodes = np.flatnonzero((nodal > 0) & (allowed > 0) & (values < -WASHED_OFF * self._spacing))
            limits = np.outer((THINNEST, THICKEST), self._spacing[nodes])
            sources = np.column_stack(
                [self._band.coordinates[nodes], np.minimum(nodal, allowed)[nodes].clip(*limits)]
            )
            if deepest := global_max(sources[:, -1], comm := level_set.comm):
                reach, places = deepest + global_max(-values, comm), self._band.coordinates
                sources = rows_near(sources, places, reach, comm)
                distances, nearest = search_tree(sources[:, :-1]).query(places, distance_upper_bound=reach)
                layer = np.append(sources[:, -1], 0.0)[nearest] - distances
                backend.assign(level_set, sign * np.maximum(values, layer))
                has_started = True
        return has_started
