"""The interface's motion through a slab."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ... import backend
from ...cut.geometry.regions import Region
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import cell_corners, global_max
from ...levelset.closest_point import owned_seeds, vertex_values
from ...levelset.polynomials import Polynomials
from ...levelset.transport import SplitVelocity, TransportStep
from ...support.errors import SimulationError
from ...support.roles import Role
from ...support.timing import timed
from ..discrete.boundaries import MeshBoundaries
from ..discrete.discretisation import Discretisation
from ..discrete.patches import Patch
from ..discrete.time_basis import TimeBasis
from ..fields import SlabFields, combine
from ..forms.stabilisation import WAVE_PENALTY
from ..journal import Accepted, Recut, Transported, VolumesMeasured
from ..solids.motion import SolidPath
from ..subdomains import INNER, SIDES
from .current import CurrentInterface
from .extension import VelocityExtension
from .fluxes import SlabFluxes
from .repairs import Change, Occasion, repair

# A step this long is a blow-up, and its band would fill the mesh.
MAX_TRAVEL = 25


class SlabMotion:
    """Transports the level set to a slab's quadrature times. Every method is collective.

    The first of `geometries` is the current interface's own. It moves only when the slab is accepted.
    """

    def __init__(
        self,
        discretisation: Discretisation,
        boundaries: MeshBoundaries,
        basis: TimeBasis,
        interface: CurrentInterface,
        open_patches: Sequence[Patch],
    ) -> None:
        self._discretisation, self._basis, self._interface, self._travel = (
            discretisation,
            basis,
            interface,
            0.0,
        )
        self.geometries = [interface.geometry, *(interface.geometry.copy() for _ in basis.geometry_times[1:])]
        #: Those that move, by their places among all.
        self.solids = {
            place: SolidPath(basis, [geometry.solids[place] for geometry in self.geometries])
            for place, solid in enumerate(interface.geometry.solids)
            if solid.moves
        }
        #: The most cells that the last move took the interface across.
        self.courant_number = 0.0
        self.extension = VelocityExtension(discretisation, interface.band)
        has_kink = not (discretisation.problem.void or discretisation.problem.denser)
        self.advecting = [
            SplitVelocity(
                geometry.cut, discretisation.in_plane_velocity_space, has_kink, geometry.level_set_rate
            )
            for geometry in self.geometries
        ]
        self._near_interface = Region(discretisation.mesh)
        self.fluxes = SlabFluxes(discretisation, boundaries, basis, self.geometries, open_patches)

    @cached_property
    def transports(self) -> list[TransportStep]:
        """A stationary solve needs none."""
        interface, contact = self._interface, self._interface.contact
        pinned = {
            place: lines.is_pinned
            for place, lines in enumerate(contact.on_solids)
            if lines.is_pinned is not None and place not in self.solids
        }
        return [
            TransportStep(
                interface.band,
                old,
                new,
                self._discretisation.sizes.spacing,
                interface.inlets.value,
                self._near_interface,
                contact.on_mesh.is_pinned,
                contact.on_mesh.is_at_rim,
                WAVE_PENALTY * interface.smoothing,
                pinned,
            )
            for old, new in pairwise(self.advecting)
        ]

    def hold(self, time: float) -> None:
        """Give the whole slab the current geometry."""
        for geometry in self.geometries:
            backend.set_constant(geometry.time, time)
        for geometry in self.geometries[1:]:
            backend.assign_with_halo(geometry.level_set, backend.read(self._interface.geometry.level_set))
            geometry.cut.update_cells()

    def move(self, fields: SlabFields, time: float, step: float, is_correction: bool) -> None:
        """Transport the level set through the slab. The cuts say whose velocity acts, and do not move.

        A correction starts from the last move's solutions.
        """
        interface, times = self._interface, self._basis.geometry_times
        is_correction &= not self.widen_band(fields, step)
        with timed("LevelSet"):
            self.load_velocities(fields, time, step)
            for transport, (start, stop) in zip(self.transports, pairwise(times), strict=True):
                interface.inlets.update(time + stop * step)
                share = stop - start
                transport(share * step, share * self.courant_number, is_correction)
        if interface.journal:
            interface.journal.note(Transported(fields, time, step, self.courant_number))

    def load_velocities(self, fields: SlabFields, time: float, step: float) -> None:
        """Set the velocities that transport the level set, and those of the flow through the boundary."""
        interface, times = self._interface, self._basis.geometry_times
        self._near_interface.set_cells(interface.band.cells, interface.cut.cells & ~interface.films.cells)
        for geometry, advecting, fraction in zip(self.geometries, self.advecting, times, strict=True):
            backend.set_constant(geometry.time, time + fraction * step)
            velocities = fields.velocities(self._basis.at(fraction))
            mean = geometry.materials.interface_velocity(velocities)
            negative, positive = self.extension.on_each_side(velocities, mean)
            advecting.assign(negative, positive, mean)
        self.fluxes.load(fields)

    def widen_band(self, fields: SlabFields, step: float) -> bool:
        """Widen the narrow band if the step would leave it. Returns whether it did."""
        discretisation, cut, band = self._discretisation, self._interface.cut, self._interface.band
        nodes = backend.cell_nodes(discretisation.velocity_space)[cut.cells]
        speeds = [
            np.linalg.norm(combine(modes[:, : discretisation.dimension][nodes], self._basis.values.T), axis=2)
            for side, modes in fields.with_role(Role.VELOCITY).items()
            if side in discretisation.problem.carriers
        ]
        # At each node one fluid's is a real velocity, and the other's an extension that may be larger.
        travels = step * np.minimum.reduce(speeds).max(axis=(1, 2))
        if discretisation.problem.phase_change:
            relative = [abs(geometry.relative_speeds()[nodes]) for geometry in self.geometries]
            travels += step * np.max(relative, axis=(0, 2))
        self._travel = global_max(travels, discretisation.comm)
        self.courant_number = global_max(
            travels / backend.read(discretisation.sizes.spacing)[cut.cells], discretisation.comm
        )
        if self._travel > MAX_TRAVEL * (band.cell_diameter(cut) or np.inf):
            raise SimulationError(f"the interface would cross more than {MAX_TRAVEL} cells in one step")
        if band.has_room(cut, self._travel):
            return False
        repair(self._change(Occasion.BAND_TOO_NARROW, needs_redistancing=True))
        return True

    def _change(self, occasion: Occasion, **details: Any) -> Change:
        """The start of a change of the current interface, across which each body keeps its volume."""
        interface = self._interface
        targets = interface.keeper.targets() if self._discretisation.method.conserve_volume else None
        if targets and interface.journal:
            interface.journal.note(VolumesMeasured())
        return Change(occasion, interface, interface.geometry, self._travel, targets, **details)

    def recut(self) -> None:
        """Make the cuts follow the level sets that `move` left, and the solids their speeds."""
        with timed("Geometry"):
            for path in self.solids.values():
                path.place()
        for geometry in self.geometries[1:]:
            repair(Change(Occasion.WITHIN_SLAB, self._interface, geometry))
        if self._interface.journal:
            self._interface.journal.note(Recut())

    def final_values(self) -> np.ndarray:
        """The last level set at the vertices of the last cut's owned cut cells, in units of the cell size."""
        last = self.geometries[-1]
        cells = entities(last.cut.cells[: backend.owned_count(last.cut.mesh)])
        return (
            vertex_values(last.level_set, cells)
            / backend.read(self._discretisation.sizes.spacing)[cells, None]
        )

    def largest_displacement(self) -> float:
        """How far the interface or a solid has moved along its normal during the slab."""
        cut = self._interface.cut
        seeds, before, cells = owned_seeds(cut)
        after = Polynomials.of(self.geometries[-1].level_set, cells, cell_corners(cut.mesh, cells))
        (old, gradient), (new, _) = before.at(seeds), after.at(seeds)
        ways = [abs(new - old) / np.linalg.norm(gradient, axis=1).clip(0.1)]
        ways += [abs(path.step * path.placed[-1].normal_speeds()) for path in self.solids.values()]
        return global_max(np.concatenate(ways), self._discretisation.comm)

    def reach(self) -> float:
        """How far the nodes of a body can be from those that it had before the last slab."""
        return self._travel + 2 * self._interface.band.cell_diameter(self._interface.cut)

    def accept(self, time: float, step: float, masses: np.ndarray | None = None) -> float:
        """Make the end of the slab the current interface, and repair it.

        `masses` have gone from the outer fluid into the inner one, in each owned cell. Returns their sum,
        with what was left of the bodies that have vanished.
        """
        interface, problem, gains = self._interface, self._discretisation.problem, self.fluxes.gains(step)
        if masses is not None:
            gains = self._with_phase_change(gains, masses)
        change = self._change(
            Occasion.END_OF_SLAB,
            gains=gains,
            inlet_depths=self.fluxes.depths(step),
            was_at_opening=interface.touches_opening(),
        )
        backend.set_constant(interface.geometry.time, time)
        for path in self.solids.values():
            path.accept()
        backend.assign_with_halo(interface.geometry.level_set, backend.read(self.geometries[-1].level_set))
        if interface.journal:
            interface.journal.note(Accepted(step))
        repair(change)
        if change.was_at_opening and not change.has_removed and not interface.exists():
            warnings.warn(
                f"the last interface left the domain at t = {time:.6g}", RuntimeWarning, stacklevel=2
            )
        if masses is None:
            return 0.0
        return self._discretisation.comm.allreduce(masses.sum()) + problem.density(INNER) * change.converted

    def _with_phase_change(self, gains: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """The volumes [side, owned cell] that the boundaries and the interface bring together.

        They add up to zero, but for the solver's error in the flow through the openings. That goes back
        there: it is small beside a vapour's flow, and need not be beside the liquid's change of volume.
        """
        density, comm = self._discretisation.problem.density, self._discretisation.comm
        total = gains + np.outer([side.sign / density(side) for side in SIDES], masses)
        excess, gross = comm.allreduce(np.array([total.sum(), abs(gains).sum()]))
        return total - abs(gains) * (excess / (gross or np.inf))
