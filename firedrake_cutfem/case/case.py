"""A case file in a script. Firedrake loads only when the problem is asked for, so mistakes show at once."""

from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

from ..flow.problem.adapt import Adapt
from ..flow.problem.method import Method, MethodSettings
from ..solvers.option_files import default_preset, locate
from ..support.collective import on_all
from ..support.errors import InputError
from ..support.names import CASE, CHECKPOINTS, has_checkpoint
from ..support.spelling import flattened
from ..support.text import file_name
from .boundary_tables import Condition
from .coarsening import coarser_keys
from .constants import mentions
from .domain import Domain
from .tables import CaseTables
from .toml import Overrides, read_table, settings, to_toml, validated

if TYPE_CHECKING:
    from ..flow.diagnostics.measurements import Integrals
    from ..flow.earlier import EarlierFlow
    from ..flow.problem.physics import FlowProblem
    from ..flow.simulation import Simulation
    from ..solvers.options import SolverParameters
    from ..surfaces import Surface

FRAMES = 20


def _with(tables: CaseTables, name: str, **values: Any) -> CaseTables:
    return tables.model_copy(update={name: getattr(tables, name).model_copy(update=values)})


def _with_method(tables: CaseTables, method: Method) -> CaseTables:
    return tables.model_copy(update={"method": MethodSettings(**method.model_dump(exclude={"time_degree"}))})


def _absolute(name: str, folder: Path) -> str:
    return str((folder / file_name(name.strip().replace("\\", "/"))).resolve())


def _earlier_results(name: str, folder: Path, is_resumed: bool) -> str:
    """Beside the case file, or else from the working directory, where `run` writes."""
    places = [Path(_absolute(name, start)) for start in (folder, Path())]
    path = next((place for place in places if place.exists()), places[0])
    if not is_resumed and not has_checkpoint(path):
        raise InputError(f"initial.results: {path} holds no checkpoint")
    if not is_resumed and not (path / CASE).exists():
        raise InputError(f"initial.results: {path} has no {CASE}, as when a script gave its Results no case")
    return str(path)


def _read_surface(key: str, path: Path, comm: MPI.Comm) -> "Surface":
    from ..surfaces import Surface  # Its libraries take a while to load.

    try:
        return Surface(path, comm)
    except InputError as error:
        raise InputError(f"{key}.surface: {error}") from None


def _dumped(condition: Condition) -> dict[str, Any]:
    if isinstance(condition, list):
        return {f"patch {k}": patch.model_dump() for k, patch in enumerate(condition, start=1)}
    return condition.model_dump()


