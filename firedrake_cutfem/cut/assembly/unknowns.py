"""The numbering of the active unknowns, and the way between it and Firedrake's functions."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import firedrake as fd
import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI

from ... import backend
from ...support.errors import InputError
from ..geometry.refinement import CoarseRegion
from ..geometry.regions import Region
from ..mesh.exchange import Halo

#: Freeing dropped vectors takes several reductions, so it waits for this many.
VECTORS_TO_A_CLEANUP = 10


@dataclass
class SubspaceUnknowns:
    """The unknowns of one part of a mixed space."""

    space: fd.FunctionSpace
    region: Region
    #: Unknowns per node.
    width: int
    #: Whether each local node lies in an active cell.
    active: np.ndarray
    #: The owned nodes that carry unknowns, and where these are among this rank's.
    owned_nodes: np.ndarray
    owned: slice
    #: [node, k]: the node's value is the mean of those in these slots; -1 for none.
    slots: np.ndarray


class Slots(NamedTuple):
    """The layout of the unknowns that a rank adds to, halo included, in global order."""

    #: Each slot's first global number, its number of unknowns, and where these start among the rank's.
    first: np.ndarray
    width: np.ndarray
    offset: np.ndarray
    #: Each unknown's global number, and which of them the rank owns.
    global_numbers: np.ndarray
    owned: slice
    #: The global number of the first unknown that the rank owns; that of each rank's, and the total.
    start: int
    ranges: np.ndarray

    @classmethod
    def of(cls, first: np.ndarray, width: np.ndarray, ranges: np.ndarray, rank: int) -> "Slots":
        offset, (start, stop) = (
            np.concatenate([[0], np.cumsum(width)]).astype(np.int32),
            ranges[rank : rank + 2].tolist(),
        )
        shifts = np.repeat(first - offset[:-1], width)
        numbers = (np.arange(len(shifts)) + shifts).astype(PETSc.IntType)
        begin = offset[np.searchsorted(first, start)]
        return cls(first, width, offset, numbers, slice(begin, begin + stop - start), start, ranges)

    def in_halo(self, values: np.ndarray) -> np.ndarray:
        """From a value for each of the rank's unknowns, those that others own."""
        return np.concatenate([values[: self.owned.start], values[self.owned.stop :]])

    @property
    def sizes(self) -> tuple[int, int]:
        """Local and global, as PETSc takes them."""
        return self.owned.stop - self.owned.start, int(self.ranges[-1])


