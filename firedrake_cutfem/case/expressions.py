"""The arithmetic and the inequalities of case files. They are parsed into trees, never run as Python."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from scipy.special import erf

from ..support.spelling import suggestion

MAX_LENGTH, MAX_NESTING = 10_000, 50

#: Each function's NumPy version and its number of arguments; None for two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{
        name: (getattr(np, name), 1)
        for name in [
            "sin",
            "cos",
            "tan",
            "sinh",
            "cosh",
            "tanh",
            "exp",
            "log",
            "log10",
            "sqrt",
            "abs",
            "sign",
        ]
    },
    **{f"a{name}": (getattr(np, f"arc{name}"), 1) for name in ("sin", "cos", "tan")},
    "ln": (np.log, 1),
    "erf": (erf, 1),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "min": (np.minimum, None),
    "max": (np.maximum, None),
}
NUMPY: dict[str, Callable[..., Any]] = {name: function for name, (function, _) in FUNCTIONS.items()} | {
    "number": np.float64,
    "+": np.add,
    "*": np.multiply,
    "negative": np.negative,
    "reciprocal": lambda value: 1 / value,
    "^": np.power,
    "positive": lambda value: value > 0,
    "not negative": lambda value: value >= 0,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "if": np.where,
}
INEQUALITIES, CONNECTIVES = ("positive", "not negative"), ("and", "or", "not")
#: The words that mean something in an expression.
BUILT_IN = frozenset({*"xyzt", "pi", "e", "true", "false", "if", *CONNECTIVES, *FUNCTIONS})
NO_CONSTANTS: Mapping[str, float] = MappingProxyType({})
_TOKEN = re.compile(
    r"\s*(?:((?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|[a-z_][a-z_0-9]*|\*\*|<=|>=|[-+*/^<>(),])|(\S))"
)
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "π": "pi", "²": "^2", "³": "^3"}
)


@dataclass(frozen=True)
class Node:
    """A number, a variable, or an operation on `operands`. An inequality compares its operand with zero."""

    kind: str
    operands: tuple["Node", ...] = ()
    value: float = 0.0

    @property
    def is_condition(self) -> bool:
        return self.operands[1].is_condition if self.kind == "if" else self.kind in INEQUALITIES + CONNECTIVES

    def walk(self) -> Iterator["Node"]:
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def evaluate(
        self, variables: Mapping[str, Any], operations: Mapping[str, Callable[..., Any]] = NUMPY
    ) -> Any:
        if self.kind == "number":
            return operations["number"](self.value)
        if self.kind in variables:
            return variables[self.kind]
        if self.kind == "^" and self.operands[1].kind == "number":
            # A literal exponent tells UFL that the power is a polynomial.
            exponent = self.operands[1].value
            base = self.operands[0].evaluate(variables, operations)
            return operations["^"](
                base, int(exponent) if isinstance(exponent, float) and exponent in range(17) else exponent
            )
        return operations[self.kind](*(operand.evaluate(variables, operations) for operand in self.operands))


def _operation(kind: str, *operands: Node) -> Node:
    if any(operand.is_condition != (kind in CONNECTIVES) for operand in operands):
        raise ValueError("'and', 'or' and 'not' combine inequalities, and arithmetic combines numbers")
    node = Node(kind, operands)
    if node.is_condition or any(operand.kind != "number" for operand in operands):
        return node
    with np.errstate(all="ignore"):
        return _number(float(node.evaluate({})))


def _number(value: float) -> Node:
    """One that is not finite is refused at the end, because an `if` may yet drop it."""
    return Node("number", value=value if np.isfinite(value) else np.nan)


def _choice(condition: Node, chosen: Node, otherwise: Node) -> Node:
    if not condition.is_condition or chosen.is_condition != otherwise.is_condition:
        raise ValueError("if takes an inequality and then two numbers, such as if(t < 1, t, 1)")
    if all(np.isfinite(term.value) and (term.operands or term.kind == "number") for term in condition.walk()):
        return chosen if condition.evaluate({}) else otherwise
    return Node("if", (condition, chosen, otherwise))


def _balanced(kind: str, operands: list[Node]) -> Node:
    """A tree of pairs whose depth grows only with the logarithm of their number."""
    if len(operands) == 1:
        return operands[0]
    middle = len(operands) // 2
    return _operation(kind, _balanced(kind, operands[:middle]), _balanced(kind, operands[middle:]))


def _plain(text: str) -> str:
    return text.lower().translate(_LOOKALIKES)


class _Parser:
    def __init__(self, text: str, variables: Iterable[str], constants: Mapping[str, float]) -> None:
        self._variables, self._constants, self._depth = list(variables), constants, 0
        self._tokens = []
        for token, stray in _TOKEN.findall(_plain(text)):
            if stray:
                raise ValueError(
                    f"the character {stray!r} has no meaning here; expressions are arithmetic, not code"
                )
            self._tokens.append(token)
        self._tokens.reverse()

    def _take(self, *wanted: str) -> str | None:
        return self._tokens.pop() if self._tokens and self._tokens[-1] in wanted else None

    def _unexpected(self, wanted: str) -> ValueError:
        return ValueError(
            f"expected {wanted} " + (f"before '{self._tokens[-1]:.30}'" if self._tokens else "at the end")
        )

    def _nested(self, rule: Callable[[], Node]) -> Node:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise ValueError(f"it is nested more than {MAX_NESTING} levels deep")
        node = rule()
        self._depth -= 1
        return node

    def _list(self, rule: Callable[[], Node], separator: str) -> list[Node]:
        items = [rule()]
        while self._take(separator):
            items.append(rule())
        return items

    def whole(self) -> Node:
        node = self._disjunction()
        if self._tokens:
            raise self._unexpected("an operator such as * or +")
        if not all(np.isfinite(term.value) for term in node.walk()):
            raise ValueError("part of it is not a finite number: look for an overflow or a division by zero")
        return node

    def _disjunction(self) -> Node:
        return _balanced(
            "or", self._list(lambda: _balanced("and", self._list(self._comparison, "and")), "or")
        )

    def _comparison(self) -> Node:
        if self._take("not"):
            return _operation("not", self._nested(self._comparison))
        left, conditions = self._sum(), []
        while sign := self._take("<", "<=", ">", ">="):
            right = self._sum()
            larger, smaller = (left, right) if ">" in sign else (right, left)
            conditions.append(
                _operation(
                    INEQUALITIES["=" in sign], _operation("+", larger, _operation("negative", smaller))
                )
            )
            left = right
        return _balanced("and", conditions) if conditions else left

    def _sum(self) -> Node:
        terms = [self._product()]
        while sign := self._take("+", "-"):
            terms.append(self._product() if sign == "+" else _operation("negative", self._product()))
        return _balanced("+", terms)

    def _product(self) -> Node:
        factors = [self._power()]
        while sign := self._take("*", "/"):
            factors.append(self._power() if sign == "*" else _operation("reciprocal", self._power()))
        return _balanced("*", factors)

    def _power(self) -> Node:
        if sign := self._take("+", "-"):
            operand = self._nested(self._power)
            return operand if sign == "+" else _operation("negative", operand)
        base = self._atom()
        return _operation("^", base, self._nested(self._power)) if self._take("^", "**") else base

    def _arguments(self) -> list[Node]:
        arguments = self._list(lambda: self._nested(self._disjunction), ",")
        if not self._take(")"):
            raise self._unexpected("an operator or ')'")
        return arguments

    def _atom(self) -> Node:
        if self._take("("):
            first, *others = self._arguments()
            if others:
                raise ValueError("a comma separates only a function's arguments; write decimals with a point")
            return first
        if not self._tokens or not (self._tokens[-1][0].isalnum() or self._tokens[-1][0] in "._"):
            raise self._unexpected("a number, a name or '('")
        word = self._tokens.pop()
        if word[0] in "0123456789.":
            return _number(float(word))
        if word in self._variables:
            return Node(word)
        if word in self._constants:
            return _number(self._constants[word])
        if word in ("pi", "e"):
            return _number(getattr(np, word))
        if word in ("true", "false"):
            return Node("positive", (_number(1.0 if word == "true" else -1.0),))
        if word not in FUNCTIONS and word != "if":
            known = [*self._constants, *self._variables, "pi", "if", *FUNCTIONS]
            raise ValueError(f"unknown name '{word:.30}'; {suggestion(word[:30], known)}")
        return self._call(word)

    def _call(self, name: str) -> Node:
        if not self._take("("):
            raise self._unexpected(f"'(' after {name}")
        arguments, count = self._arguments(), 3 if name == "if" else FUNCTIONS[name][1]
        if len(arguments) != (count or max(len(arguments), 2)):
            raise ValueError(
                f"{name} takes {count or 'two or more'} argument{'s' * (count != 1)}, not {len(arguments)}"
            )
        if name == "if":
            return _choice(*arguments)
        return _operation(name, *arguments) if count else _balanced(name, arguments)


def parse(
    text: str,
    variables: Iterable[str] = "xyzt",
    condition: bool = False,
    constants: Mapping[str, float] = NO_CONSTANTS,
) -> Node:
    """Raises ValueError, with the cause, for anything but a number-valued expression or a `condition`."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the expression has {len(text)} characters, more than the limit of {MAX_LENGTH}")
    try:
        node = _Parser(text, variables, constants).whole()
        if node.is_condition != condition:
            raise ValueError(
                "expected an inequality such as 'y < 0.5'"
                if condition
                else "expected a number, not an inequality"
            )
    except ValueError as error:
        raise ValueError(f"cannot read the expression {text!r:.70}: {error}") from None
    return node


