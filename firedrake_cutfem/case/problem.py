"""From a case's tables to a flow problem."""

from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import firedrake as fd
import numpy as np
import ufl

from ..backend import partitioner_takes_weights
from ..cut.mesh.meshes import bounding_box
from ..flow.adaptation.partition import on_balanced_mesh
from ..flow.diagnostics.measurements import Integrals
from ..flow.earlier import EarlierFlow
from ..flow.elements import with_elements_chosen
from ..flow.layout import level_set_degree
from ..flow.problem.conditions import Boundary, NoSlip, Outflow, Pressure, Slip, Symmetry, Velocity
from ..flow.problem.method import Method
from ..flow.problem.phase_change import PhaseChange
from ..flow.problem.physics import FlowProblem, Fluid, Void
from ..flow.problem.solids import Solid
from ..flow.problem.transported import Field, Scalar, Surfactant
from ..levelset.stl import distance_to, may_cross_cells, misses_mesh
from . import symbolic
from .boundary_tables import BoundaryTable, Condition
from .domain import Domain
from .solid_tables import SolidTable
from .tables import CaseTables, FluidTable, RegionTable
from .transported_tables import FluxTable

if TYPE_CHECKING:
    from ..surfaces import Surface


def _boundary(table: BoundaryTable, box: np.ndarray) -> Boundary:
    where, inside = (region and symbolic.level_set(region, box) for region in (table.where, table.inside))
    if table.type == "velocity":
        return Velocity(symbolic.vector_field(table.velocity), inside, where=where)
    if table.pressure is not None:
        return Pressure(symbolic.scalar_field(table.pressure), inside, where=where)
    kind = {"no-slip": NoSlip, "slip": Slip, "symmetry": Symmetry, "outflow": Outflow}[table.type]
    keys = table.model_dump(exclude={"type", "where"}, exclude_none=True)
    if angles := list(map(symbolic.scalar_field, table.angles())):
        keys["contact_angle"] = angles if len(angles) > 1 else angles[0]
    return kind(**keys, where=where)


def _solid(table: SolidTable, surface: "Surface | None", box: np.ndarray) -> Solid:
    rotation: Any = table.rotation or 0.0
    wall: Any = _boundary(table.wall, box)
    return Solid(
        symbolic.level_set(table.inside, box) if table.inside else surface,
        wall=wall,
        velocity=symbolic.vector_field(table.velocity),
        rotation=(symbolic.vector_field if isinstance(rotation, list) else symbolic.scalar_field)(rotation)
        or None,
        **table.model_dump(include={"centre", "density", "free"}),
    )


def _condition(given: Condition, box: np.ndarray) -> Boundary | list[Boundary]:
    return [_boundary(patch, box) for patch in given] if isinstance(given, list) else _boundary(given, box)


def _fluid(table: FluidTable, tables: CaseTables) -> Fluid | Void:
    if table.density is None or table.viscosity is None:
        return Void(symbolic.scalar_field(table.pressure or 0.0))
    common_force = tables.physics.force
    force = table.force or common_force
    if table.force and common_force:
        force = [f"({own}) + ({common})" for own, common in zip(table.force, common_force, strict=True)]
    viscosity = symbolic.scalar_field(table.viscosity, tables.scalar)
    return Fluid(symbolic.scalar_field(table.density), viscosity, symbolic.vector_field(force, tables.scalar))


def _scalar(name: str, tables: CaseTables, domain: Domain) -> Scalar:
    table, field = tables.scalar[name], symbolic.scalar_field
    # A void's side may be left out. Nothing reads what stands in for it.
    outer, inner = table.outer or table.inner, table.inner or table.outer
    assert outer and inner
    walls = tables.by_wall(f"scalar.{name}.boundary", table.boundary, domain.names)
    return Scalar(
        diffusivity=(outer.diffusivity, inner.diffusivity),
        capacity=(outer.capacity, inner.capacity),
        initial=(field(outer.initial), field(inner.initial)),
        source=[field(medium.source, [name]) if medium.source else None for medium in (outer, inner)],
        partition=table.partition,
        values={key: field(wall) for key, wall in walls.items() if not isinstance(wall, FluxTable)},
        fluxes={key: field(wall.flux) for key, wall in walls.items() if isinstance(wall, FluxTable)},
    )


