"""The flow's equations at one quadrature time of a slab."""

from dataclasses import replace

from ...cut.assembly.forms import CompiledForm
from ...support.roles import Role
from ..diagnostics.solids import SolidLoad
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..forms.instants import FluidFunctions, make_instant
from ..forms.phases import SlabPhase
from ..forms.residual import residual_form
from ..forms.viscosity import ShearLinearisation
from ..interface.geometry import Geometry
from ..subdomains import PerFluid
from ..unknowns import FieldUnknowns
from .material_laws import ViscosityEvaluator


class Stage:
    """The residual and its derivatives by `values`, `accelerations`, `displacements` and `lags`.

    Each of these has a function for its fields. The residual is linear in the last three.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        geometry: Geometry,
        slab_phases: PerFluid[SlabPhase],
        unknowns: FieldUnknowns,
    ) -> None:
        velocities, tests = discretisation.with_role(Role.VELOCITY), unknowns.tests
        self.values = values = discretisation.functions(discretisation.flow_fields)
        self.velocities = {field: values[field] for field in velocities}
        self.accelerations, self.displacements = (
            discretisation.functions(velocities),
            discretisation.functions(velocities),
        )
        has_waves = discretisation.problem.inertia and discretisation.problem.gravity is not None
        self.lags = discretisation.functions(velocities if has_waves else [])
        functions = {
            u.subdomain: FluidFunctions(
                values[u],
                values[p],
                tests[u],
                tests[p],
                self.accelerations[u],
                self.displacements[u],
                self.lags.get(u),
            )
            for u, p in zip(velocities, discretisation.with_role(Role.PRESSURE), strict=True)
        }
        self.now = now = make_instant(discretisation, boundaries, geometry, slab_phases, functions)
        #: On the solids that move, by their places among all.
        self.loads = {
            place: SolidLoad(now, place) for place, solid in enumerate(geometry.solids) if solid.moves
        }
        self.form = form = residual_form(now)
        self.residual = CompiledForm(form)
        linearisations = {
            side: ShearLinearisation(discretisation, geometry, side, phase.u)
            for side, phase in now.phases.items()
            if discretisation.problem.fluids[side].depends_on_shear
        }
        #: For the fluids whose viscosity is a law.
        self.viscosities = [
            ViscosityEvaluator(discretisation, geometry, side, phase.u, linearisations.get(side))
            for side, phase in now.phases.items()
            if geometry.materials.viscosities[side].varies
        ]
        if linearisations:
            changed = {
                side: replace(now.phases[side], viscosity=linearisation.viscosity())
                for side, linearisation in linearisations.items()
            }
            form = residual_form(replace(now, phases=now.phases | changed))
        self.derivatives = [
            unknowns.linearised(form, variables)
            for variables in (values, self.accelerations, self.displacements, self.lags)
        ]
