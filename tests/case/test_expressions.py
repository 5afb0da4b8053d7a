"""Properties of the expression parser."""

import math

import firedrake as fd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firedrake_cutfem import Cut
from firedrake_cutfem.case import symbolic
from firedrake_cutfem.case.expressions import parse

X, Y = 0.3, -1.7
LEAVES = st.sampled_from([("x", X), ("Y", Y), ("pi", math.pi), ("2", 2.0), (".5", 0.5), ("1e-1", 0.1)])


def combined(children):
    """Texts with their values."""

    def forms(a, b):
        return st.sampled_from(
            [
                (f"({a[0]} + {b[0]})", a[1] + b[1]),
                (f"({a[0]}-{b[0]})", a[1] - b[1]),
                (f"({a[0]} * {b[0]})", a[1] * b[1]),
                (f"({a[0]} / (1 + {b[0]}^2))", a[1] / (1 + b[1] ** 2)),
                (f"(-{a[0]}**2)", -(a[1] ** 2)),
                (f"if({a[0]} <= 0.123 or t > 1, {a[0]}, {b[0]})", a[1] if a[1] <= 0.123 else b[1]),
                (f"max({a[0]}, tanh({b[0]}))", max(a[1], math.tanh(b[1]))),
            ]
        )

    return st.tuples(children, children).flatmap(lambda pair: forms(*pair))


@given(st.recursive(LEAVES, combined, max_leaves=6))
def test_value_is_that_of_the_arithmetic(example):
    text, value = example
    assert parse(text).evaluate({"x": X, "y": Y, "t": 0}) == pytest.approx(value, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "value"), [("2^3^2", 512), ("-2^2", -4), ("8/4/2", 1), ("2^-1", 0.5), ("1-2-3", -4)]
)
def test_precedence(text, value):
    assert parse(text).value == value


def test_choices_mean_the_same_in_ufl():
    mesh = fd.UnitSquareMesh(4, 4)
    x, time = fd.SpatialCoordinate(mesh), fd.Constant(1.0)
    field = symbolic.scalar_field("if(0.25 < x < 0.5 or not y > 0.25, if(t >= 1, 2, 0), if(t > 1, 9, 0))")
    assert fd.assemble(field(x, time) * fd.dx) == pytest.approx(2 * (1 - 0.75**2))
    inside = symbolic.level_set("if(t < 1, x < 0.3, y < 0.6)", np.array([[0, 0], [1, 1]]))
    assert fd.assemble(1 * Cut(inside(x, time)).positive.dx) == pytest.approx(0.6)


WORDS = [
    *"xyt()+-*/^<>,. 019",
    "**",
    "<=",
    "and",
    "or",
    "not",
    "sin",
    "max",
    "if",
    "1e999",
    "__class__",
    "[",
    "'",
]


@settings(max_examples=600)
@given(st.text(max_size=20) | st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join), st.booleans())
def test_any_text_is_read_or_refused_with_a_cause(text, condition):
    try:
        node = parse(text, condition=condition)
    except ValueError as error:
        assert str(error).startswith("cannot read the expression")
    else:
        assert node.is_condition == condition
