"""Keeping the volume of each body of both fluids."""

from functools import cached_property
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import spsolve

from ... import backend
from ...cut.assembly.forms import CompiledForm
from ...cut.assembly.unknowns import ActiveUnknowns
from ...cut.geometry.cuts import Cut
from ...cut.geometry.regions import whole_mesh
from ...cut.geometry.weights import entities
from ...cut.mesh.meshes import cellwise_space, periodic_shifts
from ..band import NarrowBand
from ..bodies import Bodies
from .territories import Territories, territories_of

MAX_ITERATIONS = 40
#: Relative errors of a volume. Where the fluids hold scalars, their totals can be kept no better than that.
TOLERANCE, TOLERANCE_WITH_SCALARS = 1e-11, 1e-13
#: In cell diameters. A body that needs a longer shift is not the one that had the volume.
LONGEST_SHIFT = 0.5


class Footprint(NamedTuple):
    """Masks of the nodes that a side has held, and of the cells that it has covered, during some change."""

    nodes: np.ndarray
    cells: np.ndarray

    def plus(self, other: "Footprint") -> "Footprint":
        return Footprint(self.nodes | other.nodes, self.cells | other.cells)


class VolumeTargets(NamedTuple):
    """The volumes that the bodies should keep, [side, owned cell], and where each side was."""

    volumes: np.ndarray
    footprints: list[Footprint]


class Transfers:
    """The volumes that the pieces of the interface must move from one body to the other.

    `pairs` has the losing and the gaining body of each piece. Each body that `is_kept` gets its gain. Where
    several pieces could serve, the least shifts in the L² norm do.
    """

    def __init__(self, pairs: np.ndarray, areas: np.ndarray, is_kept: np.ndarray) -> None:
        self.pairs, self._areas, self._is_kept = pairs, areas, is_kept
        pieces = np.arange(len(pairs)).repeat(2)
        incidence = coo_array((np.tile([-1.0, 1.0], len(pairs)), (pairs.ravel(), pieces))).tocsr()[is_kept]
        laplacian = incidence @ diags_array(areas) @ incidence.T
        # A part of the domain that is walled off from the rest would leave this singular.
        laplacian += diags_array(1e-13 * laplacian.diagonal())
        self._incidence, self._laplacian = incidence, laplacian.tocsc()

    def for_gains(self, gains: np.ndarray) -> np.ndarray:
        return self._areas * (
            self._incidence.T @ np.atleast_1d(spsolve(self._laplacian, gains[self._is_kept]))
        )

    def transposed(self, of_pieces: np.ndarray) -> np.ndarray:
        """A value for each body, from one for each piece."""
        of_bodies = np.zeros(len(self._is_kept))
        of_bodies[self._is_kept] = spsolve(self._laplacian, self._incidence @ (self._areas * of_pieces))
        return of_bodies


class Shift(NamedTuple):
    """How the volumes were restored: the level set has moved by a constant in each of the `pieces`."""

    pieces: Territories
    #: The bodies of the negative and of the positive side, if they have set the targets.
    outer: Territories | None
    inner: Territories | None
    #: If both have. Otherwise the pieces are the bodies.
    transfers: Transfers | None
    #: Whether a body has not reached its target.
    is_stuck: bool


