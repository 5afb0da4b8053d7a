"""Sides of cuts joined by & and |, and parts of an interface, as formulas."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from mpi4py import MPI

from ... import backend
from ...support.errors import InputError
from ..mesh import simplex
from ..mesh.simplices import Simplices
from .moments import INTERFACE, MOST_CUTS, NEGATIVE, POSITIVE
from .snapshots import LEAST_AT_MEETING, Snapshot, moments_in
from .weights import entities

if TYPE_CHECKING:
    from .cuts import Cut

Snapshots = Mapping["Cut", Snapshot]


class Half(NamedTuple):
    cut: "Cut"
    side: int

    def holds(self, of_half: Callable[["Half"], np.ndarray]) -> np.ndarray:
        return of_half(self)

    def cuts(self) -> set["Cut"]:
        return {self.cut}


class Joined(NamedTuple):
    operation: np.ufunc
    one: "Half | Joined"
    other: "Half | Joined"

    def holds(self, of_half: Callable[[Half], np.ndarray]) -> np.ndarray:
        return self.operation(self.one.holds(of_half), self.other.holds(of_half))

    def cuts(self) -> set["Cut"]:
        return self.one.cuts() | self.other.cuts()


class Group(NamedTuple):
    """Simplices that the same `cuts` cross, with the same pieces `wanted`, as in `Moments.of_several`."""

    simplices: Simplices
    entities: np.ndarray
    cuts: list["Cut"]
    wanted: np.ndarray
    #: The places among `cuts` of two whose interfaces meet, if that is what is wanted.
    pair: tuple[int, ...] = ()

    @property
    def part(self) -> int:
        """If there is one cut."""
        return INTERFACE if self.wanted[1].any() else NEGATIVE if self.wanted[0, 0] else POSITIVE

    def values(self, level_sets: Mapping["Cut", np.ndarray]) -> list[np.ndarray]:
        """Each cut's own [simplex, node], from all its local nodal values."""
        return [
            level_sets[cut][self.simplices.lagrange_nodes(cut.sign_space, self.entities)] for cut in self.cuts
        ]

    def moments(self, degree: int, values: list[np.ndarray], corners: np.ndarray) -> np.ndarray:
        """[simplex, monomial], of the kernel that `moments_in` gives for the last cut."""
        last, positions = self.cuts[-1], self.simplices.positions
        values = [
            value @ simplex.resampling(positions(cut.sign_space), cut.degree, positions(last.sign_space)).T
            if (cut.degree > 1 or self.pair) and cut.degree < last.degree
            else value
            for cut, value in zip(self.cuts, values, strict=True)
        ]
        kernel = moments_in(self.simplices, last.sign_space, degree)
        if self.pair:
            return kernel.of_meeting(values, corners, self.pair, np.asarray(self.wanted.any(axis=0)))
        return kernel.of_several(values, corners, self.wanted)


