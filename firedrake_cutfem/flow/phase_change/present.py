"""The mass flux that a state holds."""

import warnings

import numpy as np

from ... import backend
from ...cut.geometry.regions import Region
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..forms import saturation
from ..interface.geometry import Geometry
from ..problem.physics import GAS_CONTRAST, FlowProblem
from ..state import NodalField, State
from .fractions import MassFractions
from .projection import FluxProjection

#: The names in a state of the last slab's flux, [node, time mode], and of the mass that has changed fluids.
MASS_FLUX, TRANSFERRED = "mass_flux", "mass_transferred"


def with_mass_flux(state: State, modes: np.ndarray) -> State:
    return state.with_fields({MASS_FLUX: NodalField(state.discretisation.scalar_space, modes)})


def with_transfer(state: State, mass: float) -> State:
    """`state` after this mass has gone from the outer fluid into the inner one."""
    return state.with_numbers({TRANSFERRED: state.numbers[TRANSFERRED] + mass})


def _warn_of_sign(problem: FlowProblem) -> None:
    """Ice takes heat as it melts into denser water, but no vapour does as it condenses."""
    latent_heat = problem.phase_change and problem.phase_change.latent_heat
    if not (latent_heat and (denser := problem.denser)):
        return
    if latent_heat * denser.sign > 0 and problem.density(denser) > GAS_CONTRAST * problem.density(
        denser.opposite
    ):
        warnings.warn(
            f"with this latent_heat, heat turns the light {denser.opposite} fluid into the dense one; "
            "it is positive if the inner fluid is the vapour, and negative if that is the liquid",
            RuntimeWarning,
            stacklevel=2,
        )


class PresentMassFlux:
    """Holds a state's mass flux in `geometry`. Every method is collective."""

    def __init__(
        self, discretisation: Discretisation, boundaries: MeshBoundaries, basis: TimeBasis, geometry: Geometry
    ) -> None:
        self._discretisation, self._basis, self._geometry = discretisation, basis, geometry
        change, self._fractions = discretisation.problem.phase_change, None
        if change and change.scalar and change.is_by_diffusion:
            self._fractions = MassFractions(discretisation, boundaries, change.scalar)

    def check_given(self, geometry: Geometry | None = None) -> None:
        """Refuse given values that are out of range, now or on another `geometry`."""
        if self._fractions:
            self._fractions.check_given(geometry or self._geometry)

    def started(self, state: State) -> State:
        """`state` with the flux of the scalars that the geometry holds."""
        discretisation, geometry = self._discretisation, self._geometry
        _warn_of_sign(discretisation.problem)
        if self._fractions:
            self._fractions.check_initial(geometry)
        self.check_given()
        cut_cells = Region(discretisation.mesh)
        cut_cells.set_cells(geometry.cut.cells, geometry.cut.cells)
        flux = saturation.estimated_mass_flux(discretisation, geometry)
        projection = FluxProjection(discretisation, [geometry], [flux], np.ones(1), cut_cells)
        projected = projection(np.zeros(backend.node_counts(discretisation.scalar_space)[1]), np.zeros(1))
        modes = np.outer(projected.mass_flux, self._basis.constant)
        return with_mass_flux(state, modes).with_numbers({TRANSFERRED: 0.0})

    def load(self, state: State) -> None:
        backend.assign(self._geometry.mass_flux, state[MASS_FLUX] @ self._basis.at(1.0))