def _surfactant(tables: CaseTables) -> Surfactant | None:
    if (table := tables.surfactant) is None:
        return None
    return Surfactant(
        initial=symbolic.scalar_field(table.initial),
        diffusivity=table.diffusivity,
        scalar=tables.exchanged_scalar(),
        rate=table.exchange and symbolic.scalar_field(table.exchange.rate, tables.scalar),
    )


def _phase_change(tables: CaseTables) -> PhaseChange | None:
    if (table := tables.phase_change) is None:
        return None
    mass_flux, saturation = (
        None if law is None else symbolic.scalar_field(law, tables.scalar)
        for law in (table.mass_flux, table.saturation)
    )
    return PhaseChange(
        mass_flux=mass_flux,
        scalar=table.driver(tables.scalar),
        saturation=saturation,
        latent_heat=table.latent_heat,
    )


def _shape(tables: CaseTables, surface: "Surface | None", base: fd.MeshGeometry, box: np.ndarray) -> Field:
    if surface is None:
        # With `initial.results` the shape comes later, and until then any void fills the domain.
        inside = str(tables.inner.void) if tables.initial.results else tables.interface.inside
        assert inside
        return symbolic.level_set(inside, box)
    degree = level_set_degree(tables.make_method())
    # A run asks on one mesh after the other, and more than once on each.
    on_mesh = lru_cache(maxsize=1)(lambda mesh: distance_to(surface, fd.FunctionSpace(mesh, "CG", degree)))
    # A body that lies between the nodes may still be found on finer cells.
    if not may_cross_cells(on_mesh(base)):
        raise misses_mesh(surface, base)
    return lambda x, t: -on_mesh(ufl.domain.extract_unique_domain(x))


def flow_problem(
    tables: CaseTables,
    domain: Domain,
    mesh: fd.MeshGeometry,
    surface: "Surface | None",
    solid_surfaces: Mapping[str, "Surface"],
) -> FlowProblem:
    box = bounding_box(mesh)
    return FlowProblem(
        mesh,
        outer=_fluid(tables.outer, tables),
        inner=_fluid(tables.inner, tables),
        level_set=_shape(tables, surface, mesh, box),
        boundaries={marker: _condition(table, box) for marker, table in sorted(domain.conditions.items())},
        boundary_names={marker: name for name, marker in domain.names.items()},
        surface_tension=symbolic.scalar_field(tables.interface.surface_tension, tables.scalar),
        gravity=symbolic.vector_field(tables.physics.gravity),
        damping=symbolic.scalar_field(tables.physics.damping),
        damping_velocity=symbolic.vector_field(tables.physics.damping_velocity),
        initial_velocity=symbolic.vector_field(tables.initial.velocity),
        outer_velocity=symbolic.vector_field(tables.initial.outer_velocity),
        inner_velocity=symbolic.vector_field(tables.initial.inner_velocity),
        inertia=tables.physics.inertia,
        axisymmetric=tables.mesh.axisymmetric,
        swirl=tables.mesh.swirl,
        scalars={name: _scalar(name, tables, domain) for name in tables.scalar},
        surfactant=_surfactant(tables),
        solids={name: _solid(table, solid_surfaces.get(name), box) for name, table in tables.solid.items()},
        phase_change=_phase_change(tables),
    )


def refined_regions(regions: list[RegionTable], mesh: fd.MeshGeometry) -> list[tuple[Field, int]]:
    return [(symbolic.level_set(region.where, bounding_box(mesh)), region.level) for region in regions]


def integrals(tables: CaseTables, domain: Domain) -> Integrals:
    return {
        name: (domain.parts_of_integrals[name], symbolic.scalar_field(integral.of, tables.scalar))
        for name, integral in tables.output.integrals.items()
    }


def problem_and_method(
    problem: FlowProblem, tables: CaseTables, written: Method, earlier: EarlierFlow | None
) -> tuple[FlowProblem, Method]:
    """The elements are chosen on a first mesh. On several ranks, that is then partitioned for them."""
    adapt = tables.adapt
    problem = earlier.with_shape(problem) if earlier else problem
    # A flow that has been too rough for Taylor–Hood elements is so still.
    method = with_elements_chosen(
        problem, written, may_curve=not earlier or earlier.elements == "taylor-hood"
    )
    problem = earlier.with_velocities(problem) if earlier else problem
    if problem.mesh.comm.size > 1 and adapt.rebalance and not adapt.levels and partitioner_takes_weights():
        problem = on_balanced_mesh(problem, method)
    return problem, method
