"""The flow and the surfactant as one system of equations."""

from collections.abc import Mapping
from itertools import chain

import numpy as np
from firedrake.petsc import PETSc

from ... import backend
from ...cut.assembly.forms import Term, assemble_matrix, assemble_vector
from ...cut.assembly.matrices import Fields
from ...cut.mesh.meshes import global_max, node_volumes
from ...support.roles import Role
from ...support.timing import timed
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..layout import SolvedField
from ..stepping.slab import Slab
from ..subdomains import INTERFACE
from .equations import Modes, TransportEquations


class CoupledEquations:
    """However stiff the surfactant is, it then limits no step. A scalar that it exchanges with comes along.

    The unknowns besides the flow's are the changes of the `transport`'s fields since the slab's start. The
    Jacobian leaves out how the flow and that scalar act on each other, which would join them throughout
    the fluid.
    """

    def __init__(
        self, discretisation: Discretisation, basis: TimeBasis, slab: Slab, transport: TransportEquations
    ) -> None:
        self._discretisation, self._basis, self._slab, self.transport = discretisation, basis, slab, transport
        linearised, (surfactant,) = slab.unknowns.linearised, discretisation.with_role(Role.SURFACTANT)
        self._crossed = [
            [linearised(stage.form, {surfactant: values[surfactant]}), linearised(form, stage.velocities)]
            for stage, form, values in zip(
                slab.stages, transport.surface_forms, transport.values, strict=True
            )
        ]
        self._spacing = discretisation.sizes.at_nodes(discretisation.scalar_space) / discretisation.degree
        self._volumes = node_volumes(
            discretisation.sizes, discretisation.scalar_space, discretisation.problem.axisymmetric
        )
        #: For each node of the transported fields. `prepare` fills it.
        self.scales: dict[SolvedField, np.ndarray] = {}

    def prepare(self, past: Modes, modes: Modes) -> None:
        """`past` is constant in time, and `modes` are the first guess."""
        self._past, self.modes = past, modes
        discretisation, materials, step = self._discretisation, self._slab.materials, float(self._slab.step)
        # The rows are weighted so that the residual's norm is an energy, as the flow's is.
        energy = (
            float(materials.greatest_tension)
            + materials.total_viscosity * discretisation.sizes.smallest / step
        )
        for field, medium in self.transport.media.items():
            size = (
                global_max(abs(past[field][self.transport.active_nodes(field)]), discretisation.comm) or 1.0
            )
            is_on_surface = field.subdomain is INTERFACE
            depth = 1.0 if is_on_surface else discretisation.extent * medium.capacity
            # In round numbers, or no later slab could use this one's factors.
            factor = 4.0 ** np.round(np.log2(energy / (size**2 * depth)) / 2)
            backend.set_constant(self.transport.weights[field], factor)
            mass = self._volumes / self._spacing if is_on_surface else medium.capacity * self._volumes
            rate = 1 / step + medium.diffusivity / self._spacing**2
            self.scales[field] = 1 / np.sqrt(factor * mass * rate)

    def changes(self) -> dict[SolvedField, np.ndarray]:
        """The unknowns for `modes`, as arrays [node, 1, mode]."""
        return {field: (self.modes[field] - past)[:, None] for field, past in self._past.items()}

    def take(self, arrays: Mapping[SolvedField, np.ndarray]) -> None:
        """Set `modes` from the arrays of all unknowns, and give the geometries their values."""
        self.modes = {field: past + arrays[field][:, 0] for field, past in self._past.items()}
        self.transport.load(self.modes)

    def residual(self, values: np.ndarray) -> PETSc.Vec:
        with timed("Residual"):
            self.take(arrays := self._slab.unknowns.scatter(values))
            flow = self._slab.residual_terms(self._slab.flow_in(arrays))
            return assemble_vector(
                self._slab.unknowns, chain(flow, self.transport.residual_terms(self.modes))
            )

    def jacobian(self, fields: Fields | None = None) -> PETSc.Mat:
        basis, terms = self._basis, [*self._slab.jacobian_terms(), *self.transport.jacobian_terms()]
        for forms, tests, values in zip(self._crossed, basis.tests, basis.values, strict=True):
            terms += [Term(form, np.outer(tests, values)) for form in forms]
        with timed("Jacobian"):
            return assemble_matrix(self._slab.unknowns, terms, fields)
