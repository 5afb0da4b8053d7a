"""The viscosities and the surface tension, as the stabilisations and the solvers need them."""

from numbers import Real

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ... import backend
from ...cut.mesh.meshes import cellwise_space, global_max, global_mean
from ..subdomains import PerFluid
from .discretisation import Discretisation


class Viscosity:
    """One fluid's viscosity. `local` is a constant or, for a law, its last measured mean in each cell."""

    def __init__(self, discretisation: Discretisation, given: object) -> None:
        self._discretisation, self.varies = discretisation, not isinstance(given, Real)
        #: The geometric mean at the interface, and the range in the whole fluid.
        self.typical = self.least = self.greatest = float(given) if isinstance(given, Real) else 1.0
        self.local = fd.Function(cellwise_space(discretisation.mesh)) if self.varies else fd.Constant(given)
        self.is_known = np.zeros(0, dtype=bool)
        self._at_nodes: dict[fd.FunctionSpace, np.ndarray] = {}

    def set(self, values: np.ndarray, is_cut: np.ndarray) -> None:
        """From a value for each owned cell, which is zero where the fluid is absent. Collective."""
        comm, is_known = self._discretisation.comm, values > 0
        chosen = is_known & is_cut if global_max(is_known & is_cut, comm) else is_known
        self.typical = float(np.exp(global_mean(np.log(values[chosen]), comm)))
        self.greatest = global_max(values, comm)
        self.least = abs(global_max(-values[is_known], comm, -self.greatest))
        with backend.editing(self.local) as stored:
            stored[: len(values)] = np.where(is_known, values, self.typical)
        self.is_known, self.is_typical = is_known, chosen
        self._at_nodes.clear()

    def in_cells(self, cells: np.ndarray | slice) -> np.ndarray | float:
        return backend.read(self.local)[cells] if self.varies else self.typical

    def at_nodes(self, nodal_space: fd.FunctionSpace) -> np.ndarray | float:
        """The mean of the fluid's cells at each local node. Collective."""
        if not self.varies:
            return self.typical
        if nodal_space not in self._at_nodes:
            cells = np.flatnonzero(self.is_known)
            nodes, count = backend.cell_nodes(nodal_space)[cells], backend.node_counts(nodal_space)[1]
            values = backend.read(self.local)[cells].repeat(nodes.shape[1])
            sums, shares = (
                backend.reduce_halo(nodal_space, np.bincount(nodes.ravel(), weights, count) * 1.0, MPI.SUM)
                for weights in (values, None)
            )
            self._at_nodes[nodal_space] = np.where(shares > 0, sums / shares.clip(1), self.typical)
        return self._at_nodes[nodal_space]


class MaterialProperties:
    """The values that all times of a slab share. They are fixed while its equations are solved."""

    def __init__(self, discretisation: Discretisation) -> None:
        self.viscosities = {
            side: Viscosity(discretisation, fluid.viscosity)
            for side, fluid in discretisation.problem.fluids.items()
        }
        self._dimension, self._denser = discretisation.dimension, discretisation.problem.denser
        #: Added to the shear rate in quadrature, so that a law may divide by it.
        self.least_shear_rate = fd.Constant(1.0)
        #: One while the laws see a single shear rate in each cell, and else zero.
        self.shear_flattening = fd.Constant(0.0)
        #: Of a surface tension that depends on the solution, which has no value off the interface.
        self.greatest_tension = fd.Constant(0.0)
        #: From 0 to 1, how far the interface bears free gravity waves on the scale of a cell.
        self.wave_share = fd.Constant(0.0)

    @property
    def total_viscosity(self) -> float:
        """The sum of the fluids' typical viscosities."""
        return sum(viscosity.typical for viscosity in self.viscosities.values())

    def interface_velocity(self, velocities: PerFluid[np.ndarray]) -> np.ndarray:
        """⟨u⟩ without the swirl: the mean whose flux through the interface the pressure cancels."""
        if self._denser:
            return velocities[self._denser][..., : self._dimension]
        shares = {side: self.viscosities[side].typical / self.total_viscosity for side in velocities}
        mean = np.add.reduce([shares[side] * velocity for side, velocity in velocities.items()])
        return mean[..., : self._dimension]
