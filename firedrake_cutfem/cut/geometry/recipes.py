"""The functions that are computed from cuts, simplex by simplex, and their derivatives.

A recipe is a pure function of snapshots, so the adjoint's tape can replay it without touching the cuts.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from ... import backend
from ...backend import EXTERIOR_FACET, raw
from ..mesh import simplex
from ..mesh.simplices import Simplices
from .moments import INTERFACE, Moments, complex_step
from .shapes import Group, Half, Shape, Snapshots
from .snapshots import LEAST_VALUE, moments_in
from .weights import NO_ENTITIES, QuadratureWeight, entities

if TYPE_CHECKING:
    from .cuts import Cut


class Local(NamedTuple):
    """`values` [simplex, node, ...] in some simplices. The others have zeros."""

    entities: np.ndarray
    values: np.ndarray


class LocalRecipe(backend.Recipe):
    """Of a function that is a polynomial of `degree` on each of the `simplices`. Everything is collective."""

    is_replayable = True

    def __init__(
        self, cuts: Sequence["Cut"], simplices: Simplices, degree: int = 0, shape: tuple[int, ...] = ()
    ) -> None:
        super().__init__([cut.origin for cut in cuts])
        self.cuts, self.simplices, self.degree, self.shape = cuts, simplices, degree, shape
        self.space = simplices.space(degree, shape)
        #: Whether a neighbouring rank may need the values, because an integrand over facets may hold them.
        self.has_halo = degree == 0
        #: The recipes of its derivatives, by the cut or by None for the coordinates.
        self.derivatives: dict[Cut | None, LocalRecipe] = {}
        self._nodes, self._written = simplices.own_nodes(self.space), NO_ENTITIES
        self._is_behind = False

    def local(self, snapshots: Snapshots) -> Local:
        raise NotImplementedError

    def slopes(self, snapshots: Snapshots, cut: "Cut | None") -> Local:
        """The derivatives, on a last axis, by a simplex's nodal values of `cut`, or else by its corners."""
        raise NotImplementedError

    @cached_property
    def weight(self) -> QuadratureWeight:
        """The present values. They follow the cuts."""
        self._weight = QuadratureWeight(self.space, val=backend.sparse_values(self.space)).made_by(self)
        self._compute()
        for cut in self.cuts:
            cut.observers.add(self)
        return self._weight

    @cached_property
    def function(self) -> backend.CutFunction:
        """The same values as a plain function, which does not decide where an integral is assembled."""
        return backend.CutFunction(self.space, val=self.weight.dat).made_by(self)

    def follow(self) -> None:
        self._is_behind = True

    def catch_up(self) -> None:
        if self._is_behind:
            self._compute()

    def _compute(self) -> None:
        self._is_behind = False
        self._weight.support, values = self.local({cut: cut.snapshot for cut in self.cuts})
        stored = raw.write(self._weight)
        stored[self._written] = 0.0
        self._written = self._nodes.take(self._weight.support, axis=0).astype(np.intp)
        stored[self._written] = values.reshape(*self._written.shape, *stored.shape[1:])
        if self.has_halo:
            backend.update_halo(self.space, stored)

    def _snapshots(self, level_sets: Sequence[np.ndarray]) -> Snapshots:
        return {cut: cut.snapshot_of(values) for cut, values in zip(self.cuts, level_sets, strict=True)}

    def values(self, level_sets: Sequence[np.ndarray]) -> np.ndarray:
        chosen, local = self.local(self._snapshots(level_sets))
        values = np.zeros((backend.node_counts(self.space)[1], *self.shape))
        values[self._nodes[chosen]] = local
        return backend.update_halo(self.space, values)

    def pulled_back(self, cut: "Cut", sensitivities: np.ndarray) -> np.ndarray:
        """The derivatives by the nodal values of `cut`, from those by the present values, which become zero.

        Both are this rank's shares.
        """
        if self.has_halo:
            backend.reduce_halo(self.space, sensitivities, MPI.SUM)
        chosen, slopes = self.slopes({each: each.snapshot for each in self.cuts}, cut)
        count, seeds = len(cut.nodal_values), sensitivities[self._nodes[chosen]]
        sensitivities[slice(None) if self.has_halo else self._written] = 0.0
        local = (seeds[..., None] * slopes).sum(axis=tuple(range(1, seeds.ndim)))
        return np.bincount(
            self.simplices.lagrange_nodes(cut.sign_space, chosen).ravel(), local.ravel(), count
        )

    def jacobian(self, level_sets: Sequence[np.ndarray], index: int | None) -> csr_array:
        cut = None if index is None else self.cuts[index]
        source = cut.sign_space if cut else self.simplices.mesh.coordinates.function_space()
        chosen, slopes = self.slopes(self._snapshots(level_sets), cut)
        rows, columns = (
            (nodes[..., None] * space.block_size + np.arange(space.block_size)).reshape(
                len(nodes), nodes.shape[1] * space.block_size
            )
            for space, nodes in (
                (self.space, self._nodes[chosen]),
                (source, self.simplices.lagrange_nodes(source, chosen)),
            )
        )
        places = [array.ravel() for array in np.broadcast_arrays(rows[:, :, None], columns[:, None])]
        sizes = tuple(backend.node_counts(space)[1] * space.block_size for space in (self.space, source))
        return csr_array((slopes.ravel(), places), shape=sizes)


