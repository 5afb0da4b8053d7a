"""A cut that ends at obstacles, as another ends at the mesh's boundary."""

from collections.abc import Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np
from ufl.core.expr import Expr

from ...backend import CELL
from ..mesh.simplices import Simplices
from .cuts import Cut, CutWithoutSpecks
from .measures import CutMeasure
from .moments import NEGATIVE, POSITIVE
from .recipes import MomentFittedWeight
from .shapes import Half, Joined, Shape


class Obstacle(NamedTuple):
    """The positive side of `cut`."""

    cut: Cut
    is_fixed: bool
    #: It points into the obstacle, and is more accurate than the normal of a planar piece.
    smooth_normal: Expr

    def may_touch(self, other: "Obstacle") -> bool:
        """Whether the other may ever cover a part of this one's surface. Collective."""
        if other is self or not (self.is_fixed and other.is_fixed):
            return other is not self
        return bool(self.cut.mesh.comm.allreduce(np.count_nonzero(self.cut.cells & other.cut.positive.cells)))


def _outside(formula: Half | Joined, obstacles: Sequence[Obstacle]) -> Half | Joined:
    return reduce(
        lambda left, obstacle: Joined(np.logical_and, left, Half(obstacle.cut, NEGATIVE)), obstacles, formula
    )


def _measure(shape: Shape) -> CutMeasure:
    """Without a region, whose cells would be found anew at every update."""
    cells = Simplices(shape.cuts[0].mesh)
    recipe = cache(lambda degree: MomentFittedWeight(shape, cells, degree))
    return CutMeasure(cells.mesh, CELL, None, lambda degree: recipe(degree).weight)


class ObstacleWall:
    """An obstacle's surface, as far as no `others` cover it.

    `wetted` has the measure of its part on each side of `cut`, and `line` is where the interface meets it.
    """

    def __init__(self, cut: Cut, obstacle: Obstacle, others: Sequence[Obstacle]) -> None:
        self.cut, self.smooth_normal = obstacle.cut, obstacle.smooth_normal
        surface = _outside(Shape.interface_of(self.cut).formula, others)
        self.wetted = [
            _measure(Shape(Joined(np.logical_and, surface, Half(cut, side)), self.cut))
            for side in (NEGATIVE, POSITIVE)
        ]
        self.line = _measure(
            Shape(Joined(np.logical_and, surface, Shape.interface_of(cut).formula), self.cut, cut)
        )


class ConfinedCut(CutWithoutSpecks):
    """Its sides, its interface and its `cells` leave out the `obstacles`, and follow these too."""

    def __init__(self, level_set: Expr, degree: int, obstacles: Sequence[Obstacle]) -> None:
        self._obstacles = obstacles
        super().__init__(level_set, degree)
        self.walls = [
            ObstacleWall(self, obstacle, list(filter(obstacle.may_touch, obstacles)))
            for obstacle in obstacles
        ]

    def _confined(self, shape: Shape) -> Shape:
        return Shape(_outside(shape.formula, self._obstacles), shape.surface)

    @property
    def cells(self) -> np.ndarray:
        return self.interface.cells
