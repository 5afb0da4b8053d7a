"""The folder of a run's results. Only rank 0 uses this."""

import json
import os
import re
import warnings
from collections.abc import Iterable
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from ..support.errors import InputError
from ..support.names import CASE, CHECKPOINTS, FIELDS, RECORD, has_checkpoint
from ..support.text import replace_file
from ..support.vtk_files import EMPTY_GRID, collection
from .lock import FolderLock

FORMAT_VERSION = 4
SERIES = ("outer", "inner", "interface")
#: Further series, by the entries in a run's record that say whether it has them.
MESH, SOLIDS = "mesh", "solids"
_FURTHER_SERIES = {MESH: "is_adapted", SOLIDS: "solids"}
TABLES = ("diagnostics", "probes", "boundaries", "bodies", "lineage", "measurements", "solids")
#: Exists from the moment that a run has stopped early and saved until it goes on.
STOPPED = "stopped.txt"
HISTORY = f"{CHECKPOINTS}/history.jsonl"
EMPTY_PART = f"{FIELDS}/empty.vtu"
ANIMATION = "animation.gif"
_OWN_FILES = (
    RECORD,
    CASE,
    STOPPED,
    HISTORY,
    EMPTY_PART,
    "interface.png",
    ANIMATION,
)
_OWN_PATTERNS = (
    f"{CHECKPOINTS}/step_*.h5*",
    *(pattern for name in SERIES for pattern in (f"{name}.pvd", f"{FIELDS}/{name}_*.vtu")),
)


class Frame(NamedTuple):
    step: int
    time: float
    ranks: int


def frame_path(series: str, step: int, rank: int) -> str:
    return f"{FIELDS}/{series}_{step:06}_{rank}.vtu"


def _files_of(tables: Iterable[str]) -> tuple[str, ...]:
    """With their pictures. The lineage has none."""
    files = (name + suffix for name in tables for suffix in (".csv", ".png"))
    return tuple(file for file in files if file != "lineage.png")


def _further_series(record: dict[str, Any]) -> list[str]:
    """In any other folder than one of such a run, files of their names are the user's."""
    return [name for name, entry in _FURTHER_SERIES.items() if record.get(entry)]


def _set_aside(path: Path) -> Path:
    names = (path.with_stem(f"{path.stem}_kept_{k}") for k in count(1))
    return path.rename(next(name for name in names if not name.exists()))