class Case:
    """A case file, read and checked. Collective.

    `problem`, `method`, `adapt`, `simulation` and `run` are public. The other members may change.

    Args:
        path: The TOML file.
        overrides: A dict of values by "TABLE.KEY", or a list of texts as for `--set`.
        comm: The ranks that share the mesh.
        is_resumed: Whether a checkpoint will replace the start, so that `initial.results` need not exist.

    Example:
        case = Case("bubble.toml", {"time.end": 0.2})
        rows = list(case.run(case.simulation()))
    """

    def __init__(
        self,
        path: str | Path,
        overrides: Overrides = (),
        comm: MPI.Comm = MPI.COMM_WORLD,
        *,
        is_resumed: bool = False,
    ) -> None:
        self.comm, folder, self._is_resumed = comm, Path(path).parent, is_resumed
        self._path, self._overrides = path, list(settings(overrides))
        self._written = on_all(comm, lambda: read_table(Path(path), self._overrides))
        tables = on_all(comm, lambda: validated(self._written))
        #: Its elements may still be "auto".
        self.written_method = tables.make_method()
        if tables.mesh.file is not None:
            tables = _with(tables, "mesh", file=_absolute(tables.mesh.file, folder))
        self.domain, self.surface = Domain(tables, comm), None
        if (given := tables.initial.results) is not None:
            results = on_all(comm, lambda: _earlier_results(given, folder, is_resumed))
            tables = _with(_with(tables, "initial", results=results), "interface", surface=None)
        if tables.interface.surface is not None:
            tables = _with(
                tables, "interface", surface=(surface := _absolute(tables.interface.surface, folder))
            )
            self.surface = _read_surface("interface", Path(surface), comm)
        solids, self._solid_surfaces = dict(tables.solid), {}
        for name, solid in tables.solid.items():
            if solid.surface is not None:
                solids[name] = solid.model_copy(
                    update={"surface": (surface := _absolute(solid.surface, folder))}
                )
                self._solid_surfaces[name] = _read_surface(f"solid.{name}", Path(surface), comm)
        tables = tables.model_copy(update={"solid": solids})

        options = file_name(
            (tables.solver.options or default_preset(self.domain.dimension, comm.size)).strip()
        )
        self.options_path = on_all(comm, lambda: locate(options, folder).resolve())
        if self.options_path == (folder / options).resolve():
            options = str(self.options_path)
        tables = _with(tables, "solver", options=options)
        if tables.time.end:
            tables = _with(tables, "output", every=tables.output.every or tables.time.end / FRAMES)
        #: With every default filled in, and with absolute paths.
        self.tables = _with_method(tables, self.written_method)

    def with_method(self, method: Method) -> "Case":
        other = copy(self)
        other.method, other.tables = method, _with_method(self.tables, method)
        return other

    def coarsened(self, factor: float) -> tuple["Case", float]:
        """The case with cells and steps that are about `factor` times as large, and the factor reached."""
        from ..flow.stepping.automatic import TOLERANCE

        changes, factor = coarser_keys(self.tables, factor, self.tables.time.tolerance or TOLERANCE)
        changes["method.elements"] = self.method.elements
        return Case(self._path, [*self._overrides, *changes.items()], self.comm), factor

    def with_constants(self, values: Mapping[str, float]) -> "Case":
        """The case with other values of some constants. It keeps its elements."""
        changes = {f"constants.{name}": value for name, value in values.items()}
        settings = [*self._overrides, *changes.items(), ("method.elements", self.method.elements)]
        return Case(self._path, settings, self.comm)

    def uses_constant(self, name: str) -> bool:
        return any(mentions(value, [name]) for _, value in flattened(self._written))

    def problem_on(self, mesh: Any) -> "FlowProblem":
        """The problem as it is written, on a mesh of the case's domain."""
        from .problem import flow_problem

        return flow_problem(self.tables, self.domain, mesh, self.surface, self._solid_surfaces)

    @cached_property
    def _earlier(self) -> "EarlierFlow | None":
        if self.tables.initial.results is None or self._is_resumed:
            return None
        from .earlier_run import earlier_flow

        folder = Path(self.tables.initial.results)
        try:
            return earlier_flow(folder / CASE, folder / CHECKPOINTS, self.comm)
        except InputError as error:
            raise InputError(f"initial.results: {folder / CASE}: {error}") from None

    @cached_property
    def _problem_and_method(self) -> tuple["FlowProblem", Method]:
        from .problem import problem_and_method

        problem = self.problem_on(self.domain.make_mesh())
        return problem_and_method(problem, self.tables, self.written_method, self._earlier)

    @cached_property
    def problem(self) -> "FlowProblem":
        """The case's `FlowProblem`. Its mesh is made on first use, and partitioned for its interface."""
        return self._problem_and_method[0]

    @cached_property
    def method(self) -> Method:
        """The case's `Method`. Unless the case names its elements, the mesh is made to choose them."""
        return self._problem_and_method[1] if self.written_method.elements == "auto" else self.written_method

    @property
    def adapt(self) -> Adapt:
        """The case's `Adapt`."""
        choices, regions = self.tables.adapt.model_dump(exclude={"regions"}), self.tables.adapt.regions
        if not regions:
            return Adapt(**choices)
        from .problem import refined_regions

        return Adapt(**choices, regions=refined_regions(regions, self.problem.mesh))

    @cached_property
    def integrals(self) -> "Integrals":
        """For `Simulation.measurements`."""
        from .problem import integrals

        return integrals(self.tables, self.domain)

    def simulation(
        self, solver_parameters: "SolverParameters | None" = None, adapt: Adapt | None = None
    ) -> "Simulation":
        """Return a new `Simulation` of the case, at t = 0.

        Args:
            solver_parameters: A dict is merged over the case's options, and a name or a path replaces them.
            adapt: It replaces the case's [adapt]. Without either it or levels, the mesh stays the problem's.
        """
        from ..flow.simulation import Simulation
        from ..levelset.stl import misses_mesh

        if solver_parameters is None or isinstance(solver_parameters, Mapping):
            solver_parameters = {"preset": self.options_path, **(solver_parameters or {})}
        adapt = adapt or (self.adapt if self.tables.adapt.levels else None)
        simulation = Simulation(self.problem, self.method, solver_parameters, adapt)
        if self.surface and not simulation.live.interface.exists():
            raise misses_mesh(self.surface, self.problem.mesh)
        if self._earlier:
            simulation.load(self._earlier.completed(simulation.live, simulation.state))
        simulation.check_until(self.tables.time.end or 0.0)
        simulation.probes(self.tables.output.probes)  # Refuses any outside the mesh.
        simulation.measurements(self.tables.output.gauge_ends(), self.integrals)
        return simulation

    def run(self, simulation: "Simulation") -> Iterator[dict[str, float]]:
        """Return `simulation.run` with the case's keys. A stationary case is solved at once."""
        time = self.tables.time
        if time.stationary:
            simulation.solve_stationary()
            return iter([simulation.diagnostics()])
        assert time.end and time.step
        return simulation.run(time.end, time.step, output_every=self.tables.output.every, **time.controls())

    def identity(self) -> dict[str, Any]:
        """What a checkpoint must agree with: everything but the run's length, step, solver and output."""
        domain = self.domain
        table = self.tables.model_dump(
            include={"mesh", "outer", "inner", "interface", "physics", "initial", "method", "surfactant"}
        )
        if change := self.tables.phase_change:
            table["phase_change"] = change.model_dump() | {"scalar": change.driver(self.tables.scalar)}
        named = {
            name: domain.conditions[key] for name, key in domain.names.items() if key in domain.conditions
        }
        table["boundary"] = {name: _dumped(condition) for name, condition in named.items()}
        table["scalar"] = {name: medium.model_dump() for name, medium in self.tables.scalar.items()}
        for name, scalar in table["scalar"].items():
            walls = self.tables.by_wall(name, scalar["boundary"], domain.names)
            keys = self.tables.with_solids(domain.names)
            scalar["boundary"] = {label: walls[key] for label, key in keys.items() if key in walls}
        table["solid"] = {name: solid.model_dump() for name, solid in self.tables.solid.items()}
        for name, surface in self._solid_surfaces.items():
            table["solid"][name]["surface"] = f"a file with the SHA-256 {surface.digest[:16]}"
        table["time"] = self.tables.time.model_dump(include={"degree", "stationary"})
        if domain.digest:
            table["mesh"]["file"] = f"a file with the SHA-256 {domain.digest[:16]}"
        if self.surface:
            table["interface"]["surface"] = f"a file with the SHA-256 {self.surface.digest[:16]}"
        if self.tables.initial.results:
            table["initial"]["results"] = "an earlier run"  # Its folder may have been moved since.
        return dict(flattened(table))

    def to_toml(self) -> str:
        return to_toml(self.tables, self._written)
