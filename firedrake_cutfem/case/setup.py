"""From a case to a flow problem."""

from functools import cached_property
from math import factorial, prod
from pathlib import Path
from typing import Any

import firedrake as fd
import numpy as np
from mpi4py import MPI

from .. import backend
from ..cut.meshes import global_max
from ..errors import InputError
from ..flow.problem.method import MethodSettings
from ..flow.problem.physics import Boundary, FlowProblem, Fluid, NoSlip, Outflow, Slip, Symmetry, Velocity
from ..flow.simulation import Simulation
from ..solvers.option_files import Options, default_preset, locate
from . import symbolic
from .meshes import gmsh
from .meshes.box import box_mesh
from .tables import BoundaryTable, Case, FluidTable, OutputTable, SolverTable
from .toml import flattened

FRAMES = 20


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


class CaseSetup:
    """The case's paths are relative to `folder`. The mesh is not made until it is asked for."""

    def __init__(self, case: Case, folder: Path, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
        self.comm, table = comm, case.mesh
        self._summary: gmsh.GmshSummary | None = None
        if table.file is None:
            assert table.cells
            self.dimension = len(table.cells)
            self.cell_count = factorial(self.dimension) * prod(table.cells)
            self._conditions = case.conditions_by_marker(table.sides(), {})
        else:
            path = (folder / table.file.strip().replace("\\", "/")).resolve()
            table = table.model_copy(update={"file": str(path)})
            self._read_summary(case, path)
        options = (case.solver.options or default_preset(self.dimension)).strip()
        self.options_path = locate(options, folder)
        if self.options_path.resolve() == (folder / options).resolve():
            options = str(self.options_path.resolve())
        every = case.output.every or (case.time.end / FRAMES if case.time.end else None)
        #: The case with every default filled in, and with absolute paths.
        self.case = case.model_copy(
            update={
                "mesh": table,
                "method": MethodSettings(**case.make_method().model_dump(exclude={"time_degree"})),
                "solver": SolverTable(options=options),
                "output": OutputTable(every=every, checkpoint_every=case.output.checkpoint_every),
            }
        )

    def _read_summary(self, case: Case, path: Path) -> None:
        try:
            self._summary = summary = gmsh.summarise(path, self.comm)
        except InputError as error:
            raise InputError(f"mesh.file: {error}") from None
        self.dimension, self.cell_count = summary.dimension, summary.cell_count
        axis = sorted(summary.on_axis) if case.mesh.axisymmetric else []
        patches = {key: centre for key, centre in summary.patches.items() if set(key).isdisjoint(axis)}
        try:
            case.check_dimension(self.dimension)
            self._conditions = case.conditions_by_marker(summary.names, patches)
        except ValueError as error:
            raise InputError(str(error)) from None
        # The axis comes first, so that it is no wall even if it is in a group with the walls too.
        self._markers = [*sorted(axis, key=lambda each: each not in self._conditions), *self._conditions]

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with: everything but the run's length, step, solver and output."""
        table = self.case.model_dump(
            include={"mesh", "outer", "inner", "interface", "physics", "initial", "method"}
        )
        names = self._summary.names if self._summary else self.case.mesh.sides()
        table["boundary"] = {
            name: self._conditions[key].model_dump() for name, key in names.items() if key in self._conditions
        }
        table["time"] = self.case.time.model_dump(include={"degree", "stationary"})
        if self._summary:
            table["mesh"]["file"] = f"a file with the SHA-256 {self._summary.digest[:16]}"
        return dict(flattened(table))

    @cached_property
    def mesh(self) -> fd.MeshGeometry:
        table = self.case.mesh
        if table.file is None:
            return box_mesh(table, self.comm)
        return gmsh.gmsh_mesh(Path(table.file), self.comm, self._markers)

    @cached_property
    def box(self) -> np.ndarray:
        points = backend.read(self.mesh.coordinates)
        return np.array(
            [[sign * global_max(sign * each, self.comm, -np.inf) for each in points.T] for sign in (-1, 1)]
        )

    def problem(self) -> FlowProblem:
        case = self.case
        return FlowProblem(
            self.mesh,
            outer=_fluid(case.outer, case.physics.force),
            inner=_fluid(case.inner, case.physics.force),
            level_set=symbolic.level_set(case.interface.inside, self.box),
            boundaries={
                marker: _boundary(table, self.box) for marker, table in sorted(self._conditions.items())
            },
            surface_tension=symbolic.scalar_field(case.interface.surface_tension),
            gravity=symbolic.vector_field(case.physics.gravity),
            initial_velocity=symbolic.vector_field(case.initial.velocity),
            inertia=case.physics.inertia,
            axisymmetric=case.mesh.axisymmetric,
        )

    def simulation(self, petsc_options: Options | None = None) -> Simulation:
        parameters = {"preset": self.options_path, **(petsc_options or {})}
        simulation = Simulation(self.problem(), self.case.make_method(), parameters)
        simulation.stepper.throughflow.check_until(self.case.time.end or 0.0)
        return simulation
