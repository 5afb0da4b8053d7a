"""Reading the triangles of an STL file, text or binary, as an array [triangle, corner, direction].

Library readers round text to single precision, and differ between their versions on what they accept.
"""

import re
from pathlib import Path

import numpy as np

from ..support.errors import InputError
from ..support.text import decode

MOST_TRIANGLES = 2_000_000
#: Text takes up to 500 bytes for a triangle.
MOST_BYTES = 500 * MOST_TRIANGLES
#: A binary file has a title and the number of its triangles, and then a record for each.
TITLE, HEADER = 80, 84
RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])

_LOOP = re.compile(r"\souter\s*loop\s+vertex\s")
_CORNERS = re.compile(r"loop" + r"\s+vertex(\s+\S+\s+\S+\s+\S+)" * 3 + r"\s+end\s*loop\s+end\s*facet")
_END = re.compile(r"end\s*solid.*")


def read_contents(path: Path) -> bytes:
    try:
        if path.stat().st_size > MOST_BYTES:
            raise _too_large(path)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path} exceeds the limit of {MOST_TRIANGLES:,} triangles and {MOST_BYTES // 10**6:,} MB; "
        "export it with a coarser tolerance"
    )


def _text_triangles(path: Path, text: str) -> np.ndarray:
    if (count := len(_LOOP.findall(text))) > MOST_TRIANGLES:
        raise _too_large(path)
    corners, end = [], 0
    for facet in _CORNERS.finditer(text):
        corners.append("".join(facet.groups()))
        end = facet.end()
    # Some writers leave out the last "endsolid". After that word, only a new solid's start shows a loss.
    *ended, rest = _END.split(text[end:])
    if rest.strip() and (not ended or re.match(r"\s*(solid|s(o(li?)?)?$)", rest.rstrip())):
        raise InputError(f"{path} is truncated: it ends within a solid; export or copy it again")
    try:
        return np.fromstring("".join(corners).replace(",", "."), sep=" ").reshape(count, 3, 3)
    except ValueError:
        raise InputError(
            f"{path} is damaged: a facet does not have three vertices of three numbers"
        ) from None


def _binary_triangles(path: Path, contents: bytes) -> np.ndarray:
    count = int.from_bytes(contents[TITLE:HEADER], "little")
    held, remainder = divmod(len(contents) - HEADER, RECORD.itemsize)
    if held < 0 or b"\0" not in contents:
        return np.empty((0, 3, 3))
    if held < count:
        raise InputError(
            f"{path} is truncated, or is not an STL file: it announces {count:,} triangles and holds {held:,}"
        )
    # What follows the announced triangles is padding, unless the writer has announced too few.
    if not remainder and len(set(contents[HEADER + count * RECORD.itemsize :])) > 1:
        count = held
    if count > MOST_TRIANGLES:
        raise _too_large(path)
    return np.frombuffer(contents, RECORD, count, HEADER)["corners"].astype(float)


def read_triangles(path: Path, contents: bytes) -> np.ndarray:
    # A binary file's title may begin with "solid" too, so the first facet decides.
    if _LOOP.search(decode(contents[: 1 << 14]).lower()):
        triangles = _text_triangles(path, decode(contents).lower())
    else:
        triangles = _binary_triangles(path, contents)
    if not len(triangles):
        raise InputError(f"{path} has no triangles: it is empty, damaged or not an STL file")
    if not np.isfinite(triangles).all():
        raise InputError(f"{path} has a corner that is not finite")
    return triangles
