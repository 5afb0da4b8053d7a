"""Vector calculus in the mesh's coordinates, which are Cartesian or cylindrical."""

import firedrake as fd
import numpy as np
import ufl
from ufl.core.expr import Expr

#: The components of a vector in an axisymmetric problem. Only one with swirl has the last.
RADIAL, AXIAL, AZIMUTHAL = range(3)


class Cartesian:
    """Velocities and forces have `components` entries; positions, normals and `ufl.grad` have `dimension`."""

    def __init__(self, mesh: fd.MeshGeometry, components: int) -> None:
        self.x, self.dimension = ufl.SpatialCoordinate(mesh), mesh.geometric_dimension
        self.components = components
        #: The factor that turns the mesh's measures into those of the domain.
        self.weight: Expr | int = 1

    def embedded(self, vector: Expr) -> Expr:
        """A vector in the mesh's plane, with as many components as a velocity."""
        return vector if len(vector) == self.components else ufl.as_vector([*vector, 0])

    def in_plane(self, u: Expr) -> Expr:
        """The part of a velocity that crosses cells, which is all but the swirl."""
        return u if len(u) == self.dimension else ufl.as_vector([u[k] for k in range(self.dimension)])

    def gradient(self, u: Expr) -> Expr:
        """The tensor ∇u, whose row i holds the derivatives of uᵢ."""
        return ufl.grad(u)

    def divergence(self, u: Expr) -> Expr:
        return ufl.div(u)

    def laplacian(self, field: Expr) -> Expr:
        """Of a scalar or a velocity."""
        return ufl.div(ufl.grad(field))

    def applied(self, tensor: Expr, vector: Expr) -> Expr:
        """The product of a tensor like `gradient` and a vector, with the velocity's components."""
        return ufl.dot(tensor, vector)


class Cylindrical(Cartesian):
    """x is the radius and y the axis. Nothing depends on the angle, but tensors have its row and column."""

    def __init__(self, mesh: fd.MeshGeometry, components: int) -> None:
        super().__init__(mesh, components)
        self._radius = self.x[RADIAL]
        self.weight = 2 * np.pi * self._radius

    def _with_swirl(self, u: Expr) -> list[Expr]:
        return [*u, ufl.zero()][: AZIMUTHAL + 1]

    def gradient(self, u: Expr) -> Expr:
        radial, _, swirl = self._with_swirl(u)
        in_plane = [list(ufl.grad(u)[k, :]) if k < len(u) else [0, 0] for k in range(AZIMUTHAL + 1)]
        around = [-swirl / self._radius, 0, radial / self._radius]
        return ufl.as_matrix([[*row, last] for row, last in zip(in_plane, around, strict=True)])

    def divergence(self, u: Expr) -> Expr:
        return ufl.tr(self.gradient(u))

    def laplacian(self, field: Expr) -> Expr:
        laplacian = super().laplacian(field) + field.dx(RADIAL) / self._radius
        if not field.ufl_shape:
            return laplacian
        radial, _, swirl = self._with_swirl(field)
        return laplacian - ufl.as_vector([radial, 0, swirl][: self.components]) / self._radius**2

    def applied(self, tensor: Expr, vector: Expr) -> Expr:
        rows, columns = range(self.components), range(len(vector))
        return ufl.as_vector([sum(tensor[i, j] * vector[j] for j in columns) for i in rows])
