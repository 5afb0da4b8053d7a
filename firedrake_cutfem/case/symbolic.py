"""Parsed expressions as the fields of a flow problem."""

import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from math import log
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..flow.problem.laws import Law
from ..flow.problem.transported import Field
from .expressions import FUNCTIONS, INEQUALITIES, Node, parse, quantities


def _conditional(condition: Any, chosen: Any, otherwise: Any) -> ufl.core.expr.Expr:
    if isinstance(chosen, ufl.classes.Condition):
        return ufl.Or(ufl.And(condition, chosen), ufl.And(ufl.Not(condition), otherwise))
    return ufl.conditional(condition, chosen, otherwise)


class Number(fd.Constant):
    """A number of a case file. Changing it compiles nothing.

    UFL orders the terms of a sum by their `repr`, so that must not show the value.
    """

    def __repr__(self) -> str:
        return f"Number({self.count():020})"


UFL: dict[str, Callable[..., Any]] = {
    name: getattr(ufl, name) for name in FUNCTIONS if hasattr(ufl, name)
} | {
    "number": lambda value: value if isinstance(value, fd.Function) else Number(value),
    "+": operator.add,
    "*": operator.mul,
    "negative": operator.neg,
    "reciprocal": lambda value: 1 / value,
    "^": operator.pow,
    "abs": abs,
    "log": ufl.ln,
    "log10": lambda value: ufl.ln(value) / log(10),
    "hypot": lambda one, other: ufl.sqrt(one**2 + other**2),
    "min": ufl.min_value,
    "max": ufl.max_value,
    "positive": lambda value: ufl.gt(value, 0),
    "not negative": lambda value: ufl.ge(value, 0),
    "and": ufl.And,
    "or": ufl.Or,
    "not": ufl.Not,
    "if": _conditional,
}


_substitute: ContextVar[Callable[[float], Any] | None] = ContextVar("substitute", default=None)


@contextmanager
def numbers_through(substitute: Callable[[float], Any]) -> Iterator[None]:
    """Within this block, fields hold what `substitute` makes of each of their numbers in turn."""
    token = _substitute.set(substitute)
    try:
        yield
    finally:
        _substitute.reset(token)


def _substituted(node: Node) -> Node:
    if (substitute := _substitute.get()) is None:
        return node
    if node.kind == "number":
        return replace(node, value=substitute(node.value))
    return replace(node, operands=tuple(map(_substituted, node.operands)))


def _variables(x: Any, t: Any) -> dict[str, Any]:
    return dict(zip("xyz", x, strict=False)) | {"t": t}


def _evaluate(node: Node, x: Any, t: Any, /, **known: Any) -> ufl.core.expr.Expr:
    variables = _variables(x, fd.Constant(t) if isinstance(t, float) else t)
    return node.evaluate(variables | {name.lower(): quantity for name, quantity in known.items()}, UFL)


def _parsed(values: list[float | str], scalars: Iterable[str]) -> tuple[list[Node], tuple[str, ...]]:
    """With the quantities that they use, of which the `scalars` keep their letter case."""
    names, spellings = quantities(" ".join(map(str, values))), {scalar.lower(): scalar for scalar in scalars}
    nodes = [_substituted(parse(str(value), [*"xyzt", *names])) for value in values]
    return nodes, tuple(spellings.get(name, name) for name in names)


def scalar_field(value: float | str, scalars: Iterable[str] = ()) -> Field:
    (node,), names = _parsed([value], scalars)
    return node.value if node.kind == "number" else Law(partial(_evaluate, node), names)


def vector_field(values: list[float | str] | None, scalars: Iterable[str] = ()) -> Field:
    if values is None:
        return None
    nodes, names = _parsed(values, scalars)
    if all(node.kind == "number" for node in nodes):
        return [node.value for node in nodes]
    return Law(lambda x, t, **known: ufl.as_vector([_evaluate(node, x, t, **known) for node in nodes]), names)


def _typical_slope(node: Node, box: np.ndarray) -> float:
    """|∇f| near the zero set of f in the box."""
    size = box[1] - box[0]
    points = box[0] + size * np.random.default_rng(0).random((400, len(size)))
    offsets = 1e-6 * np.diag(size)

    def f(at: np.ndarray) -> np.ndarray:
        return node.evaluate(_variables(at.T, 0.0)) + np.zeros(len(at))

    with np.errstate(all="ignore"):
        for _ in range(30):
            gradients = np.column_stack(
                [(f(points + offset) - f(points - offset)) / (2 * offset.sum()) for offset in offsets]
            )
            slopes = np.linalg.norm(gradients, axis=1)
            steps = np.nan_to_num(gradients * (f(points) / slopes**2)[:, None])
            points = np.clip(points - steps.clip(-size / 4, size / 4), *box)
    is_usable = np.isfinite(slopes) & (slopes > 0)
    on_zero_set = is_usable & (abs(steps) < 1e-3 * size).all(axis=1)
    chosen = slopes[on_zero_set if on_zero_set.any() else is_usable]
    return float(np.median(chosen)) if len(chosen) else 1 / size.max()


def level_set(inside: str, box: np.ndarray) -> Field:
    """A field that is positive where the inequality holds.

    Each part is scaled to a slope near one, or else the flatter of two would cut the steeper one short.
    """
    tree = _substituted(written := parse(inside, condition=True))
    slopes = {
        id(node): _typical_slope(plain.operands[0], box)
        for node, plain in zip(tree.walk(), written.walk(), strict=True)
        if node.kind in INEQUALITIES
    }

    def build(node: Node, x: Any, t: Any) -> ufl.core.expr.Expr:
        if node.kind == "if":
            condition, *branches = node.operands
            return ufl.conditional(_evaluate(condition, x, t), *(build(branch, x, t) for branch in branches))
        if node.kind in INEQUALITIES:
            return _evaluate(node.operands[0], x, t) * Number(1 / slopes[id(node)])
        combination = {"and": ufl.min_value, "or": ufl.max_value, "not": operator.neg}[node.kind]
        return combination(*(build(operand, x, t) for operand in node.operands))

    return lambda x, t: build(tree, x, t)