class ActiveUnknowns:
    """A numbering of the unknowns of a space that lie in active cells. Call `update` when these change.

    The unknowns of one node form a *slot*. A rank has slots for its halo too, in global order.

    Args:
        space: A function space, which may be mixed.
        regions: A region of a cut or a sweep, or a list with one for each part of a mixed space.
        modes: The number of coefficients in time of each unknown. They are stored next to each other.

    Example:
        unknowns = ActiveUnknowns(V, cut.negative)
        matrix = ActiveForm(a).assemble(unknowns)
    """

    def __init__(self, space: fd.FunctionSpace, regions: Region | Sequence[Region], modes: int = 1) -> None:
        self._regions = [regions] * len(space) if isinstance(regions, Region) else list(regions)
        if len(self._regions) != len(space):
            raise InputError(f"a space of {len(space)} parts needs as many regions, not {len(self._regions)}")
        self.space, self.modes, self.comm = space, modes, space.comm
        self._numbered_cells: list[bytes] | None = None
        self._halo: Halo | None = None
        self._model: PETSc.Vec | None = None
        self._vectors = itertools.count(1)
        self.update()

    def update(self) -> None:
        """Number the unknowns again, if their cells have changed. Collective."""
        cells = [region.cells.tobytes() for region in self._regions]
        if self.comm.allreduce(cells == self._numbered_cells, MPI.LAND):
            return
        self._numbered_cells, self._halo, self._model = cells, None, None
        self.free_dropped_objects()
        #: What sums over this numbering share: the last matrix's pattern, and the C code's arguments.
        self.last_pattern: Any = None
        self.bound_arguments: Any = None
        self.parts, carrying, count = [], [], 0
        for space, region in zip(self.space, self._regions, strict=True):
            active = carries = region.active_nodes(space)
            if isinstance(region, CoarseRegion):
                carries = active & (region.parents[:, 0] == np.arange(len(active)))
            owned_nodes = np.flatnonzero(carries[: backend.node_counts(space)[0]])
            width = space.block_size * self.modes
            owned = slice(count, count + width * len(owned_nodes))
            self.parts.append(SubspaceUnknowns(space, region, width, active, owned_nodes, owned, np.empty(0)))
            carrying.append(np.flatnonzero(carries))
            count = owned.stop
        #: [rank, part]: where each part starts among the rank's unknowns, and then their number.
        self._bounds = np.empty((self.comm.size, len(self.parts) + 1), int)
        self.comm.Allgather(np.array([*(part.owned.start for part in self.parts), count]), self._bounds)
        self._ranges = np.append(0, self._bounds[:, -1].cumsum())
        self.owned_size, self.size, self._start = (
            count,
            int(self._ranges[-1]),
            int(self._ranges[self.comm.rank]),
        )
        self._make_slots(carrying)

    def free_dropped_objects(self) -> None:
        """On several ranks petsc4py only lists the vectors and matrices that Python drops. Collective."""
        if self.comm.size > 1:
            PETSc.garbage_cleanup(self.comm)

    def _make_slots(self, carrying: list[np.ndarray]) -> None:
        firsts = []
        for field, nodes in zip(self.parts, carrying, strict=True):
            first = np.zeros(len(field.active), dtype=PETSc.IntType)
            first[field.owned_nodes] = self._start + np.arange(
                field.owned.start, field.owned.stop, field.width
            )
            firsts.append(backend.update_halo(field.space, first)[nodes])
        order = np.argsort(np.concatenate(firsts), kind="stable")
        widths = np.repeat([field.width for field in self.parts], [len(nodes) for nodes in carrying])
        slot_first, slot_width = np.concatenate(firsts)[order], widths[order].astype(np.int32)
        self.slots = Slots.of(slot_first, slot_width, self._ranges, self.comm.rank)

        for field, nodes, first in zip(self.parts, carrying, firsts, strict=True):
            # The spare last entry answers for the parents that are -1.
            slots = np.full(len(field.active) + 1, -1, dtype=np.int32)
            slots[nodes] = np.searchsorted(slot_first, first)
            region = field.region
            field.slots = slots[region.parents] if isinstance(region, CoarseRegion) else slots[:-1, None]

    def add_halo_to_owners(self, values: np.ndarray) -> np.ndarray:
        """The sums for the owned unknowns, from all ranks' `values` for their slots. Collective."""
        slots, owned = self.slots, values[self.slots.owned]
        if self.comm.size > 1:
            if self._halo is None:
                self._halo = Halo(
                    self.owned_size, slots.in_halo(slots.global_numbers), self._ranges, self.comm
                )
            self._halo.add_to_owners(owned, slots.in_halo(values))
        return owned

    def create_vector(self) -> PETSc.Vec:
        """Return a new PETSc vector with an entry for each unknown."""
        if self._model is None:  # Ranks must agree on a new vector's layout, but not on a copy's.
            self._model = PETSc.Vec().createMPI((self.owned_size, self.size), comm=self.comm)
        if next(self._vectors) % VECTORS_TO_A_CLEANUP == 0:
            self.free_dropped_objects()
        return self._model.duplicate()

    def owned_slice(self, parts: Sequence[int]) -> slice:
        """Where consecutive parts of the mixed space lie among this rank's unknowns."""
        return slice(self.parts[parts[0]].owned.start, self.parts[parts[-1]].owned.stop)

    def index_set(self, parts: Sequence[int]) -> PETSc.IS:
        """Return the unknowns of the consecutive `parts` of the mixed space, for `PCFIELDSPLIT`."""
        owned = self.owned_slice(parts)
        indices = PETSc.IS().createStride(
            owned.stop - owned.start, self._start + owned.start, 1, comm=self.comm
        )
        indices.setBlockSize(self.block_size(parts))
        return indices

    def slots_of(self, parts: Sequence[int]) -> Slots:
        """As if consecutive parts of the mixed space were all: other slots have no width."""
        if len(parts) == len(self.parts):
            return self.slots
        slots, begins, lows = self.slots, self._ranges[:-1], self._bounds[:, parts[0]]
        counts = self._bounds[:, parts[-1] + 1] - lows
        owners = np.searchsorted(begins, slots.first, side="right") - 1
        starts, places = np.append(0, np.cumsum(counts)), slots.first - (begins + lows)[owners]
        first = (starts[owners] + places.clip(0, counts[owners])).astype(PETSc.IntType)
        width = slots.width * ((places >= 0) & (places < counts[owners]))
        return Slots.of(first, width, starts, self.comm.rank)

    def block_size(self, parts: Sequence[int]) -> int:
        return int(np.gcd.reduce([self.parts[part].width for part in parts]))

    def active_nodes(self, part: int = 0) -> np.ndarray:
        """Whether each of this rank's nodes of one part, halo included, has a value."""
        return self.parts[part].active

    def keys(self) -> np.ndarray:
        """An ascending number for each of this rank's unknowns, which it keeps through updates."""
        keys, start = [], 0
        for field in self.parts:
            keys.append((start + field.width * field.owned_nodes[:, None] + np.arange(field.width)).ravel())
            start += field.width * len(field.active)
        return np.concatenate(keys)

    def pack(self, arrays: Sequence[np.ndarray]) -> np.ndarray:
        """This rank's unknowns, from an array [node, component, mode] for each part."""
        pieces = [values[field.owned_nodes].ravel() for field, values in zip(self.parts, arrays, strict=True)]
        return np.concatenate(pieces)

    def unpack(self, owned_values: np.ndarray) -> list[np.ndarray]:
        """The reverse of `pack`, with halos, and zero at inactive nodes. Collective."""
        arrays = []
        for field in self.parts:
            values = np.zeros((len(field.active), field.space.block_size, self.modes))
            values[field.owned_nodes] = owned_values[field.owned].reshape(-1, *values.shape[1:])
            backend.update_halo(field.space, values)
            if isinstance(field.region, CoarseRegion):
                first, second = field.region.parents.T
                values = (values.take(first, axis=0) + values.take(second, axis=0)) / 2
                values[~field.active] = 0.0
                backend.update_halo(field.space, values)
            arrays.append(values)
        return arrays

    def to_vector(self, function: fd.Function) -> PETSc.Vec:
        """Return a new vector with the active values of `function`, for one mode."""
        backend.note_untaped_use([function])
        vector = self.create_vector()
        vector.array[:] = self.pack([backend.read(part) for part in function.subfunctions])
        return vector

    def to_function(self, vector: PETSc.Vec, function: fd.Function) -> fd.Function:
        """Set `function` to `vector`, for one mode, and to zero at the inactive nodes. Returns it."""
        with backend.untaped_change([function]):
            backend.assign_each(function.subfunctions, self.unpack(vector.array_r))
        return function
