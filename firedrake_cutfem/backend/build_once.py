"""A script: `build_once.py ENTRY wait|skip BUILT COMMAND` fills an entry of the kernel cache.

Unless ENTRY is intact already, it runs the shell command, which makes the library BUILT, and publishes that.
An entry is a link to a library whose name holds its checksum. A library is never replaced or rewritten,
since on a network file system that kills the processes on other nodes that have it mapped.

The script holds the entry's lock meanwhile. A thread could not: it stands still while its rank waits inside
PETSc, perhaps for a rank that waits for the lock. It starts for every kernel, so it imports little.
"""

import fcntl
import os
import sys
import zlib


def _checksum(path: str) -> str:
    with open(path, "rb") as file:
        return f"{zlib.crc32(file.read()):08x}"


def intact_library(entry: str) -> str | None:
    """The path of the entry's library, or None if that is missing or damaged."""
    try:
        path = os.path.join(os.path.dirname(entry), os.readlink(entry))
        return path if path.endswith(f"-{_checksum(path)}.so") else None
    except OSError:
        return None


def _publish(built: str, entry: str) -> None:
    path = f"{os.path.splitext(entry)[0]}-{os.urandom(4).hex()}-{_checksum(built)}.so"
    os.rename(built, path)
    os.symlink(os.path.basename(path), built)
    os.replace(built, entry)


def main(entry: str, when_locked: str, built: str, command: str) -> bool:
    """Returns whether the command failed."""
    with open(os.path.splitext(entry)[0] + ".lock", "wb") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | (0 if when_locked == "wait" else fcntl.LOCK_NB))
        except BlockingIOError:
            return False
        except OSError:
            pass  # A file system without locks costs only repeated work.
        if not intact_library(entry) and os.system(command) != 0:
            return True
        if not intact_library(entry):
            _publish(built, entry)
        return False


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
