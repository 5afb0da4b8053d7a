"""The table [constants]: named numbers for a case's expressions and numeric keys."""

import re
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from typing import Any

from ..flow.problem.laws import FLOW_QUANTITIES, SHEAR_RATE, SURFACTANT, check_scalar_name
from ..support.errors import InputError
from ..support.validation import normalised
from .expressions import BUILT_IN, NUMPY, as_text, parse, substituted, words


def _name(key: str) -> str:
    name = key.strip().lower() if re.fullmatch(r"\w+", key.strip()) else normalised(key).replace("-", "_")
    if not re.fullmatch(r"[a-z_][a-z_0-9]*", name):
        raise InputError(f"constants.{key:.60}: a name has letters a to z, digits and _, and no digit first")
    if name in BUILT_IN or name == "auto":
        raise InputError(
            f"constants.{key}: this would hide the built-in name '{name}', in any letter case; choose another"
        )
    return name


def _texts(table: Any) -> dict[str, str]:
    if not isinstance(table, dict):
        raise InputError(f"constants: must be a table, not {table!r:.60}")
    texts: dict[str, str] = {}
    for key, value in table.items():
        if (name := _name(key)) in texts:
            raise InputError(f"constants: the key '{name}' is given twice, in different spellings")
        try:
            texts[name] = as_text(value)
        except ValueError as error:
            raise InputError(f"constants.{key}: {error}") from None
    return texts


def _evaluate(table: Any) -> dict[str, float]:
    """A constant may use any other, whatever their order."""
    texts = _texts(table)
    uses = {name: sorted(words(text) & texts.keys()) for name, text in texts.items()}
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        raise InputError(f"constants.{cycle[0]}: depends on itself ({' uses '.join(cycle):.200})") from None
    values: dict[str, float] = {}
    for name in order:
        try:
            node = parse(texts[name], constants=values)
        except ValueError as error:
            raise InputError(f"constants.{name}: {error}") from None
        if node.kind != "number":
            raise InputError(f"constants.{name}: a constant cannot depend on x, y, z or t")
        values[name] = node.value
    return {name: values[name] for name in texts}


def _scalar_names(table: Any, constants: Iterable[str]) -> list[str]:
    """As expressions spell them."""
    names: list[str] = []
    for key in table if isinstance(table, dict) else ():
        try:
            check_scalar_name(key.lower(), {*BUILT_IN, *NUMPY})
        except InputError as error:
            raise InputError(f"scalar.{key:.60}: {error}") from None
        if key.lower() in (*names, *constants):
            raise InputError(f"scalar.{key}: a constant or another scalar has this name, in some letter case")
        names.append(key.lower())
    return names


class Constants:
    """The context in which a case's tables are validated. Its methods raise ValueError, with the cause."""

    def __init__(self, table: Any, scalars: Any = None, has_surfactant: bool = False) -> None:
        self.values = _evaluate(table)
        if has_surfactant and SURFACTANT in self.values:
            raise InputError(
                "constants.surfactant: this would hide that of [surfactant]; choose another name"
            )
        # A constant may be called like the first two, and then wins.
        names = [SHEAR_RATE, SURFACTANT, *_scalar_names(scalars, self.values)]
        self._quantities = [name for name in names if name not in self.values]

    def number(self, text: str) -> float:
        if re.fullmatch(r"\s*[-+]?\d+(_\d+)+(\.\d*)?\s*", text):
            return float(text)  # TOML's own way to group digits.
        node = parse(text, constants=self.values)
        if node.kind != "number":
            raise ValueError(f"must be a number, and so cannot depend on x, y, z or t, as {text!r:.60} does")
        return node.value

    def expression(self, text: str, condition: bool = False) -> float | str:
        """Its value if it has one, and otherwise a text that needs no constants."""
        node = parse(text, condition=condition, constants=self.values)
        return node.value if node.kind == "number" else substituted(text.strip(), self.values)

    def law(self, text: str, further: Iterable[str] = ()) -> float | str:
        """Like `expression`, for one that may depend on the solution."""
        node = parse(text, [*"xyzt", *self._quantities, *further], constants=self.values)
        return node.value if node.kind == "number" else substituted(text.strip(), self.values)

    def integrand(self, text: str) -> float | str:
        """Like `law`, for one that may depend on the velocity and the pressure too."""
        return self.law(text, [name for name in FLOW_QUANTITIES if name not in self.values])


def mentions(value: Any, names: Iterable[str]) -> bool:
    """Whether a key's value, as it is written, uses one of `names`."""
    if isinstance(value, list | dict):
        return any(mentions(entry, names) for entry in (value.values() if isinstance(value, dict) else value))
    return isinstance(value, str) and not words(value).isdisjoint(names)
