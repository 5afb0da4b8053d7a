"""The command, in this process and in one of its own."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from firedrake_cutfem.results.energy import exchanged_energy
from verification.cases import EXAMPLES
from verification.measures import read_columns

MESHES, FORMAT_1, FAULTS = (Path(__file__).with_name(name) for name in ("meshes", "format_1", "faults"))
SHORT = (
    "mesh.cells=[8, 16]",
    "time.end=0.4",
    "time.step=0.05",
    "output.every=0.1",
    "output.checkpoint_every=0.1",
    "output.probes.above=[0.43, 0.77]",
)
#: The endings of the columns that tell of the solver and not of the flow.
SOLVER_COLUMNS = ("iterations", "solves", "mismatch", "wall_time")
FORCE_TABLES = ("boundaries", "probes", "solids")


def run_words(folder, *overrides, example="rising_bubble_2d", base=SHORT):
    settings = [word for each in (*base, *overrides) for word in ("--set", each)]
    return ["run", str(EXAMPLES / f"{example}.toml"), "--output", str(folder), *settings]


def python(program, words=(), ranks=1, environment=None, **options):
    """`environment` adds to this process's."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command, variables = [*launcher, sys.executable, "-c", program, *words], os.environ | (environment or {})
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=240, **options)


def launch(words, ranks=1, prelude="", **options):
    """`prelude` is Python code to run first."""
    return python(
        f"{prelude}\nimport sys, firedrake_cutfem.cli as cli\nsys.exit(cli.main())", words, ranks, **options
    )


def assert_same_history(folder, expected_folder):
    """In every table."""
    for table in sorted(path.stem for path in expected_folder.glob("*.csv")):
        found, expected = read_columns(folder, table), read_columns(expected_folder, table)
        assert list(found) == list(expected)
        # Forces and pressures share the solver's error, also where symmetry makes one zero.
        scale = max(abs(each).max() for each in expected.values()) if table in FORCE_TABLES else 1
        for name in expected:
            # The residual is a small difference of the energies, and has their error.
            allowed = 1e-6 * exchanged_energy(expected) if name == "energy_residual" else 0
            if not name.endswith(SOLVER_COLUMNS):
                np.testing.assert_allclose(
                    found[name], expected[name], rtol=1e-6, atol=max(1e-7 * scale, allowed), err_msg=name
                )
