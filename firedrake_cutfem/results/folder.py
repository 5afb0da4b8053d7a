"""The folder of a run's results. Only rank 0 uses this."""

import csv
import json
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError

FORMAT_VERSION = 1
SERIES = ("outer", "inner", "interface")
DIAGNOSTICS, RECORD, CASE = "diagnostics.csv", "run.json", "case_as_run.toml"
FIELDS, CHECKPOINTS = "fields", "checkpoints"
#: Exists from the moment that a run has stopped early and saved until it goes on.
STOPPED = "stopped.txt"
EMPTY_PART = f"{FIELDS}/empty.vtu"
PICTURES = ("diagnostics.png", "interface.png", "animation.gif")
_OWN_FILES = (DIAGNOSTICS, RECORD, CASE, STOPPED, EMPTY_PART, *PICTURES, *(f"{name}.pvd" for name in SERIES))
_OWN_PATTERNS = (f"{CHECKPOINTS}/step_*.h5*", *(f"{FIELDS}/{name}_*.vtu" for name in SERIES))
_COLLECTION = """<?xml version="1.0"?>
<VTKFile type="Collection" version="0.1">
  <Collection>
{}  </Collection>
</VTKFile>
"""
EMPTY_GRID = """<?xml version="1.0"?>
<VTKFile type="UnstructuredGrid" version="0.1">
  <UnstructuredGrid><Piece NumberOfPoints="0" NumberOfCells="0">
    <Points><DataArray type="Float64" NumberOfComponents="3" format="ascii"/></Points>
    <Cells>
      <DataArray type="Int64" Name="connectivity" format="ascii"/>
      <DataArray type="Int64" Name="offsets" format="ascii"/>
      <DataArray type="UInt8" Name="types" format="ascii"/>
    </Cells>
  </Piece></UnstructuredGrid>
</VTKFile>
"""


class Frame(NamedTuple):
    step: int
    time: float
    ranks: int


def frame_path(series: str, step: int, rank: int) -> str:
    return f"{FIELDS}/{series}_{step:06}_{rank}.vtu"


def replace_file(path: Path, text: str) -> None:
    """Leaves the old contents or the new, whenever the process dies."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        partial.write_text(text, encoding="utf-8")
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


class ResultsFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    def existing(self) -> list[Path]:
        """The files of an earlier run. Other files in the folder are the user's."""
        return [each for pattern in (*_OWN_FILES, *_OWN_PATTERNS) for each in self.path.glob(pattern)]

    def check_usable(self, may_hold_results: bool) -> None:
        nearest = next(each for each in (self.path, *self.path.resolve().parents) if os.path.exists(each))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"cannot write results to {self.path}: {nearest} is not a writable folder")
        if self.existing() and not may_hold_results:
            raise InputError(
                f"{self.path} already holds results; continue them with --restart, "
                "replace them with --overwrite, or choose another --output"
            )

    def start_afresh(self) -> None:
        for path in self.existing():
            path.unlink()
        for name in (FIELDS, CHECKPOINTS):
            (self.path / name).mkdir(parents=True, exist_ok=True)

    def rewind(self, diagnostics: str, frames: list[Frame], step: int) -> None:
        """Drop what was written after the checkpoint at `step`, and is about to be computed again."""
        (self.path / FIELDS).mkdir(exist_ok=True)
        (self.path / STOPPED).unlink(missing_ok=True)
        replace_file(self.path / DIAGNOSTICS, diagnostics)
        self.write_series(frames)
        for path in (self.path / FIELDS).glob("*.vtu"):
            if (found := re.fullmatch(rf"(?:{'|'.join(SERIES)})_(\d+)_\d+", path.stem)) and int(
                found[1]
            ) > step:
                path.unlink()

    def mark_stopped(self, reason: str) -> None:
        """For job scripts: a launcher that kills the other ranks when one exits may hide the exit status."""
        replace_file(self.path / STOPPED, f"Stopped by {reason}, and saved. Continue with --restart.\n")

    def append_diagnostics(self, text: str) -> None:
        path = self.path / DIAGNOSTICS
        size = path.stat().st_size if path.exists() else 0
        try:
            with open(path, "a") as file:
                file.write(text)
        except OSError as error:
            os.truncate(path, size)  # Half a row would make the whole file unreadable.
            raise OSError(error.errno, error.strerror, str(path)) from None

    def write_series(self, frames: list[Frame]) -> None:
        """ParaView expects the parts of the first time at all times, so fewer ranks are padded."""
        parts = max((frame.ranks for frame in frames), default=0)
        if any(frame.ranks < parts for frame in frames):
            replace_file(self.path / EMPTY_PART, EMPTY_GRID)
        for name in SERIES:
            entries = "".join(
                f'    <DataSet timestep="{frame.time!r}" part="{rank}" '
                f'file="{frame_path(name, frame.step, rank) if rank < frame.ranks else EMPTY_PART}"/>\n'
                for frame in frames
                for rank in range(parts)
            )
            replace_file(self.path / f"{name}.pvd", _COLLECTION.format(entries))

    def write_record(self, record: dict[str, Any], case_text: str) -> None:
        replace_file(
            self.path / RECORD, json.dumps({"format_version": FORMAT_VERSION} | record, indent=2) + "\n"
        )
        replace_file(self.path / CASE, case_text)

    def read_record(self) -> dict[str, Any]:
        try:
            record = json.loads((self.path / RECORD).read_text(encoding="utf-8"))
        except (OSError, ValueError):
            raise InputError(f"{self.path} holds no results: {RECORD} is missing or damaged") from None
        if record.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a newer version of firedrake-cutfem")
        return record

    def read_diagnostics(self) -> dict[str, np.ndarray]:
        try:
            # A killed run can leave an unfinished last line.
            header, *rows = csv.reader((self.path / DIAGNOSTICS).read_text().split("\n")[:-1])
            return dict(zip(header, np.array(rows, dtype=float).T, strict=True))
        except (OSError, ValueError):
            raise InputError(f"{self.path / DIAGNOSTICS} is missing, empty or damaged") from None

    def read_series(self, name: str) -> dict[float, list[Path]]:
        """The files at each time."""
        path = self.path / f"{name}.pvd"
        series: dict[float, list[Path]] = {}
        for time, file in re.findall(
            r'timestep="(.*?)".*?file="(.*?)"', path.read_text() if path.exists() else ""
        ):
            if file != EMPTY_PART:
                series.setdefault(float(time), []).append(self.path / file)
        return series
