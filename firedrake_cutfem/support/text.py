"""Text files as editors save them."""

import os
from collections.abc import Iterable
from json import detect_encoding
from pathlib import Path

from .errors import InputError

MAX_BYTES = 1 << 20
#: Stands for a byte of an unknown code page, which is harmless in a comment and an error elsewhere.
UNREADABLE = "\ufffd"


def decode(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, and with any line ends."""
    text = data.decode(detect_encoding(data), errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a\0")


def file_name(text: str) -> str:
    """The name of the file that `text` spells in UTF-8, whatever the locale."""
    return os.fsdecode(text.encode("utf-8", "surrogateescape"))


def read_text(path: Path, limit: int = MAX_BYTES) -> str:
    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise InputError(f"{path} is larger than the limit of {limit >> 20} MiB")
    return decode(data)


def replace_file(path: Path, text: str) -> None:
    """Leaves the old contents or the new, whenever the process dies."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        # In an ASCII locale, Python holds the other bytes of a path as surrogates.
        partial.write_text(text, encoding="utf-8", errors="surrogateescape")
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def place_text(point: Iterable[float]) -> str:
    """A position as messages give it."""
    return "(" + ", ".join(f"{coordinate:.4g}" for coordinate in point) + ")"
