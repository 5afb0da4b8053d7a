"""From a case's tables to a flow problem."""

import numpy as np

from ..cut.meshes import bounding_box
from ..flow.problem.physics import Boundary, FlowProblem, Fluid, NoSlip, Outflow, Slip, Symmetry, Velocity
from . import symbolic
from .domain import Domain
from .tables import BoundaryTable, CaseTables, FluidTable


def _boundary(table: BoundaryTable, box: np.ndarray) -> Boundary:
    if table.type == "velocity":
        return Velocity(
            symbolic.vector_field(table.velocity), table.inside and symbolic.level_set(table.inside, box)
        )
    kind = {"no-slip": NoSlip, "slip": Slip, "symmetry": Symmetry, "outflow": Outflow}[table.type]
    return kind(**table.model_dump(exclude={"type"}, exclude_none=True))


def _fluid(table: FluidTable, common_force: list[float | str] | None) -> Fluid:
    force = table.force or common_force
    if table.force and common_force:
        force = [f"({own}) + ({common})" for own, common in zip(table.force, common_force, strict=True)]
    return Fluid(table.density, table.viscosity, symbolic.vector_field(force))


def flow_problem(tables: CaseTables, domain: Domain) -> FlowProblem:
    mesh = domain.make_mesh()
    box = bounding_box(mesh)
    return FlowProblem(
        mesh,
        outer=_fluid(tables.outer, tables.physics.force),
        inner=_fluid(tables.inner, tables.physics.force),
        level_set=symbolic.level_set(tables.interface.inside, box),
        boundaries={marker: _boundary(table, box) for marker, table in sorted(domain.conditions.items())},
        boundary_names={marker: name for name, marker in domain.names.items()},
        surface_tension=symbolic.scalar_field(tables.interface.surface_tension),
        gravity=symbolic.vector_field(tables.physics.gravity),
        initial_velocity=symbolic.vector_field(tables.initial.velocity),
        inertia=tables.physics.inertia,
        axisymmetric=tables.mesh.axisymmetric,
    )
