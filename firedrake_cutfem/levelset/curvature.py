"""The stabilised mean curvature vector."""

from collections.abc import Callable, Mapping
from math import cos, radians, sin

import firedrake as fd
import numpy as np
import ufl
from firedrake.petsc import PETSc
from ufl import dot
from ufl.core.expr import Expr

from .. import backend
from ..cut.assembly.forms import CompiledForm
from ..cut.assembly.unknowns import ActiveUnknowns
from ..cut.geometry.cuts import Cut, is_lagrange
from ..cut.geometry.regions import Region
from ..cut.mesh.meshes import cell_size
from ..solvers.monitor_files import append_in_database
from ..support.errors import InputError
from ..support.validation import plain
from . import linear
from .isoparametric import IdentityMap, IsoparametricMap

#: Degrees by the boundary's marker, or what makes the conormal from the interface's normal. On an obstacle,
#: that also gets the wall's number and its normal.
ContactAngles = Mapping[int, float] | Callable[..., Expr]


def unit(vector: Expr) -> Expr:
    return vector / ufl.sqrt(dot(vector, vector) + 1e-30)


def tangential(vector: Expr, normal: Expr) -> Expr:
    return vector - dot(vector, normal) * normal


def conormal(wall: Expr, normal: Expr) -> Expr:
    """The direction out of the interface where it meets a boundary with the normal `wall`."""
    return unit(tangential(wall, normal))


def conormal_at(wall: Expr, normal: Expr, sine: Expr, cosine: Expr) -> Expr:
    """What that would be at another contact angle."""
    return sine * wall - cosine * unit(tangential(normal, wall))


def line_degree(cut: Cut) -> int:
    """That of all integrals over a contact line on an obstacle, whose normal is no polynomial."""
    return 2 * cut.level_set.ufl_element().degree()


def conormal_term(cut: Cut, normal: Expr, w: Expr, contact_angles: ContactAngles, degree: int) -> ufl.Form:
    """(m, w)_∂Γ, with the interface's own conormal m except where `contact_angles` gives another."""
    wall, line = ufl.FacetNormal(cut.mesh), cut.contact_line(degree=degree)
    if callable(contact_angles):
        form = dot(contact_angles(normal), w) * line
        for number, obstacle in enumerate(cut.walls):
            imposed = contact_angles(normal, number, obstacle.smooth_normal)
            form += dot(imposed, w) * obstacle.line(degree=line_degree(cut))
        return form
    actual = conormal(wall, normal)
    form = dot(actual, w) * line
    for obstacle in cut.walls:
        form += dot(conormal(obstacle.smooth_normal, normal), w) * obstacle.line(degree=line_degree(cut))
    for angle in sorted(set(contact_angles.values())):
        markers = tuple(key for key, given in contact_angles.items() if given == angle)
        imposed = conormal_at(
            wall, normal, *(fd.Constant(function(radians(angle))) for function in (sin, cos))
        )
        form += dot(imposed - actual, w) * line(markers)
    return form


