"""The command, in this process and in one of its own."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

from benchmarks.harness import EXAMPLES, read_columns

MESHES = Path(__file__).with_name("meshes")
SHORT = (
    "mesh.cells=[8, 16]",
    "time.end=0.4",
    "time.step=0.05",
    "output.every=0.1",
    "output.checkpoint_every=0.1",
)


def run_words(folder, *overrides, example="rising_bubble_2d", base=SHORT):
    settings = [word for each in (*base, *overrides) for word in ("--set", each)]
    return ["run", str(EXAMPLES / f"{example}.toml"), "--output", str(folder), *settings]


def launch(words, ranks=1, prelude="", **options):
    """`prelude` is Python code to run first."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    program = f"{prelude}\nimport sys, firedrake_cutfem.cli as cli\nsys.exit(cli.main())"
    command = [*launcher, sys.executable, "-c", program, *words]
    return subprocess.run(
        command, env=dict(os.environ), capture_output=True, text=True, timeout=240, **options
    )


def assert_same_history(folder, expected_folder):
    found, expected = read_columns(folder), read_columns(expected_folder)
    for name in expected:
        if not name.endswith(("iterations", "solves", "wall_time")):
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-7, err_msg=name)
