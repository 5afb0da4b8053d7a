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
from .present import MASS_FLUX, with_mass_flux
from .projection import FluxProjection, Projected

#: A flux that is off by this share counts like an interface that is off by a cell.
SHARE_LIKE_A_CELL = 0.25
RELAXATION, LEAST_RELAXATION = "flux_relaxation", 0.05


class SlabMassFlux:
    """Use `begin`, then `update` once the scalars are solved for, and at the end `store`. Collective.

    The flux is linear in time, with the slope from the last slab's mean to this one's. The slope of Nitsche's
    flux itself holds the scalar's jump at the slab's start, and would shake the pressure.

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
        stages, problem = [stage.now.geometry for stage in slab.stages], discretisation.problem
        fluxes = [saturation.mass_flux(discretisation, geometry) for geometry in stages]
        self._projection = FluxProjection(discretisation, stages, fluxes, basis.weights, swept)
        self._rates = [
            CellIntegrals(swept, [geometry.mass_flux], discretisation.measure(INTERFACE, geometry.cut))
            for geometry in stages
        ]
        #: The density and the diffusivity of each fluid in which a scalar drives the flux.
        self._drivers = [
            (problem.density(side), diffusivity)
            for name in problem.scalars
            for side in problem.held_sides(name)
            if (diffusivity := problem.medium(name, side).diffusivity)
        ]
        #: In cells, what the last `update` has left of the flux's error.
        self.mismatch = 0.0

    def begin(self, state: State, step: float, ratio: float) -> None:
        """Predict the flux of a slab that is `ratio` times as long as the last. `state` must be loaded."""
        space, cut, basis = self._discretisation.scalar_space, self._geometries[0].cut, self._basis
        self._relaxation, self._last_change = state.numbers.get(RELAXATION, 1.0), 0.0
        # The time since this slab's middle, over that since the last one's. At the start, a flux that is
        # driven has no earlier value but an estimate.
        factor = 2 * step / (step + state.clock.last_step) * bool(state.clock.steps or not self._drivers)
        self._ramp = factor * (basis.nodes - basis.weights @ basis.nodes)
        with timed("PhaseChange"):
            last = self._continued(
                state[MASS_FLUX], marked_nodes(space, backend.cell_nodes(space)[cut.cells])
            )
            self._earlier = last @ basis.constant
            self._load(last @ basis.extrapolation(ratio) @ basis.constant, 1.0)

    def update(self) -> None:
        with timed("PhaseChange"):
            projected = self._projection(self._earlier, self._ramp)
            if self._drivers:
                self._judge(projected)
            means = self._means + self._relaxation * (projected.mass_flux - self._means)
            is_known = self._projection.unknowns.parts[0].active
            self._load(*self._continued(np.column_stack([means, projected.slope]), is_known).T)

    def _judge(self, projected: Projected) -> None:
        """Set the relaxation and the mismatch, from the part of the change that is like the flux itself."""
        discretisation, (found, _, moments) = self._discretisation, projected
        overlap, size = discretisation.comm.allreduce(np.array([self._means @ moments, found @ moments]))
        change = 1 - overlap / size if size > 0 else 0.0
        peclet = self._peclet_number(sqrt(global_mean(found[moments != 0] ** 2, discretisation.comm)))
        if (last := self._last_change) and change / last < 1:
            self._relaxation *= last / (last - change)
        self._relaxation = float(np.clip(self._relaxation, max(1 / (1 + peclet), LEAST_RELAXATION), 1))
        self.mismatch = min(peclet, 1.0) * abs(change) / SHARE_LIKE_A_CELL
        # A smaller change may be noise, or come from the interface's own correction.
        self._last_change = change if self.mismatch > (discretisation.method.coupling_tolerance or 0) else 0.0

    def _peclet_number(self, mass_flux: float) -> float:
        """Of the flux's own flow, as far as diffusion reaches in the slab. It bounds the flux's feedback."""
        extent, step = self._discretisation.extent, self._slab.length
        return max(mass_flux * min(extent, sqrt(D * step)) / (density * D) for density, D in self._drivers)

    def _continued(self, values: np.ndarray, is_known: np.ndarray) -> np.ndarray:
        """Through the band, and with zeros beyond."""
        values, is_known = extended(self._discretisation.scalar_space, values, is_known, self._band.cells)
        return values * is_known[:, None]

    def _load(self, means: np.ndarray, slopes: np.ndarray | float) -> None:
        """Give the geometries their values, from the means of the flux and of the level set's slope."""
        self._means, basis = means, self._basis
        self._modes = np.outer(means, basis.constant) + np.outer(
            means - self._earlier, self._ramp @ basis.tests
        )
        for geometry, factors in zip(self._geometries, basis.at(basis.geometry_times), strict=True):
            backend.assign(geometry.mass_flux, self._modes @ factors)
            backend.assign(geometry.level_set_rate, geometry.relative_speeds() * slopes)

    def masses(self) -> np.ndarray:
        """What has gone from the outer fluid into the inner one in each owned cell."""
        masses = np.zeros(backend.owned_count(self._discretisation.mesh))
        for weight, rates in zip(self._basis.weights, self._rates, strict=True):
            cells, (rate,) = rates()
            masses[cells] += weight * self._slab.length * rate
        return masses

    def store(self, state: State) -> State:
        return with_mass_flux(state, self._modes).with_numbers({RELAXATION: self._relaxation})
