"""One run to a folder. Only rank 0 uses this."""

import warnings
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from weakref import WeakValueDictionary, finalize

from filelock import FileLock, Timeout

from ..support.errors import InputError
from ..support.launcher import serial_copies

LOCK_FILE = "run.lock"


def _refusal(folder: Path) -> InputError:
    cure = serial_copies() or "wait for its end, stop it, or choose another folder"
    return InputError(f"{folder} is in use by another run; {cure}")


def _unlock(file_lock: FileLock, made_folders: list[Path]) -> None:
    with suppress(OSError):
        Path(file_lock.lock_file).unlink()
    file_lock.release()
    with suppress(OSError):
        for folder in made_folders:
            folder.rmdir()  # Only if the run has written nothing.


class _ProcessLock:
    """Keeps other processes out for as long as this object exists. A killed process holds no lock."""

    def __init__(self, folder: Path) -> None:
        missing = list(takewhile(lambda candidate: not candidate.exists(), (folder, *folder.parents)))
        folder.mkdir(parents=True, exist_ok=True)
        # The soft lock would outlive a killed run, and block its restart.
        file_lock = FileLock(folder / LOCK_FILE, thread_local=False, fallback_to_soft=False)
        try:
            file_lock.acquire(blocking=False)
        except Timeout:
            raise _refusal(folder) from None
        except OSError as error:
            message = f"cannot lock {folder} ({error.strerror}), so nothing keeps a second run out of it"
            warnings.warn(message, RuntimeWarning, stacklevel=1)
        self.unlock = finalize(self, _unlock, file_lock, missing)
        self.has_file = file_lock.is_locked
        #: The token of the `FolderLock` that wrote last, and whether it insists on going on.
        self.writer: object = None
        self.is_in_use = False


_process_locks: WeakValueDictionary[Path, _ProcessLock] = WeakValueDictionary()


class FolderLock:
    """The right to write to a folder.

    A script need not close its `Results` before it opens their folder again. So within one process the newer
    writer takes over, unless the older one has said that the folder is in use.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._token = folder.resolve(), object()
        self._held: _ProcessLock | None = None
        self._has_written = False

    def acquire(self) -> None:
        """Make the folder if need be, and lock it. Raises `InputError` if another run has it."""
        self._held = _process_locks.get(self._folder)
        if self._held and self._held.has_file and not (self._folder / LOCK_FILE).exists():
            self._held.unlock()  # The script has deleted the folder.
            self._held = None
        if self._held is None:
            self._held = _process_locks[self._folder] = _ProcessLock(self._folder)
        if self._held.writer not in (None, self._token) and (self._held.is_in_use or self._has_written):
            self._held = None
            raise _refusal(self._folder)

    def begin_writing(self, is_in_use: bool = False) -> None:
        """Call this before each change of the folder. `is_in_use` lasts until `release`."""
        if self._held is None or self._held.writer is not self._token:
            self.acquire()
        assert self._held
        self._held.writer, self._has_written = self._token, True
        self._held.is_in_use |= is_in_use

    def release(self) -> None:
        if self._held and self._held.writer is self._token:
            self._held.is_in_use = False
        self._held = None
