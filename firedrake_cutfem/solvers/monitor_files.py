"""Monitors that write to files. Each solve has a new solver, which would empty the file as it opens it."""

import re
from collections.abc import Iterator
from functools import partial

from firedrake.petsc import PETSc
from mpi4py import MPI

from ..support.collective import on_root
from ..support.errors import OptionError
from .option_files import START_UP, Options, options_in, petsc_message

_VIEWER_OPTION = re.compile("monitor|view|converged_r")
_TEXT_FILE = re.compile(r"(?:ascii)?:(?P<path>[^:,]+)(?::(?P<format>\w*)(?::(?P<mode>\w*))?)?")


def _open(option: str, path: str, mode: str) -> None:
    try:
        # PETSc opens it, because it replaces names such as ${HOME} in the path.
        PETSc.Viewer().createASCII(path, mode, comm=PETSc.COMM_SELF).destroy()
    except PETSc.Error as error:
        raise OptionError(f"the PETSc option -{option}: {petsc_message(error)}") from None


def _text_files(options: Options) -> Iterator[tuple[str, re.Match[str]]]:
    for name, value in options.items():
        viewer = _VIEWER_OPTION.search(name) and _TEXT_FILE.fullmatch(str(value))
        if viewer and not viewer["path"].endswith(".gz"):  # PETSc cannot add to a compressed file.
            yield name, viewer


def appending(options: Options, comm: MPI.Comm, keeps_contents: bool = False) -> Options:
    """The solvers' options that name a text file, changed to add to it. Opens each file once. Collective."""
    changed: Options = {}
    for name, viewer in _text_files(options):
        if not name.startswith(START_UP):
            mode = "a" if keeps_contents or (viewer["mode"] or "").lower().startswith("append") else "w"
            on_root(comm, partial(_open, name, viewer["path"], mode))
            changed[name] = f"ascii:{viewer['path']}:{viewer['format'] or ''}:append"
    return changed


def append_in_database(comm: MPI.Comm, keeps_contents: bool = False) -> None:
    """The same for the options that PETSc holds already, such as those of the command line."""
    database = PETSc.Options()
    for name, value in appending(options_in(database), comm, keeps_contents).items():
        database[name] = value


def check_exit_files(comm: MPI.Comm) -> None:
    """PETSc opens the file of an option like -log_view as it ends, and hangs if rank 0 cannot."""
    database = PETSc.Options()
    files = {name: viewer for name, viewer in _text_files(options_in(database)) if name.startswith(START_UP)}
    try:
        for name, viewer in files.items():
            on_root(comm, partial(_open, name, viewer["path"], "a"))
    except OptionError:
        for name in files:
            del database[name]
        raise
