"""The flow at the end of a slab, as Firedrake functions."""

from numbers import Real

import firedrake as fd
import numpy as np

from .. import backend
from ..cut.assembly.forms import CompiledForm
from .discrete.discretisation import Discretisation
from .discrete.time_basis import TimeBasis
from .fields import SlabFields
from .interface.geometry import Geometry
from .state import State
from .subdomains import INTERFACE, SIDES, Subdomain


class PresentFlow:
    """The functions that scripts and outputs read. In a closed domain, p/μ integrates to zero.

    `solved` has one for each field of the table. A void has functions too: its pressure, and zeros.
    """

    def __init__(self, discretisation: Discretisation, basis: TimeBasis, geometry: Geometry) -> None:
        self._discretisation, self._basis, self.cut = discretisation, basis, geometry.cut
        self.viscosities, self._flow = (
            geometry.materials.viscosities,
            discretisation.functions(discretisation.flow_fields),
        )
        self.solved = self._flow | {
            field: geometry.transported[field.name] for field in discretisation.transported_fields
        }
        self._functions: dict[Subdomain, dict[str, fd.Function]] = {subdomain: {} for subdomain in Subdomain}
        for field, function in self.solved.items():
            self._functions[field.subdomain][field.quantity] = function
        if void := discretisation.problem.void:
            self._functions[void] = {
                quantity: fd.Function(function.function_space(), name=void.name_of(quantity))
                for quantity, function in self._functions[void.opposite].items()
            }
        self.velocities = {side: self.function("velocity", side) for side in discretisation.problem.fluids}
        if discretisation.problem.phase_change:
            self._functions[INTERFACE]["mass_flux"] = geometry.mass_flux
        self.carriers = discretisation.problem.carriers
        self.moments = [self._pressure_moment(power) for power in (0, 1) if discretisation.problem.is_closed]

    def _pressure_moment(self, power: int) -> CompiledForm:
        return CompiledForm(
            sum(
                self.function("pressure", side) ** power
                / viscosity.local
                * self._discretisation.measure(side, self.cut)
                for side, viscosity in self.viscosities.items()
            )
        )

    def function(self, quantity: str, subdomain: Subdomain = INTERFACE) -> fd.Function:
        return self._functions[subdomain][quantity]

    def pair(self, quantity: str) -> tuple[fd.Function, ...]:
        """The quantity on the outer and on the inner side."""
        return tuple(self.function(quantity, side) for side in SIDES)

    def outputs(self, subdomain: Subdomain) -> dict[str, fd.Function]:
        """The subdomain's functions by their quantities, with the viscosity if that varies in any fluid."""
        functions = dict(self._functions[subdomain])
        if subdomain in SIDES and any(viscosity.varies for viscosity in self.viscosities.values()):
            nodal = functions["viscosity"] = fd.Function(self._discretisation.scalar_space)
            if viscosity := self.viscosities.get(subdomain):
                backend.assign(
                    nodal, viscosity.at_nodes(self._discretisation.scalar_space) + 0 * backend.read(nodal)
                )
        return functions

    def load(self, state: State) -> None:
        """Set the velocities and the pressures. The cut must be that of `state` already."""
        SlabFields.of(state).assign_to(self._flow, self._basis.at(1.0))
        if void := self._discretisation.problem.void:
            backend.assign(self.function("pressure", void), self.void_pressure(state.clock.time))

    def void_pressure(self, time: float) -> np.ndarray:
        """At the pressure's nodes; zero if there is no void."""
        discretisation, name = self._discretisation, "the void's pressure"
        given = discretisation.problem.void_pressure if discretisation.problem.void else 0.0
        if isinstance(given, Real):
            return np.full(backend.node_counts(discretisation.pressure_space)[1], float(given))
        return discretisation.interpolate(
            name, discretisation.field(name, given, fd.Constant(time)), discretisation.pressure_space
        )

    def level_pressure(self) -> None:
        """Fix the pressure's constant in a closed domain. The viscosities must be those of this flow."""
        if self.moments:
            weight, moment = (form.assemble() for form in self.moments)
            for function in self.pair("pressure"):
                backend.assign_with_halo(function, backend.read(function) - moment / weight)
