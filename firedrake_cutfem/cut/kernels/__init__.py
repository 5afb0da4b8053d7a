"""The C sources of the cut layer."""

from functools import cache
from pathlib import Path

from ...backend import INDEX_TYPEDEF


@cache
def source(name: str) -> str:
    return Path(__file__).with_name(name).read_text()


def prelude() -> str:
    """What the loops and the sums share."""
    return INDEX_TYPEDEF + source("lanes.h") + source("scatter.h")


def defines(**values: int) -> str:
    return "".join(f"#define {name} {int(value)}\n" for name, value in values.items())