@dataclass(frozen=True)
class Shape:
    """Where `formula` holds or, with a `surface`, the part of that cut's interface in the closure of this.

    With a `second` surface it is the part of where the two meet.
    """

    formula: Half | Joined
    surface: "Cut | None" = None
    second: "Cut | None" = None

    @classmethod
    def interface_of(cls, cut: "Cut") -> "Shape":
        return cls(Joined(np.logical_or, Half(cut, NEGATIVE), Half(cut, POSITIVE)), cut)

    @cached_property
    def cuts(self) -> list["Cut"]:
        """In the order in which they cut, which all shapes share."""
        return sorted(self.formula.cuts(), key=lambda cut: (cut.degree, cut.serial))

    @property
    def surfaces(self) -> list["Cut"]:
        return [cut for cut in (self.surface, self.second) if cut]

    def level_sets(self, snapshots: Snapshots, least: float = 0.0) -> dict["Cut", np.ndarray]:
        """Each cut's nodal values for the kernels, with at least this share of the largest. Collective."""
        if self.second:
            least = max(least, LEAST_AT_MEETING)
            return {cut: snapshots[cut].in_general_position(k, least) for k, cut in enumerate(self.cuts)}
        return {cut: snapshots[cut].off_zero(least) if least else snapshots[cut].values for cut in self.cuts}

    def _possible(self, simplices: Simplices, snapshots: Snapshots) -> tuple[np.ndarray, np.ndarray]:
        """Which simplices it may touch, and which it surely covers."""
        may = self.formula.holds(lambda half: snapshots[half.cut].touched(simplices)[half.side])
        if self.surface:
            for cut in self.surfaces:
                may = may & np.logical_and(*snapshots[cut].touched(simplices))
            return may, np.zeros_like(may)
        return may, self.formula.holds(lambda half: ~snapshots[half.cut].touched(simplices)[1 - half.side])

    def _wanted(self, crossing: list["Cut"], sides: Mapping["Cut", int]) -> np.ndarray:
        signs = np.arange(2 ** len(crossing))
        bits = {cut: signs * 0 + side for cut, side in sides.items()}
        bits |= {cut: signs >> k & 1 for k, cut in enumerate(crossing)}
        holds = self.formula.holds(lambda half: bits[half.cut] == half.side)
        wanted = np.zeros((1 + len(crossing), len(signs)), dtype=bool)
        if self.surface:
            for cut in self.surfaces:
                holds = holds | holds[signs ^ 1 << crossing.index(cut)]
            wanted[1 + crossing.index(self.surface)] = holds
        else:
            wanted[0] = holds
        return wanted

    def split(self, simplices: Simplices, snapshots: Snapshots) -> tuple[np.ndarray, list[Group]]:
        """A mask of the simplices that it covers, and groups of those it may cover in part. Collective.

        Do not change the results: its cells and its weights of all degrees share them.
        """
        moment = [snapshots[cut] for cut in self.cuts]
        if simplices.kind not in self._splits or self._splits[simplices.kind][0] != moment:
            self._splits[simplices.kind] = moment, self._split(simplices, snapshots)
        return self._splits[simplices.kind][1]

    @cached_property
    def _splits(self) -> dict[str, tuple[list[Snapshot], tuple[np.ndarray, list[Group]]]]:
        """The last one for each kind of simplex, with its snapshots."""
        return {}

    def _split(self, simplices: Simplices, snapshots: Snapshots) -> tuple[np.ndarray, list[Group]]:
        backend.read(simplices.mesh.coordinates)  # Ranks have different groups, and each needs its corners.
        may, is_whole = self._possible(simplices, snapshots)
        candidates, is_whole = entities(may & ~is_whole), is_whole.copy()
        touched = [snapshots[cut].touched(simplices) for cut in self.cuts]
        states = np.column_stack(
            [np.where(n[candidates] & p[candidates], 2, p[candidates]) for n, p in touched]
        )
        if len(self.cuts) > MOST_CUTS and simplices.mesh.comm.allreduce(
            ((states == 2).sum(axis=1) > MOST_CUTS).any(), MPI.LOR
        ):
            raise InputError(
                f"more than {MOST_CUTS} of a region's interfaces pass through one cell; refine the mesh"
            )
        groups = []
        for state, members in _equal_rows(states):
            crossing = [cut for cut, kind in zip(self.cuts, state, strict=True) if kind == 2]
            wanted = self._wanted(crossing, dict(zip(self.cuts, state, strict=True)))
            if wanted[0].all():
                is_whole[candidates[members]] = True
            elif wanted.any():
                pair = tuple(map(crossing.index, self.surfaces)) if self.second else ()
                groups.append(Group(simplices, candidates[members], crossing, wanted, pair))
        return is_whole, groups

    def cells(self, simplices: Simplices, snapshots: Snapshots) -> tuple[np.ndarray, np.ndarray]:
        """Which owned cells it touches, and which of these it does not cover. Collective."""
        is_whole, groups = self.split(simplices, snapshots)
        band = np.zeros_like(is_whole)
        # As for one cut, the positive side touches a cell in which the level set only reaches zero.
        level_sets = self.level_sets(snapshots, 1e-40)
        for group in groups:
            band[group.entities] = len(group.cuts) == 1 or (
                group.moments(0, group.values(level_sets), simplices.corners(group.entities)).sum(axis=1) > 0
            )
        return is_whole | band, band


def _equal_rows(rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each distinct row, with the numbers of those that equal it."""
    order = np.lexsort(rows.T)
    starts = 1 + np.flatnonzero(np.diff(rows[order], axis=0).any(axis=1))
    return ((rows[members[0]], members) for members in np.split(order, starts) if len(members))
