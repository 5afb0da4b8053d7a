"""Compiled forms on disk. A damaged file counts as a missing one, and so is made again."""

import gzip
import hashlib
import pickle
from collections.abc import Callable, Hashable
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import IO, Any

from firedrake.tsfc_interface import _cachedir
from pyop2.caching import DictLikeDiskAccess, memory_cache, parallel_cache

from .. import __version__

#: The C code for a form depends on these modules and packages, besides the form.
_GENERATING_MODULES = (
    "blocks.py",
    "c_printer.py",
    "c_reverse.py",
    "compilation.py",
    "signatures.py",
    "tsfc_driver.py",
)
_GENERATING_PACKAGES = ("firedrake", "firedrake-fiat", "fenics-ufl")


def _unpickled(_: DictLikeDiskAccess, file: IO[bytes]) -> Any:
    try:
        return pickle.loads(file.read())
    except Exception as error:  # Damaged pickles raise errors of any kind.
        raise FileNotFoundError from error


class _CheckedFiles(DictLikeDiskAccess):
    """The checksum of gzip also shows damage that leaves a valid pickle."""

    open, read = staticmethod(gzip.open), _unpickled


@cache
def cache_folder() -> Path:
    """Each version of the code generator has its own."""
    sources = [Path(__file__).with_name(name).read_bytes() for name in _GENERATING_MODULES]
    generator = repr((__version__, sources, [metadata.version(name) for name in _GENERATING_PACKAGES]))
    return Path(_cachedir, f"firedrake_cutfem-{hashlib.sha256(generator.encode()).hexdigest()[:16]}")


def cached_on_disk(
    function: Callable[..., Any], key: Callable[..., Hashable], comm: Callable[..., Any]
) -> Any:
    """Cache `function` in memory and on disk. `key` and `comm` take the function's arguments."""
    on_disk = parallel_cache(hashkey=key, get_comm=comm, make_cache=lambda: _CheckedFiles(cache_folder()))
    return memory_cache(hashkey=key, get_comm=comm)(on_disk(function))


def forgive_damaged_pickles() -> None:
    """Do the same for the forms that Firedrake compiles, such as those of an interpolation."""
    DictLikeDiskAccess.read = _unpickled
