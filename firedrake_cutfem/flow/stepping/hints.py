"""What the physics can tell the solvers about a slab's equations. None of it changes their solution."""

from collections.abc import Mapping
from functools import cached_property

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from scipy.sparse import csr_array, vstack

from ... import backend
from ...cut.assembly.forms import CompiledForm, Term, assemble_matrix
from ...cut.mesh.meshes import evaluation_matrix, marked_nodes, node_coordinates, node_volumes
from ...solvers.system import CoarseVelocity, Patches, ReusedSolvers
from ...support.roles import Role
from ...support.timing import timed
from ..discrete.discretisation import Discretisation
from ..discrete.time_basis import TimeBasis
from ..forms import pressure as pressure_forms
from ..forms import schur, sheets
from ..interface.scales import BodySizes
from ..layout import SolvedField
from ..unknowns import FieldUnknowns
from .slab import Slab

#: Multigrid is dear, and rotations make it dearer. They help only where viscosity reaches over so many nodes.
REACH_FOR_MULTIGRID, REACH_FOR_ROTATIONS = 1.5, 4.0


class SolverHints:
    """A `SlabSystem`. `transported_scales` has the nodal scales of any unknowns besides the flow's."""

    def __init__(
        self,
        discretisation: Discretisation,
        basis: TimeBasis,
        slab: Slab,
        sizes: BodySizes,
        transported_scales: Mapping[SolvedField, np.ndarray],
    ) -> None:
        self._discretisation, self._basis, self._slab, self._sizes = discretisation, basis, slab, sizes
        self._transported_scales = transported_scales
        self.unknowns, self.time_stiffness = slab.unknowns, basis.stiffness
        self.kept_factors, self.reused_solvers = None, ReusedSolvers()
        self._velocities, self._pressures = (
            discretisation.with_role(Role.VELOCITY),
            discretisation.with_role(Role.PRESSURE),
        )
        #: The spacing and the volume at each node of the velocity and of the pressure.
        self._node_sizes = {
            nodal: (
                discretisation.sizes.at_nodes(nodal),
                node_volumes(discretisation.sizes, nodal, discretisation.problem.axisymmetric),
            )
            for nodal in (discretisation.velocity_space, discretisation.pressure_space)
        }

    @property
    def is_closed(self) -> bool:
        return self._slab.is_closed

    def _scales_of(self, field: SolvedField) -> np.ndarray:
        if field in self._transported_scales:
            return self._transported_scales[field]
        discretisation, nodal, side = (
            self._discretisation,
            self._discretisation.function_space(field.element),
            field.subdomain,
        )
        h, volumes = self._node_sizes[nodal]
        inertia = (
            discretisation.problem.inertia
            * discretisation.problem.density(side)
            / (self._slab.length * discretisation.degree**2)
        )
        stiffness = 4 * self._slab.materials.viscosities[side].at_nodes(nodal) + inertia * h**2
        return (
            h / np.sqrt(stiffness * volumes) if field.role is Role.VELOCITY else np.sqrt(stiffness / volumes)
        )

    def scales(self) -> np.ndarray:
        return self.unknowns.spread(self._scales_of)

    @cached_property
    def _positions(self) -> np.ndarray:
        return node_coordinates(self._discretisation.velocity_space)

    def _viscous_reach(self) -> float:
        """How far momentum diffuses in a step, in the least spacing of the velocity's nodes."""
        problem, fine = (
            self._discretisation.problem,
            self._discretisation.sizes.smallest / self._discretisation.degree,
        )
        viscosities = self._slab.materials.viscosities
        diffusivity = max(viscosities[side].greatest / problem.density(side) for side in problem.fluids)
        return np.sqrt(self._slab.length * diffusivity) / fine if problem.inertia else np.inf

    def _motions(self, x: np.ndarray) -> list[np.ndarray]:
        """The rigid motions, each as [node, component, mode] at the positions `x`."""
        axes, dimension = np.eye(self._discretisation.coordinates.components), self._discretisation.dimension
        motions = [np.broadcast_to(axis, (len(x), len(axis))) for axis in axes]
        if self._viscous_reach() > REACH_FOR_ROTATIONS:
            motions += [x[:, [i]] * axes[j] - x[:, [j]] * axes[i] for i in range(dimension) for j in range(i)]
        return [motion[:, :, None] * unit for motion in motions for unit in np.eye(self._basis.size)]

    def rigid_motions(self) -> list[np.ndarray]:
        at_rest = {
            field: np.zeros((len(part.active), part.width)) for field, part in self.unknowns.of.items()
        }
        return [
            self.unknowns.gather(at_rest | dict.fromkeys(self._velocities, motion))
            for motion in self._motions(self._positions)
        ]

    def velocity_patches(self) -> Patches:
        owned_nodes = [self.unknowns.of[field].owned_nodes for field in self._velocities]
        owned, _ = backend.node_counts(self._discretisation.velocity_space)
        nodes, is_cut = np.concatenate(owned_nodes), self._slab.cut_nodes(Role.VELOCITY)[:owned]
        doubled, members = np.unique(nodes[is_cut[nodes]]), np.flatnonzero(is_cut[nodes])
        patches = csr_array(
            (np.ones(len(members)), (np.searchsorted(doubled, nodes[members]), members)),
            shape=(len(doubled), len(nodes)),
        )
        if self._discretisation.degree == 1:
            return Patches(patches, backend.global_numbers(self._discretisation.velocity_space)[doubled])
        # Many polynomials of higher degree vanish on the interface, and a patch must hold whole ones.
        vertices = fd.FunctionSpace(self._discretisation.mesh, "CG", 1)
        stars = (
            csr_array(evaluation_matrix(vertices, self._discretisation.velocity_space)[doubled].T) @ patches
        )
        is_used = np.diff(stars.indptr) > 0
        return Patches(stars[is_used], backend.global_numbers(vertices)[is_used])

    @cached_property
    def _pressure_positions(self) -> np.ndarray:
        return node_coordinates(self._discretisation.pressure_space)

    def coarse_velocity(self) -> CoarseVelocity | None:
        if self._viscous_reach() < REACH_FOR_MULTIGRID:
            return None
        discretisation, coarse = self._discretisation, self._pressure_unknowns
        coarse.update()
        evaluation, rows = evaluation_matrix(discretisation.pressure_space, discretisation.velocity_space), []
        for velocity, pressure in zip(self._velocities, self._pressures, strict=True):
            slots = coarse.of[pressure].slots
            shares = csr_array(
                (
                    (slots >= 0).ravel() / slots.shape[1],
                    np.append(coarse.slots.first, 0)[slots].ravel(),
                    np.arange(0, slots.size + 1, slots.shape[1]),
                ),
                shape=(len(slots), coarse.size),
            )
            rows.append(evaluation[self.unknowns.of[velocity].owned_nodes] @ shares)
        motions = [
            coarse.gather(dict.fromkeys(self._pressures, motion))
            for motion in self._motions(self._pressure_positions)
        ]
        return CoarseVelocity(vstack(rows, format="csr"), motions)

    def near_interface(self) -> np.ndarray:
        discretisation, pressure_nodes = self._discretisation, self._slab.cut_nodes(Role.PRESSURE)
        # The band holds every velocity that its pressures act on, which keeps its own problem regular.
        cells = pressure_nodes[backend.cell_nodes(discretisation.pressure_space)].any(axis=1)
        others = marked_nodes(
            discretisation.velocity_space, backend.cell_nodes(discretisation.velocity_space)[cells]
        )
        return self.unknowns.spread(lambda field: pressure_nodes if field.role is Role.PRESSURE else others)

    @cached_property
    def _pressure_unknowns(self) -> FieldUnknowns:
        return FieldUnknowns(self._discretisation, self._pressures, self._slab.region_of)

    @cached_property
    def _pressure_forms(self) -> tuple[CompiledForm, list[CompiledForm], list[CompiledForm]]:
        discretisation, slab, unknowns = self._discretisation, self._slab, self._pressure_unknowns
        p = {field.subdomain: trial for field, trial in unknowns.trials.items()}
        q = {field.subdomain: test for field, test in unknowns.tests.items()}
        ghost = sum(
            slab.ghost_terms.penalty(field, p[field.subdomain], q[field.subdomain])
            for field in self._pressures
        )
        for side, phase in slab.phases.items() if sheets.are_stabilised(discretisation) else ():
            ghost += sheets.pressure_penalty(discretisation, phase, fd.grad(p[side]), q[side], phase.thinness)
        for side, phase in slab.phases.items() if discretisation.problem.solids else ():
            ghost += sheets.pressure_penalty(
                discretisation, phase, fd.grad(p[side]), q[side], phase.splintered
            )
            ghost += pressure_forms.anchor(phase, p[side], q[side])
        inertial_stages = slab.stages if discretisation.problem.inertia else []
        # To the fluid around it, a very viscous body is a wall and not a free surface, however light it is.
        densities = {
            side: phase.density
            + phase.cell_viscosity * slab.step * fd.Constant(self._sizes.thickness(side) ** -2)
            for side, phase in slab.phases.items()
        }
        if discretisation.problem.has_damping:
            damped = slab.step * slab.stages[-1].now.field("damping", discretisation.problem.damping)
            densities = {
                side: density + slab.phases[side].density * damped for side, density in densities.items()
            }
        return (
            CompiledForm(ghost),
            [CompiledForm(schur.viscous_part(stage.now, p, q)) for stage in slab.stages],
            [CompiledForm(schur.inertial_part(stage.now, p, q, densities)) for stage in inertial_stages],
        )

    def pressure_operators(self) -> tuple[PETSc.Mat, PETSc.Mat | None]:
        unknowns, (ghost, viscous, inertial) = self._pressure_unknowns, self._pressure_forms
        weights, modes = self._basis.weights, self._basis.size

        def operator(forms: list[CompiledForm], factor: float, ghost_factor: float) -> PETSc.Mat:
            terms = self._slab.through_time(forms, factor * weights)
            return assemble_matrix(unknowns, [Term(ghost, ghost_factor), *terms])

        with timed("SchurOperators"):
            unknowns.update()
            if not inertial:
                return operator(viscous, 1.0, 1.0), None
            # Where the ghost penalty alone holds a pressure, each part should give half of its inverse.
            rate = np.linalg.det(self.time_stiffness) ** (1 / modes)
            return operator(viscous, 1.0, 2.0), operator(inertial, self._slab.length, 2.0 * rate)
