"""A table of measurements, as spreadsheets and instruments save it."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..support.errors import InputError
from ..support.text import read_text
from ..support.validation import column_name, normalised

MAX_BYTES = 64 << 20
TIME = "time"
#: What stands for a value that was not measured.
MISSING = frozenset({"", "nan", "na", "n/a", "#n/a", "-", "–", "—"})
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


class Measured(NamedTuple):
    """Each value that was measured, in the order of time, with its time and its place among `names`."""

    names: list[str]
    columns: np.ndarray
    times: np.ndarray
    values: np.ndarray

    def some(self, is_chosen: np.ndarray) -> "Measured":
        """Without the columns that are then empty."""
        kept, columns = np.unique(self.columns[is_chosen], return_inverse=True)
        return Measured([self.names[k] for k in kept], columns, self.times[is_chosen], self.values[is_chosen])


def key_of(heading: str) -> str:
    """A column's name without its unit in brackets, in any letter case and with any word breaks."""
    return normalised(column_name(re.sub(r"[(\[].*[)\]]\s*$", "", heading)))


def _rows(path: Path) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The headings, and the rows below them with their lines' numbers. A title may stand above."""
    lines = read_text(path, MAX_BYTES).split("\n")
    if "\0" in lines[0]:
        raise InputError(f"{path} is no text; save the sheet as CSV")
    for number, line in enumerate(lines):
        for delimiter in ",;\t| ":
            reader = csv.reader(lines[number:], delimiter=delimiter, skipinitialspace=True)
            is_header = delimiter in line and TIME in line.lower()
            if (
                is_header
                and TIME in map(key_of, headings := next(reader))
                and _is_header(headings, delimiter, lines[number + 1 :])
            ):
                return headings, ((number + reader.line_num, row) for row in reader)
    raise InputError(f"{path}: no line has the heading '{TIME}' beside that of a measured column")


def _is_header(headings: list[str], delimiter: str, below: list[str]) -> bool:
    """A title, too, can hold the word time between spaces. But no row of as many numbers follows it."""
    cells = next((line.split() for line in below if line.strip()), [])
    return delimiter != " " or (len(cells) == len(headings) and all(map(_NUMBER.fullmatch, cells)))


def _number(cell: str, place: str) -> float:
    text = cell.strip().lower().replace("−", "-")
    if text in MISSING:
        return np.nan
    if not (
        _NUMBER.fullmatch(text.replace(",", ".")) and np.isfinite(value := float(text.replace(",", ".")))
    ):
        raise InputError(
            f"{place}: {cell!r:.40} is no plain number; leave out units and thousands separators"
        )
    return value


def _check_decimal_marks(path: Path, cells: list[tuple[int, str]]) -> None:
    """A comma is a decimal mark, unless it may group thousands."""
    commas = [(line, cell) for line, cell in cells if "," in cell]
    may_group = all(re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell.strip()) for _, cell in commas)
    if commas and (may_group or any("." in cell for _, cell in cells)):
        line, cell = commas[0]
        raise InputError(
            f"{path}, line {line}: the comma in {cell!r:.40} may mark decimals or thousands; "
            "write all numbers with a decimal point"
        )


def _is_comment(row: list[str]) -> bool:
    """A spreadsheet's errors, such as #REF!, also begin with the sign."""
    return row[0].lstrip().startswith("#") and not re.fullmatch(r"#N/A|#[A-Z/0]+[!?]", row[0].strip())


def _holds_remarks(heading: str, cells: list[str]) -> bool:
    """Whether a column's cells all begin with a letter."""
    texts = [text for cell in cells if (text := cell.strip().lower()) not in MISSING]
    return key_of(heading) != TIME and bool(texts) and all(text[0].isalpha() for text in texts)


def _table(path: Path) -> tuple[list[str], np.ndarray]:
    headings, lines = _rows(path)
    while not headings[-1].strip():
        headings.pop()
    rows = {}
    for line, row in lines:
        if not any(map(str.strip, row)) or _is_comment(row) or row[: len(headings)] == headings:
            continue
        if any(map(str.strip, row[len(headings) :])):
            raise InputError(f"{path}, line {line}: there are more values than the {len(headings)} headings")
        rows[line] = row + [""] * (len(headings) - len(row))
    # A column without a heading holds the row numbers that pandas and R write.
    names = {
        k: heading.strip()
        for k, heading in enumerate(headings)
        if heading.strip() and not _holds_remarks(heading, [row[k] for row in rows.values()])
    }
    numbers = [
        _number(row[k], f"{path}, line {line}, {name}")
        for line, row in rows.items()
        for k, name in names.items()
    ]
    _check_decimal_marks(path, [(line, row[k]) for line, row in rows.items() for k in names])
    return list(names.values()), np.reshape(numbers, (-1, len(names)))


def read_measured(path: Path) -> Measured:
    """Its `names` are the headings as they are written."""
    try:
        names, table = _table(path)
    except csv.Error as error:
        raise InputError(f"{path} is no CSV file: {error}") from None
    keys = list(map(key_of, names))
    for name in (name for name, key in zip(names, keys, strict=True) if keys.count(key) > 1):
        raise InputError(f"{path}: the column '{name}' is there twice")
    times, table = table[:, keys.index(TIME)], np.delete(table, keys.index(TIME), axis=1)
    del names[keys.index(TIME)]
    rows, columns = np.nonzero(np.isfinite(table))
    if not len(rows):
        raise InputError(f"{path} holds no measured values")
    if not (times[rows] >= 0).all():
        raise InputError(f"{path}: each row with a value needs a time, and no time may be negative")
    order = np.argsort(times[rows], kind="stable")
    return Measured(names, columns, times[rows], table[rows, columns]).some(order)
