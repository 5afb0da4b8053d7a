"""The end of one run as the start of another, whose mesh, fluids and walls may differ."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import firedrake as fd
import numpy as np
import ufl

from .. import backend
from ..adapt.seams import Seams
from ..adapt.transfer import Located, evaluated, owned_corners
from ..cut.mesh.exchange import rows_near
from ..cut.mesh.meshes import bounding_box, diameters, global_max, node_coordinates, periodic_shifts
from ..cut.mesh.points import TOLERANCE, search_tree
from ..levelset.closest_point import owned_seeds
from ..support.errors import InputError
from ..support.mirrors import folded, reflected
from .live import LiveState
from .problem.physics import FlowProblem
from .problem.transported import Field
from .state import NodalField, State
from .subdomains import INNER, OUTER, SIDES, Subdomain

#: No element of any run has a higher degree.
LEVEL_SET_DEGREE = 3
#: In heights of the nearest cell, how far two meshes of one curved wall may differ.
WALL_GAP = 0.5


class EarlierFlow:
    """Keeps what `live` holds, and gives its values on any mesh. Everything is collective.

    Its mirror images and periodic copies count too. Beyond these, it is as at its nearest boundary.
    """

    def __init__(self, live: LiveState) -> None:
        discretisation, state = live.discretisation, live.state
        self.elements, self._problem = discretisation.method.elements, discretisation.problem
        for name in (name for name, solid in self._problem.solids.items() if solid.moves):
            raise InputError(
                f"initial.results: that run's solid '{name}' moves, and a case cannot take over its place; "
                "go on with that run by --restart"
            )
        self._comm, self._corners = discretisation.comm, owned_corners(discretisation.mesh)
        self._box, self._seams = bounding_box(discretisation.mesh), Seams.of(discretisation.mesh)
        self._planes, self._shifts = live.diagnostics.symmetry.planes, periodic_shifts(discretisation.mesh)
        self._level_set, self._band_width = state.fields["level_set"], live.interface.band.width
        self._seeds, self._volumes = owned_seeds(live.cut)[0], live.interface.keeper.volumes()
        self._velocities = {side: self._velocity(live, side) for side in live.flow.velocities}
        if live.transported:
            state = live.transported.spread(state, np.ones_like(live.cut.cells))
        self._transported = {
            field.name: state.fields[field.name] for field in discretisation.transported_fields
        }

    @staticmethod
    def _velocity(live: LiveState, side: Subdomain) -> NodalField:
        """A coarser mesh needs it deeper in the other fluid than it was solved for, and takes that one's."""
        space, velocities = live.discretisation.velocity_space, live.flow.velocities
        own, other = (backend.read(velocities.get(part, velocities[side])) for part in (side, side.opposite))
        return NodalField(space, np.where(side.side(live.cut).active_nodes(space)[:, None], own, other))

    def _located(self, points: np.ndarray) -> tuple[Located, np.ndarray, np.ndarray]:
        """With the places in the earlier mesh that stand for `points`, and the signs of vectors there."""
        points, signs = folded(points, self._planes, self._box)
        points = self._seams.wrapped(points)
        return Located(self._corners, points.clip(*self._box), self._comm, may_miss=True), points, signs

    def _values(self, field: NodalField, space: fd.FunctionSpace, is_distance: bool = False) -> np.ndarray:
        """At the local nodes of `space`."""
        owned, total = backend.node_counts(space)
        located, points, signs = self._located(node_coordinates(space)[:owned])
        places = located.places.clip(-WALL_GAP)
        nodal = field.values[backend.cell_nodes(field.space)[located.cells]]
        found = located.to_points(
            evaluated(field.space, nodal, places / places.sum(axis=1, keepdims=True), is_distance)
        )
        if is_distance:
            found = self._uncapped(found, points, space.mesh())
        values = np.zeros((total, *space.value_shape))
        if space.value_shape:  # Only one of the two runs may have swirl.
            found[:, : signs.shape[1]] *= signs
            values[:owned, : found.shape[1]] = found[:, : values.shape[1]]
        else:
            values[:owned] = found
        return backend.update_halo(space, values)

    def _uncapped(self, level_set: np.ndarray, points: np.ndarray, mesh: fd.MeshGeometry) -> np.ndarray:
        """The level set is flat beyond its band, where a coarse mesh needs a slope to find small bodies."""
        reach = 2 * global_max(diameters(owned_corners(mesh)), self._comm)
        points = points.clip(*self._box)
        seeds = rows_near(self._seeds, points, reach, self._comm, self._shifts)
        distances = search_tree(seeds).query(points, eps=0.1, distance_upper_bound=reach)[0].clip(max=reach)
        is_far = (abs(level_set) > self._band_width) & (distances > abs(level_set))
        return np.where(is_far, np.sign(level_set) * distances, level_set)

    def _as_field(
        self, field: NodalField, space_on: Callable[..., fd.FunctionSpace], **options: bool
    ) -> Field:
        @lru_cache(maxsize=1)  # A run asks on one mesh after the other, and more than once on each.
        def on_mesh(mesh: fd.MeshGeometry) -> fd.Function:
            return fd.Function(space := space_on(mesh), val=self._values(field, space, **options))

        return lambda x, t: on_mesh(ufl.domain.extract_unique_domain(x))

    def with_shape(self, problem: FlowProblem) -> FlowProblem:
        """`problem` with this interface."""
        kinds = [
            "axisymmetric" if stated.axisymmetric else f"{stated.mesh.geometric_dimension}D"
            for stated in (self._problem, problem)
        ]
        if kinds[0] != kinds[1]:
            raise InputError(f"initial.results: that run is {kinds[0]}, and this case is {kinds[1]}")
        is_beyond = self._is_beyond(problem.mesh)
        if not global_max(~is_beyond, self._comm):
            raise InputError(
                f"initial.results: that run's mesh, in the box {self._box.tolist()}, "
                "has nothing in common with this one"
            )
        if global_max(is_beyond, self._comm):
            warnings.warn(
                "the mesh reaches beyond that of the earlier run; "
                "there it starts as at that one's nearest boundary",
                RuntimeWarning,
                stacklevel=2,
            )
        space_on = partial(fd.FunctionSpace, family="CG", degree=LEVEL_SET_DEGREE)
        return replace(problem, level_set=self._as_field(self._level_set, space_on, is_distance=True))

    def with_velocities(self, problem: FlowProblem) -> FlowProblem:
        """`problem` with these velocities. A fluid in the place of a void keeps its own."""
        velocities = {}
        for side in self._velocities.keys() & problem.fluids.keys():
            degree = max(self._velocities[side].space.ufl_element().degree(), 2)
            space_on = partial(
                fd.VectorFunctionSpace, family="CG", degree=degree, dim=problem.velocity_components
            )
            velocities[side.name_of("velocity")] = self._as_field(self._velocities[side], space_on)
        return replace(problem, **velocities)

    def _is_beyond(self, mesh: fd.MeshGeometry) -> np.ndarray:
        """For each owned cell, whether the earlier run had nothing at its centre."""
        located, points, _ = self._located(owned_corners(mesh).mean(axis=1))
        is_in_box = np.isclose(points, points.clip(*self._box), rtol=0, atol=1e-9 * np.ptp(self._box)).all(
            axis=1
        )
        return ~(is_in_box & located.to_points(located.places.min(axis=1) > -WALL_GAP))

    def _target_volumes(self, live: LiveState) -> np.ndarray | None:
        """[side, owned cell], or None if the new mesh has cut off or continued both fluids.

        Solids of one run may do so too, and need not be the other's.
        """
        if self._problem.solids or live.discretisation.problem.solids:
            return None
        mesh, comm, own = live.discretisation.mesh, self._comm, live.interface.keeper.volumes()
        box, centres, volumes = bounding_box(mesh), self._corners.mean(axis=1), self._volumes
        for axis, position in self._planes:
            if box[0, axis] + TOLERANCE * np.ptp(box) < position < box[1, axis] - TOLERANCE * np.ptp(box) or (
                (box[:, axis].mean() - position) * (self._box[:, axis].mean() - position) < 0
            ):
                centres, volumes = (
                    np.vstack([centres, reflected(centres, axis, position)]),
                    np.tile(volumes, 2),
                )
        located = Located(owned_corners(mesh), centres.clip(*box), comm, may_miss=True)
        is_kept = (centres == centres.clip(*box)).all(axis=1)
        is_kept &= located.to_points(located.places.min(axis=1) > -WALL_GAP)
        targets = np.array([located.cell_sums(of_side * is_kept) for of_side in volumes])
        added = own * self._is_beyond(mesh)
        # What the new mesh's own mirrors stand for is not lost.
        is_imaged = (folded(centres, live.diagnostics.symmetry.planes, box)[1] < 0).any(axis=1)
        changes = comm.allreduce(added.sum(axis=1) + volumes @ (~is_kept & ~is_imaged))
        if changes.all():
            return None
        # The domain's volume is given, so one side takes what is left.
        void = live.discretisation.problem.void
        taker = SIDES.index(INNER if changes[1] or (void is INNER and not changes[0]) else OUTER)
        targets += added
        totals = comm.allreduce(targets.sum(axis=1))
        targets[taker] *= (comm.allreduce(own.sum()) - totals[1 - taker]) / (totals[taker] or np.inf)
        return targets

    def completed(self, live: LiveState, state: State) -> State:
        """The first `state` of a problem with this shape, given these volumes, scalars and surfactant."""
        if (targets := self._target_volumes(live)) is not None:
            state = live.restore_volumes(state, targets).with_numbers({"volume_correction": 0.0})
        if transported := live.transported:
            space, fields = live.discretisation.scalar_space, transported.fields
            values = {
                name: np.where(
                    transported.nodes[fields[name].subdomain],
                    self._values(field, space),
                    transported.initial[name],
                )
                for name, field in self._transported.items()
                if name in fields
            }
            state = transported.store(state, values)
        return state
