"""The tests that take too long for `make test`."""

import os
import subprocess
import sys
from pathlib import Path

from .harness import Bench


def long_tests(bench: Bench) -> None:
    command = [sys.executable, "-m", "pytest", "-m", "long", "--numprocesses", "2", "--dist", "worksteal"]
    # An explicit environment leaves out what MPI added to this process's, which would confuse mpiexec.
    status = subprocess.run(command, cwd=Path(__file__).parents[1], env=dict(os.environ)).returncode
    bench.target("pytest's exit status", status, low=0, high=0)
