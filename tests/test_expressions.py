"""Properties of the expression parser."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
                (f"max({a[0]}, tanh({b[0]}))", max(a[1], math.tanh(b[1]))),
            ]
        )

    return st.tuples(children, children).flatmap(lambda pair: forms(*pair))


@given(st.recursive(LEAVES, combined, max_leaves=6))
def test_value_is_that_of_the_arithmetic(example):
    text, value = example
    assert parse(text).evaluate({"x": X, "y": Y}) == pytest.approx(value, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    ("text", "value"), [("2^3^2", 512), ("-2^2", -4), ("8/4/2", 1), ("2^-1", 0.5), ("1-2-3", -4)]
)
def test_precedence(text, value):
    assert parse(text).value == value


WORDS = [*"xyt()+-*/^<>,. 019", "**", "<=", "and", "or", "not", "sin", "max", "1e999", "__class__", "[", "'"]


@settings(max_examples=600)
@given(st.text(max_size=20) | st.lists(st.sampled_from(WORDS), max_size=14).map(" ".join), st.booleans())
def test_any_text_is_read_or_refused_with_a_cause(text, condition):
    try:
        node = parse(text, condition=condition)
    except ValueError as error:
        assert str(error).startswith("cannot read the expression")
    else:
        assert node.is_condition == condition
