"""CSV files that grow by the step. Only rank 0 uses this."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np

from ..support.text import replace_file
from ..support.validation import plain


class Table:
    """`lines` are the file's, with the header first. A restart recalls them, and so rewinds the file.

    A column that comes later is added, as nan in the earlier rows, unless the table `keeps_columns`.
    """

    def __init__(self, path: Path, lines: Iterable[str] = (), keeps_columns: bool = False) -> None:
        self._path, self.lines, self._keeps_columns = path, list(lines), keeps_columns

    def rewrite(self) -> None:
        if self.lines:
            replace_file(self._path, "".join(self.lines))
        else:
            self._path.unlink(missing_ok=True)

    def add(self, time: float, columns: Iterable[str], rows: Sequence[Mapping[str, float]]) -> None:
        """The rows replace any that the table has for their `time`."""
        self.extend(columns, rows, has_changed=self._drop(time))

    def extend(
        self, columns: Iterable[str], rows: Sequence[Mapping[str, float]], has_changed: bool = False
    ) -> None:
        """If it `has_changed` in another way too, the whole file is written anew."""
        has_changed |= self._widen(columns)
        header = self._header()
        added = [",".join(repr(plain(row.get(name, np.nan))) for name in header) + "\n" for row in rows]
        self.lines += added
        if has_changed:
            self.rewrite()
        elif added:
            self._append("".join(added))

    def _header(self) -> list[str]:
        return self.lines[0].rstrip("\n").split(",") if self.lines else []

    def _drop(self, time: float) -> bool:
        count = len(self.lines)
        while len(self.lines) > 1 and float(self.lines[-1].partition(",")[0]) == time:
            self.lines.pop()
        return len(self.lines) < count

    def _widen(self, columns: Iterable[str]) -> bool:
        header = dict.fromkeys(self._header())
        new = [name for name in columns if name not in header]
        if not new or (header and self._keeps_columns):
            return False
        padded = [line.rstrip("\n") + ",nan" * len(new) + "\n" for line in self.lines[1:]]
        self.lines = [",".join([*header, *new]) + "\n", *padded]
        return True

    def _append(self, text: str) -> None:
        size = self._path.stat().st_size if self._path.exists() else 0
        if not size:
            return self.rewrite()
        try:
            with open(self._path, "a", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            os.truncate(self._path, size)  # Half a row would make the whole file unreadable.
            raise OSError(error.errno, error.strerror, str(self._path)) from None
