"""The way of the mass flux through one slab."""

from collections.abc import Sequence
from math import sqrt

import numpy as np

from ... import backend
from ...cut.assembly.cells import CellIntegrals
from ...cut.mesh.extension import extended
from ...cut.mesh.meshes import global_mean, marked_nodes
from ...levelset.band import NarrowBand
from ...support.timing import timed
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..forms import saturation
from ..interface.geometry import Geometry
from ..state import State
from ..stepping.slab import Slab
from ..subdomains import INTERFACE
from .present import MASS_FLUX, with_mass_flux, with_transfer
from .projection import FluxProjection, Projected

#: A flux that is off by this share counts like an interface that is off by a cell.
SHARE_LIKE_A_CELL = 0.25
RELAXATION = "flux_relaxation"


class SlabMassFlux:
    """Use `begin`, then `update` once the scalars are solved for, and at the end `store`. Collective.

    A larger flux drives the scalar's layer away from the interface, and so makes the next iterate smaller.
    By diffusion, or at a large Stefan number, that can overshoot however short the step. So the flux takes
    only a share of its change, which the secant method finds and the state remembers.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        basis: TimeBasis,
        slab: Slab,
        geometries: Sequence[Geometry],
        band: NarrowBand,
    ) -> None:
        self._discretisation, self._basis, self._slab = discretisation, basis, slab
        self._geometries, self._band, swept = geometries, band, slab.regions[INTERFACE]
        stages = [stage.now.geometry for stage in slab.stages]
        fluxes = [saturation.mass_flux(discretisation, geometry) for geometry in stages]
        self._projection = FluxProjection(discretisation, basis, stages, fluxes, swept)
        self._rates = [
            CellIntegrals(swept, [geometry.mass_flux], discretisation.measure(INTERFACE, geometry.cut))
            for geometry in stages
        ]
        #: In cells, what the last `update` has left of the flux's error.
        self.mismatch = 0.0

    def begin(self, state: State, ratio: float) -> None:
        """Predict the flux of a slab that is `ratio` times as long as the last. `state` must be loaded."""
        space, cut = self._discretisation.scalar_space, self._geometries[0].cut
        self._relaxation, self._length = state.numbers.get(RELAXATION, 1.0), state.numbers["length"]
        self._last_change = 0.0
        modes = state[MASS_FLUX] @ self._basis.extrapolation(ratio)
        slopes = np.ones((len(modes), 1)) * self._basis.constant
        with timed("PhaseChange"):
            self._load(modes, slopes, marked_nodes(space, backend.cell_nodes(space)[cut.cells]))

    def update(self) -> None:
        with timed("PhaseChange"):
            projected = self._projection()
            if self._discretisation.problem.phase_change.held_sides:
                self._judge(projected)
            modes = self._modes + self._relaxation * (projected.mass_flux - self._modes)
            self._load(modes, projected.slope, self._projection.unknowns.parts[0].active)

    def _judge(self, projected: Projected) -> None:
        """Set the relaxation and the mismatch, from the part of the change that is like the flux itself."""
        discretisation, comm = self._discretisation, self._discretisation.comm
        change, size = comm.allreduce(
            np.array([np.vdot(modes, projected.moments) for modes in (self._modes, projected.mass_flux)])
        )
        change = 1 - change / size if size > 0 else 0.0
        # The flux acts back on itself at most as strongly as its own flow competes with diffusion.
        typical = sqrt(global_mean(projected.mass_flux[projected.moments != 0] ** 2, comm))
        peclet = typical * self._length / saturation.least_conductance(discretisation.problem)
        if (last := self._last_change) and last != change:
            self._relaxation *= last / (last - change) if change / last < 1 else 1.0
        self._relaxation = float(np.clip(self._relaxation, 1 / (1 + min(peclet, 20.0)), 1))
        self.mismatch = min(peclet, 1.0) * abs(change) / SHARE_LIKE_A_CELL
        # A smaller change may be noise, or come from the interface's own correction.
        self._last_change = change if self.mismatch > (discretisation.method.coupling_tolerance or 0) else 0.0

    def _load(self, modes: np.ndarray, slopes: np.ndarray, is_known: np.ndarray) -> None:
        """Continue both through the band, and give the geometries their values."""
        discretisation, basis = self._discretisation, self._basis
        values, is_known = extended(
            discretisation.scalar_space, np.hstack([modes, slopes]), is_known, self._band.cells
        )
        self._modes, slopes = np.split(values * is_known[:, None], 2, axis=1)
        for geometry, factors in zip(self._geometries, basis.at(basis.geometry_times), strict=True):
            backend.assign(geometry.mass_flux, self._modes @ factors)
            backend.assign(geometry.level_set_rate, geometry.relative_speeds() * (slopes @ factors))

    def masses(self) -> np.ndarray:
        """What has gone from the outer fluid into the inner one in each owned cell."""
        masses = np.zeros(backend.owned_count(self._discretisation.mesh))
        for weight, rates in zip(self._basis.weights, self._rates, strict=True):
            cells, (rate,) = rates()
            masses[cells] += weight * self._slab.length * rate
        return masses

    def store(self, state: State) -> State:
        return with_mass_flux(state, self._modes).with_numbers({RELAXATION: self._relaxation})
