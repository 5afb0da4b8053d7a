"""The mesh and the function spaces of an element pair."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from mpi4py import MPI
from ufl.core.expr import Expr

from ... import backend
from ...adapt.cells import AdaptedMesh
from ...cut.geometry.confined import ConfinedCut, Obstacle
from ...cut.geometry.cuts import Cut, CutWithoutSpecks
from ...cut.geometry.refinement import CoarseRegion, Refinement
from ...cut.geometry.regions import Region
from ...cut.geometry.snapshots import moments_in
from ...cut.mesh.meshes import CellSizes, bounding_box
from ...cut.mesh.simplices import Simplices
from ...support.errors import InputError
from ...support.roles import Role
from ..layout import Element, SolvedField, field_table, level_set_degree, velocity_degree
from ..problem.laws import check_quantities, is_callable, quantities_in
from ..problem.method import Method
from ..problem.physics import FlowProblem
from ..problem.transported import Field
from ..subdomains import INNER, INTERFACE, OUTER, SIDES, Subdomain
from .coordinates import Cartesian, Cylindrical
from .inputs import Inputs, terminals_in
from .measures import WeightedMeasure
from .potential import GravityPotential


class Discretisation:
    """Everything lives on `mesh`, the velocity's. For P1-iso-P2 that is the pressure's mesh refined once.

    The pressure's mesh is `adapted`, or else the problem's own. `fields` is the problem's table of fields.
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
        #: Whether the wave share can differ from zero.
        self.has_gravity_waves = self.has_inertial_penalties and problem.gravity is not None

        self._spaces: dict[tuple[int, tuple[int, ...]], fd.FunctionSpace] = {}
        self.fields = field_table(problem, method)
        #: The velocities and the pressures, and what the flow transports.
        self.flow_fields = self.with_role(Role.VELOCITY, Role.PRESSURE)
        self.transported_fields = self.with_role(Role.SCALAR, Role.SURFACTANT)
        of_role = {field.role: self.function_space(field.element) for field in self.flow_fields}
        self.velocity_space, self.pressure_space = of_role[Role.VELOCITY], of_role[Role.PRESSURE]
        self.level_set_space = self.function_space(Element(level_set_degree(method)))
        self._cut_degree = 1 if self.refinement else level_set_degree(method)
        #: A pressure cell's size over a velocity cell's.
        self.pressure_spacing = 2 if self.refinement else 1

        self.coordinates = (Cylindrical if problem.axisymmetric else Cartesian)(
            mesh, problem.velocity_components
        )
        self.x = self.coordinates.x
        #: Exact for convection in the volume, and for products of two velocities on surfaces.
        self.volume_degree = 3 * self.degree - 1 + problem.axisymmetric
        self.surface_degree = 2 * self.degree + problem.axisymmetric
        self.inputs = Inputs(problem.mesh, mesh, is_child=coarse is problem.mesh)
        #: For the forms. A void's is zero.
        self.densities = {
            side: self.field("density", problem.fluids[side].density if side in problem.fluids else 0.0, 0.0)
            for side in SIDES
        }

    def with_role(self, *roles: Role) -> list[SolvedField]:
        return [field for field in self.fields if field.role in roles]

    def function_space(self, element: Element) -> fd.FunctionSpace:
        degree, shape = key = element.degree, element.shape
        if key not in self._spaces:
            self._spaces[key] = (
                fd.VectorFunctionSpace(self.mesh, "CG", degree, dim=shape[0])
                if shape
                else fd.FunctionSpace(self.mesh, "CG", degree)
            )
        return self._spaces[key]

    def functions(self, fields: Iterable[SolvedField]) -> dict[SolvedField, fd.Function]:
        """A new function for each of `fields`."""
        return {field: fd.Function(self.function_space(field.element), name=field.name) for field in fields}

    @property
    def scalar_space(self) -> fd.FunctionSpace:
        """The space of the scalars and the surfactant."""
        return self.function_space(Element(self.degree))

    @property
    def in_plane_velocity_space(self) -> fd.FunctionSpace:
        """The velocity's space without the swirl, which moves no interface."""
        return self.function_space(Element(self.degree, (self.dimension,)))

    def weighted(self, measure: Any) -> WeightedMeasure:
        """One of the mesh's measures as one of the domain."""
        return WeightedMeasure(measure, self.coordinates.weight, self.inputs.on_mesh)

    def measure(self, subdomain: Subdomain, cut: Cut) -> WeightedMeasure:
        """The volume of a side of `cut`, or the area of its interface."""
        if subdomain is INTERFACE:
            return self.weighted(cut.interface(degree=self.surface_degree))
        return self.weighted(subdomain.side(cut).dx(degree=self.volume_degree))

    def boundary_measure(self, subdomain: Subdomain, cut: Cut) -> WeightedMeasure:
        """Where a side of `cut` wets the mesh's boundary, or where its interface meets that."""
        measure = cut.contact_line if subdomain is INTERFACE else subdomain.side(cut).ds
        return self.weighted(measure(degree=self.surface_degree))

    def wall_measure(self, wetted: Any) -> WeightedMeasure:
        """Of a part of a solid's wall. The two further degrees are for its normal, which turns."""
        return self.weighted(wetted(degree=self.surface_degree + 2))

    @cached_property
    def extent(self) -> float:
        """The domain's greatest width. Collective."""
        return float(np.ptp(bounding_box(self.mesh), axis=0).max())

    def on(self, adapted: AdaptedMesh) -> "Discretisation":
        return Discretisation(self.problem, self.method, adapted)

    def cut(self, level_set: fd.Function, obstacles: Sequence[Obstacle] = ()) -> Cut:
        if obstacles:
            return ConfinedCut(level_set, self._cut_degree, obstacles)
        return CutWithoutSpecks(level_set, self._cut_degree)

    def start_building(self) -> None:
        """Start to build the kernels of the cut's weights, so that the first forms need not wait for them."""
        signs, fine = self.function_space(Element(self._cut_degree)), 2 * level_set_degree(self.method)
        for degree in (0, self.volume_degree, self.surface_degree, fine):
            moments_in(Simplices(self.mesh), signs, degree)
        moments_in(Simplices(self.mesh, backend.EXTERIOR_FACET), signs, self.surface_degree)

    def region_for(self, element: Element, region: Region) -> Region:
        """The cells in which a field of this element has unknowns, if it is needed in `region`."""
        return CoarseRegion(self.refinement, region) if self.refinement and element.is_coarse else region

    def field(
        self,
        name: str,
        value: Field,
        time: Expr | float,
        vector: bool = False,
        quantities: Mapping[str, Expr] | None = None,
    ) -> Expr:
        """One of the problem's fields, or a law in `quantities`, as an expression on `mesh`."""
        known = quantities or {}
        if is_callable(value):
            check_quantities(name, value, known)
            value = value(self.x, time, **{quantity: known[quantity] for quantity in quantities_in(value)})
        is_sequence = isinstance(value, list | tuple | np.ndarray)
        given = terminals_in(value if is_sequence else [value]) - terminals_in([time, *known.values()])
        self.inputs.declare(name, given)
        return self.expression(name, value, vector)

    def expression(self, name: str, value: Any, vector: bool = False) -> Expr:
        """Numbers, or what a script has written on the problem's mesh, as an expression on `mesh`."""
        if isinstance(value, list | tuple | np.ndarray):
            value = (
                fd.Constant(value)
                if all(isinstance(entry, Real) for entry in value)
                else ufl.as_vector(value)
            )
        expression = fd.Constant(value) if isinstance(value, Real) else value
        components = self.coordinates.components
        if not isinstance(expression, Expr) or expression.ufl_shape != (components,) * vector:
            raise InputError(
                f"{name} must be a {f'vector of {components} components' if vector else 'scalar'}"
            )
        return self.inputs.on_mesh(expression)

    def follow_inputs(self) -> None:
        """Take up the values that the problem's functions have now. Collective."""
        self.inputs.refresh()
        for side in SIDES:
            self.problem.density(side)  # It refuses one that is not positive.

    def density_sum(self, outer: int = 1, inner: int = 1) -> Expr:
        """The densities times these factors. As one constant, it gives all plain numbers the same kernels."""
        terms = {OUTER: outer, INNER: inner}.items()
        if self.problem.has_variable_density:
            return sum(factor * self.densities[side] for side, factor in terms)
        return fd.Constant(sum(factor * self.problem.density(side) for side, factor in terms))

    def gravity(self, time: Expr | float) -> Expr:
        given = self.problem.gravity
        zero = np.zeros(self.coordinates.components)
        return self.field("gravity", zero if given is None else given, time, vector=True)

    @cached_property
    def initial_potential(self) -> GravityPotential:
        """That of gravity at t = 0. Collective."""
        potential = GravityPotential(self, fd.Constant(0.0))
        potential.update()
        return potential

    def interpolate(self, name: str, expression: Expr, space: fd.FunctionSpace) -> np.ndarray:
        """Nodal values, halo included."""
        function = fd.Function(space).interpolate(expression)
        backend.note_untaped_use([function])
        values = backend.read(function).copy()
        if not self.comm.allreduce(bool(np.isfinite(values).all()), MPI.LAND):
            raise InputError(f"{name} is not finite everywhere on the mesh")
        return values
