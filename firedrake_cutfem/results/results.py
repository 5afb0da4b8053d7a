"""A simulation's tables, ParaView files and checkpoints, from the start or after a restart."""

from math import floor
from pathlib import Path
from time import perf_counter
from types import TracebackType
from typing import Any

from pyadjoint import stop_annotating

from ..case.case import Case
from ..case.expressions import mean_the_same
from ..case.output_tables import OutputTable
from ..flow.diagnostics.bodies import body_columns
from ..flow.diagnostics.measurements import Gauges, Integrals, Measurements
from ..flow.diagnostics.probes import ProbePoints, checked
from ..flow.simulation import Simulation
from ..flow.state import Descent
from ..storage.checkpoint import Checkpoints, saved_identity
from ..support.collective import on_root
from ..support.errors import InputError, SimulationError
from ..support.launcher import check_parallel_hdf5
from ..support.timing import timed
from ..support.validation import check_positive
from .folder import CHECKPOINTS, HISTORY, TABLES, Frame, ResultsFolder
from .history import History, Mark, read_history
from .paraview import FieldWriter, write_mesh
from .record import differences, identity, run_record
from .tables import Table

# Whatever the case says, no more work than this is at risk.
SECONDS_BETWEEN_CHECKPOINTS = 1800.0
CONSERVES_VOLUME = "method.conserve_volume"
#: After a restart, programs that read these tables of an earlier format find the columns that they expect.
FIXED_COLUMNS = ("diagnostics", "boundaries")


def _interval(name: str, given: float | None, default: float | None) -> float | None:
    return default if given is None else check_positive(name, given)


def _is_due(every: float | None, before: float, now: float) -> bool:
    return every is not None and floor(now / every + 1e-9) > floor(before / every + 1e-9)