class _Brackets:
    """Bounds on each territory's shift, within ±`limit`.

    The volume grows with the shift, if not always smoothly, so bisection can stand in for a step that goes
    too far. But a neighbour's shift changes the volume too, and may leave a bound on the wrong side. So one
    that has turned back two steps in a row is tried again.
    """

    def __init__(self, count: int, limit: float) -> None:
        self._low, self._high = np.full((2, count), [[-np.inf], [np.inf]])
        self._limit, self._turned_back = limit, np.zeros(count)

    def reopen(self, territory: int) -> None:
        self._low[territory], self._high[territory] = -np.inf, np.inf

    def next_shifts(self, shifts: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """`steps` are the changes that the secant method asks for."""
        low, high = np.where(steps > 0, shifts, self._low), np.where(steps < 0, shifts, self._high)
        bounded = (shifts + steps).clip(low, high)
        # 1 or -1 where the upper or the lower bound is in the way.
        turned_back = np.sign(shifts + steps - bounded)
        is_doubted = (turned_back * self._turned_back > 0) & (len(shifts) > 1)
        self._low = np.where(is_doubted & (steps < 0), -np.inf, low)
        self._high = np.where(is_doubted & (steps > 0), np.inf, high)
        self._turned_back = np.where(is_doubted, 0.0, turned_back)
        middle = (low.clip(-self._limit) + high.clip(max=self._limit)) / 2
        return np.where(self._turned_back, middle, bounded).clip(-self._limit, self._limit)


class VolumeKeeper:
    """Shifts the level set around each piece of the interface so that each body keeps its volume.

    A body is followed through the cells that it covers before and after, so merging and splitting need no
    bookkeeping. One that vanishes gives its volume to the nearest of its fluid, unless it was leaving through
    `open_cells`. `added` sums what the shifts have added to the positive side. Everything is collective.

    Volumes and gains are arrays [side, owned cell], with the negative side first. The side whose sign is
    `free_sign`, if any, is a void, and its pockets keep no volume.
    """

    def __init__(
        self,
        cut: Cut,
        band: NarrowBand,
        weight: ufl.core.expr.Expr,
        open_cells: np.ndarray,
        has_scalars: bool = False,
        free_sign: int = 0,
    ) -> None:
        self._cut, self._band, self._open_cells, self._free_sign = cut, band, open_cells, free_sign
        self._tolerance = TOLERANCE_WITH_SCALARS if has_scalars else TOLERANCE
        self._comm, self._owned, self.added = cut.mesh.comm, backend.owned_count(cut.mesh), 0.0
        space = cellwise_space(cut.mesh)
        self._unknowns = ActiveUnknowns(space, cut.positive)
        self._weighted = weighted = weight * fd.TestFunction(space)
        self.volume = CompiledForm(weighted * cut.positive.dx(degree=2))
        #: Without obstacles, the negative side has the rest of each cell.
        self._negative = None
        if cut.walls:
            form = CompiledForm(weighted * cut.negative.dx(degree=2))
            self._negative = form, ActiveUnknowns(space, cut.negative)
        slope = ufl.sqrt(sum(ufl.cell_avg(component) ** 2 for component in ufl.grad(cut.level_set)) + 1e-2)
        self._growth = CompiledForm(weighted / slope * cut.interface(degree=2))
        self._translations = periodic_shifts(cut.mesh)

    def _in_cells(self, form: CompiledForm, unknowns: ActiveUnknowns | None = None) -> np.ndarray:
        unknowns = unknowns or self._unknowns
        unknowns.update()
        values = np.zeros(self._owned)
        values[unknowns.parts[0].owned_nodes] = form.assemble(unknowns).array_r
        return values

    @cached_property
    def _whole_cells(self) -> np.ndarray:
        everywhere = whole_mesh(self._cut.mesh)
        unknowns = ActiveUnknowns(cellwise_space(self._cut.mesh), everywhere)
        return CompiledForm(self._weighted * ufl.dx(degree=2)).assemble(unknowns).array_r.copy()

    def volumes(self) -> np.ndarray:
        positive = self._in_cells(self.volume)
        if self._negative:
            return np.array([self._in_cells(*self._negative), positive])
        return np.array([(self._whole_cells - positive) * self._cut.negative.cells[: self._owned], positive])

    def _footprints(self) -> list[Footprint]:
        cut, is_negative = self._cut, self._cut.negative_nodes
        return [Footprint(is_negative, cut.negative.cells), Footprint(~is_negative, cut.positive.cells)]

    def targets(self, volumes: np.ndarray | None = None) -> VolumeTargets:
        """Note where the bodies are, before the level set changes. `volumes` replace their present ones."""
        return VolumeTargets(self.volumes() if volumes is None else volumes, self._footprints())

    def restore(self, targets: VolumeTargets, gains: np.ndarray | float = 0.0) -> Shift | None:
        """Give each body the sum of the `targets` over its cells, and of the `gains` from outside."""
        due = targets.volumes + gains
        negative, positive = map(Footprint.plus, targets.footprints, self._footprints())
        if self._free_sign > 0:
            return self._restore_negative_alone(negative, due[0])
        return self._restore(due, negative, positive)

    def due_to_vanished(self, targets: VolumeTargets, gains: np.ndarray | float) -> np.ndarray:
        """In each owned cell, what is due to the negative side's vanished bodies, less the positive side's.

        A body that was leaving through the open cells does not count.
        """
        footprints = list(map(Footprint.plus, targets.footprints, self._footprints()))
        swept = entities((footprints[0].cells & footprints[1].cells)[: self._owned])
        due, has_vanished = targets.volumes + gains, np.zeros((2, self._owned), dtype=bool)
        for k, side in enumerate((self._cut.negative, self._cut.positive)):
            bodies = Bodies(self._cut.sign_space, footprints[k].nodes, swept)
            is_gone = np.append(bodies.sums((side.cells | self._open_cells)[swept]) == 0, False)
            has_vanished[k, swept] = is_gone[bodies.of_cell]
        return np.subtract(*(due * has_vanished))

    def _restore_negative_alone(self, footprint: Footprint, due: np.ndarray) -> Shift | None:
        if (found := self._bodies(footprint, due)) is None:
            return None
        bodies, targets = found
        whole = bodies.sums(self.volumes().sum(axis=0), self._comm)
        return Shift(bodies, bodies, None, None, self._shift(bodies, whole - targets, targets))

    def _restore(self, due: np.ndarray, negative: Footprint, positive: Footprint) -> Shift | None:
        if (found := self._bodies(positive, due[1])) is None:
            return None
        inner, inner_targets = found
        # Near the interface it is cheap to see that there is only one body on the negative side.
        swept = entities((negative.cells & positive.cells)[: self._owned])
        is_divided = not self._free_sign and Bodies(self._cut.sign_space, negative.nodes, swept).count > 1
        found = self._bodies(negative, due[0]) if is_divided else None
        if found is None or found[0].size == 1:
            return Shift(inner, None, inner, None, self._shift(inner, inner_targets, inner_targets))
        return self._shift_pieces(*found, inner, inner_targets)

    def _bodies(self, footprint: Footprint, due: np.ndarray) -> tuple[Territories, np.ndarray] | None:
        """The territories of one side's bodies, and the volume that each should have."""
        cut, cells = self._cut, entities(footprint.cells[: self._owned])
        bodies = Bodies(cut.sign_space, footprint.nodes, cells)
        has_surface = bodies.sums(cut.cells[cells]) > 0
        if not has_surface.any():
            return None
        has_left = np.append(~has_surface & (bodies.sums(self._open_cells[cells]) > 0), False)
        due[cells[has_left[bodies.of_cell]]] = 0.0
        numbers = np.full(self._owned, -1)
        numbers[cells] = np.append(np.where(has_surface, has_surface.cumsum() - 1, -1), -1)[bodies.of_cell]
        count = int(has_surface.sum())
        territories = territories_of(cut, self._band, self._translations, count, numbers, due != 0)
        return territories, territories.sums(due, self._comm)

    def _shift_pieces(
        self, outer: Territories, outer_targets: np.ndarray, inner: Territories, inner_targets: np.ndarray
    ) -> Shift:
        """Shift each piece of the interface, which lies between two bodies, by itself."""
        cut, comm, is_cut = self._cut, self._comm, self._cut.cells[: self._owned]
        codes = outer.of_cell * inner.size + inner.of_cell
        all_codes = np.unique(np.concatenate(comm.allgather(np.unique(codes[is_cut]))))
        pairs = np.column_stack(np.divmod(all_codes, inner.size)) + [0, outer.size]
        numbers = np.where(is_cut, np.searchsorted(all_codes, codes), -1)
        pieces = territories_of(cut, self._band, self._translations, len(pairs), numbers, is_cut)

        volumes, targets = self.volumes(), np.append(outer_targets, inner_targets)
        gains = targets - np.append(outer.sums(volumes[0], comm), inner.sums(volumes[1], comm))
        # The domain's volume is fixed, so one body takes what is left: the largest, and an open one if any.
        is_open = outer.sums(self._open_cells[: self._owned] & (volumes[0] > 0), comm) > 0
        is_kept = np.arange(len(targets)) != np.lexsort((outer_targets, is_open))[-1]
        areas = pieces.sums(self._in_cells(self._growth), comm)
        transfers = Transfers(pairs, areas.clip(1e-12 * areas.max(initial=1e-200)), is_kept)
        wanted = pieces.sums(volumes[1], comm) + transfers.for_gains(gains)
        return Shift(pieces, outer, inner, transfers, self._shift(pieces, wanted, targets[pairs].min(axis=1)))

    def _shift(self, territories: Territories, targets: np.ndarray, sizes: np.ndarray) -> bool:
        """Give each territory its target volume of the positive side, by the secant method.

        Errors are relative to `sizes`, the volumes of the bodies that the territories serve. Returns whether
        a shift has reached its limit.
        """
        cut, comm = self._cut, self._comm
        volumes, slopes = (
            territories.sums(self._in_cells(form), comm) for form in (self.volume, self._growth)
        )
        first, limit = volumes.sum(), LONGEST_SHIFT * self._band.cell_diameter(cut)
        shifts, slopes, largest = np.zeros_like(targets), slopes.clip(1e-300), sizes.argmax()
        brackets = _Brackets(len(targets), limit)
        for _ in range(MAX_ITERATIONS):
            errors = targets - volumes
            is_stuck = (shifts * np.sign(errors) >= limit) & (np.arange(len(errors)) != largest)
            if errors[is_stuck].any():  # What a body cannot take goes to the largest.
                targets = np.where(is_stuck, volumes, targets)
                targets[largest] += errors[is_stuck].sum()
                errors = targets - volumes
                brackets.reopen(int(largest))
            wanted = brackets.next_shifts(shifts, errors / slopes)
            steps = np.where(abs(errors) > self._tolerance * abs(sizes), wanted - shifts, 0.0)
            if (abs(steps) < 1e-14 * limit).all():
                break
            with backend.editing(cut.level_set) as values:
                values[territories.nodes] += steps[territories.of_node]
            cut.update_cells()
            previous, volumes, shifts = (
                volumes,
                territories.sums(self._in_cells(self.volume), comm),
                np.where(steps, wanted, shifts),
            )
            secants = np.divide(volumes - previous, steps, out=slopes.copy(), where=steps != 0)
            slopes = secants.clip(slopes / 4, slopes * 4)
        self.added += volumes.sum() - first
        return bool((abs(shifts) >= limit).any())
