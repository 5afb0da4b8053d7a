"""Named numbers in case files."""

import numpy as np
import pytest

from firedrake_cutfem import Case, InputError
from firedrake_cutfem.case.expressions import parse
from firedrake_cutfem.results.record import differences
from verification.cases import EXAMPLES, load

PLAIN = (EXAMPLES / "rising_bubble_2d.toml").read_text()
NAMED = """
[constants]
Height = "2 * width"
width = 1
radius = "width / 4"
h = 0.025
""" + (
    PLAIN.replace("[1.0, 2.0]", '["width", "height"]')
    .replace("[40, 80]", '["width / h", "0.3 / 0.1 * 80 / 3"]')
    .replace("0.25^2", "radius^2")
    .replace("0.00625", '"h / 4"')
    .replace("24.5", '"if(width > 1, 1 / (width - 1), 24.5)"')
)


def read(tmp_path, text, overrides=()):
    (tmp_path / "case.toml").write_text(text)
    return Case(tmp_path / "case.toml", overrides)


def test_case_with_constants_is_the_plain_one(tmp_path):
    named, plain = read(tmp_path, NAMED), read(tmp_path, PLAIN)
    assert named.tables.time == plain.tables.time
    assert differences(plain.identity(), named.identity()) == []


@pytest.mark.parametrize("overrides", [["constants.Width=2"], {"constants.width": np.float64(2)}])
def test_one_constant_sweeps_all_that_use_it_also_in_the_recorded_case(tmp_path, overrides):
    recorded = read(tmp_path, NAMED).to_toml()
    for text in (NAMED, recorded):
        tables = read(tmp_path, text, overrides).tables
        assert (tables.mesh.box[1], tables.mesh.cells) == ([2, 4], [80, 80])
        assert tables.interface.surface_tension == 1
        inside = parse(tables.interface.inside, condition=True)
        assert [inside.evaluate({"x": x, "y": 0.5}) for x in (0.99, 1.01)] == [True, False]


def test_checkpoint_of_another_constant_does_not_match():
    (found,) = differences(*(load("constriction", f"constants.radius={r}").identity() for r in (0.2, 0.1)))
    assert found.startswith("interface.inside")


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"constants": {"pi": 3}}, "hide the built-in name 'pi'"),
        ({"constants": {"T": 300}}, "hide the built-in name 't'"),
        ({"constants": {"sin": 1}}, "hide the built-in name 'sin'"),
        ({"constants.width": "width + 1"}, "constants.width: depends on itself"),
        ({"constants.width": "radius"}, "depends on itself .*radius uses width"),
        ({"constants.width": "2 * x"}, "cannot depend on x"),
        ({"constants.width": "1 / 0"}, "not a finite number"),
        ({"constants.width": [1]}, "must be a number"),
        ({"constants.raduis": 1}, "does not use this name; did you mean 'radius'"),
        ({"outer.density": "raduis"}, "outer.density: .*did you mean 'radius'"),
        ({"outer.density": "1 + t"}, "outer.density: must be a number"),
        ({"constants.h": 0.3}, r"mesh.cells\[0\]: must be a valid integer"),
        ({"physics.gravity": [0, "if(t, 1, 2)"]}, "if takes an inequality"),
    ],
)
def test_mistake_is_named(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, NAMED, overrides)
