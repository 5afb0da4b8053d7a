"""Running a case into a results folder, from the start or from a checkpoint."""

import platform
import warnings
from collections.abc import Iterator
from importlib import metadata
from math import floor
from pathlib import Path
from time import perf_counter

from firedrake.petsc import PETSc

from .. import __version__
from ..case.setup import CaseSetup
from ..case.toml import to_toml
from ..collective import on_root
from ..errors import InputError, SimulationError
from ..flow.simulation import Simulation
from ..results.checkpoint import Checkpoints, DamagedCheckpoint, saved_checkpoints
from ..results.folder import CHECKPOINTS, Frame, ResultsFolder
from ..results.paraview import FieldWriter
from ..timing import phase
from .progress import Progress
from .stopping import StopRequests

# Whatever the case says, no more work than this is at risk.
SECONDS_BETWEEN_CHECKPOINTS = 1800.0


def _is_due(every: float | None, before: float, now: float) -> bool:
    return every is not None and floor(now / every + 1e-9) > floor(before / every + 1e-9)


class Run:
    def __init__(self, setup: CaseSetup, simulation: Simulation, folder: Path) -> None:
        self._setup, self._simulation, self._comm = setup, simulation, setup.comm
        self._results = ResultsFolder(folder)
        self._checkpoints = Checkpoints(folder / CHECKPOINTS, setup.comm, setup.identity())
        self._fields = FieldWriter(simulation)
        self._frames: list[Frame] = []
        self._lines: list[str] = []
        self._saved_step, self._saved_at = -1, perf_counter()

    @property
    def _step(self) -> int:
        return self._simulation.state.clock.steps

    def start(self) -> None:
        """Replaces whatever results the folder holds."""
        if self._setup.case.time.stationary:
            self._simulation.solve_stationary()
        on_root(self._comm, self._results.start_afresh)
        row = self._simulation.diagnostics()
        self._write_record()
        self._append(",".join(row))
        self._write_row(row)
        self._write_frame()
        self._save()

    def resume(self) -> None:
        damaged = []
        for path in on_root(self._comm, lambda: saved_checkpoints(self._checkpoints.folder)):
            try:
                state, notes = self._checkpoints.load(path, self._simulation.state)
                break
            except DamagedCheckpoint as error:
                damaged.append((path, error))
        else:
            raise InputError("cannot restart: " + "; ".join(str(error) for _, error in damaged))
        end = self._setup.case.time.end or 0.0
        if end < state.clock.time * (1 - 1e-12):
            raise InputError(f"time.end: {end:g} is before the time of the checkpoint, {state.clock.time:g}")
        for _, cause in damaged:
            warnings.warn(f"{cause}; falling back to {path.name}", RuntimeWarning, stacklevel=1)
        self._simulation.state = state
        self._lines, self._frames = (
            notes["diagnostics"],
            [Frame(*each) for each in notes["frames"]],
        )
        self._saved_step = self._step
        on_root(self._comm, lambda: [each.replace(each.with_suffix(".h5.damaged")) for each, _ in damaged])
        on_root(self._comm, lambda: self._results.rewind("".join(self._lines), self._frames, self._step))
        self._write_record()

    def proceed(self, requests: StopRequests) -> str:
        """Step to the end, or else return the reason for stopping early."""
        time, output, simulation = self._setup.case.time, self._setup.case.output, self._simulation
        if time.stationary or time.end is None or time.step is None:
            return ""
        reason, before, requests.is_stepping = "", simulation.time, True
        with Progress(time.end, self._comm.rank == 0) as progress:
            rows = simulation.run(
                time.end, time.step, output_every=output.every, steady_tolerance=time.steady_tolerance
            )
            for row in self._saving_on_failure(rows):
                self._write_row(row)
                progress.update(row)
                if _is_due(output.every, before, simulation.time):
                    self._write_frame()
                is_overdue = self._comm.bcast(perf_counter() - self._saved_at > SECONDS_BETWEEN_CHECKPOINTS)
                if is_overdue or _is_due(output.checkpoint_every, before, simulation.time):
                    self._save()
                before = simulation.time
                if simulation.time < time.end and (reason := max(self._comm.allgather(requests.reason()))):
                    break
        if not reason and self._frames[-1].step != self._step:
            self._write_frame()
            self._saved_step = -1
        self._save()
        return reason

    def _saving_on_failure(self, rows: Iterator[dict[str, float]]) -> Iterator[dict[str, float]]:
        """A failed step leaves the state whole, so the user can look at it and go on with a smaller step."""
        try:
            yield from rows
        except SimulationError:
            if self._frames[-1].step != self._step:
                self._write_frame()
                self._saved_step = -1
            self._save()
            raise

    def _append(self, line: str) -> None:
        # Rank 0's digits are everyone's, so that all ranks describe a checkpoint alike.
        self._lines.append(self._comm.bcast(f"{line}\n"))
        on_root(self._comm, lambda: self._results.append_diagnostics(self._lines[-1]))

    def _write_row(self, row: dict[str, float]) -> None:
        self._append(",".join(map(repr, row.values())))

    def _write_frame(self) -> None:
        with phase("Output"):
            self._fields.write(self._results.path, self._step)
            self._frames.append(Frame(self._step, self._simulation.time, self._comm.size))
            on_root(self._comm, lambda: self._results.write_series(self._frames))

    def _save(self) -> None:
        if self._saved_step != self._step:
            with phase("Checkpoint"):
                self._checkpoints.save(
                    self._simulation.state, {"diagnostics": self._lines, "frames": self._frames}
                )
            self._saved_step, self._saved_at = self._step, perf_counter()

    def _write_record(self) -> None:
        setup, simulation = self._setup, self._simulation
        versions = {
            "firedrake_cutfem": __version__,
            "firedrake": metadata.version("firedrake"),
            "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
            "python": platform.python_version(),
        }
        record = {
            "versions": versions,
            "ranks": self._comm.size,
            "case": setup.case.model_dump(),
            "petsc_options": simulation.stepper.options.values | PETSc.Options().getAll(),
            "box": setup.box.tolist(),
            "mirrors": simulation.stepper.diagnostics.mirrors,
        }
        on_root(self._comm, lambda: self._results.write_record(record, to_toml(setup.case)))
