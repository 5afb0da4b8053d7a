"""Shared libraries from C code, built in the background with PyOP2's compiler and kept in its cache.

Nothing here communicates. Ranks that see one cache share the work through file locks.
"""

import ctypes
import hashlib
import shlex
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache, cached_property
from pathlib import Path
from tempfile import TemporaryDirectory

import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI
from pyop2 import compilation
from pyop2.configuration import configuration
from pyop2.exceptions import CompilationError

from .. import __version__
from ..support.launcher import core_count
from ..support.text import decode
from .build_once import intact_library
from .installation import processor_key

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
    return ThreadPoolExecutor(min(core_count(), 8))


class Library:
    """Starts to build at once, and is waited for when `functions` is first used.

    `path` is its entry in the cache, which differs between processors and between versions of the package.
    """

    def __init__(
        self,
        code: str,
        flags: tuple[str, ...] = (),
        link_flags: tuple[str, ...] = (),
        compiler: compilation.Compiler | None = None,
        language: str = "c",
    ) -> None:
        compiler = compiler or _compiler()
        self._code, self._language, self._link_flags = code, language, (*compiler.ldflags, *link_flags)
        command = (compiler.cxx, *compiler.cxxflags) if language == "cpp" else (compiler.cc, *compiler.cflags)
        self._compile, self._linker = (*command, *flags), shlex.split(compiler.ld or "")
        recipe = (code, self._compile, self._linker, self._link_flags, str(compiler))
        installation = (__version__, PETSc.Sys.getVersion(), processor_key())
        name = hashlib.sha256(repr((recipe, installation)).encode()).hexdigest()[:32]
        self.path = Path(configuration["cache_dir"], "firedrake_cutfem", f"{name}.so")
        self._file = intact_library(str(self.path))
        self._build: Future[None] | None = None
        if not self._file:
            # If this fails, `file` tries again and reports why.
            self._build = _workers().submit(self._provide, "skip")
            for listener in compile_listeners:
                listener()

    def file(self) -> str:
        """Wait for the library, and give its path."""
        if self._build and not self._build.cancel():
            wait([self._build])
        if not self._file:
            self._provide("wait")
        if not self._file:
            raise CompilationError(
                f"the kernel {self.path} is damaged as soon as it is built; is the disk full?"
            )
        return self._file

    @cached_property
    def functions(self) -> ctypes.CDLL:
        return ctypes.CDLL(self.file())

    def _provide(self, when_locked: str) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(dir=self.path.parent) as folder:
            source, log = Path(folder, f"kernel.{self._language}"), Path(folder, "log")
            source.write_text(self._code, encoding="utf-8")
            built, command = source.with_suffix(".so"), self._command(source)
            # A file, because a full pipe would make the compiler wait for this thread.
            with open(log, "wb") as output:
                # In a session of its own, the compiler outlives the signal that asks a run to save and stop.
                result = subprocess.run(
                    [sys.executable, "-S", BUILD_ONCE, self.path, when_locked, built, command],
                    stdout=output,
                    stderr=output,
                    start_new_session=True,
                )
            if result.returncode:
                raise CompilationError(f"`{command}` failed:\n{decode(log.read_bytes())[-2000:]}")
        self._file = intact_library(str(self.path))

    def _command(self, source: Path) -> str:
        compiled, linked = source.with_suffix(".o"), source.with_suffix(".so")
        if self._linker:
            steps = [
                (*self._compile, "-c", "-o", compiled, source),
                (*self._linker, "-o", linked, compiled, *compilation.expandWl(self._link_flags)),
            ]
        else:
            steps = [(*self._compile, "-o", linked, source, *self._link_flags)]
        return " && ".join(shlex.join(map(str, words)) for words in steps)


def wait_for_builds() -> None:
    """Wait for every library that has been started, also for those that nothing has used yet."""
    _workers().shutdown()
    _workers.cache_clear()


@cache
def library(code: str, flags: tuple[str, ...] = ()) -> Library:
    return Library(code, flags)


def build_firedrake_kernels_here() -> None:
    """Put Firedrake's own kernels in this cache too.

    PyOP2 compiles them for the processor at hand, but files them alike for all processors. It also replaces
    files that are in use, and loads damaged ones. Its compiler flags must stay the same on all ranks.
    """

    def make_so(compiler: compilation.Compiler, code: str, extension: str, comm: MPI.Comm) -> str:
        return Library(code, compiler=compiler, language=extension).file()

    compilation.make_so = make_so


def petsc_library(code: str) -> Library:
    """For code that calls PETSc."""
    folders = petsctools.get_petsc_dirs
    link_flags = (
        *folders(prefix="-L", subdir="lib"),
        *folders(prefix="-Wl,-rpath,", subdir="lib"),
        "-lpetsc",
    )
    return Library(code, folders(prefix="-I", subdir="include"), link_flags)
