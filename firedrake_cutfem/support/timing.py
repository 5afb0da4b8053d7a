"""Named phases of a step. They show in PETSc's `-log_view`, and add up in `seconds` for the benchmarks."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

from firedrake.petsc import PETSc

#: The wall time of each phase, without that of the phases inside it.
seconds: Counter[str] = Counter()
_open: list[str] = []


@contextmanager
def timed(name: str) -> Iterator[None]:
    start = perf_counter()
    _open.append(name)
    try:
        with PETSc.Log.Event(f"CutFEM{name}"):
            yield
    finally:
        _open.pop()
        elapsed = perf_counter() - start
        seconds[name] += elapsed  # type: ignore[assignment]
        if _open:
            seconds[_open[-1]] -= elapsed  # type: ignore[assignment]
