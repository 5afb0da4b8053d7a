"""Reruns experiments, and writes each one's tables and figures. Exits with 1 if one fails or misses."""

import argparse
import os
import sys
from importlib import import_module
from pathlib import Path

from firedrake_cutfem import InputError, SimulationError

from .harness import Bench, RunFailed

MODULES = {
    "convergence": ["curvature", "stokes", "manufactured", "spurious"],
    "stokes_flows": ["straining", "marangoni"],
    "hysing": ["hysing-1", "hysing-1-orders", "hysing-2", "variants"],
    "bubbles_3d": ["bubbles-3d", "long-steps"],
    "applications": ["waves", "walls", "air-bubble", "topology"],
    "splashes": ["dam-break", "splashes"],
    "shedding": ["orifice", "t-junction", "tap", "taylor-bubble"],
    "openings": ["openings", "pinning"],
    "openings_3d": ["openings-3d", "pinning-3d"],
    "carried": [
        "carried-orders",
        "conservation",
        "contaminated",
        "heat-and-mass",
        "rheology",
        "carried-cost",
    ],
    "free_surfaces": ["swirl", "free-surface"],
    "water": ["wave-energy", "budget", "wave-tank", "slow-flows"],
    "solids": ["fixed-solids", "moving-solids", "wetting", "solid-cost"],
    "phase_change": ["phase-change", "boiling", "phase-change-cost"],
    "gradients": ["taylor-tests", "gradients", "gradient-cost", "gradient-memory", "fit", "fit-many"],
    "cut_layer": ["cut-orders", "cut-multigrid", "cantilever"],
    "iterations": ["iterations", "cubic-iterations"],
    "step_cost": ["step-2d", "step-3d"],
    "ranks": ["two-ranks", "ranks-2d", "ranks-3d", "ranks-adapted"],
    "clusters": ["slurm", "two-hosts"],
    "speed_3d": ["basilisk-3d"],
    "release": ["release"],
    "compilation": ["cold-start", "precompiled"],
    "memory": ["memory", "adapt-memory"],
    "adaptation": ["adapt-2d", "adapt-3d", "long-rise", "filaments", "skirt", "balance"],
    "race": ["race", "race-varied"],
    "estimates": ["converge", "check-time", "plot-time"],
    "gallery": ["gallery"],
    "peers": ["basilisk", "ngsxfem"],
}
HOMES = {name: module for module, names in MODULES.items() for name in names}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="+", choices=HOMES, metavar="NAME", help=", ".join(HOMES))
    parser.add_argument("--output", type=Path, default=Path("results/benchmarks"), metavar="DIR")
    parser.add_argument("--reuse", action="store_true", help="keep finished runs and continue stopped ones")
    parser.add_argument("--ranks", type=int, default=1, help="for the runs of case files")
    parser.add_argument("--quarter", action="store_true", help="bubbles-3d: a quarter of the box")
    parser.add_argument("--hysing", type=Path, metavar="DIR", help="the curves of Hysing et al. (c1g3l4.txt)")
    parser.add_argument("--basilisk", type=Path, metavar="PATH", help="test/rising.c, built with LEVEL=8")
    parser.add_argument(
        "--basilisk-3d", type=Path, nargs="+", metavar="PATH", help="the 3D bubble in Basilisk, finest last"
    )
    parser.add_argument(
        "--basilisk-adaptive",
        type=Path,
        nargs="+",
        metavar="PATH",
        help="test/rising.c, with CASE2 and ADAPT",
    )
    parser.add_argument("--basilisk-dam", type=Path, metavar="PATH", help="the dam break on 128 x 64 cells")
    parser.add_argument("--basilisk-race", type=Path, metavar="DIR", help="a program for each case of race")
    parser.add_argument("--seed", type=int, default=0, help="race-varied: of the random changes")
    parser.add_argument("--martin-moyce", type=Path, metavar="FILE", help="their front, as rows of T and Z")
    parser.add_argument("--release", type=Path, metavar="DIR", help="a checkout of an earlier release")
    parser.add_argument("--ngsxfem", type=Path, metavar="PYTHON", help="a Python that can import xfem")
    arguments = parser.parse_args()
    del sys.argv[1:]  # PETSc would read them too.
    os.environ["FIREDRAKE_DISABLE_OPTIONS_LEFT"] = "1"
    misses = 0
    for name in arguments.names:
        bench = Bench(name, arguments)
        try:
            getattr(import_module(f".{HOMES[name]}", __package__), name.replace("-", "_"))(bench)
        except (RunFailed, InputError, SimulationError) as error:
            bench.fail(error)
        misses += bench.misses
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