class ResultsFolder:
    def __init__(self, path: Path) -> None:
        self.path, self.lock = path, FolderLock(path)

    def _own_tables(self) -> tuple[str, ...]:
        """Files with the other tables' names are the user's. A record that lists none has its format's."""
        try:
            record = self._record()
            listed = record.get("tables", TABLES[: 4 if record["format_version"] >= 2 else 1])
            return tuple(name for name in TABLES if name in listed)
        except (InputError, KeyError, TypeError):
            return TABLES[:1]

    def series(self) -> tuple[str, ...]:
        """The names of those that the run writes."""
        try:
            return (*SERIES, *_further_series(self._record()))
        except InputError:
            return SERIES

    def existing(self) -> list[Path]:
        """The files of an earlier run. Other files in the folder are the user's."""
        patterns = _files_of(self._own_tables()) + _OWN_FILES + _OWN_PATTERNS
        for name in self.series()[len(SERIES) :]:
            patterns += (f"{name}.pvd", f"{FIELDS}/{name}_{'[0-9]' * 6}*_*.vtu")
        return [path for pattern in patterns for path in self.path.glob(pattern)]

    def tables(self) -> dict[str, Path]:
        """Those that a run has written, by their names."""
        paths = {name: self.path / f"{name}.csv" for name in self._own_tables()}
        # The diagnostics are always due, so that their reader reports their absence.
        return {name: path for name, path in paths.items() if name == "diagnostics" or path.exists()}

    def check_writable(self) -> None:
        nearest = next(
            folder for folder in (self.path, *self.path.resolve().parents) if os.path.exists(folder)
        )
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise InputError(f"cannot write results to {self.path}: {nearest} is not a writable folder")

    def claim(self, restart: bool, overwrite: bool) -> None:
        """Lock the folder for a run, or raise `InputError` if that run may not write there."""
        if restart and overwrite:
            raise InputError("results are either continued or replaced: choose restart or overwrite")
        self.check_writable()
        self.lock.acquire()
        if restart and not has_checkpoint(self.path):
            raise InputError(
                f"cannot restart: {self.path} holds no checkpoint; leave out --restart "
                "(in a script, restart=True) to start afresh"
            )
        if self.existing() and not (restart or overwrite):
            raise InputError(
                f"{self.path} already holds results; continue them with --restart, replace them with "
                "--overwrite, or choose another --output (in a script: restart=True, overwrite=True)"
            )

    def _spare_users_files(self, tables: Iterable[str], series: Iterable[str]) -> None:
        """Before the record claims their names."""
        claimed = _files_of(name for name in tables if name not in self._own_tables())
        for name in (*claimed, *(f"{name}.pvd" for name in series if name not in self.series())):
            if (path := self.path / name).exists():
                kept = _set_aside(path)
                warnings.warn(
                    f"the run needs the name {path}; your file is now {kept.name}",
                    RuntimeWarning,
                    stacklevel=1,
                )

    def give_up_history(self) -> None:
        """Before the tables and the series begin anew at a checkpoint."""
        names = [
            HISTORY,
            *(f"{name}.csv" for name in self._own_tables()),
            *(f"{name}.pvd" for name in self.series()),
        ]
        kept = [_set_aside(path).name for name in names if (path := self.path / name).exists()]
        warnings.warn(
            f"{self.path / HISTORY} is missing or damaged, so the tables and the ParaView series begin anew"
            + f"; the earlier ones are now {', '.join(kept)}" * bool(kept),
            RuntimeWarning,
            stacklevel=1,
        )

    def start_afresh(self) -> None:
        for path in self.existing():
            path.unlink()
        for name in (FIELDS, CHECKPOINTS):
            (self.path / name).mkdir(parents=True, exist_ok=True)

    def rewind(self, frames: list[Frame], step: int) -> None:
        """Drop the fields that were written after the checkpoint at `step`, and will be computed again."""
        (self.path / FIELDS).mkdir(exist_ok=True)
        (self.path / STOPPED).unlink(missing_ok=True)
        self.write_series(frames)
        pattern = rf"(?:{'|'.join(self.series())})_(\d+)_\d+"
        for path in (self.path / FIELDS).glob("*.vtu"):
            if (found := re.fullmatch(pattern, path.stem)) and int(found[1]) > step:
                path.unlink()

    def mark_stopped(self, reason: str) -> None:
        """For job scripts: a launcher that kills the other ranks when one exits may hide the exit status."""
        replace_file(self.path / STOPPED, f"Stopped by {reason}, and saved. Continue with --restart.\n")

    def write_series(self, frames: list[Frame]) -> None:
        """ParaView expects the parts of the first time at all times, so fewer ranks are padded."""
        parts = max((frame.ranks for frame in frames), default=0)
        if any(frame.ranks < parts for frame in frames):
            replace_file(self.path / EMPTY_PART, EMPTY_GRID)
        for name in self.series():
            entries = (
                (frame.time, rank, frame_path(name, frame.step, rank) if rank < frame.ranks else EMPTY_PART)
                for frame in frames
                if name != MESH or (self.path / frame_path(name, frame.step, 0)).exists()
                for rank in range(parts)
            )
            replace_file(self.path / f"{name}.pvd", collection(entries))

    def write_record(self, record: dict[str, Any], case_text: str | None) -> None:
        """What an earlier record says and this one does not, such as the case, stays."""
        self._spare_users_files(record["tables"], _further_series(record))
        try:
            earlier = self._record()
        except InputError:
            earlier = {}
        whole = earlier | {"format_version": FORMAT_VERSION} | record
        replace_file(self.path / RECORD, json.dumps(whole, indent=2, default=str) + "\n")
        if case_text is not None:
            replace_file(self.path / CASE, case_text)

    def _record(self) -> dict[str, Any]:
        try:
            return dict(json.loads((self.path / RECORD).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            raise InputError(f"{self.path} holds no results: {RECORD} is missing or damaged") from None

    def read_record(self) -> dict[str, Any]:
        record = self._record()
        if record.get("format_version", 0) > FORMAT_VERSION:
            raise InputError(f"{self.path} was written by a newer version of firedrake-cutfem")
        if record.get("format_version") == 1:
            record["axisymmetric"] = record["case"]["mesh"]["axisymmetric"]
        return record

    def read_series(self, name: str) -> dict[float, list[Path]]:
        """The files at each time."""
        path = self.path / f"{name}.pvd"
        series: dict[float, list[Path]] = {}
        for time, file in re.findall(
            r'timestep="(.*?)".*?file="(.*?)"', path.read_text(encoding="utf-8") if path.exists() else ""
        ):
            if file != EMPTY_PART:
                series.setdefault(float(time), []).append(self.path / file)
        return series
