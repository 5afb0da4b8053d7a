"""The interface's motion through a slab."""

import warnings
from contextlib import AbstractContextManager, nullcontext
from itertools import pairwise

import numpy as np

from ... import backend
from ...cut.geometry.regions import Region
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import cell_corners, global_max
from ...levelset.band import NarrowBand
from ...levelset.bodies import remove_unresolved, undo_new_specks
from ...levelset.closest_point import owned_seeds, vertex_values
from ...levelset.films import Films
from ...levelset.polynomials import Polynomials
from ...levelset.redistance import Redistancing
from ...levelset.repairs.initial import break_ties, restore_corners, restore_films
from ...levelset.repairs.necks import break_necks
from ...levelset.repairs.volume import VolumeKeeper
from ...levelset.seams import is_periodic, joined_across_seams, values_in_cells
from ...levelset.transport import TransportStep
from ...support.errors import SimulationError
from ...support.timing import phase
from ..discrete.boundaries import BoundaryLayout
from ..discrete.discretisation import Discretisation
from ..discrete.materials import Materials
from ..discrete.patches import Patch
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields, combine
from ..state import NodalField, State
from ..stepping.accuracy import place_text
from .contact import ContactLines
from .extension import LightFluid
from .fluxes import SlabFluxes
from .geometry import Geometry
from .inlets import InflowLevelSet
from .scales import BodySizes

# A step this long is a blow-up, and its band would fill the mesh.
MAX_TRAVEL = 25


