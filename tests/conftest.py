import os
import subprocess
import sys

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["FIREDRAKE_DISABLE_OPTIONS_LEFT"] = "1"


def pytest_configure(config):
    config.addinivalue_line("markers", "parallel(ranks): run the test under mpiexec")


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    marker = pyfuncitem.get_closest_marker("parallel")
    if marker is None or "CUTFEM_TEST_RANKS" in os.environ:
        return None
    ranks = str(marker.args[0])
    command = [
        "mpiexec",
        "-n",
        ranks,
        sys.executable,
        "-m",
        "pytest",
        "-qx",
        "--tb=short",
        "--color=no",
        "-p",
        "no:cacheprovider",
        pyfuncitem.nodeid,
    ]
    # An explicit environment leaves out what MPI added to this process's, which would confuse mpiexec.
    environment = os.environ | {"CUTFEM_TEST_RANKS": ranks}
    result = subprocess.run(
        command, env=environment, cwd=pyfuncitem.config.rootpath, capture_output=True, text=True, timeout=240
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return True
