"""A solid at one time."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

from ... import backend
from ...levelset.closest_point import owned_seeds
from ...levelset.polynomials import row_dot
from .meshed import MeshedSolid
from .normals import SmoothNormal
from .rigid import Placement, as_numbers, from_numbers, in_space


class SurfacePoints(NamedTuple):
    """A few for each owned cell that a solid's surface crosses."""

    points: np.ndarray
    #: Out of the solid.
    normals: np.ndarray
    cells: np.ndarray
    #: That of the velocity's mesh.
    spacings: np.ndarray


class PlacedSolid:
    """Its `cut` has the solid on the positive side. It starts where a state's `numbers` say. Collective."""

    def __init__(self, solid: MeshedSolid, numbers: Mapping[str, float]) -> None:
        self.solid, self.name, self.moves = solid, solid.name, solid.given.moves
        self._discretisation = discretisation = solid.discretisation
        self.placement = self.placement_in(numbers)
        self.level_set = fd.Function(
            discretisation.level_set_space, val=solid.level_set(self.placement).copy()
        )
        self.cut = discretisation.cut(self.level_set)
        self.smooth_normal = SmoothNormal(self.cut)
        self._centre, self._speeds = fd.Constant(np.zeros(discretisation.dimension)), fd.Constant(np.zeros(6))
        #: That of the solid's own points; None if it is fixed.
        self.velocity = self.rigid_motion(self._speeds) if self.moves else None
        self._surface: tuple[int, SurfacePoints] | None = None
        self.place(self.placement)

    def placement_in(self, numbers: Mapping[str, float]) -> Placement:
        stored = from_numbers(numbers, f"solid {self.name} placement", 12)
        return self.solid.start() if stored is None else Placement(*np.split(stored, [3, 6]))

    def numbers(self) -> dict[str, float]:
        """What a state remembers of it."""
        return self.solid.numbers() | as_numbers(f"solid {self.name} placement", np.hstack(self.placement))

    def copy(self) -> "PlacedSolid":
        """For another time. A fixed solid serves all."""
        return PlacedSolid(self.solid, self.numbers()) if self.moves else self

    def place(self, placement: Placement) -> None:
        if not placement.has_place_of(self.placement):
            values = self.solid.level_set(placement)
            backend.assign_with_halo(self.level_set, values)
            self.cut.update_cells()
            self.smooth_normal.update()
        self.placement = placement
        backend.set_constant(self._centre, self.solid.shape.arms.in_box(placement.position))
        backend.set_constant(self._speeds, placement.speeds)

    def rigid_motion(self, speeds: Sequence[Expr]) -> Expr:
        """The velocity that these six speeds give."""
        discretisation, arm = self._discretisation, self.solid.shape.arms.symbolic(self._centre)
        if discretisation.problem.axisymmetric:
            # With the position in it, the vector belongs to the mesh, and so has a gradient.
            return ufl.as_vector(
                [fd.Constant(0.0) * arm[0], speeds[1], speeds[5] * arm[0]][
                    : discretisation.coordinates.components
                ]
            )
        if discretisation.dimension == 2:
            return ufl.as_vector([speeds[0] - speeds[5] * arm[1], speeds[1] + speeds[5] * arm[0]])
        translation, rotation = (ufl.as_vector([speeds[k + start] for k in range(3)]) for start in (0, 3))
        return translation + ufl.cross(rotation, arm)

    def motions_at(self, points: np.ndarray) -> np.ndarray:
        """[point, component, freedom]: the same as numbers, for each unit speed."""
        discretisation = self._discretisation
        arms = in_space(self.solid.shape.arms(points, self.placement.position))
        motions = np.zeros((len(points), 3, 6))
        motions[:, :, :3] = np.eye(3)
        if discretisation.problem.axisymmetric:
            motions[:, 2, 5] = arms[:, 0]
        else:
            motions[:, :, 3:] = np.cross(np.eye(3), arms[:, None]).swapaxes(1, 2)
        return motions[:, : discretisation.coordinates.components]

    def velocity_at(self, points: np.ndarray) -> np.ndarray:
        """In the mesh's plane."""
        return (self.motions_at(points) @ self.placement.speeds)[:, : points.shape[1]]

    @property
    def surface(self) -> SurfacePoints:
        if self._surface is None or self._surface[0] != self.cut.revision:
            points, polynomials, cells = owned_seeds(self.cut)
            gradients = polynomials.at(points)[1]
            normals = -gradients / np.linalg.norm(gradients, axis=1, keepdims=True).clip(1e-100)
            spacings = backend.read(self._discretisation.sizes.spacing)[cells]
            self._surface = self.cut.revision, SurfacePoints(points, normals, cells, spacings)
        return self._surface[1]

    def normal_speeds(self) -> np.ndarray:
        """At the points of `surface`."""
        return row_dot(self.velocity_at(self.surface.points), self.surface.normals)