class Indicator(LocalRecipe):
    """Whole numbers, which `marks` gives for each simplex. They change only in steps."""

    is_stepwise = is_material = True

    def __init__(
        self, cuts: Sequence["Cut"], simplices: Simplices, marks: Callable[[Snapshots], np.ndarray]
    ) -> None:
        super().__init__(cuts, simplices)
        self._marks = marks

    def local(self, snapshots: Snapshots) -> Local:
        marks = self._marks(snapshots)[: backend.owned_count(self.simplices.mesh, self.simplices.kind)]
        return Local(entities(marks), marks[marks > 0, None])


class Normal(LocalRecipe):
    """Of a planar cut."""

    def __init__(self, cut: "Cut") -> None:
        super().__init__([cut], Simplices(cut.mesh), shape=(cut.mesh.geometric_dimension,))

    @staticmethod
    def _of(values: np.ndarray, corners: np.ndarray) -> np.ndarray:
        scaled = values / abs(values).max(axis=1, keepdims=True)
        gradient = np.einsum("cv,cvk->ck", scaled, simplex.barycentric_gradients(corners))
        return (gradient / np.sqrt((gradient * gradient).sum(axis=1, keepdims=True)))[:, None]

    def local(self, snapshots: Snapshots) -> Local:
        cells, values, corners = snapshots[self.cuts[0]].crossed(self.simplices)
        return Local(cells, self._of(values, corners))

    def slopes(self, snapshots: Snapshots, cut: "Cut | None") -> Local:
        cells, values, corners = snapshots[self.cuts[0]].crossed(self.simplices)
        if cut:
            return Local(cells, complex_step(lambda moved: self._of(moved, corners).imag, values))
        return Local(cells, complex_step(lambda moved: self._of(values, moved).imag, corners))


