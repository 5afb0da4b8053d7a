"""The C sources of the cut layer."""

from functools import cache
from pathlib import Path


@cache
def source(name: str) -> str:
    return Path(__file__).with_name(name).read_text()


def defines(**values: int) -> str:
    return "".join(f"#define {name} {int(value)}\n" for name, value in values.items())
