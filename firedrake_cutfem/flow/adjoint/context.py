"""What all parts of a step's adjoint share."""

from collections import defaultdict
from functools import cache, cached_property

import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...cut.derivatives.sensitivities import FormGradient, ScaledGradient, Sensitivities
from ...cut.mesh.meshes import global_max
from ...levelset.adjoint.curvature import CurvatureAdjoint
from ..discrete.inputs import terminals_in
from ..fields import SlabFields
from ..interface.geometry import Geometry
from ..live import LiveState
from ..subdomains import PerFluid, Subdomain

#: Values this near to the greatest share its derivative, as mirror images should.
TIE = 1e-9


class Context:
    """The sensitivities of the objects of `live`, and their forms' gradients, which are compiled on demand.

    Derivatives by a number are the same on all ranks. Those by nodal values are this rank's shares.
    """

    def __init__(self, live: LiveState) -> None:
        self.live, self.discretisation, self.comm = live, live.discretisation, live.discretisation.comm
        sizes = self.discretisation.sizes
        self.sensitivities = sensitivities = Sensitivities(self.comm, [sizes.spacing, sizes.height])
        self.by_typical_viscosity: dict[Subdomain, float] = defaultdict(float)
        self.by_blending = 0.0
        self.gradient = cache(lambda form, *held: FormGradient(form.form, sensitivities, held))
        self._scaled = cache(lambda form: ScaledGradient(form.form, sensitivities))
        self._curvatures = cache(lambda curvature: CurvatureAdjoint(curvature, sensitivities))

    def clear(self) -> None:
        self.sensitivities.clear()
        self.by_typical_viscosity.clear()
        self.by_blending = 0.0

    @cached_property
    def _shapes(self) -> dict:
        return {field: modes.shape for field, modes in SlabFields.of(self.live.state).items()}

    def zero_flow(self) -> SlabFields:
        return SlabFields({field: np.zeros(shape) for field, shape in self._shapes.items()})

    def pull_back_number(self, number: Expr, seed: float) -> None:
        """Pass the derivative by an expression in constants on to those that stand for inputs."""
        inputs = self.discretisation.inputs
        for constant in terminals_in([number]).intersection(map(inputs.stand_in, inputs.uses)):
            variable = ufl.variable(constant)
            slope = (
                1.0
                if constant is number
                else float(ufl.diff(ufl.replace(number, {constant: variable}), variable))
            )
            self.sensitivities.add(constant, float(seed) * slope / self.comm.size)

    def pull_back_integral(self, integral: CompiledForm, seed: float) -> None:
        if seed:
            self._scaled(integral).add(seed)

    def pull_back_mean(self, integral: CompiledForm, size: CompiledForm, seed: float) -> None:
        if seed and (total := size.assemble()) > 0:
            self.pull_back_integral(integral, seed / total)
            self.pull_back_integral(size, -seed * integral.assemble() / total**2)

    def pull_back_curvature(self, geometry: Geometry) -> None:
        if geometry.curvature:
            self._curvatures(geometry.curvature).pull_back()

    def pull_back_cut(self, geometry: Geometry) -> None:
        """Before the cut changes: pass its weights' sensitivities on to its level set."""
        self.sensitivities.add(geometry.level_set, self.sensitivities.pass_through(geometry.cut))

    def pull_back_interface_velocity(
        self, velocities: PerFluid[np.ndarray], by_mean: np.ndarray
    ) -> PerFluid[np.ndarray]:
        """The derivatives by the fluids' in-plane velocities, from those by their weighted mean."""
        materials, dimension = self.live.materials, self.discretisation.dimension
        mean, total = materials.interface_velocity(velocities), materials.total_viscosity
        for side, velocity in velocities.items():
            if materials.viscosities[side].varies:
                change = np.vdot(by_mean, velocity[..., :dimension] - mean)
                self.by_typical_viscosity[side] += self.comm.allreduce(change) / total
        return {side: materials.viscosities[side].typical / total * by_mean for side in velocities}

    def shares_of_greatest(self, values: np.ndarray) -> np.ndarray:
        """The derivatives of the greatest of all ranks' `values`, which are not negative."""
        is_greatest = values >= (1 - TIE) * global_max(values, self.comm)
        return is_greatest / max(self.comm.allreduce(is_greatest.sum()), 1)

    def cell_nodes(self, cells: np.ndarray) -> np.ndarray:
        """Those of the velocity."""
        return backend.cell_nodes(self.discretisation.velocity_space)[cells]


def directions(vectors: np.ndarray, axis: int = -1) -> np.ndarray:
    """The derivatives of their lengths, which are zero at rest."""
    lengths = np.linalg.norm(vectors, axis=axis, keepdims=True)
    return vectors / np.where(lengths, lengths, np.inf)
