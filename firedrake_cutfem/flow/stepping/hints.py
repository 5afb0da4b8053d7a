"""What the physics can tell the solvers about a slab's equations. None of it changes their solution."""

from collections.abc import Callable, Sequence
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import csr_array, vstack

from ... import backend
from ...cut.assembly.forms import ActiveForm, Term, assemble_matrix
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.mesh.meshes import evaluation_matrix, node_coordinates, node_volumes
from ...solvers.system import CoarseVelocity, KeptParts, Patches
from ...support.timing import phase as timed
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..fields import FLOW_PARTS
from ..forms import schur, sheets, stabilisation
from ..interface.scales import BodySizes
from .slab import Slab

#: Multigrid is dear, and rotations make it dearer. They help only where viscosity reaches over so many nodes.
REACH_FOR_MULTIGRID, REACH_FOR_ROTATIONS = 1.5, 4.0


class SolverHints:
    """A `SlabSystem`. `further_scales` gives the nodal scales of any unknowns after the flow's."""

    def __init__(
        self,
        space: Discretisation,
        basis: TimeBasis,
        slab: Slab,
        sizes: BodySizes,
        further_scales: Callable[[], list[np.ndarray]],
    ) -> None:
        self._further_scales, self._further = further_scales, len(slab.unknowns.parts) - FLOW_PARTS
        self._space, self._basis, self._slab, self._sizes = space, basis, slab, sizes
        self.unknowns, self.time_stiffness = slab.unknowns, basis.stiffness
        self.is_closed = space.problem.is_closed
        self.kept_factors, self.kept_parts = None, KeptParts()
        self._node_spacing = [
            space.sizes.at_nodes(each) for each in (space.velocity_space, space.pressure_space)
        ]

    def _spread(self, nodal_values: Sequence[np.ndarray]) -> np.ndarray:
        """This rank's unknowns, from one value for each node of each part."""
        shapes = [
            (len(values), space.block_size, self._basis.size)
            for values, space in zip(nodal_values, self.unknowns.space, strict=True)
        ]
        return self.unknowns.pack(
            [
                np.broadcast_to(values[:, None, None], shape)
                for values, shape in zip(nodal_values, shapes, strict=True)
            ]
        )

    @cached_property
    def _node_volumes(self) -> list[np.ndarray]:
        space = self._space
        spaces = (space.velocity_space, space.pressure_space)
        return [node_volumes(space.sizes, each, space.problem.axisymmetric) for each in spaces]

    def scales(self) -> np.ndarray:
        space, velocity, pressure = self._space, [], []
        spaces = (space.velocity_space, space.pressure_space)
        for fluid, viscosity in zip(space.problem.fluids, self._slab.materials.viscosities, strict=True):
            inertia = space.problem.inertia * fluid.density / (float(self._slab.step) * space.degree**2)
            on_velocity, on_pressure = (
                4 * viscosity.at_nodes(each) + inertia * h**2
                for each, h in zip(spaces, self._node_spacing, strict=True)
            )
            velocity.append(self._node_spacing[0] / np.sqrt(on_velocity * self._node_volumes[0]))
            pressure.append(np.sqrt(on_pressure / self._node_volumes[1]))
        return self._spread(velocity + pressure + self._further_scales())

    @cached_property
    def _positions(self) -> np.ndarray:
        return node_coordinates(self._space.velocity_space)

    def _viscous_reach(self) -> float:
        """How far momentum diffuses in a step, in the least spacing of the velocity's nodes."""
        problem, fine = self._space.problem, self._space.sizes.smallest / self._space.degree
        pairs = zip(self._slab.materials.viscosities, problem.fluids, strict=True)
        diffusivity = max(viscosity.greatest / fluid.density for viscosity, fluid in pairs)
        return np.sqrt(float(self._slab.step) * diffusivity) / fine if problem.inertia else np.inf

    def _motions(self, x: np.ndarray) -> list[np.ndarray]:
        """Each as [node, component, mode], at the positions `x`."""
        axes = np.eye(self._space.dimension)
        motions = [np.broadcast_to(axis, x.shape) for axis in axes]
        if self._viscous_reach() > REACH_FOR_ROTATIONS:
            motions += [x[:, [i]] * axes[j] - x[:, [j]] * axes[i] for i in range(len(axes)) for j in range(i)]
        return [motion[:, :, None] * unit for motion in motions for unit in np.eye(self._basis.size)]

    def rigid_motions(self) -> list[np.ndarray]:
        pressure = np.zeros((len(self._node_spacing[1]), 1, self._basis.size))
        others = [pressure] * 2 + [np.zeros((len(self._positions), 1, self._basis.size))] * self._further
        return [self.unknowns.pack([u, u, *others]) for u in self._motions(self._positions)]

    def velocity_patches(self) -> Patches:
        outer, inner = (part.carriers for part in self.unknowns.parts[:2])
        doubled, *places = np.intersect1d(outer, inner, assume_unique=True, return_indices=True)
        twins = np.column_stack([places[0], len(outer) + places[1]])
        patches = csr_array(
            (np.ones(twins.size), twins.ravel(), np.arange(0, twins.size + 1, 2)),
            shape=(len(twins), len(outer) + len(inner)),
        )
        if self._space.degree == 1:
            return Patches(patches, backend.global_numbers(self._space.velocity_space)[doubled])
        # Many polynomials of higher degree vanish on the interface, and a patch must hold whole ones.
        vertices = fd.FunctionSpace(self._space.mesh, "CG", 1)
        stars = csr_array(evaluation_matrix(vertices, self._space.velocity_space)[doubled].T) @ patches
        is_used = np.diff(stars.indptr) > 0
        return Patches(stars[is_used], backend.global_numbers(vertices)[is_used])

    @cached_property
    def _pressure_positions(self) -> np.ndarray:
        return node_coordinates(self._space.pressure_space)

    def coarse_velocity(self) -> CoarseVelocity | None:
        if self._viscous_reach() < REACH_FOR_MULTIGRID:
            return None
        space, coarse = self._space, self._pressure_unknowns
        coarse.update()
        evaluation, rows = evaluation_matrix(space.pressure_space, space.velocity_space), []
        for velocity, pressure in zip(self.unknowns.parts[:2], coarse.parts, strict=True):
            slots = pressure.slots
            shares = csr_array(
                (
                    (slots >= 0).ravel() / slots.shape[1],
                    np.append(coarse.slots.first, 0)[slots].ravel(),
                    np.arange(0, slots.size + 1, slots.shape[1]),
                ),
                shape=(len(slots), coarse.size),
            )
            rows.append(evaluation[velocity.carriers] @ shares)
        motions = [coarse.pack([each, each]) for each in self._motions(self._pressure_positions)]
        return CoarseVelocity(vstack(rows, format="csr"), motions)

    def near_interface(self) -> np.ndarray:
        unknowns, space = self.unknowns, self._space
        pressure_nodes = unknowns.active_nodes(2) & unknowns.active_nodes(3)
        # The band holds every velocity that its pressures act on, which keeps its own problem regular.
        cells = pressure_nodes[backend.cell_nodes(space.pressure_space)].any(axis=1)
        velocity_nodes = np.zeros(len(self._node_spacing[0]), dtype=np.int32)
        velocity_nodes[backend.cell_nodes(space.velocity_space)[cells]] = 1
        backend.reduce_halo(space.velocity_space, velocity_nodes, MPI.MAX)
        return self._spread(
            [velocity_nodes > 0] * 2 + [pressure_nodes] * 2 + [velocity_nodes > 0] * self._further
        )

    @cached_property
    def _pressure_unknowns(self) -> ActiveUnknowns:
        space = fd.MixedFunctionSpace([self._space.pressure_space] * 2)
        return ActiveUnknowns(space, self._slab.pressure_regions)

    @cached_property
    def _pressure_forms(self) -> tuple[ActiveForm, list[ActiveForm], list[ActiveForm]]:
        space = self._pressure_unknowns.space
        p, q = fd.TrialFunctions(space), fd.TestFunctions(space)
        ghost = sum(
            stabilisation.pressure_ghost_penalty(self._space, *each)
            for each in zip(self._slab.phases, p, q, strict=True)
        )
        if sheets.are_stabilised(self._space):
            for phase, p_i, q_i in zip(self._slab.phases, p, q, strict=True):
                ghost += sheets.pressure_penalty(self._space, phase, fd.grad(p_i), q_i)
        inertial_stages = self._slab.stages if self._space.problem.inertia else []
        # To the fluid around it, a very viscous body is a wall and not a free surface, however light it is.
        densities = [
            phase.density + phase.viscosity * self._slab.step * fd.Constant(thickness**-2)
            for phase, thickness in zip(
                self._slab.phases, (self._sizes.outer_thickness, self._sizes.inner_thickness), strict=True
            )
        ]
        return (
            ActiveForm(ghost),
            [ActiveForm(schur.viscous_part(stage.now, p, q)) for stage in self._slab.stages],
            [ActiveForm(schur.inertial_part(stage.now, p, q, densities)) for stage in inertial_stages],
        )

    def pressure_operators(self) -> tuple[PETSc.Mat, PETSc.Mat | None]:
        unknowns, (ghost, viscous, inertial) = self._pressure_unknowns, self._pressure_forms
        weights, modes = self._basis.weights, self._basis.size

        def operator(forms: list[ActiveForm], factor: float, ghost_factor: float) -> PETSc.Mat:
            terms = self._slab.through_time(forms, factor * weights)
            return assemble_matrix(unknowns, [Term(ghost, ghost_factor), *terms])

        with timed("SchurOperators"):
            unknowns.update()
            if not inertial:
                return operator(viscous, 1.0, 1.0), None
            # Where the ghost penalty alone holds a pressure, each part should give half of its inverse.
            rate = np.linalg.det(self.time_stiffness) ** (1 / modes)
            return operator(viscous, 1.0, 2.0), operator(inertial, float(self._slab.step), 2.0 * rate)
