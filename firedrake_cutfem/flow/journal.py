"""What a step has done, in order, for its adjoint to go back through. Only a step on the tape keeps one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import backend
from ..levelset.band import NarrowBand
from ..levelset.repairs.volume import Shift
from .fields import SlabFields
from .state import State
from .subdomains import PerFluid

if TYPE_CHECKING:
    from .interface.geometry import Geometry

FILM = "a film between two bodies that are about to merge"


class Scene(NamedTuple):
    """The geometries just after an event. The lists have an entry for each of a slab's times."""

    level_sets: list[np.ndarray]
    #: The level sets that the cuts were made of. Transport leaves the cuts behind.
    cuts: list[np.ndarray]
    times: list[float]
    band_distance: np.ndarray
    band_width: float
    typical_viscosities: PerFluid[float]


class SlabBegun(NamedTuple):
    """The slab has the geometry of `state`, and its flow extrapolated by `ratio`, or else as it is."""

    state: State
    ratio: float | None
    wave_share: float
    blending: float


class Transported(NamedTuple):
    fields: SlabFields
    time: float
    step: float
    courant_number: float


class Recut(NamedTuple):
    """Where the level sets differ from those that transport left, specks were undone."""


class Solved(NamedTuple):
    """`fields` are the solution with its extensions."""

    predicted: SlabFields
    fields: SlabFields
    step: float
    moves: bool
    penalty_factor: float
    ambient_pressure: float


class MadeConsistent(NamedTuple):
    """The velocities at the end of the last solution have become the state's."""


class VolumesMeasured(NamedTuple):
    """The bodies' volumes have become the targets of the next shift."""


class Accepted(NamedTuple):
    """The last level set has become the first, and the flow through the boundary has changed the targets."""

    step: float


class Redistanced(NamedTuple):
    pass


Event = (
    SlabBegun
    | Transported
    | Recut
    | Solved
    | MadeConsistent
    | VolumesMeasured
    | Accepted
    | Redistanced
    | Shift
)


class Entry(NamedTuple):
    event: Event
    before: Scene
    after: Scene


class Journal:
    """Watches `geometries`, the first of which is the present interface's. It holds nothing but arrays."""

    def __init__(self, geometries: Sequence["Geometry"], band: NarrowBand) -> None:
        self._geometries, self._band = geometries, band
        self.clear()

    def clear(self) -> None:
        self.entries: list[Entry] = []
        #: What has happened that has no derivative.
        self.obstacle = ""
        self._scene: Scene | None = None
        self._revisions = [-1] * len(self._geometries)

    def _watch(self) -> Scene:
        """An array that has not changed is shared with the last scene. Collective."""
        last, geometries, comm = self._scene, self._geometries, self._band.mesh.comm
        arrays = [
            *(backend.read(geometry.level_set) for geometry in geometries),
            backend.read(self._band.distance),
        ]
        known = [*last.level_sets, last.band_distance] if last else [arrays[0][:0]] * len(arrays)
        differences = comm.allreduce(1 - np.array(list(map(np.array_equal, arrays, known))))
        *level_sets, distance = (
            new.copy() if differs else old
            for new, old, differs in zip(arrays, known, differences, strict=True)
        )
        revisions = [geometry.cut.revision for geometry in geometries]
        cuts = [
            last.cuts[k] if last and revisions[k] == self._revisions[k] else values
            for k, values in enumerate(level_sets)
        ]
        times = [backend.constant_value(geometry.time) for geometry in geometries]
        viscosities = {side: mu.typical for side, mu in geometries[0].materials.viscosities.items()}
        self._scene = Scene(level_sets, cuts, times, distance, self._band.width, viscosities)
        self._revisions = revisions
        return self._scene

    def note(self, event: Event) -> None:
        """After it has happened. Collective."""
        before, after = self._scene, self._watch()
        self.entries.append(Entry(event, before or after, after))

    def refuse(self, obstacle: str) -> None:
        self.obstacle = self.obstacle or obstacle
