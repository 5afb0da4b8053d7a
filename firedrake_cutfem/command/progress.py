"""A progress bar for one rank on a terminal, and plain lines elsewhere."""

import sys
from datetime import timedelta
from time import perf_counter
from typing import Any, Self

from mpi4py import MPI

from .. import backend

SECONDS_BETWEEN_LINES = 10.0


class CompileProgress:
    """Counts the kernels that are not in the cache. Shows nothing unless `is_shown`, as on the first rank."""

    def __init__(self, is_shown: bool, end: float | None = None) -> None:
        self._is_shown, self._total, self._kernels = is_shown, end, 0
        self._last_line = -float("inf")
        self._bar: Any = None

    def __enter__(self) -> Self:
        # Open MPI's mpiexec gives its ranks a terminal even if its own output goes to a job's log.
        if self._is_shown and sys.stdout.isatty() and MPI.COMM_WORLD.size == 1:
            from rich import progress

            columns = (progress.BarColumn(), progress.TextColumn("{task.description}"))
            self._bar = progress.Progress(*columns, transient=self._total is None)
            self._task = self._bar.add_task("preparing", total=self._total)
            self._bar.start()
        backend.compile_listeners.append(self._count_kernel)
        return self

    def __exit__(self, *_: object) -> None:
        backend.compile_listeners.remove(self._count_kernel)
        if self._bar:
            self._bar.stop()

    def _count_kernel(self) -> None:
        self._kernels += 1
        self._show(f"compiling kernel {self._kernels}, which later runs will find in the cache")

    def _show(self, text: str, time: float | None = None, is_urgent: bool = False) -> None:
        if self._bar:
            self._bar.update(self._task, completed=time, description=text)
        elif self._is_shown and (is_urgent or perf_counter() - self._last_line >= SECONDS_BETWEEN_LINES):
            self._last_line = perf_counter()
            print(text, flush=True)


class Progress(CompileProgress):
    """Also shows the steps of a run."""

    def __init__(self, end: float, is_shown: bool) -> None:
        super().__init__(is_shown, end)
        self._end = end
        self._first: tuple[float, float] | None = None

    def update(self, row: dict[str, float]) -> None:
        now, time = perf_counter(), row["time"]
        # The first step includes compilation, so the pace is measured from its end.
        self._first = started, start_time = self._first or (now, time)
        text = f"{time / self._end:4.0%}  t = {time:<9.5g} max speed {row['max_speed']:<9.3g}"
        if time > start_time:
            left = (now - started) * (self._end - time) / (time - start_time)
            text += f" {timedelta(seconds=round(left))} left"
        self._show(text, time, is_urgent=time == start_time or time >= self._end)