class Results:
    """Writes a simulation's tables, ParaView files and checkpoints, from its present state on. Collective.

    A `with` block ends by writing and saving the last state, also after a failed step. Other runs are locked
    out of the folder until that block ends, or else for as long as this object exists.

    Args:
        folder: Where the files go.
        simulation: The `Simulation`.
        case: A `Case`, which is recorded and gives the defaults of the next five.
        every, checkpoint_every: The time between ParaView files, and between checkpoints.
        probes: Points by their names, for probes.csv.
        gauges, integrals: As for `Simulation.measurements`, for measurements.csv.
        restart: Set `simulation` to the folder's newest checkpoint, and go on from there.
        overwrite: Replace the folder's results. Without this or `restart`, they are refused.

    Example:
        with Results("results/bubble", simulation, every=0.1) as results:
            for row in simulation.run(1.0):
                results.write()
    """

    @stop_annotating()
    def __init__(
        self,
        folder: str | Path,
        simulation: Simulation,
        case: Case | None = None,
        *,
        every: float | None = None,
        checkpoint_every: float | None = None,
        probes: ProbePoints | None = None,
        gauges: Gauges | None = None,
        integrals: Integrals | None = None,
        restart: bool = False,
        overwrite: bool = False,
    ) -> None:
        self._simulation, self._case, self._folder = simulation, case, ResultsFolder(Path(folder))
        self._comm, dimension = simulation.problem.mesh.comm, simulation.problem.mesh.geometric_dimension
        output = case.tables.output if case else OutputTable()
        self._every = _interval("every", every, output.every)
        self._checkpoint_every = _interval("checkpoint_every", checkpoint_every, output.checkpoint_every)
        self._probes = checked(output.probes if probes is None else probes, dimension)
        simulation.probes(self._probes)  # Refuses any outside the mesh, before a file changes.
        self._measured = Measurements.checked(
            output.gauge_ends() if gauges is None else gauges,
            case.integrals if case and integrals is None else integrals,
            dimension,
        )
        simulation.measurements(*self._measured)
        self._definitions = self._measured.definitions(output.integrands() if integrals is None else {})
        check_parallel_hdf5(self._comm)
        if case and not restart and case.tables.initial.results == str(self._folder.path.resolve()):
            raise InputError(
                f"the case starts from the results in {folder}, and would replace them; choose another folder"
            )
        try:
            on_root(self._comm, lambda: self._folder.claim(restart, overwrite))
            self._start(restart)
        except BaseException:
            self._folder.lock.release()
            raise

    def _start(self, restart: bool) -> None:
        simulation = self._simulation
        if restart:
            saved = on_root(self._comm, lambda: saved_identity(self._folder.path / CHECKPOINTS))
            simulation.inherit_elements(saved.get("method.elements", simulation.method.elements))
        self._case = self._case and self._case.with_method(simulation.method)
        known = identity(simulation, self._case)
        if restart and "conserve_volume" not in simulation.method.model_fields_set:
            del known[CONSERVES_VOLUME]  # Its default differs between releases, so the checkpoint decides.
        self._checkpoints = Checkpoints(self._folder.path / CHECKPOINTS, self._comm, known, differences)
        self._writer: FieldWriter | None = None
        # The fields of the states that were last written in each way. Nothing is written twice.
        self._tabled: object = None
        self._drawn: object = None
        self._saved: object = None
        self._time, self._saved_at = simulation.time, perf_counter()
        self._frames: list[Frame] = []
        if restart:
            self._resume()
        else:
            self._begin_writing()
            on_root(self._comm, self._folder.start_afresh)
            self._open({})
            self._write_all()

    def __enter__(self) -> "Results":
        self._begin_writing(is_in_use=True)
        return self

    @stop_annotating()
    def __exit__(self, kind: type | None, error: BaseException | None, _: TracebackType | None) -> None:
        # Another error may have struck one rank only, and then nothing collective can be done.
        try:
            if error is None or isinstance(error, SimulationError):
                self._write_all()
        finally:
            self._folder.lock.release()

    def _begin_writing(self, is_in_use: bool = False) -> None:
        on_root(self._comm, lambda: self._folder.lock.begin_writing(is_in_use))

    @stop_annotating()
    def write(self) -> None:
        """Add the present state to the tables, and write its fields and a checkpoint if these are due."""
        before, clock = self._time, self._simulation.state.clock
        self._write_rows()
        if _is_due(self._every, before, clock.time) or self._has_frame_at(clock.steps):
            self.write_fields()
        is_overdue = self._comm.bcast(perf_counter() - self._saved_at > SECONDS_BETWEEN_CHECKPOINTS)
        if is_overdue or _is_due(self._checkpoint_every, before, clock.time):
            self.save()
        self._time = clock.time

    @stop_annotating()
    def write_fields(self) -> None:
        """Add the present state to the ParaView series."""
        state, flow = self._simulation.store_edits(), self._simulation.live.flow
        if state.fields is self._drawn:
            return
        self._begin_writing()
        with timed("Output"):
            if self._writer is None or self._writer.flow is not flow:
                self._writer = FieldWriter(flow, self._simulation.live.interface.geometry.solids)
            self._writer.write(self._folder.path, state.clock.steps)
            if self._simulation.adapt.levels:
                write_mesh(state.discretisation.adapted, self._folder.path, state.clock.steps)
                self._writer = None  # It would keep this mesh alive.
            earlier = [frame for frame in self._frames if frame.step != state.clock.steps]
            self._frames = [*earlier, Frame(state.clock.steps, state.clock.time, self._comm.size)]
            on_root(self._comm, lambda: self._folder.write_series(self._frames))
        self._drawn, self._saved = state.fields, None  # A checkpoint lists the frames.

    @stop_annotating()
    def save(self) -> None:
        """Write a checkpoint of the present state, with its rows in the tables."""
        self._write_rows()
        state = self._simulation.state
        if state.fields is self._saved:
            return
        self._begin_writing()
        with timed("Checkpoint"):
            entry = self._history.entry(self._lists())
            notes = {"history": entry.mark, "points": self._all_probes, "measured": self._all_definitions}
            self._checkpoints.save(state, notes, lambda: self._history.append(entry))
        self._saved, self._saved_at = state.fields, perf_counter()

    def _lists(self) -> dict[str, list[Any]]:
        """What a restart rewinds. Only rank 0 has it."""
        lines: dict[str, list[Any]] = {name: table.lines for name, table in self._tables.items()}
        return lines and lines | {"frames": self._frames}

    def _has_frame_at(self, step: int) -> bool:
        return bool(self._frames) and self._frames[-1].step == step

    def _write_rows(self) -> None:
        simulation = self._simulation
        if (fields := simulation.store_edits().fields) is self._tabled:
            return
        rows = {"diagnostics": simulation.diagnostics(), "boundaries": simulation.boundaries()}
        if simulation.problem.solids:
            rows["solids"] = simulation.solids()
        if self._probes:
            rows["probes"] = simulation.probes(self._probes)
        if any(self._measured):
            rows["measurements"] = simulation.measurements(*self._measured)
        bodies = simulation.bodies()

        def add() -> None:
            self._folder.lock.begin_writing()
            for name, row in rows.items():
                self._tables[name].add(simulation.time, row, [row])
            self._tables["bodies"].add(simulation.time, body_columns(simulation.live.discretisation), bodies)
            lineage = self._tables["lineage"]
            unwritten = simulation.state.lineage[max(len(lineage.lines) - 1, 0) :]
            lineage.extend(Descent._fields, [descent._asdict() for descent in unwritten])

        on_root(self._comm, add)
        self._tabled = fields

    def _write_all(self) -> None:
        self._write_rows()
        try:
            self.write_fields()
        except SimulationError:
            self.save()  # It matters more than the fields do.
            raise
        self.save()

    def _open(self, notes: dict[str, Any]) -> None:
        """Go on from a checkpoint's notes."""
        self._time = self._simulation.time
        self._all_probes = notes.get("points", {}) | self._probes
        self._all_definitions = notes.get("measured", {}) | self._definitions
        # Up to format 3 the notes themselves hold the lists.
        mark, lists = Mark(*notes.get("history", ())), dict(notes)

        def recall() -> tuple[Mark, list[Any]]:
            if (found := read_history(self._folder.path / HISTORY, mark)) is None:
                self._folder.give_up_history()
                return Mark(), []
            lists.update(found)
            return mark, lists.get("frames", [])

        reached, frames = on_root(self._comm, recall)
        self._frames = [Frame(*frame) for frame in frames]
        record, text = run_record(self._simulation, self._case), self._case.to_toml() if self._case else None
        is_wanted = {"measurements": self._all_definitions, "solids": self._simulation.problem.solids}
        record["tables"] = [name for name in TABLES if is_wanted.get(name, True)]
        self._tables = {
            name: Table(self._folder.path / f"{name}.csv", lists.get(name, ()), name in FIXED_COLUMNS)
            for name in record["tables"]
            if self._comm.rank == 0
        }
        self._history = History(self._folder.path / HISTORY, reached, self._lists() if reached.length else {})
        on_root(self._comm, lambda: self._folder.write_record(record, text))

    def _resume(self) -> None:
        state, notes = self._checkpoints.load_newest(self._simulation.state)
        self._check_continuation(state.clock.time, notes.get("points", {}), notes.get("measured", {}))
        self._begin_writing()
        self._simulation.inherit_volume_setting(self._checkpoints.identity[CONSERVES_VOLUME])
        self._case = self._case and self._case.with_method(self._simulation.method)
        self._simulation.load(state, anew=bool(self._case and self._case.tables.initial.results))
        self._checkpoints.drop_damaged(state)
        self._open(notes)
        on_root(self._comm, lambda: self._rewind(state.clock.steps))
        self._tabled = self._saved = self._simulation.state.fields
        self._drawn = self._saved if self._has_frame_at(state.clock.steps) else None

    def _rewind(self, step: int) -> None:
        self._folder.rewind(self._frames, step)
        for table in self._tables.values():
            table.rewrite()

    def _check_continuation(
        self, time: float, saved_probes: dict[str, list[float]], saved_definitions: dict[str, Any]
    ) -> None:
        if self._case and (end := self._case.tables.time.end or time) < time * (1 - 1e-12):
            raise InputError(f"time.end: {end:g} is before the time of the checkpoint, {time:g}")
        for name, point in self._probes.items():
            if saved_probes.get(name, point) != point:
                raise InputError(
                    f"the probe '{name}' is at {saved_probes[name]} in the checkpoint and at {point} now; "
                    "give the new place another name"
                )
        for name, definition in self._definitions.items():
            saved = saved_definitions.get(name, definition)
            # A script's integrand has no text to compare.
            if not all(None in pair or mean_the_same(*pair) for pair in zip(saved, definition, strict=True)):
                raise InputError(
                    f"the measurement '{name}' is {saved} in the checkpoint and {definition} now; "
                    "give the new one another name"
                )
