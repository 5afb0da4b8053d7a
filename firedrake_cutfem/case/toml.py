"""Reading and writing case files."""

import json
import re
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import ValidationError

from ..support.errors import InputError
from ..support.spelling import flattened, suggestion
from ..support.text import UNREADABLE, read_text
from ..support.validation import explain, normalised
from .constants import Constants, mentions
from .tables import CaseTables

#: Values by their TABLE.KEY, such pairs, or texts of the form TABLE.KEY=VALUE.
Overrides = Mapping[str, Any] | Iterable[str | tuple[str, Any]]
#: Like a boundary, these tables may be written as their type alone.
_NAMED_BY_TYPE = ("wall", "contact-law")
_OVERRIDE_HINT = "expected TABLE.KEY=VALUE, such as time.end=1"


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


def settings(overrides: Overrides) -> Iterator[tuple[str, Any]]:
    """The overrides as pairs of TABLE.KEY and a value."""
    if isinstance(overrides, Mapping):
        # JSON has TOML's types, so tuples, arrays and paths become what a file would hold.
        text = json.dumps(
            dict(overrides), default=lambda unknown: getattr(unknown, "tolist", unknown.__str__)()
        )
        yield from json.loads(text).items()
        return
    for override in [overrides] if isinstance(overrides, str) else overrides:
        if isinstance(override, tuple):
            yield override
            continue
        path, separator, text = override.partition("=")
        if not separator:
            raise InputError(f"--set {override:.60}: {_OVERRIDE_HINT}")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            value = text.strip()  # The shell has usually taken the quotes of a string.
        yield path, value


def _spelling(table: dict[str, Any], name: str) -> str:
    """The key under which `table` holds `name`, or would."""
    alike = (key for key in table if normalised(key) == normalised(name))
    return name if name in table else next(alike, name.strip())


def _apply_override(table: dict[str, Any], path: str, value: Any) -> None:
    if not all(part.strip() for part in path.split(".")):
        raise InputError(f"--set {path:.60}: {_OVERRIDE_HINT}")

    *parents, last = path.split(".")
    for depth, name in enumerate(parents):
        key = _spelling(table, name)
        is_condition = (normalised(parents[0]), depth) == ("boundary", 1) or normalised(
            name
        ) in _NAMED_BY_TYPE
        if isinstance(table.get(key), str) and is_condition:
            table[key] = {} if normalised(last) in ("velocity", "pressure") else {"type": table[key]}
        table = table.setdefault(key, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {path}: '{name}' is a value, not a table")
    table[_spelling(table, last)] = deepcopy(value)  # A later override may change a part of it.


def _constants(table: dict[str, Any]) -> Constants:
    constants, scalars = (table.get(_spelling(table, name), {}) for name in ("constants", "scalar"))
    return Constants(constants, scalars, _spelling(table, "surfactant") in table)


def read_table(path: Path, overrides: Overrides = ()) -> dict[str, Any]:
    """The case as it is written, with the overrides."""
    table = _parse(read_text(path), path)
    declared = table.get(_spelling(table, "constants"))
    known = list(declared) if isinstance(declared, dict) else []
    for setting in settings(overrides):
        _apply_override(table, *setting)
    # A sweep of a misspelt constant would give the same run each time.
    for name in _constants(table).values:
        is_new = normalised(name) not in map(normalised, known)
        if is_new and not any(mentions(value, [name]) for _, value in flattened(table)):
            hint = suggestion(name, known) if known else "the case has no [constants]"
            raise InputError(f"--set constants.{name}: the case does not use this name; {hint}")
    return table


def validated(table: dict[str, Any]) -> CaseTables:
    constants = _constants(table)
    try:
        return CaseTables.model_validate(
            table | {_spelling(table, "constants"): constants.values}, context=constants
        )
    except ValidationError as error:
        raise explain(error) from None


def _with_constants(value: Any, written: Any, constants: Iterable[str]) -> Any:
    """`value`, but as it was `written` wherever that used a constant."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_with_constants(*pair, constants) for pair in zip(value, written, strict=True)]
    if not isinstance(value, dict):
        return written if mentions(written, constants) else value
    if isinstance(written, list) and len(written) == 1:  # A list of one patch.
        (written,) = written
    given = written if isinstance(written, dict) else {}
    return {
        key: _with_constants(entry, given.get(_spelling(given, key)), constants)
        for key, entry in value.items()
    }


def to_toml(tables: CaseTables, written: dict[str, Any]) -> str:
    """A case file whose constants can be swept like those of the one that was `written`."""
    plain = tables.model_dump(exclude_none=True, by_alias=True)
    result = _with_constants(plain, written, tables.constants) | {"solver": plain["solver"]}
    if tables.mesh.file:
        result["mesh"] = plain["mesh"]  # A word in a path is no constant.
    if tables.interface.surface:
        result["interface"]["surface"] = tables.interface.surface
    for name, solid in tables.solid.items():
        result["solid"][name] |= solid.model_dump(include={"surface", "free"}, exclude_none=True)
    if tables.initial.results:
        result["initial"]["results"] = tables.initial.results
    for name, integral in tables.output.integrals.items():
        result["output"]["integrals"][name]["over"] = integral.over
    return tomli_w.dumps({name: table for name, table in result.items() if table})
