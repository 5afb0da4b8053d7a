"""A simulation's PETSc options, which yield to those in PETSc's database."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from firedrake.petsc import PETSc
from mpi4py import MPI
from petsctools import flatten_parameters

from ..support.collective import on_all
from .monitor_files import append_in_database, appending
from .option_files import INCLUDES, START_UP, Options, locate, options_in, presets, read_options

SolverParameters = str | Path | Mapping[str, Any]
#: The prefix of the transposed solves.
ADJOINT = "adjoint_"
#: Options that PETSc reads when it starts or ends, or solvers that run only now and then.
_SELDOM_READ = (*START_UP, ADJOINT, "redistance_", "levelset_fallback_", "curvature_fallback_")


def _read(parameters: SolverParameters | None, default: str) -> Options:
    base, extras = parameters, {}
    if isinstance(parameters, Mapping):
        extras = {name.lower(): value for name, value in flatten_parameters(dict(parameters)).items()}
        base = extras.pop("preset", None)
    files = [word for name in INCLUDES if name in extras for word in (f"-{name}", str(extras.pop(name)))]
    return read_options(locate(base if isinstance(base, str | Path) else default), files) | extras


def _names_in_database() -> set[str]:
    return {name.lower() for name in PETSc.Options().getAll()}


class SolverOptions:
    """A dict is merged over the preset or file named by its key "preset", or else over `default`."""

    def __init__(self, parameters: SolverParameters | None, default: str, comm: MPI.Comm) -> None:
        self.values = on_all(comm, lambda: _read(parameters, default))
        # A preset's options are spelt correctly, even where the chosen solver has no use for them.
        self._unused = set(self.values).difference(*map(read_options, presets().values()))
        append_in_database(comm)
        in_force = self.values.keys() - _names_in_database()
        self.values |= appending({name: self.values[name] for name in sorted(in_force)}, comm)

    @contextmanager
    def inserted(self) -> Iterator[None]:
        """Put the options into PETSc's database, except where it has a value already."""
        database = PETSc.Options()
        present = _names_in_database()
        added = [name for name in self.values if name not in present]
        for name in added:
            database[name] = self.values[name]
        try:
            yield
        finally:
            self._unused = {name for name in self._unused if not database.used(name)}
            for name in added:
                del database[name]

    @contextmanager
    def inserted_for_adjoint(self) -> Iterator[None]:
        """The same, and each option again under the prefix `adjoint_`, unless it is given there."""
        database = PETSc.Options()
        given = self.values | {name.lower(): value for name, value in options_in(database).items()}
        inherited = {
            ADJOINT + name: value
            for name, value in given.items()
            if not (name.startswith((ADJOINT, *START_UP)) or ADJOINT + name in given)
        }
        with self.inserted():
            for name, value in inherited.items():
                database[name] = value
            try:
                yield
            finally:
                for name in inherited:
                    del database[name]

    def take_unused(self) -> list[str]:
        """The options that no solver has read, once, except those read only now and then or at exit."""
        unused, self._unused = self._unused, set()
        return sorted(name for name in unused if not name.startswith(_SELDOM_READ))
