"""The flow's equations at one quadrature time of a slab."""

from collections.abc import Sequence
from dataclasses import replace

import firedrake as fd
import ufl

from ...cut.assembly.forms import ActiveForm
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..forms import nitsche
from ..forms.phases import Instant, Phase, SlabPhase
from ..forms.residual import residual_form
from ..forms.viscosity import ShearLinearisation, viscosity
from ..interface.geometry import Geometry
from .material_laws import ViscosityGauge


def linearised(form: ufl.Form, functions: Sequence[fd.Function], first: int = 0) -> ActiveForm:
    """The derivative with respect to `functions`, which stand for the mixed space's parts from `first` on."""
    (test,) = form.arguments()
    directions = fd.TrialFunctions(test.function_space())[first : first + len(functions)]
    dependent = [
        each for each in form.integrals() if set(functions) & set(ufl.algorithms.extract_coefficients(each))
    ]
    if not dependent:
        return ActiveForm(ufl.Form([]))
    return ActiveForm(ufl.derivative(ufl.Form(dependent), tuple(functions), tuple(directions)))


class Stage:
    """The residual is linear in `accelerations` and `displacements`, but not in `fields`."""

    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        geometry: Geometry,
        slab_phases: Sequence[SlabPhase],
        tests: Sequence[ufl.core.expr.Expr],
    ) -> None:
        self.fields = [fd.Function(each.collapse()) for each in space.mixed_space]
        self.accelerations = [fd.Function(space.velocity_space) for _ in range(2)]
        self.displacements = [fd.Function(space.velocity_space) for _ in range(2)]
        cut = geometry.cut
        outer, inner = (
            Phase(
                **vars(slab_phase),
                side=side,
                dx=side.dx(degree=space.volume_degree),
                u=self.fields[i],
                p=self.fields[2 + i],
                true_viscosity=viscosity(space, geometry, i, self.fields[i]),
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
        self.now = Instant(space, geometry, outer, inner, coupling, layout)
        self.form = form = residual_form(self.now)
        self.residual = ActiveForm(form)
        linearisations = {
            i: ShearLinearisation(space, geometry, i, self.fields[i])
            for i, fluid in enumerate(space.problem.fluids)
            if fluid.depends_on_shear
        }
        #: For the fluids whose viscosity is a law.
        self.gauges = {
            i: ViscosityGauge(space, geometry, i, self.fields[i], linearisations.get(i))
            for i, each in enumerate(geometry.materials.viscosities)
            if each.varies
        }
        if linearisations:
            outer, inner = (
                replace(phase, true_viscosity=linearisations[i].viscosity()) if i in linearisations else phase
                for i, phase in enumerate(self.now.phases)
            )
            form = residual_form(replace(self.now, outer=outer, inner=inner))
        self.derivatives = [
            linearised(form, each) for each in (self.fields, self.accelerations, self.displacements)
        ]
