"""The equations of a group of quantities on one slab, put together from spatial forms and tables in time."""

from collections.abc import Iterator, Sequence
from operator import mul

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc

from ... import backend
from ...cut.assembly.forms import ActiveForm, Term, assemble_matrix, assemble_vector
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.weights import cellwise_weight
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch
from ..discrete.time_basis import TimeBasis
from ..forms import scalars, surfactant
from ..forms.phases import Instant
from ..forms.transported import Part, Supply
from ..problem.laws import SURFACTANT
from ..stepping.slab import Slab
from ..stepping.stage import linearised
from .parts import INTERFACE, parts_of
from .present import Nodal, NodalLoads


class CarriedEquations:
    """They read the velocities in the stages of the flow's `slab`, and are divided by the step.

    *Modes* have an array [node, time mode] for each part. If they are `in_flow`, the unknowns are the last of
    the slab's, and `weights` multiply each part's equations.
    """

    def __init__(
        self,
        space: Discretisation,
        basis: TimeBasis,
        slab: Slab,
        group: Sequence[str],
        open_patches: Sequence[Patch],
        in_flow: bool = False,
    ) -> None:
        self._space, self._basis, self._slab, self._open_patches = space, basis, slab, open_patches
        self._group = group
        self.parts = {name: info for name, info in parts_of(space.problem).items() if info.quantity in group}
        if in_flow:
            self.unknowns = slab.unknowns
        else:
            mixed = fd.MixedFunctionSpace([space.carried_space] * len(self.parts))
            regions = [slab.regions[info.home] for info in self.parts.values()]
            self.unknowns = ActiveUnknowns(mixed, regions, basis.size)
        self._first = len(self.unknowns.parts) - len(self.parts)
        self.weights = [fd.Constant(1.0) for _ in self.parts]
        self._tests = list(map(mul, self.weights, fd.TestFunctions(self.unknowns.space)[self._first :]))
        self._rates, self._mode = ([fd.Function(space.carried_space) for _ in self.parts] for _ in range(2))
        self._streamline_times = [cellwise_weight(space.mesh) for _ in self.parts]
        self._values = [[stage.now.geometry.carried[name] for name in self.parts] for stage in slab.stages]

        #: For each stage, the surfactant's terms that hold the velocity.
        self.surface_forms: list[ufl.Form] = []
        self._residuals: list[ActiveForm] = []
        self._derivatives: list[list[ActiveForm]] = []
        self._supplies: list[list[tuple[ActiveForm, Supply]]] = []
        for stage, values in zip(slab.stages, self._values, strict=True):
            self._add_stage(stage.now, values)
        ghost = sum(self._ghost_penalties())
        self._ghost_residual, self._ghost_matrix = (
            ActiveForm(ghost),
            linearised(ghost, self._mode, self._first),
        )

    def _terms(self, now: Instant, values: Sequence[fd.Function]) -> Iterator[ufl.Form | Supply]:
        problem = self._space.problem
        parts = list(map(Part, self.parts, values, self._rates, self._tests, self._streamline_times))
        if scalar := problem.scalars.get(self._group[0]):
            yield from scalars.terms(now, scalar, parts[:2], self._open_patches)
        if problem.surfactant and parts[-1].name == SURFACTANT:
            self.surface_forms.append(surfactant.convection_diffusion(now, problem.surfactant, parts[-1]))
            yield from surfactant.terms(now, problem.surfactant, parts[-1], self._open_patches)

    def _add_stage(self, now: Instant, values: Sequence[fd.Function]) -> None:
        ring, tests = self._space.ring, dict(zip(self.parts, self._tests, strict=True))
        terms = list(self._terms(now, values))
        supplies = [each for each in terms if isinstance(each, Supply)]
        forms = [each for each in terms if isinstance(each, ufl.Form)] + [
            -rate * sum(sign * tests[name] for name, sign in signs.items()) * ring * measure
            for rate, measure, signs in supplies
        ]
        form = ufl.Form([integral for each in forms for integral in each.integrals()])
        self._residuals.append(ActiveForm(form))
        self._derivatives.append([linearised(form, each, self._first) for each in (values, self._rates)])
        test = fd.TestFunction(self._space.carried_space)
        self._supplies.append(
            [(ActiveForm(each.rate * test * ring * each.measure), each) for each in supplies]
        )

    def _ghost_penalties(self) -> Iterator[ufl.Form]:
        space, phases, regions = self._space, self._slab.phases, self._slab.regions
        for info, mode, test in zip(self.parts.values(), self._mode, self._tests, strict=True):
            if info.home == INTERFACE:
                yield surfactant.ghost_penalty(
                    space, phases[0], regions[INTERFACE], info.diffusivity, mode, test
                )
            else:
                medium = space.problem.scalars[info.quantity].media[info.home]
                yield scalars.ghost_penalty(space, phases[info.home], medium, mode, test)

    def prepare(self, step: float, past: Nodal) -> None:
        """For the slab's present geometries. `past` has values on all that they cover."""
        self._length, self._past = step, [past[name] for name in self.parts]
        if self.unknowns is not self._slab.unknowns:
            self.unknowns.update()
        for info, tau in zip(self.parts.values(), self._streamline_times, strict=True):
            if info.home != INTERFACE:
                self._slab.streamline_times.update(tau, self._slab.phases[info.home], info.diffusivity)

    def active_nodes(self) -> list[np.ndarray]:
        return [part.active for part in self.unknowns.parts[self._first :]]

    def swept_unknowns(self) -> np.ndarray:
        """Whether each of this rank's lies at a node where a scalar has values in both fluids."""
        parts = self.unknowns.parts
        is_swept = parts[0].active & (len(parts) > 1 and parts[1].active)
        return np.concatenate([is_swept[part.carriers].repeat(part.width) for part in parts])

    def show(self, modes: Sequence[np.ndarray]) -> None:
        """Give the geometries their values."""
        for functions, factors in zip(self._values, self._basis.values, strict=True):
            backend.assign_each(functions, [each @ factors for each in modes])

    def residual_terms(self, modes: Sequence[np.ndarray]) -> Iterator[Term]:
        basis = self._basis
        self.show(modes)
        for node, form in enumerate(self._residuals):
            changes = zip(modes, self._past, strict=True)
            rates = [
                (each @ basis.rates[node] + basis.past[node] * past) / self._length for each, past in changes
            ]
            backend.assign_each(self._rates, rates)
            yield Term(form, basis.tests[node])
        for unit in np.eye(basis.size):
            backend.assign_each(self._mode, [each @ unit for each in modes])
            yield Term(self._ghost_residual, unit)

    def residual(self, modes: Sequence[np.ndarray]) -> PETSc.Vec:
        return assemble_vector(self.unknowns, self.residual_terms(modes))

    def jacobian_terms(self) -> list[Term]:
        """At the modes last shown. Outside the swept cells convection is frozen at mid-slab."""
        basis = self._basis
        terms = [Term(self._ghost_matrix, np.eye(basis.size))]
        for k, trials in enumerate((basis.values, basis.rates / self._length)):
            factors = basis.tests[:, :, None] * trials[:, None, :]
            terms += self._slab.through_time([each[k] for each in self._derivatives], factors)
        return terms

    def jacobian(self) -> PETSc.Mat:
        return assemble_matrix(self.unknowns, self.jacobian_terms())

    def gains(self, loads: NodalLoads) -> dict[str, np.ndarray]:
        """What the slab supplies to each node of each part, at the modes last shown."""
        gains = {name: np.zeros(loads.count) for name in self.parts}
        for weight, supplies in zip(self._basis.weights, self._supplies, strict=True):
            for form, supply in supplies:
                amounts = weight * self._length * loads(form)
                for name, sign in supply.signs.items():
                    gains[name] += sign * amounts
        return gains
