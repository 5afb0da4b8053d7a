"""The tests that take too long for `make test`."""

import os
import subprocess
import sys
from pathlib import Path

from .harness import Bench


def _pytest(*arguments: str) -> int:
    command = [sys.executable, "-m", "pytest", *arguments]
    # An explicit environment leaves out what MPI added to this process's, which would confuse mpiexec.
    return subprocess.run(command, cwd=Path(__file__).parents[1], env=dict(os.environ)).returncode


def long_tests(bench: Bench) -> None:
    serial = _pytest("-m", "long and not parallel", "--numprocesses", "2", "--dist", "worksteal")
    bench.target("pytest's exit status on one rank", serial, low=0, high=0)
    # Ranks that share the cores with other tests can reach their time limit.
    bench.target("pytest's exit status on several", _pytest("-m", "long and parallel"), low=0, high=0)
