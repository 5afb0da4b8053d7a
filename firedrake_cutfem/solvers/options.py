"""A simulation's PETSc options, which yield to those on the command line."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc
from petsctools import flatten_parameters

from .option_files import locate, presets, read_options

SolverParameters = str | Path | Mapping[str, Any]


class SolverOptions:
    """A dict is merged over the preset or file named by its key "preset", or else over `default`."""

    def __init__(self, parameters: SolverParameters | None, default: str) -> None:
        extras: dict[str, Any] = {}
        base = parameters
        if isinstance(parameters, Mapping):
            extras = flatten_parameters(dict(parameters))
            base = extras.pop("preset", None)
        self.values = read_options(locate(base if isinstance(base, str | Path) else default)) | extras
        # A preset's options are spelt correctly, even where the chosen solver has no use for them.
        self._unused = set(self.values).difference(*map(read_options, presets().values()))

    @contextmanager
    def inserted(self) -> Iterator[None]:
        """Put the options into PETSc's database, except where it has a value already."""
        database = PETSc.Options()
        present = database.getAll()
        added = [name for name in self.values if name not in present]
        for name in added:
            database[name] = self.values[name]
        try:
            yield
        finally:
            self._unused = {name for name in self._unused if not database.used(name)}
            for name in added:
                del database[name]

    def take_unused(self) -> list[str]:
        """The options that no solver has read, once, except those read only now and then or at exit."""
        unused, self._unused = self._unused, set()
        return sorted(
            name for name in unused if not name.startswith(("redistance_", "log_", "options_", "memory_view"))
        )