class MeanCurvature:
    """The stabilised mean curvature vector H of an interface, in `vector`. It points out of a sphere.

    It solves (H, w)_Γ + S(H, w) = (∇_Γ x, ∇_Γ w)_Γ - (m, w)_∂Γ, with the conormal m. H has the level set's
    degree q, and converges at order q. On a planar cut the integrals are mapped onto the level set's own zero
    set. S penalises the derivatives of orders 1 to q.

    Args:
        cut: Its level set must be a Lagrange function of degree 1, 2 or 3.
        facet_penalty: The factor of their jumps across the facets between cut cells, a squared length.
        normal_penalty: The factor of those along the normal. Both defaults suit an interface of unit size.
        contact_angles: Degrees through the positive side, by boundary marker. There m has that angle.
        axisymmetric: Whether H is that of the surface of revolution about the y-axis.

    Example:
        curvature = MeanCurvature(cut)
        total = assemble(dot(curvature.vector, cut.normal) * cut.interface)
    """

    def __init__(
        self,
        cut: Cut,
        facet_penalty: float = 0.01,
        normal_penalty: float = 0.01,
        contact_angles: ContactAngles | None = None,
        *,
        axisymmetric: bool = False,
    ) -> None:
        if not is_lagrange(cut.level_set) or cut.level_set.ufl_element().degree() > 3:
            raise InputError(
                "the curvature needs a level set that is a Lagrange function of degree 1, 2 or 3"
            )
        facet_penalty, normal_penalty, contact_angles = plain((facet_penalty, normal_penalty, contact_angles))
        self._cut, self._region = cut, Region(cut.mesh)
        space = cut.level_set.function_space()
        self._degree = space.ufl_element().degree()
        self.map = IsoparametricMap(cut) if self._degree > cut.degree == 1 else IdentityMap(cut)
        self._normal = self.map.normal(cut.normal)
        self.unknowns = ActiveUnknowns(space, self._region)
        vectors = fd.VectorFunctionSpace(cut.mesh, space.ufl_element())
        self.vector = backend.CutFunction(vectors, val=backend.sparse_values(vectors), name="mean curvature")
        self.vector.made_by(backend.Recipe([cut.origin]))

        # The components share one matrix. `axis` picks the one whose load is assembled.
        self.axis = fd.Constant(np.zeros(cut.mesh.geometric_dimension))
        trial, test = fd.TrialFunction(space), fd.TestFunction(space)
        radius = self.position[0] if axisymmetric else 1
        # The penalties must not vanish on the axis.
        padded = ufl.SpatialCoordinate(cut.mesh)[0] + cell_size(cut.mesh) / 2 if axisymmetric else 1
        surface = cut.interface(degree=2 * self._degree + axisymmetric)
        area_ratio = self.map.area_ratio(cut.normal)
        mass = radius * trial * test + fd.Constant(normal_penalty) * padded * self._normal_terms(trial, test)
        self.matrix = CompiledForm(
            mass * area_ratio * surface + self._facet_terms(trial, test, fd.Constant(facet_penalty) * padded)
        )
        stretching = radius * dot(tangential(self.axis, self._normal), self.map.gradient(test))
        if axisymmetric:
            stretching += self.axis[0] * test
        self.load = CompiledForm(
            stretching * area_ratio * surface
            - conormal_term(
                cut, self._normal, radius * test * self.axis, contact_angles or {}, 2 * self._degree - 2
            )
        )
        append_in_database(cut.mesh.comm)
        self.update()

    def update(self) -> None:
        """Compute `vector` again, after `cut.update()`. Collective."""
        self.map.update()
        self._region.set_cells(self._cut.cells, self._cut.cells)
        self.unknowns.update()
        loads = []
        for axis in np.eye(self._cut.mesh.geometric_dimension):
            backend.set_constant(self.axis, axis)
            loads.append(self.load.assemble(self.unknowns))
        backend.assign_sparse(self.vector, self.solve(loads, "curvature_"))

    def solve(self, loads: list[PETSc.Vec], prefix: str) -> np.ndarray:
        """Nodal values [node, component], for a load for each component. This is no public name."""
        matrix = self.matrix.assemble(self.unknowns)
        matrix.setOption(matrix.Option.SYMMETRIC, True)
        components = linear.solve(matrix, loads, prefix, direct=True)
        return np.hstack([self.unknowns.unpack(component)[0] for component in components])

    @property
    def position(self) -> Expr:
        """The point of the high-order interface to which `vector` belongs, at a point of `cut.interface`."""
        x = ufl.SpatialCoordinate(self._cut.mesh)
        return x + self.map.shift if isinstance(self.map, IsoparametricMap) else x

    def _penalty(self, h: Expr, trial_derivatives: list[Expr], test_derivatives: list[Expr]) -> Expr:
        pairs = zip(trial_derivatives, test_derivatives, strict=True)
        return sum(h ** (2 * j) * one * other for j, (one, other) in enumerate(pairs))

    def _normal_terms(self, trial: Expr, test: Expr) -> Expr:
        derivatives = (
            self.map.derivatives(function, self._normal, self._degree) for function in (trial, test)
        )
        return self._penalty(cell_size(self._cut.mesh), *derivatives)

    def _facet_terms(self, trial: Expr, test: Expr, scale: Expr) -> ufl.Form:
        mesh = self._cut.mesh
        normal = self.map.normal(ufl.FacetNormal(mesh))

        def jumps(w: Expr) -> list[Expr]:
            # Each side differentiates along its own outward normal, which flips the odd orders.
            derivatives = self.map.derivatives(w, normal, self._degree)
            return [derivative("+") + (-1) ** j * derivative("-") for j, derivative in enumerate(derivatives)]

        penalty = self._penalty(ufl.avg(cell_size(mesh)), jumps(trial), jumps(test))
        return ufl.avg(scale) * penalty * self._region.ghost_facets(degree=2 * self._degree - 2)
