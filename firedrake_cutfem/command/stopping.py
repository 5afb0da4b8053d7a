"""Requests to stop a run early: signals and a wall-time limit."""

import signal
from time import perf_counter
from typing import Any

SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)


class StopRequests:
    """While this is entered, the signals only ask the run to stop. A second Ctrl-C stops it at once."""

    def __init__(self, wall_time: float | None) -> None:
        self._started = self._last_asked = perf_counter()
        self._wall_time = wall_time
        self._signal: str | None = None
        #: Until the steps begin there is nothing to save, so Ctrl-C need not wait.
        self.is_stepping = False

    def __enter__(self) -> "StopRequests":
        self._previous = {number: signal.getsignal(number) for number in SIGNALS}
        self.listen()
        return self

    def listen(self) -> None:
        """Call this again after PETSc's start, which takes SIGTERM unless its MPI is Open MPI."""
        for number in SIGNALS:
            signal.signal(number, self._note)

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _note(self, number: int, _: Any) -> None:
        if number == signal.SIGINT and (self._signal or not self.is_stepping):
            raise KeyboardInterrupt
        self._signal = signal.Signals(number).name

    def reason(self) -> str:
        """Why this rank wants to stop, if it does. Ask after every step."""
        now = perf_counter()
        # The first call comes after the set-up, whose duration says nothing about a step's.
        step_time, self._last_asked = (now - self._last_asked) * (self._last_asked > self._started), now
        if self._wall_time is not None and now - self._started + 2 * step_time > self._wall_time:
            return self._signal or "the wall-time limit"
        return self._signal or ""
