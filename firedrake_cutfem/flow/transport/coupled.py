"""The flow and the surfactant as one system of equations."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
from firedrake.petsc import PETSc

from ... import backend
from ...cut.assembly.forms import Term, assemble_matrix, assemble_vector
from ...cut.assembly.matrices import Fields
from ...cut.mesh.meshes import global_max, node_volumes
from ...support.timing import phase
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..fields import FLOW_PARTS, SlabFields
from ..problem.laws import SURFACTANT
from ..stepping.slab import Slab
from ..stepping.stage import linearised
from .equations import CarriedEquations
from .parts import INTERFACE


class CoupledEquations:
    """However stiff the surfactant is, it then limits no step. A scalar that it exchanges with comes along.

    The unknowns after the flow's are the changes of `carried` since the slab's start. The Jacobian leaves
    out how the flow and that scalar act on each other, which would join them throughout the fluid.
    """

    def __init__(
        self, space: Discretisation, basis: TimeBasis, slab: Slab, carried: CarriedEquations
    ) -> None:
        self._space, self._basis, self._slab, self.carried = space, basis, slab, carried
        self._crossed, last = [], len(slab.unknowns.parts) - 1
        for stage, form in zip(slab.stages, carried.surface_forms, strict=True):
            gamma = stage.now.geometry.carried[SURFACTANT]
            self._crossed.append([linearised(stage.form, [gamma], last), linearised(form, stage.fields[:2])])
        self._spacing = space.sizes.at_nodes(space.carried_space) / space.degree
        self._volumes = node_volumes(space.sizes, space.carried_space, space.problem.axisymmetric)

    def prepare(self, past: Sequence[np.ndarray], modes: Sequence[np.ndarray]) -> None:
        """`past` is constant in time, and `modes` are the first guess."""
        self._past, self.modes = past, modes
        space, materials, step = self._space, self._slab.materials, float(self._slab.step)
        # The rows are weighted so that the residual's norm is an energy, as the flow's is.
        energy = (
            float(materials.greatest_tension)
            + sum(materials.typical_viscosities) * space.sizes.smallest / step
        )
        self._scales = []
        for info, weight, values, is_active in zip(
            self.carried.parts.values(), self.carried.weights, past, self.carried.active_nodes(), strict=True
        ):
            size = global_max(abs(values[is_active]), space.comm) or 1.0
            depth = 1.0 if info.home == INTERFACE else space.extent * info.capacity
            # In round numbers, or no later slab could use this one's factors.
            factor = 4.0 ** np.round(np.log2(energy / (size**2 * depth)) / 2)
            backend.set_constant(weight, factor)
            mass = self._volumes / self._spacing if info.home == INTERFACE else info.capacity * self._volumes
            rate = 1 / step + info.diffusivity / self._spacing**2
            self._scales.append(1 / np.sqrt(factor * mass * rate))

    def scales(self) -> list[np.ndarray]:
        """For each node of the carried parts."""
        return self._scales

    def changes(self) -> list[np.ndarray]:
        """The unknowns for `modes`, as arrays [node, 1, mode]."""
        return [(now - past)[:, None] for now, past in zip(self.modes, self._past, strict=True)]

    def take(self, arrays: Sequence[np.ndarray]) -> None:
        """Set `modes` from the arrays of all unknowns, and give the geometries their values."""
        self.modes = [past + each[:, 0] for past, each in zip(self._past, arrays[FLOW_PARTS:], strict=True)]
        self.carried.show(self.modes)

    def residual(self, values: np.ndarray) -> PETSc.Vec:
        with phase("Residual"):
            self.take(arrays := self._slab.unknowns.unpack(values))
            flow = self._slab.residual_terms(SlabFields(*arrays[:FLOW_PARTS]))
            return assemble_vector(self._slab.unknowns, chain(flow, self.carried.residual_terms(self.modes)))

    def jacobian(self, fields: Fields | None = None) -> PETSc.Mat:
        basis, terms = self._basis, [*self._slab.jacobian_terms(), *self.carried.jacobian_terms()]
        for forms, tests, values in zip(self._crossed, basis.tests, basis.values, strict=True):
            terms += [Term(form, np.outer(tests, values)) for form in forms]
        with phase("Jacobian"):
            return assemble_matrix(self._slab.unknowns, terms, fields)
