"""What the compilers cost. Run nothing else meanwhile."""

import os
import sys
from pathlib import Path
from shutil import copytree
from tempfile import TemporaryDirectory
from time import perf_counter

from verification.cases import EXAMPLES

from .harness import Bench, execute

CASES = {"2D": ("rising_bubble_2d",), "3D": ("bubble_3d_ellipsoidal", "mesh.cells=[6, 6, 10]")}
FIRST_STEP = """
import sys
path, *overrides = sys.argv[1:]
del sys.argv[1:]
from firedrake_cutfem import Case
case = Case(path, overrides)
next(case.run(case.simulation()))
"""


def _seconds(checkout: Path, cache: str, *words: object) -> float:
    """The wall time of a Python process, from its start."""
    names = ("PYOP2_CACHE_DIR", "FIREDRAKE_TSFC_KERNEL_CACHE_DIR", "XDG_CACHE_HOME")
    environment = dict.fromkeys(names, cache) | {"PYTHONPATH": str(checkout), "OMP_NUM_THREADS": "1"}
    start = perf_counter()
    execute([sys.executable, *words], cwd=checkout, env=os.environ | environment)
    return perf_counter() - start


def _first_step(checkout: Path, cache: str, example: str, *overrides: str) -> float:
    return _seconds(checkout, cache, "-c", FIRST_STEP, EXAMPLES / f"{example}.toml", *overrides)


def cold_start(bench: Bench) -> None:
    """To the end of the first step with empty caches, here and in another checkout. The best of three."""
    other = bench.arguments.release
    checkouts = [EXAMPLES.parent, *([other.resolve()] if other else [])]
    for label, case in CASES.items():
        best = dict.fromkeys(checkouts, float("inf"))
        for checkout in 3 * checkouts:
            with TemporaryDirectory() as empty:
                best[checkout] = min(best[checkout], _first_step(checkout, empty, *case))
        seconds, *others = best.values()
        bench.say(f"{label}: {seconds:.1f} s")
        for theirs in others:
            bench.target(f"{label}: over the other checkout's {theirs:.1f} s", seconds / theirs, high=0.5)


def precompiled(bench: Bench) -> None:
    """Each example's first step after `precompile` of the usual kinds, over that with all its kernels."""
    with TemporaryDirectory() as usual:
        seconds = _seconds(EXAMPLES.parent, usual, "-m", "firedrake_cutfem", "precompile")
        bench.say(f"precompile: {seconds:.0f} s")
        for path in sorted(EXAMPLES.glob("*.toml")):
            with TemporaryDirectory() as cache:
                copytree(usual, cache, dirs_exist_ok=True)
                first, warm = (_first_step(EXAMPLES.parent, cache, path.stem) for _ in range(2))
            bench.target(f"{path.stem}: over a warm {warm:.1f} s", first / warm, high=3)