class MomentFittedWeight(LocalRecipe):
    """The weight of a shape where it covers a simplex in part; on the boundary, also where it covers one."""

    def __init__(self, shape: Shape, simplices: Simplices, degree: int) -> None:
        super().__init__(shape.cuts, simplices, degree)
        self._shape, self.is_material = shape, shape.surface is None
        self._basis = simplices.basis(self.space, simplex.quadrature(simplices.dimension, 2 * degree)[0])
        self._kernels = {cut: moments_in(simplices, cut.sign_space, degree) for cut in shape.cuts}
        self._to_weights: dict[Moments, np.ndarray] = {
            kernel: kernel.to_weights(self._basis, degree) for kernel in self._kernels.values()
        }

    def _of_one_cut(self, snapshots: Snapshots, cut: "Cut", part: int) -> Local:
        chosen, values, corners = snapshots[cut].crossed(self.simplices)
        kernel = self._kernels[cut]
        return Local(chosen, kernel(values, corners, part) @ self._to_weights[kernel])

    def _of_one_among_several(self, snapshots: Snapshots, cut: "Cut", part: int) -> Local:
        results, key = snapshots[cut].results, (self.simplices.kind, self.degree, part)
        if key not in results:
            results[key] = self._of_one_cut(snapshots, cut, part)
        return results[key]

    def _of_group(self, group: Group, values: list[np.ndarray], corners: np.ndarray) -> np.ndarray:
        return group.moments(self.degree, values, corners) @ self._to_weights[self._kernels[group.cuts[-1]]]

    def _of_several_cuts(self, snapshots: Snapshots) -> tuple[np.ndarray, list[Local]]:
        is_whole, groups = self._shape.split(self.simplices, snapshots)
        level_sets, corners, pieces = self._shape.level_sets(snapshots), self.simplices.corners, []
        for group in groups:
            if len(group.cuts) == 1:
                crossed, weights = self._of_one_among_several(snapshots, group.cuts[0], group.part)
                weights = weights[np.searchsorted(crossed, group.entities)]
            else:
                weights = self._of_group(group, group.values(level_sets), corners(group.entities))
            pieces.append(Local(group.entities, weights))
        return is_whole, pieces

    def local(self, snapshots: Snapshots) -> Local:
        formula, has_whole = self._shape.formula, self.simplices.kind == EXTERIOR_FACET and self.is_material
        if len(self.cuts) == 1 and self._shape == Shape.interface_of(self.cuts[0]):
            return self._of_one_cut(snapshots, self.cuts[0], INTERFACE)
        if isinstance(formula, Half):
            pieces = [self._of_one_cut(snapshots, *formula)]
            if not has_whole:
                return pieces[0]
            is_whole = ~snapshots[formula.cut].touched(self.simplices)[1 - formula.side]
        else:
            is_whole, pieces = self._of_several_cuts(snapshots)
        if has_whole:
            pieces.append(Local(entities(is_whole), np.ones((is_whole.sum(), len(self._basis)))))
        return self._joined(pieces)

    def _slopes_of_one_cut(self, snapshots: Snapshots, cut: "Cut", part: int) -> Local:
        chosen, _, corners = snapshots[cut].crossed(self.simplices)
        values, kernel = (
            snapshots[cut].off_zero()[self.simplices.lagrange_nodes(cut.sign_space, chosen)],
            self._kernels[cut],
        )
        if not len(chosen):
            return self._joined([], values.shape[1])
        return Local(chosen, self._to_weights[kernel].T @ kernel.slopes(values, corners, part))

    def slopes(self, snapshots: Snapshots, cut: "Cut | None") -> Local:
        if cut and isinstance(self._shape.formula, Half) and self._shape.surface is None:
            return self._slopes_of_one_cut(snapshots, cut, self._shape.formula.side)
        if cut and self._shape == Shape.interface_of(cut):
            return self._slopes_of_one_cut(snapshots, cut, INTERFACE)
        _, groups = self._shape.split(self.simplices, snapshots)
        level_sets, corners = self._shape.level_sets(snapshots, LEAST_VALUE), self.simplices.corners
        pieces = [
            Local(
                group.entities,
                self._group_slopes(group, group.values(level_sets), corners(group.entities), cut),
            )
            for group in groups
            if cut is None or cut in group.cuts
        ]
        return self._joined(pieces, input_count(self.simplices, cut))

    def _group_slopes(
        self, group: Group, values: list[np.ndarray], corners: np.ndarray, cut: "Cut | None"
    ) -> np.ndarray:
        if cut is None:
            return complex_step(lambda moved: self._of_group(group, values, moved), corners)
        k = group.cuts.index(cut)
        return complex_step(
            lambda moved: self._of_group(group, [*values[:k], moved, *values[k + 1 :]], corners), values[k]
        )

    def _joined(self, pieces: list[Local], *shape: int) -> Local:
        chosen = np.concatenate([NO_ENTITIES, *(piece.entities for piece in pieces)])
        values = np.concatenate(
            [np.empty((0, len(self._basis), *shape)), *(piece.values for piece in pieces)]
        )
        order = np.argsort(chosen)
        return Local(chosen[order], values[order])


def input_count(simplices: Simplices, cut: "Cut | None") -> int:
    """The length of the last axis of `slopes`."""
    if cut:
        return len(simplices.positions(cut.sign_space))
    return (simplices.dimension + 1) * simplices.mesh.geometric_dimension