def as_text(value: Any) -> str:
    """The text of a key's value, which must be a finite number or an expression."""
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise ValueError(f"must be a number or an expression in quotes, not {value!r:.60}")
    if not isinstance(value, str) and not abs(value) < 1e308:
        raise ValueError(f"must be finite, not {value!r:.60}")
    return str(value)


def words(text: str) -> set[str]:
    return {token for token, _ in _TOKEN.findall(_plain(text))}


def quantities(text: str) -> list[str]:
    """The names in an expression that are not built in."""
    return sorted(word for word in words(text) - BUILT_IN if re.match("[a-z_]", word))


def substituted(text: str, constants: Mapping[str, float]) -> str:
    """`text` with the constants' values in place of their names."""
    if words(text).isdisjoint(constants):
        return text
    return _TOKEN.sub(
        lambda found: (
            found[0].replace(found[1], f"({constants[found[1]]!r})") if found[1] in constants else found[0]
        ),
        _plain(text),
    )


def mean_the_same(one: Any, other: Any) -> bool:
    """Whether two values of a key are equal, or are expressions that differ only in their spelling."""
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(mean_the_same, one, other))
    if one == other or not (isinstance(one, str) and isinstance(other, str)):
        return one == other
    try:
        variables = [*"xyzt", *quantities(one), *quantities(other)]
        return _Parser(one, variables, {}).whole() == _Parser(other, variables, {}).whole()
    except ValueError:
        return False
