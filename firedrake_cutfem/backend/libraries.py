"""Shared libraries from C code, built in the background with PyOP2's compiler and kept in its cache.

Nothing here communicates. Ranks that see one cache share the work through file locks.
"""

import ctypes
import hashlib
import os
import shlex
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import petsctools
from mpi4py import MPI
from pyop2 import compilation
from pyop2.configuration import configuration
from pyop2.exceptions import CompilationError

BUILD_ONCE = Path(__file__).with_name("build_once.py")
#: Each is called whenever a kernel is not in the cache.
compile_listeners: list[Callable[[], None]] = []


@cache
def _compiler() -> compilation.Compiler:
    """Made once, because identifying the compiler runs it."""
    kind = compilation._compiler or compilation.sniff_compiler(
        petsctools.get_petscvariables()["CC"], MPI.COMM_SELF
    )
    return kind((), ("-lm",))


@cache
def _workers() -> ThreadPoolExecutor:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return ThreadPoolExecutor(min(cores, 8))


class Library:
    """Starts to build at once, and is waited for when `functions` is first used."""

    def __init__(self, code: str, flags: tuple[str, ...] = (), link_flags: tuple[str, ...] = ()) -> None:
        compiler = _compiler()
        self._code, self._link_flags = code, (*compiler.ldflags, *link_flags)
        self._compile = (compiler.cc, *compiler.cflags, *flags)
        self._linker = shlex.split(compiler.ld or "")
        recipe = repr((code, self._compile, self._linker, self._link_flags, str(compiler)))
        name = hashlib.sha256(recipe.encode()).hexdigest()[:32]
        self.path = Path(configuration["cache_dir"], "firedrake_cutfem", f"{name}.so")
        self._build: Future[None] | None = None
        if not self.path.exists():
            # If this fails, `functions` tries again and reports why.
            self._build = _workers().submit(self._provide, "skip")
            for listener in compile_listeners:
                listener()

    @cached_property
    def functions(self) -> ctypes.CDLL:
        if self._build and not self._build.cancel():
            wait([self._build])
        self._provide("wait")
        return ctypes.CDLL(str(self.path))

    def _provide(self, when_locked: str) -> None:
        if self.path.exists():
            return
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=self.path.parent) as folder:
            source, log = Path(folder, "kernel.c"), Path(folder, "log")
            source.write_text(self._code)
            command = self._command(source)
            # A file, because a full pipe would make the compiler wait for this thread.
            with open(log, "w") as output:
                # In a session of its own, the compiler outlives the signal that asks a run to save and stop.
                result = subprocess.run(
                    [sys.executable, "-S", BUILD_ONCE, self.path, when_locked, command],
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
            if result.returncode:
                raise CompilationError(f"`{command}` failed:\n{log.read_text()[-2000:]}")

    def _command(self, source: Path) -> str:
        compiled, linked = source.with_suffix(".o"), source.with_suffix(".so")
        if self._linker:
            steps = [
                (*self._compile, "-c", "-o", compiled, source),
                (*self._linker, "-o", linked, compiled, *compilation.expandWl(self._link_flags)),
            ]
        else:
            steps = [(*self._compile, "-o", linked, source, *self._link_flags)]
        steps.append(("mv", "-f", linked, self.path))
        return " && ".join(shlex.join(map(str, words)) for words in steps)


@cache
def library(code: str, flags: tuple[str, ...] = ()) -> Library:
    return Library(code, flags)


def petsc_library(code: str) -> Library:
    """For code that calls PETSc."""
    folders = petsctools.get_petsc_dirs
    link_flags = (
        *folders(prefix="-L", subdir="lib"),
        *folders(prefix="-Wl,-rpath,", subdir="lib"),
        "-lpetsc",
    )
    return Library(code, folders(prefix="-I", subdir="include"), link_flags)
