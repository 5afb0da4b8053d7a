"""The rim of a hole that is drawn on one boundary by its formulas, and not by patches."""

import firedrake as fd
import numpy as np
import ufl

from ... import backend
from ...cut.mesh.meshes import global_max, marked_nodes
from ...levelset.redistance import slope
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..problem.conditions import Velocity


class Rims:
    """The places on inlets where the entering fluid changes, and where the given velocity ends too."""

    def __init__(self, discretisation: Discretisation, boundaries: MeshBoundaries) -> None:
        self._discretisation, self._facets, self._time = discretisation, boundaries.geometry, fd.Constant(0.0)
        self._inlets = []
        for patch in boundaries.patches:
            if patch.entering is None or not isinstance(patch.condition, Velocity):
                continue
            given = discretisation.field("an inflow's level set", patch.entering, self._time)
            if ufl.domain.extract_domains(given):
                velocity = discretisation.field(
                    "a boundary velocity", patch.condition.value, self._time, vector=True
                )
                formulas = given / slope(given), ufl.sqrt(ufl.dot(velocity, velocity))
                self._inlets.append((patch.shares >= 0.5, formulas))
        self.may_exist = bool(self._inlets)
        if self.may_exist:
            self._scratch = fd.Function(discretisation.level_set_space)
            self._nodes = self._facets.nodes(discretisation.level_set_space)
            self._spacing = discretisation.sizes.at_nodes(discretisation.level_set_space)

    def facets(self, time: float) -> np.ndarray:
        """A mask of the owned boundary facets at a rim. Collective."""
        backend.set_constant(self._time, time)
        comm, is_at_rim = self._discretisation.comm, np.zeros(len(self._facets.cells), dtype=bool)
        for is_inlet, formulas in self._inlets:
            nodes = np.unique(self._nodes[is_inlet])
            distances, speeds = (
                backend.read(self._scratch.interpolate(formula))[nodes] for formula in formulas
            )
            is_near = abs(distances) < self._spacing[nodes]
            is_still = speeds <= 1e-9 * global_max(speeds, comm)
            needed = (distances < 0, distances > 0, ~is_still)
            if all(global_max(is_near & condition, comm) for condition in needed):
                is_rim = marked_nodes(self._discretisation.level_set_space, nodes[is_near & is_still])
                is_at_rim |= is_inlet & is_rim[self._nodes].any(axis=1)
        return is_at_rim
