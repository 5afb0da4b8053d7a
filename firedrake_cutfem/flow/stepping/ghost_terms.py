"""The ghost penalties of a slab. Their facets do not change in time, so they act on each mode alone."""

from collections.abc import Callable, Iterator

import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import CompiledForm, Term
from ...cut.geometry.cuts import Cut
from ...cut.geometry.regions import Region
from ...support.roles import Role
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields
from ..forms import stabilisation
from ..forms.phases import SlabPhase
from ..forms.residual import joined
from ..layout import SolvedField
from ..subdomains import PerFluid
from ..unknowns import FieldUnknowns


class GhostTerms:
    """The penalties on the velocity and the pressure, and with inertia the ghost mass on the acceleration.

    The ghost mass remembers the last slab only on the facets around `start`, the cut that this one starts
    from. Elsewhere a node may be new, and its past velocity a mere extension.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        basis: TimeBasis,
        phases: PerFluid[SlabPhase],
        unknowns: FieldUnknowns,
        region_of: Callable[[SolvedField], Region],
        start: Cut,
        body_length: float,
    ) -> None:
        self._discretisation, self._basis, self._phases = discretisation, basis, phases
        self._region_of, self._body_length, tests = region_of, body_length, unknowns.tests
        self.values = discretisation.functions(discretisation.flow_fields)
        self.rates = discretisation.functions(
            discretisation.with_role(Role.VELOCITY) if discretisation.has_inertial_penalties else []
        )

        def mass(region: Callable[[SolvedField], Region]) -> list[ufl.Form]:
            return [
                region(field).ghost_penalty(rate, tests[field], self._mass_scale(field))
                for field, rate in self.rates.items()
            ]

        penalties = [self.penalty(field, value, tests[field]) for field, value in self.values.items()]
        form = joined([*penalties, *mass(region_of)])
        self._residual = CompiledForm(form)
        self._memory = CompiledForm(joined(mass(lambda field: field.subdomain.side(start))))
        self._stiffness, self._mass = (unknowns.linearised(form, of) for of in (self.values, self.rates))

    def _mass_scale(self, field: SolvedField) -> Expr:
        phase = self._phases[field.subdomain]
        return stabilisation.ghost_mass_scale(self._discretisation, phase, self._body_length)

    def penalty(self, field: SolvedField, trial: Expr, test: Expr) -> ufl.Form:
        """The term that ties a velocity's or a pressure's unknowns in swept cells to their neighbours."""
        discretisation, phase = self._discretisation, self._phases[field.subdomain]
        if field.role is Role.VELOCITY:
            scale = stabilisation.velocity_ghost_scale(discretisation, phase, self._body_length)
        else:
            scale = stabilisation.pressure_ghost_scale(discretisation, phase)
        return self._region_of(field).ghost_penalty(trial, test, scale)

    def residual_terms(self, modes: SlabFields, past: PerFluid[np.ndarray], step: float) -> Iterator[Term]:
        """`past` holds the velocities at the end of the previous slab."""
        for unit, rates in zip(np.eye(self._basis.size), self._basis.stiffness, strict=True):
            modes.assign_to(self.values, unit)
            modes.assign_to(self.rates, rates / step)
            yield Term(self._residual, unit)
        for field, rate in self.rates.items():
            backend.assign_with_halo(rate, past[field.subdomain])
        yield Term(self._memory, -self._basis.at(0.0) / step)

    def jacobian_terms(self, step: float) -> list[Term]:
        return [
            Term(self._stiffness, np.eye(self._basis.size)),
            Term(self._mass, self._basis.stiffness / step),
        ]
