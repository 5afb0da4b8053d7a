"""Irksome's steppers on cut forms. Irksome must load before any form is processed, so they get a process."""

import json

import pytest
from commands import python

from verification.cases import EXAMPLES

PROGRAM = """
import json
from firedrake_cutfem import Cut
import irksome
from examples import heat_irksome
schemes = {
    "derivatives": (irksome.RadauIIA(2), {}),
    "values": (irksome.RadauIIA(2), {"stage_type": "value"}),
    "values with a degree": (irksome.GaussLegendre(2), {"stage_type": "value", "degree": 2}),
    "diagonally implicit": (irksome.Alexander(), {"stage_type": "dirk", "degree": 2}),
    "discontinuous": (irksome.DiscontinuousGalerkinScheme(1), {}),
    "continuous": (irksome.ContinuousPetrovGalerkinScheme(2), {"degree": 2}),
}
order = heat_irksome.main()
errors = {name: heat_irksome.error(16, 8, scheme, **more) for name, (scheme, more) in schemes.items()}
print(json.dumps([order, errors]))
"""


def test_heat_equation_with_each_kind_of_stepper():
    result = python(PROGRAM, cwd=EXAMPLES.parent)
    assert result.returncode == 0, result.stderr
    order, errors = json.loads(result.stdout.splitlines()[-1])
    assert order > 1.9
    # They share the error in space, and that in time is far smaller.
    assert errors == pytest.approx(dict.fromkeys(errors, errors["derivatives"]), rel=2e-3)
