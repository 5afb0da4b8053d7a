"""The mesh and the function spaces of an element pair."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from ... import backend
from ...adapt.cells import AdaptedMesh
from ...cut.geometry.cuts import Cut, CutWithoutSpecks
from ...cut.geometry.refinement import CoarseRegion, Refinement
from ...cut.geometry.regions import Region
from ...cut.mesh.meshes import CellSizes, bounding_box
from ...support.errors import InputError
from ..problem.laws import check_quantities, is_callable, quantities_in
from ..problem.method import Method
from ..problem.physics import FlowProblem
from ..problem.transported import Field


def velocity_degree(method: Method) -> int:
    return 1 if method.elements == "p1-iso-p2" else method.velocity_degree or 2


def level_set_degree(method: Method) -> int:
    return min(velocity_degree(method) + 1, 3)


class Discretisation:
    """Everything lives on `mesh`, the velocity's. For P1-iso-P2 that is the pressure's mesh refined once.

    The pressure's is `adapted`, or else the problem's own.
    """

    def __init__(self, problem: FlowProblem, method: Method, adapted: AdaptedMesh | None = None) -> None:
        self.problem, self.method = problem, method
        self.adapted = coarse, splits = adapted or AdaptedMesh.unrefined(problem.mesh)
        self.refinement = Refinement(coarse) if method.elements == "p1-iso-p2" else None
        self.mesh = mesh = self.refinement.mesh if self.refinement else coarse
        self.comm, self.dimension = mesh.comm, mesh.geometric_dimension
        self.degree = velocity_degree(method)
        self.sizes = CellSizes(mesh)
        #: For each owned cell, how often the problem's mesh was halved there. Between zones it is no integer.
        self.levels = (splits[backend.coarse_cells(mesh)] if self.refinement else splits) / self.dimension
        self.has_inertial_penalties = problem.inertia and method.ghost_scaling == "inertial"

        self.velocity_space = fd.VectorFunctionSpace(mesh, "CG", self.degree)
        self.pressure_space = fd.FunctionSpace(mesh, "CG", max(self.degree - 1, 1))
        self.level_set_space = fd.FunctionSpace(mesh, "CG", level_set_degree(method))
        self.mixed_space = fd.MixedFunctionSpace([self.velocity_space] * 2 + [self.pressure_space] * 2)
        #: A pressure cell's size over a velocity cell's.
        self.pressure_spacing = 2 if self.refinement else 1

        self.x = ufl.SpatialCoordinate(mesh)
        #: The factor that every integrand carries: the circumference at x in an axisymmetric problem.
        self.ring = 2 * np.pi * self.x[0] if problem.axisymmetric else 1
        #: Exact for convection in the volume, and for products of two velocities on surfaces.
        self.volume_degree = 3 * self.degree - 1 + problem.axisymmetric
        self.surface_degree = 2 * self.degree + problem.axisymmetric
        self._transferred: dict[fd.Function, fd.Function] = {}

    @cached_property
    def carried_space(self) -> fd.FunctionSpace:
        """That of the scalars and the surfactant."""
        return fd.FunctionSpace(self.mesh, "CG", self.degree)

    @cached_property
    def extent(self) -> float:
        """The domain's greatest width. Collective."""
        return float(np.ptp(bounding_box(self.mesh), axis=0).max())

    def on(self, adapted: AdaptedMesh) -> "Discretisation":
        return Discretisation(self.problem, self.method, adapted)

    def cut(self, level_set: fd.Function) -> Cut:
        return CutWithoutSpecks(level_set, 1 if self.refinement else level_set.ufl_element().degree())

    def pressure_region(self, region: Region) -> Region:
        return CoarseRegion(self.refinement, region) if self.refinement else region

    def field(
        self,
        name: str,
        value: Field,
        time: Expr | float,
        vector: bool = False,
        quantities: Mapping[str, Expr] | None = None,
    ) -> Expr:
        """One of the problem's fields, or a law in `quantities`, as an expression on `mesh`."""
        if is_callable(value):
            known = quantities or {}
            check_quantities(name, value, known)
            value = value(self.x, time, **{each: known[each] for each in quantities_in(value)})
        if isinstance(value, list | tuple | np.ndarray):
            value = (
                fd.Constant(value) if all(isinstance(each, Real) for each in value) else ufl.as_vector(value)
            )
        expression = fd.Constant(value) if isinstance(value, Real) else value
        if not isinstance(expression, Expr) or expression.ufl_shape != (self.dimension,) * vector:
            raise InputError(
                f"{name} must be a {f'vector of {self.dimension} components' if vector else 'scalar'}"
            )
        return self._on_velocity_mesh(expression)

    def _on_velocity_mesh(self, expression: Expr) -> Expr:
        coarse = self.problem.mesh
        if coarse is self.mesh or coarse not in ufl.domain.extract_domains(expression):
            return expression
        replacements = {ufl.SpatialCoordinate(coarse): self.x}
        for function in ufl.algorithms.extract_coefficients(expression):
            if function not in self._transferred:
                self._transferred[function] = self._copy_of(function)
            replacements[function] = self._transferred[function]
        return ufl.replace(expression, replacements)

    def _copy_of(self, function: fd.Function) -> fd.Function:
        copy = fd.Function(function.function_space().reconstruct(mesh=self.mesh))
        if function.ufl_element().family() == "Real":
            return copy.assign(fd.Constant(backend.read(function).reshape(function.ufl_shape)))
        if self.adapted.mesh is self.problem.mesh:
            fd.prolong(function, copy)
            return copy
        return copy.interpolate(function)

    def interpolate(self, name: str, expression: Expr, space: fd.FunctionSpace) -> np.ndarray:
        """Nodal values, halo included."""
        function = fd.Function(space).interpolate(expression)
        backend.note_untaped_use([function])
        values = backend.read(function).copy()
        if not self.comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
            raise InputError(f"{name} is not finite everywhere on the mesh")
        return values

    def strain(self, u: Expr) -> Expr:
        """ε(u) in the plane of the mesh."""
        return ufl.sym(ufl.grad(u))

    def hoop_strain(self, u: Expr) -> Expr | int:
        return u[0] / self.x[0] if self.problem.axisymmetric else 0

    def divergence(self, u: Expr) -> Expr:
        return ufl.div(u) + self.hoop_strain(u)
