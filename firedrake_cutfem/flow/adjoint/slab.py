"""The adjoint of one solve for the flow in a slab."""

from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc

from ... import backend
from ...cut.assembly.forms import assemble_matrix
from ...cut.assembly.matrices import Fields
from ...solvers import transposed
from ...support.roles import Role
from ...support.timing import timed
from ..fields import SlabFields
from ..journal import Solved
from ..stepping.hints import SolverHints
from ..stepping.outflow import ambient_constant
from ..stepping.stepper import Stepper
from ..subdomains import PerFluid
from . import boundaries, coefficients, extension
from .context import Context


class SlabAdjoint:
    """The flow U solves R(U) = 0. With (∂R/∂U)ᵀλ = ∂J/∂U, all else gets the derivatives of -λ·R."""

    def __init__(self, context: Context, stepper: Stepper) -> None:
        self._context, self._motion, self._slab = context, stepper.motion, stepper.iteration.slab
        self._basis = context.live.basis

    @cached_property
    def hints(self) -> SolverHints:
        live = self._context.live
        hints = SolverHints(live.discretisation, live.basis, self._slab, live.sizes, {})
        hints.time_stiffness = live.basis.stiffness.T
        return hints

    def residual(self, values: np.ndarray) -> PETSc.Vec:
        return self._slab.residual(values)

    def jacobian(self, fields: Fields | None) -> PETSc.Mat:
        return assemble_matrix(self._slab.unknowns, self._slab.jacobian_terms(is_exact=True), fields)

    def pull_back(
        self, event: Solved, past: PerFluid[np.ndarray], seeds: SlabFields, by_past: PerFluid[np.ndarray]
    ) -> SlabFields:
        """The derivatives by the predicted flow, from the `seeds` of the solution, which it spoils.

        The geometries must be the solve's. The derivatives by the `past` velocities are added to `by_past`.
        """
        context, slab, geometries = self._context, self._slab, self._motion.geometries
        backend.set_constant(ambient_constant(slab.phases), event.ambient_pressure)
        slab.prepare(event.step, past, event.predicted, event.moves)
        slab.follow_tension()
        slab.follow_viscosities(event.predicted, is_first=True)
        extension.pull_back_extension(context, slab, self._motion.extension, event.fields, seeds)
        extension.pull_back_filling(context, slab, seeds)
        with slab.with_penalties_times(event.penalty_factor):
            slab.load_flow(event.fields)
            with timed("AdjointSolve"):
                multipliers = transposed.solve(self, self.hints, extension.by_unknowns(slab, seeds))
            by_predicted = self._pull_back_residual(
                event, slab.flow_in(slab.unknowns.scatter(-multipliers)), by_past
            )
        coefficients.pull_back_streamline_times(context, slab)
        coefficients.pull_back_viscosities(context, slab.laws)
        coefficients.pull_back_thinness(context, slab, [geometry.level_set for geometry in geometries])
        boundaries.pull_back_ambient_pressure(context, slab)
        for side, modes in by_predicted.with_role(Role.VELOCITY).items():
            modes += (
                context.sensitivities.take(slab.phases[side].mean_velocity)[..., None] * self._basis.constant
            )
        for stage in slab.stages:
            context.pull_back_curvature(stage.now.geometry)
        boundaries.pull_back_angles(
            context, float(np.mean([float(geometry.time) for geometry in geometries]))
        )
        return by_predicted

    def _pull_back_residual(
        self, event: Solved, multipliers: SlabFields, by_past: PerFluid[np.ndarray]
    ) -> SlabFields:
        """Each term loads its own functions. Of these, only some depend on more than the solution."""
        context, slab, basis = self._context, self._slab, self._basis
        by_predicted, take, ghosts = context.zero_flow(), context.sensitivities.take, slab.ghost_terms
        terms = slab.residual_terms(event.fields)
        for node, stage in enumerate(slab.stages):
            form, factors, _ = next(terms)
            gradient = context.gradient(form, *stage.values.values(), *stage.lags.values())
            gradient.add(*multipliers.transformed(np.asarray(factors)).values())
            for field, acceleration in stage.accelerations.items():
                by_past[field.subdomain] += basis.past[node] / event.step * take(acceleration)
                travels = basis.integrals[node] * slab.travel_time
                by_predicted[field] -= take(stage.displacements[field])[..., None] * travels
        for form, factors, _ in terms:
            for rate in ghosts.rates.values():  # Those of the last term alone are the past velocities.
                take(rate)
            if not form.form.empty():
                gradient = context.gradient(form, *ghosts.values.values())
                gradient.add(*multipliers.transformed(np.asarray(factors)).values())
        for field, rate in ghosts.rates.items():
            by_past[field.subdomain] += take(rate)
        return by_predicted