class MovingInterface:
    """`geometries` are those of the slab being solved. The first, `current`, is where the last one ended.

    It starts as the interface of `state`, or else as the problem's initial one.
    """

    def __init__(
        self,
        space: Discretisation,
        layout: BoundaryLayout,
        basis: TimeBasis,
        materials: Materials,
        open_patches: list[Patch],
        state: State | None,
    ) -> None:
        self._space, self._basis, self._travel = space, basis, 0.0
        method, spacing = space.method, space.sizes.spacing
        self.band = NarrowBand(space.level_set_space)
        self.light_fluid = LightFluid(space, self.band)
        self._inflow = InflowLevelSet(space, layout, self.band)
        self._contact = contact = ContactLines(space, layout)
        self._films = films = Films(spacing)
        given = None if state else space.field("level_set", space.problem.level_set, 0.0)
        first = state["level_set"] if state else space.interpolate("the level set", given, self.band.space)
        if state is None and is_periodic(space.mesh):
            first = joined_across_seams(self.band.space, values_in_cells(given, self.band.space))
        self.current = Geometry(space, contact, films, materials, first)
        cut = self.current.cut
        self.redistancing = Redistancing(
            cut, self.band, spacing, method.redistancing, method.redistancing_tolerance
        )
        if state is None:
            break_ties(cut)
            self.redistancing.start()
            films.find(cut, space.problem.has_surface_tension)
            if films.exist:
                restore_films(cut, given, space.sizes.at_nodes(self.band.space))
            restore_corners(cut, self.band, given, first, space.ring)
            self._remove_unresolved("is too small for the mesh")

        values = backend.read(self.current.level_set)
        self.geometries = [
            self.current,
            *(Geometry(space, contact, films, materials, values) for _ in basis.geometry_times[1:]),
        ]
        self._near_interface = Region(space.mesh)
        self._transports = [
            TransportStep(
                self.band,
                old.velocity,
                new.velocity,
                spacing,
                self._inflow.value,
                self._near_interface,
                contact.is_pinned,
                contact.is_at_rim,
            )
            for old, new in pairwise(self.geometries)
        ]
        self.sizes = BodySizes.among(state.numbers) if state else BodySizes.of(space, cut)
        self._open_cells = np.zeros(len(cut.cells), dtype=bool)
        self._open_cells[layout.cells[layout.covered_by(open_patches)]] = True
        self._fluxes = SlabFluxes(space, layout, basis, self.geometries, open_patches)
        self._keeper = VolumeKeeper(cut, self.band, space.ring, self._open_cells, bool(space.problem.scalars))
        self.current.use_curvature(self.sizes.length)

    def show(self, state: State) -> None:
        backend.set_constant(self.current.time, state.clock.time)
        backend.assign(self.current.level_set, state["level_set"])
        self.current.cut.update()
        self.band.restore(state["band_distance"], state.numbers["band_width"])
        self.redistancing.residual_drift = state.numbers["residual_drift"]
        self._keeper.added = state.numbers["volume_correction"]

    def prepare_for_slab(self, state: State) -> None:
        """Find the films and the pinned lines after `state`, whose interface must be the current one."""
        films, had_films = self._films, self._films.exist
        films.find(self.current.cut, self._space.problem.has_surface_tension and state.numbers["bodies"] > 1)
        if self._contact.is_pinned is not None:
            outer, inner = SlabFields.of(state).velocities(self._basis.constant)
            travel = self.current.velocity.mixed(outer, inner) * state.clock.last_step
            self._contact.decide(self.current.cut, travel, state.clock.time)
        if had_films or films.exist or self._contact.is_pinned is not None:
            self.current.forget_curvature()

    def recorded_in(self, state: State) -> State:
        """The reverse of `show`."""
        functions = {"level_set": self.current.level_set, "band_distance": self.band.distance}
        numbers = {"band_width": self.band.width, "residual_drift": self.redistancing.residual_drift}
        numbers["volume_correction"] = self._keeper.added
        return state.with_fields(
            {name: NodalField(self.band.space, backend.read(each).copy()) for name, each in functions.items()}
        ).with_numbers(numbers | self.sizes._asdict())

    def cell_volumes(self) -> np.ndarray:
        """[fluid, owned cell], with the outer fluid first."""
        return self._keeper.volumes()

    def restore_volumes(self, due: np.ndarray) -> None:
        self._keeper.restore(due)

    def hold(self, time: float) -> None:
        """Give the whole slab the current geometry."""
        for geometry in self.geometries:
            backend.set_constant(geometry.time, time)
            backend.assign(geometry.level_set, backend.read(self.current.level_set))
        self.recut()

    def move(self, fields: SlabFields, time: float, step: float, is_correction: bool) -> None:
        """Transport the level set through the slab. The cuts say whose velocity acts, and do not move.

        A correction starts from the last move's solutions.
        """
        is_correction &= not self._make_room(fields, step)
        with phase("LevelSet"):
            times = self._basis.geometry_times
            self._near_interface.set_cells(self.band.cells, self.current.cut.cells & ~self._films.cells)
            for geometry, fraction in zip(self.geometries, times, strict=True):
                backend.set_constant(geometry.time, time + fraction * step)
                velocities = fields.velocities(self._basis.at(fraction))
                mean = geometry.velocity.mixed(*velocities)
                outer, inner = self.light_fluid.transporting(velocities, mean)
                geometry.velocity.assign(outer, inner, mean)
            for functions, fraction in zip(self._fluxes.velocities, times, strict=False):
                backend.assign_each(functions, fields.velocities(self._basis.at(fraction)))
            for transport, (start, stop) in zip(self._transports, pairwise(times), strict=True):
                self._inflow.update(time + stop * step)
                share = stop - start
                transport(share * step, share * self._courant_number, is_correction)

    def _make_room(self, fields: SlabFields, step: float) -> bool:
        """Whether that took a new band."""
        space, cut = self._space, self.current.cut
        nodes = backend.cell_nodes(space.velocity_space)[cut.cells]
        speeds = [np.linalg.norm(combine(each[nodes], self._basis.values.T), axis=2) for each in fields[:2]]
        # At each node one of the two is a real velocity, and the other an extension that may be larger.
        travels = step * np.minimum(*speeds).max(axis=(1, 2))
        self._travel = global_max(travels, space.comm)
        self._courant_number = global_max(travels / backend.read(space.sizes.spacing)[cut.cells], space.comm)
        if self._travel > MAX_TRAVEL * (self.band.cell_diameter(cut) or np.inf):
            raise SimulationError(f"the interface would cross more than {MAX_TRAVEL} cells in one step")
        if self.band.has_room(cut, self._travel):
            return False
        with phase("Redistance"), self._keeping_volume():
            self.redistancing(self._travel)
        return True

    def recut(self) -> None:
        """Make the cuts follow the level sets that `move` left."""
        with phase("Geometry"):
            for geometry in self.geometries[1:]:
                geometry.cut.update()
                undo_new_specks(geometry.cut, backend.read(self.current.level_set), self._inflow.cells)

    def final_values(self) -> np.ndarray:
        """The last level set at the vertices of the last cut's owned cut cells, in units of the cell size."""
        last = self.geometries[-1]
        cells = entities(last.cut.cells[: backend.owned_count(last.cut.mesh)])
        return vertex_values(last.level_set, cells) / backend.read(self._space.sizes.spacing)[cells, None]

    def largest_displacement(self) -> float:
        """How far the interface has moved along its normal during the slab."""
        cut = self.current.cut
        seeds, before, cells = owned_seeds(cut)
        after = Polynomials.of(self.geometries[-1].level_set, cells, cell_corners(cut.mesh, cells))
        (old, gradient), (new, _) = before.at(seeds), after.at(seeds)
        return global_max(abs(new - old) / np.linalg.norm(gradient, axis=1).clip(0.1), self._space.comm)

    def reach(self) -> float:
        """How far the nodes of a body can be from those that it had before the last slab."""
        return self._travel + 2 * self.band.cell_diameter(self.current.cut)

    def accept(self, time: float, step: float) -> None:
        """Make the end of the slab the current geometry."""
        current = self.current
        was_at_opening = self._touches_opening()
        with self._keeping_volume(step):
            backend.set_constant(current.time, time)
            backend.assign(current.level_set, backend.read(self.geometries[-1].level_set))
            has_new_body = self._inflow.start_new_bodies(current.level_set, self._fluxes.depths(step))
            with phase("Geometry"):
                current.cut.update()
            with phase("Redistance"):
                if self._break_necks() or has_new_body or self.redistancing.has_drifted():
                    self.redistancing(self._travel)
                has_removed = self._remove_unresolved(
                    f"shrank below the mesh size at t = {time:.6g}", was_at_opening
                )
        if was_at_opening and not has_removed and not self._touches_opening():
            self._report_if_gone(time)

    def _break_necks(self) -> bool:
        space, cut = self._space, self.current.cut
        if not (space.problem.axisymmetric and space.problem.has_surface_tension):
            return False
        if has_broken := break_necks(
            cut, self.band.coordinates, backend.read(space.sizes.spacing) / space.degree
        ):
            cut.update()
        return has_broken

    def _touches_opening(self) -> bool:
        return global_max(self._open_cells & self.current.cut.cells, self._space.comm) > 0

    def _report_if_gone(self, time: float) -> None:
        if self.band.cell_diameter(self.current.cut) == 0:
            warnings.warn(
                f"the last interface left the domain at t = {time:.6g}", RuntimeWarning, stacklevel=2
            )

    def _remove_unresolved(self, event: str, was_at_opening: bool = False) -> bool:
        cut, spacing = self.current.cut, backend.read(self._space.sizes.spacing)
        has_removed = False
        for name, side in (("inner", cut.positive), ("outer", cut.negative)):
            if (centres := remove_unresolved(cut, self.band, spacing, side, self._inflow.cells)) is None:
                continue
            has_removed = True
            cut.update()
            self.redistancing(self._travel)
            for centre in centres:
                cause = f"left the domain or {event}" if was_at_opening else event
                warnings.warn(
                    f"a body of the {name} fluid near {place_text(centre)} {cause}; it was removed",
                    RuntimeWarning,
                    stacklevel=2,
                )
        return has_removed

    def _keeping_volume(self, step: float = 0.0) -> AbstractContextManager[None]:
        """But for what crosses the boundary in the slab, if that has the length `step`."""
        if not self._space.method.conserve_volume:
            return nullcontext()
        return self._keeper.across_change(self._fluxes.gains(step) if step else 0.0)
