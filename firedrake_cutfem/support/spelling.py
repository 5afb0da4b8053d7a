"""The names that users type."""

from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import Any


def suggestion(name: str, choices: Iterable[str]) -> str:
    known = list(choices)
    close = get_close_matches(name.lower(), known, n=1)
    return f"did you mean '{close[0]}'?" if close else f"the choices are {', '.join(known)}"


def flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The values of nested tables, by their TABLE.KEY."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def is_option_name(word: str) -> bool:
    return word.startswith("-") and word[1:2].isalpha() and word not in ("-inf", "-infinity")
