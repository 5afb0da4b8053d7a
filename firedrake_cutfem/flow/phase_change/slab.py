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
RELAXATION, LEAST_RELAXATION = "flux_relaxation", 0.05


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
        self._is_driven = any(map(discretisation.problem.held_sides, discretisation.problem.scalars))
        #: In cells, what the last `update` has left of the flux's error.
        self.mismatch = 0.0

    def begin(self, state: State, ratio: float) -> None:
        """Predict the flux of a slab that is `ratio` times as long as the last. `state` must be loaded."""
        space, cut, basis = self._discretisation.scalar_space, self._geometries[0].cut, self._basis
        self._relaxation, self._last_change = state.numbers.get(RELAXATION, 1.0), 0.0
        with timed("PhaseChange"):
            last = self._continued(state[MASS_FLUX], marked_nodes(space, backend.cell_nodes(space)[cut.cells]))
            self._last_means = last @ basis.constant
            self._load(last @ basis.extrapolation(ratio), basis.constant)
        # The modes of the time since this slab's middle, over that since the last one's.
        since_middle = (basis.nodes - basis.weights @ basis.nodes) @ basis.tests
        self._ramp = since_middle * 2 * ratio / (1 + ratio) * (state.clock.steps > 0)

    def update(self) -> None:
        with timed("PhaseChange"):
            projected = self._projection()
            modes = projected.mass_flux
            if self._is_driven:
                self._judge(projected)
                modes = self._from_means(self._modes + self._relaxation * (modes - self._modes))
            is_known = self._projection.unknowns.parts[0].active
            self._load(*np.split(self._continued(np.hstack([modes, projected.slope]), is_known), 2, axis=1))

    def _from_means(self, modes: np.ndarray) -> np.ndarray:
        """With the slope in time from the last slab's mean to this one's.

        Nitsche's flux is accurate in its mean over a slab. Its own slope holds the scalar's jump at the
        slab's start, which would shake the pressure and spoil the next prediction.
        """
        means = modes @ self._basis.constant
        return np.outer(means, self._basis.constant) + np.outer(means - self._last_means, self._ramp)

    def _judge(self, projected: Projected) -> None:
        """Set the relaxation and the mismatch, from the part of the change that is like the flux itself."""
        discretisation, comm = self._discretisation, self._discretisation.comm
        assumed, found, moments = (
            modes @ self._basis.constant for modes in (self._modes, projected.mass_flux, projected.moments)
        )
        overlap, size = comm.allreduce(np.array([assumed @ moments, found @ moments]))
        change = 1 - overlap / size if size > 0 else 0.0
        peclet = self._peclet_number(sqrt(global_mean(found[moments != 0] ** 2, comm)))
        if (last := self._last_change) and last != change:
            self._relaxation *= last / (last - change) if change / last < 1 else 1.0
        self._relaxation = float(np.clip(self._relaxation, max(1 / (1 + peclet), LEAST_RELAXATION), 1))
        self.mismatch = min(peclet, 1.0) * abs(change) / SHARE_LIKE_A_CELL
        # A smaller change may be noise, or come from the interface's own correction.
        self._last_change = change if self.mismatch > (discretisation.method.coupling_tolerance or 0) else 0.0

    def _peclet_number(self, mass_flux: float) -> float:
        """Of the flux's own flow, as far as diffusion reaches in the slab. It bounds the flux's feedback."""
        discretisation, problem = self._discretisation, self._discretisation.problem
        return max(
            mass_flux / problem.density(side) * min(discretisation.extent / D, sqrt(self._slab.length / D))
            for name in problem.scalars
            for side in problem.held_sides(name)
            if (D := problem.medium(name, side).diffusivity)
        )

    def _continued(self, values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        """Through the band, and with zeros beyond."""
        values, is_known = extended(self._discretisation.scalar_space, values, is_known, self._band.cells)
        return values * is_known[:, None]

    def _load(self, modes: np.ndarray, slopes: np.ndarray) -> None:
        """Give the geometries their values, from the modes of the flux and of the level set's slope."""
        self._modes, basis = modes, self._basis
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
