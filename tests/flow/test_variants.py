"""Each option of the method changes the result, and leaves it close to the default's."""

from functools import cache

import pytest

from firedrake_cutfem import InputError, Method
from verification.cases import RIGHT_HALF, history, simulation
from verification.measures import drift

SHORT = ("mesh.cells=[8, 16]", "time.end=0.15", "time.step=0.05")
#: Choices, with the settings under which they act.
VARIANTS = {
    "method.nitsche=non-symmetric": (),
    "method.weights=density": (),
    "method.weights=cut": (),
    "method.interface_cut_penalty=40": ("method.weights=cut",),
    "method.interface_penalty=200": (),
    "method.wall_penalty=20": (),
    "method.wall_facet_penalty=50": (),
    "method.velocity_ghost_penalty=1": (),
    "method.pressure_ghost_penalty=0.01": (),
    "method.ghost_scaling=viscous": (),
    "method.convection_stabilisation=3": ("outer.viscosity=0.5",),
    "method.surface_force=curvature-vector": (),
    "method.surface_force=laplace-beltrami": (),
    "method.curvature_facet_penalty=0.01": (),
    "method.curvature_normal_penalty=0.01": (),
    "method.redistancing_tolerance=0": (),
    "method.redistancing=sussman-fatemi": ("method.redistancing_tolerance=0",),
    "method.coupling_tolerance=1e-5": (),
    "method.coupling_iterations=1": ("method.coupling_tolerance=1e-5",),
    "method.conserve_volume=false": (),
    "method.time_quadrature=trapezoidal": (),
    "time.degree=0": (),
    "time.degree=2": (),
}


@cache
def rise_velocity(*overrides):
    return history("rising_bubble_2d", *SHORT, *overrides)["velocity_y"][-1]


@pytest.mark.parametrize("choice", VARIANTS)
@pytest.mark.long
def test_variant_acts_and_is_consistent(choice):
    change = rise_velocity(*VARIANTS[choice], choice) / rise_velocity(*VARIANTS[choice]) - 1
    # Round-off and the solver's tolerance are far below the lower bound.
    assert 1e-8 < abs(change) < 0.05


@pytest.mark.long
def test_sussman_fatemi_makes_no_new_bodies():
    coarse = (*RIGHT_HALF, "mesh.cells=[6, 24]", "time.step=0.05", "method.redistancing=sussman-fatemi")
    columns = history("rising_bubble_2d", *coarse)
    assert columns["circularity"].min() == pytest.approx(0.9013, abs=0.008)
    assert drift(columns) < 0.01


@pytest.mark.long
def test_pressure_forms_differ_but_are_equivalent():
    bubbles = [
        simulation("rising_bubble_2d", *SHORT, f"method.pressure_form={each}") for each in ("b1", "b2")
    ]
    (*_, first), (*_, second) = (each.run(0.15, 0.05) for each in bubbles)
    assert len({each.stepper.coupling.slab.stages[0].residual.form.signature() for each in bubbles}) == 2
    assert first["velocity_y"] == pytest.approx(second["velocity_y"], rel=1e-8)


def test_every_option_has_a_variant():
    tested = {choice.split("=")[0].split(".")[1] for choice in VARIANTS}
    assert set(Method.model_fields) - tested == {
        "pressure_form",
        "elements",
        "velocity_degree",
        "time_degree",
    }


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"weigths": "cut"}, "did you mean 'weights'"),
        ({"time_degree": 2, "time_quadrature": "simpson"}, "does not suit"),
        ({"velocity_degree": 3}, "taylor-hood"),
    ],
)
def test_bad_choice_is_explained(choices, message):
    with pytest.raises(InputError, match=message):
        Method(**choices)
