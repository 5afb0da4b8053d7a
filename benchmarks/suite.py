"""The tests that take too long for `make test`."""

import subprocess
import sys
from pathlib import Path

from .harness import Bench


def long_tests(bench: Bench) -> None:
    command = [sys.executable, "-m", "pytest", "-m", "long", "--numprocesses", "2", "--dist", "worksteal"]
    status = subprocess.run(command, cwd=Path(__file__).parents[1], check=False).returncode
    bench.target("pytest's exit status", status, low=0, high=0)
