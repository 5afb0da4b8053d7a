"""Case files as people save and type them, and as they get them wrong."""

import pytest

from firedrake_cutfem import Case, InputError
from verification.cases import EXAMPLES

CLEAN = (EXAMPLES / "rising_bubble_2d.toml").read_text()


def read(tmp_path, contents, *overrides):
    path = tmp_path / "my case.toml"
    path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    return Case(path, overrides).tables


@pytest.mark.parametrize(
    "contents",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        f"# 10 µm, 20 °C\n{CLEAN}".encode("cp1252"),
        CLEAN.replace("[outer]", "[ Outer ]").replace("viscosity", "Viscosity"),
        CLEAN.replace('"no-slip"', '" No Slip "'),
        CLEAN.replace("surface_tension", '"Surface tension"'),
        CLEAN.replace("1000.0", "1000").replace("[40, 80]", "[40.0, 80.0]"),
        CLEAN.replace("24.5", '"24.5"').replace("= 10.0", '= " 1e1 "').replace("0.00625", '"1/160"'),
    ],
    ids=range(10),
)
def test_variant_equals_the_clean_file(tmp_path, contents):
    assert read(tmp_path, contents) == read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("viscosity = 10.0", "viscosty = 10.0", "outer: unknown key 'viscosty'; did you mean 'viscosity'"),
        ("viscosity = 10.0", "", "outer.viscosity: this key is missing"),
        ("viscosity = 10.0", "viscosity = -1", "outer.viscosity: must be greater than 0"),
        ("viscosity = 10.0", "viscosity = nan", "outer.viscosity"),
        ("viscosity = 10.0", "viscosity = 1\nViscosity = 2", "given twice"),
        ("24.5", "24,5", "write decimals with a point"),
        ("24.5", "\"__import__('os')\"", "arithmetic, not code"),
        ("24.5", '"1 + z"', "unknown name 'z'"),
        (" < 0.25^2", "", "expected an inequality"),
        ("< 0.25^2", "< (0.25", "expected an operator or '\\)'"),
        ('xmin = "slip"', "", "xmin has no condition"),
        ('xmin = "slip"', 'xmin = "slipp"', "did you mean 'slip'"),
        ("[0.0, -0.98]", "[0, 0, -0.98]", "needs 2 components"),
        ("24.5", '"' + "(" * 99 + "1" + ")" * 99 + '"', "nested more than"),
        ("24.5", '"' + "1+" * 9999 + '1"', "more than the limit"),
        ("[time]", "#" * (1 << 20) + "\n[time]", "larger than the limit"),
        ("[0.0, -0.98]", "[" * 5000, "nested too deeply"),
    ],
    ids=range(17),
)
def test_mistake_is_named(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, CLEAN.replace(old, new))


def test_overrides(tmp_path):
    case = read(tmp_path, CLEAN, "Time.End=1", "boundary.ymin.contact_angle=60", "method.weights=cut")
    assert (case.time.end, case.method.weights) == (1, "cut")
    assert (case.boundary["ymin"].type, case.boundary["ymin"].contact_angle) == ("no-slip", 60)


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_recorded_case_reads_back(tmp_path, path):
    case = Case(path)
    assert read(tmp_path, case.to_toml()) == case.tables
