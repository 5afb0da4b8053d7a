"""Shared libraries from C code, built in the background with PyOP2's compiler and kept in its cache.

Nothing here communicates. Ranks that see one cache share the work through file locks.
"""

import ctypes
import fcntl
import hashlib
import os
import shlex
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import petsctools
from mpi4py import MPI
from pyop2 import compilation
from pyop2.configuration import configuration
from pyop2.exceptions import CompilationError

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
        if not self.path.exists():
            # If this fails, `functions` tries again and reports why.
            _workers().submit(self._provide, fcntl.LOCK_NB)
            for listener in compile_listeners:
                listener()

    @cached_property
    def functions(self) -> ctypes.CDLL:
        if not self.path.exists():
            self._provide()
        return ctypes.CDLL(str(self.path))

    def _provide(self, lock_mode: int = 0) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with open(self.path.with_suffix(".lock"), "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | lock_mode)
            except BlockingIOError:
                return
            except OSError:
                pass  # A file system without locks costs only repeated work.
            if not self.path.exists():
                self._build()

    def _build(self) -> None:
        with TemporaryDirectory(dir=self.path.parent) as folder:
            source, compiled, linked = (Path(folder, f"kernel.{each}") for each in ("c", "o", "so"))
            source.write_text(self._code)
            if self._linker:
                _run(*self._compile, "-c", "-o", compiled, source)
                _run(*self._linker, "-o", linked, compiled, *compilation.expandWl(self._link_flags))
            else:
                _run(*self._compile, "-o", linked, source, *self._link_flags)
            linked.replace(self.path)


def _run(*words: str | Path) -> None:
    # In a session of its own, the compiler outlives the signal that asks a run to save and stop.
    result = subprocess.run(words, capture_output=True, text=True, start_new_session=True)
    if result.returncode:
        raise CompilationError(f"`{shlex.join(map(str, words))}` failed:\n{result.stderr[-2000:]}")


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
