"""A script: `build_once.py PRODUCT wait|skip COMMAND` runs the shell command unless PRODUCT exists.

It holds PRODUCT's lock meanwhile. A thread could not: it stands still while its rank waits inside PETSc,
perhaps for a rank that waits for the lock. It starts for every kernel, so it imports little.
"""

import fcntl
import os
import sys


def main(product: str, when_locked: str, command: str) -> bool:
    """Whether the command failed."""
    with open(os.path.splitext(product)[0] + ".lock", "w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if when_locked == "wait" else fcntl.LOCK_NB))
        except BlockingIOError:
            return False
        except OSError:
            pass  # A file system without locks costs only repeated work.
        return not os.path.exists(product) and os.system(command) != 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
