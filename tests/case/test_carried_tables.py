"""The tables of scalars and surfactant, and the expressions that depend on them."""

import pytest
from commands import run_words

from firedrake_cutfem import Case, InputError
from firedrake_cutfem.cli import main
from verification.cases import load

MEDIA = "{outer = {diffusivity = 1}, inner = {diffusivity = 1}}"


@pytest.mark.parametrize(
    ("override", "message"),
    [
        (
            "scalar.heat.inner.diffusivity=-1",
            "scalar.heat.inner.diffusivity: must be greater than or equal to 0",
        ),
        ("scalar.heat.partition=-1", "scalar.heat.partition: must be greater"),
        ("scalar.heat.outer.capacity=0", "scalar.heat.outer.capacity: must be greater"),
        ("surfactant.diffusivity=-1", "surfactant.diffusivity: must be greater"),
        ("surfactant.initial=-1", "surfactant.initial: must not be negative"),
        ("outer.viscosity=1 + haet", "outer.viscosity: .* unknown name 'haet'; did you mean 'heat'"),
        ("outer.viscosity=1 + surfactant", "outer.viscosity: it cannot depend on 'surfactant'"),
        ("interface.surface_tension=shear_rate", "cannot depend on 'shear_rate'"),
        ("scalar.heat.outer.source=soap", "scalar.heat.outer.source: it cannot depend on 'soap'"),
        ("physics.gravity=[0, 'heat']", "unknown name 'heat'"),
        ("scalar.heat.outer.initial=z", "scalar.heat.outer.initial: .* unknown name 'z'"),
        ("surfactant.exchange.scalar=sope", "no scalar 'sope'; did you mean 'soap'"),
        ("scalar.heat.boundary.ymn=1", "scalar.heat.boundary.ymn: the mesh has no such boundary"),
        ("scalar.heat.boundary.ymin={flx = 1}", "did you mean 'flux'"),
        *(
            (f"scalar.{name}={MEDIA}", "would hide the built-in")
            for name in ("T", "sin", "pressure", "shear_rate")
        ),
        (f"scalar.spin={MEDIA}", "a constant or another scalar has this name"),
        (f"scalar.2a={MEDIA}", "no digit first"),
    ],
)
def test_mistake_is_named(override, message):
    with pytest.raises(InputError, match=message):
        load("soapy_merger", override)


def test_surfactant_without_its_table_exits_with_2(tmp_path, capsys):
    assert main(run_words(tmp_path, "interface.surface_tension=1 - surfactant")) == 2
    assert "the case has no table [surfactant]" in capsys.readouterr().err


def test_constant_may_be_called_shear_rate_unless_a_viscosity_uses_that():
    sheared = ("constants.shear_rate=2", "physics.force=['shear_rate', 0]")
    assert load("two_layer_channel", *sheared).tables.physics.force == [2, 0]
    with pytest.raises(InputError, match="both the flow's own and a constant"):
        load("layered_bingham", *sheared)


def test_scalar_keeps_its_letter_case_and_its_walls_when_recorded(tmp_path):
    walls = "scalar.CO2.boundary={YMin = '1 + x', ymax = {flux = 2}}"
    case = load(
        "rising_bubble_2d", f"scalar.CO2={MEDIA}", walls, "outer.viscosity=1 + Co2", "mesh.cells=[4, 8]"
    )
    (tmp_path / "again.toml").write_text(case.to_toml())
    assert Case(tmp_path / "again.toml").tables == case.tables
    assert case.problem.two_way_coupled == {"CO2"}
    assert list(case.problem.scalars["CO2"].values) == [3] and case.problem.scalars["CO2"].fluxes == {4: 2}
