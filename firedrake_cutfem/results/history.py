"""The tables' rows and the list of field files, as each checkpoint left them. Only rank 0 uses this.

A checkpoint appends what is new to one file and notes how far that then reaches, so its cost does not grow
with the length of the run.
"""

import json
import os
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

Lists = Mapping[str, Sequence[Any]]


class Mark(NamedTuple):
    """The length and the CRC-32 of the start of the file."""

    length: int = 0
    checksum: int = 0


def read_history(path: Path, mark: Mark) -> dict[str, list[Any]] | None:
    """The lists at `mark`, or None if the file is missing or damaged."""
    data = path.read_bytes()[: mark.length] if path.exists() else b""
    if Mark(len(data), zlib.crc32(data)) != mark:
        return None
    lists: dict[str, list[Any]] = {}
    for line in data.splitlines():
        for name, (kept, added) in json.loads(line).items():
            lists.setdefault(name, [])[kept:] = added
    return lists


class Entry(NamedTuple):
    """For each list, how many of its items stay and those that follow; that as a line; and where it ends."""

    changes: dict[str, tuple[int, Sequence[Any]]]
    line: bytes
    mark: Mark


class History:
    """Goes on from `mark`, where the file has `lists`. A list changes by new items from some place on."""

    def __init__(self, path: Path, mark: Mark, lists: Lists) -> None:
        self._path, self._mark = path, mark
        self._saved = {name: list(items) for name, items in lists.items()}

    def entry(self, lists: Lists) -> Entry:
        changes = {}
        for name, items in lists.items():
            kept = min(len(saved := self._saved.get(name, ())), len(items))
            while kept and saved[kept - 1] is not items[kept - 1]:
                kept -= 1
            changes[name] = kept, items[kept:]
        line = json.dumps(changes).encode() + b"\n"
        return Entry(
            changes, line, Mark(self._mark.length + len(line), zlib.crc32(line, self._mark.checksum))
        )

    def append(self, entry: Entry) -> None:
        """It replaces what a killed run has left beyond its last checkpoint."""
        with open(self._path, "ab") as file:
            file.truncate(self._mark.length)
            file.write(entry.line)
            file.flush()
            os.fsync(file.fileno())
        self._mark = entry.mark
        for name, (kept, added) in entry.changes.items():
            self._saved.setdefault(name, [])[kept:] = added
