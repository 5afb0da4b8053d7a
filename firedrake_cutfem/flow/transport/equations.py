"""The equations of a group of fields on one slab, put together from spatial forms and tables in time."""

from collections.abc import Iterator, Mapping, Sequence

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ... import backend
from ...cut.assembly.forms import CompiledForm, Term, assemble_matrix, assemble_vector
from ...cut.geometry.weights import cellwise_weight
from ...support.roles import Role
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch
from ..discrete.time_basis import TimeBasis
from ..forms import scalars, surfactant
from ..forms.phases import Instant
from ..forms.residual import joined
from ..forms.transported import Supply, Transported
from ..layout import SolvedField
from ..stepping.slab import Slab
from ..subdomains import INTERFACE
from ..unknowns import FieldUnknowns
from .groups import Group
from .present import NodalIntegrals

#: An array [node, time mode] for each field.
Modes = dict[SolvedField, np.ndarray]
Functions = Mapping[SolvedField, fd.Function]


class TransportEquations:
    """The equations of `fields`, divided by the step. They read the velocities in the stages of `slab`.

    If they are solved `with_flow`, their unknowns are among the slab's, and `weights` multiply each field's
    equations.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        basis: TimeBasis,
        slab: Slab,
        fields: Group,
        open_patches: Sequence[Patch],
        with_flow: bool = False,
    ) -> None:
        self._discretisation, self._basis, self._slab, self._open_patches = (
            discretisation,
            basis,
            slab,
            open_patches,
        )
        self.fields = fields
        self.media = {
            field: discretisation.problem.medium(field.quantity, field.subdomain) for field in fields
        }
        self.unknowns = (
            slab.unknowns if with_flow else FieldUnknowns(discretisation, fields, slab.region_of, basis.size)
        )
        self.weights = {field: fd.Constant(1.0) for field in fields}
        self._tests = {field: self.weights[field] * self.unknowns.tests[field] for field in fields}
        self._rates, self._mode = discretisation.functions(fields), discretisation.functions(fields)
        self._streamline_times = {field: cellwise_weight(discretisation.mesh) for field in fields}
        #: For each stage, the fields' functions.
        self.values = [
            {field: stage.now.geometry.transported[field.name] for field in fields} for stage in slab.stages
        ]
        #: For each stage, the surfactant's terms that hold the velocity.
        self.surface_forms: list[ufl.Form] = []
        self._residuals: list[CompiledForm] = []
        self._derivatives: list[list[CompiledForm]] = []
        self._supplies: list[list[tuple[CompiledForm, Supply]]] = []
        for stage, values in zip(slab.stages, self.values, strict=True):
            self._add_stage(stage.now, values)
        ghost = sum(map(self._ghost_penalty, fields))
        self._ghost_residual, self._ghost_matrix = (
            CompiledForm(ghost),
            self.unknowns.linearised(ghost, self._mode),
        )

    def _terms(self, now: Instant, values: Functions) -> Iterator[ufl.Form | Supply]:
        problem = self._discretisation.problem
        symbols = {
            field.subdomain: Transported(
                field.name,
                self.media[field],
                values[field],
                self._rates[field],
                self._tests[field],
                self._streamline_times[field],
            )
            for field in self.fields
        }
        for name in {field.quantity for field in self.fields if field.role is Role.SCALAR}:
            yield from scalars.terms(now, name, symbols, self._open_patches)
        if problem.surfactant and (gamma := symbols.get(INTERFACE)):
            self.surface_forms.append(surfactant.convection_diffusion(now, gamma))
            yield from surfactant.terms(now, problem.surfactant, gamma, self._open_patches)

    def _add_stage(self, now: Instant, values: Functions) -> None:
        tests = {field.name: test for field, test in self._tests.items()}
        terms = list(self._terms(now, values))
        supplies = [term for term in terms if isinstance(term, Supply)]
        supplied = [
            -rate * sum(sign * tests[name] for name, sign in signs.items()) * measure
            for rate, measure, signs in supplies
        ]
        form = joined([term for term in terms if isinstance(term, ufl.Form)] + supplied)
        self._residuals.append(CompiledForm(form))
        self._derivatives.append(
            [self.unknowns.linearised(form, variables) for variables in (values, self._rates)]
        )
        test = fd.TestFunction(self._discretisation.scalar_space)
        self._supplies.append(
            [(CompiledForm(supply.rate * test * supply.measure), supply) for supply in supplies]
        )

    def _ghost_penalty(self, field: SolvedField) -> ufl.Form:
        discretisation, phases = self._discretisation, self._slab.phases
        if field.role is Role.SURFACTANT:
            scale = surfactant.ghost_scale(
                discretisation, phases[discretisation.problem.solvent], self.media[field]
            )
        else:
            is_held = field.subdomain in discretisation.problem.held_sides(field.quantity)
            scale = scalars.ghost_scale(discretisation, phases[field.subdomain], self.media[field], is_held)
        return self._slab.region_of(field).ghost_penalty(self._mode[field], self._tests[field], scale)

    def prepare(self, step: float, past: Mapping[SolvedField, np.ndarray]) -> None:
        """Set up for the slab's present geometries. `past` has nodal values on all that they cover."""
        self._length, self._past = step, past
        if self.unknowns is not self._slab.unknowns:
            self.unknowns.update()
        for field, tau in self._streamline_times.items():
            if phase := self._slab.phases.get(field.subdomain):
                self._slab.streamline_times.update(tau, phase, self.media[field].diffusivity)

    def active_nodes(self, field: SolvedField) -> np.ndarray:
        return self.unknowns.of[field].active

    def swept_unknowns(self) -> np.ndarray:
        """In a scalar's group, whether each of this rank's unknowns is at a node in a cut cell."""
        has_scalar = bool(self.unknowns.positions(Role.SCALAR))
        is_swept = self._slab.cut_nodes(Role.VELOCITY) & has_scalar
        return self.unknowns.spread(lambda _: is_swept)

    def load(self, modes: Modes) -> None:
        """Give each stage's geometry its values."""
        for functions, factors in zip(self.values, self._basis.values, strict=True):
            for field, function in functions.items():
                backend.assign(function, modes[field] @ factors)

    def residual_terms(self, modes: Modes) -> Iterator[Term]:
        basis = self._basis
        self.load(modes)
        for node, form in enumerate(self._residuals):
            for field, rate in self._rates.items():
                change = modes[field] @ basis.rates[node] + basis.past[node] * self._past[field]
                backend.assign(rate, change / self._length)
            yield Term(form, basis.tests[node])
        for unit in np.eye(basis.size):
            for field, function in self._mode.items():
                backend.assign(function, modes[field] @ unit)
            yield Term(self._ghost_residual, unit)

    def residual(self, modes: Modes) -> PETSc.Vec:
        return assemble_vector(self.unknowns, self.residual_terms(modes))

    def jacobian_terms(self) -> list[Term]:
        """At the modes last loaded. Outside the swept cells convection is frozen at mid-slab."""
        basis = self._basis
        terms = [Term(self._ghost_matrix, np.eye(basis.size))]
        for k, trials in enumerate((basis.values, basis.rates / self._length)):
            factors = basis.tests[:, :, None] * trials[:, None, :]
            terms += self._slab.through_time([forms[k] for forms in self._derivatives], factors)
        return terms

    def jacobian(self) -> PETSc.Mat:
        return assemble_matrix(self.unknowns, self.jacobian_terms())

    def gains(self, integrals: NodalIntegrals) -> dict[str, np.ndarray]:
        """What the slab supplies to each node of each field, at the modes last loaded."""
        gains = {field.name: np.zeros(integrals.count) for field in self.fields}
        for weight, supplies in zip(self._basis.weights, self._supplies, strict=True):
            for form, supply in supplies:
                amounts = weight * self._length * integrals(form)
                for name, sign in supply.signs.items():
                    gains[name] += sign * amounts
        return gains
