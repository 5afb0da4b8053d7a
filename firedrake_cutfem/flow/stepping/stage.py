"""The flow's equations at one quadrature time of a slab."""

from collections import defaultdict
from collections.abc import Sequence

import firedrake as fd
import ufl

from ...cut.assembly import ActiveForm
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.geometry import Geometry
from ..forms import bulk, nitsche, pressure, surface_tension, walls
from ..forms.phases import Instant, Phase, SlabPhase


def _boundary_terms(now: Instant, layout: BoundaryLayout) -> list[ufl.Form]:
    # Boundaries with equal conditions share their loops.
    groups = defaultdict(list)
    for marker, condition in layout.conditions.items():
        groups[
            type(condition), getattr(condition, "slip_length", None), id(getattr(condition, "value", None))
        ].append(marker)
    terms = []
    for phase in now.phases:
        for (kind, *_), markers in groups.items():
            integrand = walls.CONDITIONS[kind](now, phase, layout.conditions[markers[0]])
            terms.append(integrand * now.discretisation.ring * now.wall(phase, tuple(markers)))
        if layout.axis_markers:
            terms.append(walls.axis(now, phase, layout.axis_markers))
    return terms


def residual_form(now: Instant, layout: BoundaryLayout) -> ufl.Form:
    problem, method = now.discretisation.problem, now.discretisation.method
    terms = [
        pressure.incompressibility(now),
        nitsche.interface_conditions(now),
        *_boundary_terms(now, layout),
    ]
    for phase, fluid in zip(now.phases, problem.fluids, strict=True):
        terms.append(bulk.momentum(now, phase, fluid))
        if problem.inertia and method.convection_stabilisation:
            terms.append(bulk.streamline_diffusion(now, phase, fluid))
    if problem.has_surface_tension:
        terms += [surface_tension.FORCES[method.surface_force](now), surface_tension.capillary_response(now)]
    if problem.interface_force is not None:
        terms.append(surface_tension.given_force(now))
    return ufl.Form([integral for term in terms for integral in term.integrals()])


def linearised(form: ufl.Form, functions: Sequence[fd.Function]) -> ActiveForm:
    """The derivative with respect to `functions`, which stand for the first parts of the mixed space."""
    (test,) = form.arguments()
    directions = fd.TrialFunctions(test.function_space())[: len(functions)]
    dependent = [
        each for each in form.integrals() if set(functions) & set(ufl.algorithms.extract_coefficients(each))
    ]
    if not dependent:
        return ActiveForm(ufl.Form([]))
    return ActiveForm(ufl.derivative(ufl.Form(dependent), tuple(functions), tuple(directions)))


class Stage:
    """The residual is linear in `accelerations` and `displacements`, and quadratic in `fields`."""

    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        geometry: Geometry,
        slab_phases: Sequence[SlabPhase],
    ) -> None:
        self.fields = [fd.Function(each.collapse()) for each in space.mixed_space]
        self.accelerations = [fd.Function(space.velocity_space) for _ in range(2)]
        self.displacements = [fd.Function(space.velocity_space) for _ in range(2)]
        tests, cut = fd.TestFunctions(space.mixed_space), geometry.cut
        outer, inner = (
            Phase(
                **vars(slab_phase),
                side=side,
                dx=side.dx(degree=space.volume_degree),
                u=self.fields[i],
                p=self.fields[2 + i],
                acceleration=self.accelerations[i],
                displacement=self.displacements[i],
                v=tests[i],
                q=tests[2 + i],
            )
            for i, (slab_phase, side) in enumerate(
                zip(slab_phases, (cut.negative, cut.positive), strict=True)
            )
        )
        coupling = nitsche.WEIGHTS[space.method.weights](space, cut, outer, inner)
        self.now = Instant(space, geometry, outer, inner, coupling, layout.contact_angles)
        form = residual_form(self.now, layout)
        self.residual = ActiveForm(form)
        self.derivatives = [
            linearised(form, each) for each in (self.fields, self.accelerations, self.displacements)
        ]
