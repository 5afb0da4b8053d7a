"""Reading and writing case files."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ..errors import InputError
from ..text import UNREADABLE, read_text
from ..validation import explain, normalised
from .tables import Case


def flattened(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
        entries = list(flattened(table))
    except RecursionError:
        raise InputError(f"{path}: tables or lists are nested too deeply") from None
    except ValueError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip()[:100] if found else ""
        raise InputError(
            f"{path} is not valid TOML: {error}" + (f"\n    {line}{_hint(line)}" if line else "")
        ) from None
    for key, value in entries:
        if UNREADABLE in f"{key}{value}":
            raise InputError(f"{key}: holds a character in an unknown encoding; save {path} as UTF-8")
    return table


def _hint(line: str) -> str:
    hints = {
        "[“”‘’„]": "use straight quotes",
        r"=\s*-?\d+,\d": "write decimals with a point",
        r"[=\[,]\s*-?(\.\d|\d+\.(?!\d))": "TOML wants a digit on both sides of a decimal point",
        r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
        r'".*\\': "write paths with / or in single quotes",
        r"=\s*[^\s\"'\[{]*[A-Za-z/*]": "put words and expressions in quotes",
    }
    return next((f"\n{hint}" for pattern, hint in hints.items() if re.search(pattern, line)), "")


def _apply_override(table: dict[str, Any], override: str) -> None:
    path, separator, text = override.partition("=")
    if not separator or not all(part.strip() for part in path.split(".")):
        raise InputError(f"--set {override:.60}: expected TABLE.KEY=VALUE, such as time.end=1")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text.strip()  # The shell has usually taken the quotes of a string.

    def spelling(name: str) -> str:
        return next((key for key in table if normalised(key) == normalised(name)), name.strip())

    *parents, last = path.split(".")
    for depth, name in enumerate(parents):
        key = spelling(name)
        if isinstance(table.get(key), str) and depth == 1 and normalised(parents[0]) == "boundary":
            table[key] = {} if normalised(last) == "velocity" else {"type": table[key]}
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {path}: '{name}' is a value, not a table")
    table[spelling(last)] = value


def read_case(path: Path, overrides: Iterable[str] = ()) -> Case:
    """`overrides` have the form TABLE.KEY=VALUE."""
    table = _parse(read_text(path), path)
    for override in overrides:
        _apply_override(table, override)
    try:
        case = Case.model_validate(table)
    except ValidationError as error:
        raise explain(error) from None
    case.make_method()
    return case


def _toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _toml_value(key)


def _toml_value(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{ " + ", ".join(f"{_toml_key(key)} = {_toml_value(each)}" for key, each in value.items()) + " }"
        )
    return json.dumps(value, ensure_ascii=False)


def to_toml(case: Case) -> str:
    tables = case.model_dump(exclude_none=True)
    return "\n".join(
        f"[{name}]\n" + "".join(f"{_toml_key(key)} = {_toml_value(value)}\n" for key, value in table.items())
        for name, table in tables.items()
    )
