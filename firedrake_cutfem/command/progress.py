"""A progress bar on a terminal, and plain lines elsewhere."""

import sys
from datetime import timedelta
from time import perf_counter
from typing import Any

SECONDS_BETWEEN_LINES = 10.0


class Progress:
    """Shows nothing unless `is_shown`, which suits every rank but the first."""

    def __init__(self, end: float, is_shown: bool) -> None:
        self._end, self._is_shown = end, is_shown
        self._first: tuple[float, float] | None = None
        self._last_line = -float("inf")
        self._bar: Any = None

    def __enter__(self) -> "Progress":
        if self._is_shown and sys.stdout.isatty():
            from rich import progress

            self._bar = progress.Progress(progress.BarColumn(), progress.TextColumn("{task.description}"))
            self._task = self._bar.add_task("preparing the first step", total=self._end)
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, row: dict[str, float]) -> None:
        now, time = perf_counter(), row["time"]
        # The first step includes compilation, so the pace is measured from its end.
        self._first = started, start_time = self._first or (now, time)
        text = f"{time / self._end:4.0%}  t = {time:<9.5g} max speed {row['max_speed']:<9.3g}"
        if time > start_time:
            left = (now - started) * (self._end - time) / (time - start_time)
            text += f" {timedelta(seconds=round(left))} left"
        if self._bar:
            self._bar.update(self._task, completed=time, description=text)
        elif self._is_shown and (now - self._last_line >= SECONDS_BETWEEN_LINES or time >= self._end):
            self._last_line = now
            print(text, flush=True)
