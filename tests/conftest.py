import gc
import os
import subprocess
import sys
from functools import cache

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
os.environ["FIREDRAKE_DISABLE_OPTIONS_LEFT"] = "1"
# Firedrake's code generators make millions of objects, which the collector searches and loopy hashes.
# Firedrake caches their results itself.
gc.set_threshold(100_000)
os.environ["LOOPY_NO_CACHE"] = "1"


def pytest_configure(config):
    config.addinivalue_line("markers", "parallel(ranks): run the test under mpiexec")


def ranks_of(item):
    marker = item.get_closest_marker("parallel")
    return marker and str(marker.args[0])


@cache
def under_mpiexec(ranks, root, *tests):
    command = ["mpiexec", "-n", ranks, sys.executable, "-m", "pytest", "-qx", "--tb=short", "--color=no"]
    command += ["-p", "no:cacheprovider", *tests]
    # An explicit environment leaves out what MPI added to this process's, which would confuse mpiexec.
    environment = os.environ | {"CUTFEM_TEST_RANKS": ranks}
    seconds = 220 + 20 * len(tests)
    try:
        result = subprocess.run(
            command, env=environment, cwd=root, capture_output=True, text=True, timeout=seconds
        )
    except subprocess.TimeoutExpired:
        return False, f"no end after {seconds} s"
    return result.returncode == 0, result.stdout + result.stderr


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Tests with the same ranks share one start-up. Only if that run fails does each get its own."""
    ranks, root = ranks_of(pyfuncitem), pyfuncitem.config.rootpath
    if ranks is None or "CUTFEM_TEST_RANKS" in os.environ:
        return None
    peers = [each.nodeid for each in pyfuncitem.session.items if ranks_of(each) == ranks]
    have_passed, shared_output = under_mpiexec(ranks, root, *peers)
    if not have_passed:
        has_passed, output = under_mpiexec(ranks, root, pyfuncitem.nodeid)
        assert has_passed, output
        if pyfuncitem.nodeid == peers[-1] and all(under_mpiexec(ranks, root, peer)[0] for peer in peers):
            pytest.fail(f"these tests pass alone, but not in one process:\n{shared_output}")
    return True
