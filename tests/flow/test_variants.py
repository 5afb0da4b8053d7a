"""Each option of the method changes the result, and still gives a published or an exact one."""

from functools import cache

import numpy as np
import pytest

from examples import manufactured_flow
from firedrake_cutfem import InputError, Method
from verification.cases import RIGHT_HALF, history, simulation
from verification.measures import drift, order

SHORT = ("mesh.cells=[8, 16]", "time.end=0.15", "time.step=0.05")
#: The peak rise velocity and the least circularity of Hysing et al.'s case 1, which are both over by t = 2.
PUBLISHED = (0.2417, 0.9013)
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
    "time.degree=2": (),
}


@cache
def extremes(*overrides):
    half = (*RIGHT_HALF, "mesh.cells=[10, 40]", "time.end=2", "time.step=0.05")
    columns = history("rising_bubble_2d", *half, *overrides)
    return np.array([columns["velocity_y"].max(), columns["circularity"].min()])


@pytest.mark.parametrize("choice", VARIANTS)
def test_variant_acts_and_gives_the_published_bubble(choice):
    found = extremes(*VARIANTS[choice], choice)
    assert found == pytest.approx(PUBLISHED, rel=3e-3)
    # Round-off and the solver's tolerance are far below this.
    assert abs(found / extremes(*VARIANTS[choice]) - 1).max() > 1e-8


def test_degree_zero_in_time_extrapolates_to_the_published_bubble():
    coarse, fine = (extremes("time.degree=0", f"time.step={step}") for step in (0.05, 0.025))
    assert 2 * fine - coarse == pytest.approx(PUBLISHED, rel=3e-3) and coarse != pytest.approx(
        PUBLISHED, rel=3e-3
    )


def test_streamline_diffusion_acts_and_is_consistent(monkeypatch):
    """These layers are linear in space, so only an inconsistent term could spoil the order in time."""
    monkeypatch.setattr(manufactured_flow, "VISCOSITIES", (0.04, 0.02))
    flow, steps = manufactured_flow.MovingLayers(), (16, 32)
    errors = [manufactured_flow.velocity_error(flow, 4, n, Method(convection_stabilisation=3)) for n in steps]
    assert order(steps, errors) > 1.8
    assert errors[0] != pytest.approx(manufactured_flow.velocity_error(flow, 4, steps[0], Method()), rel=1e-3)


def test_sussman_fatemi_makes_no_new_bodies():
    coarse = (*RIGHT_HALF, "mesh.cells=[6, 24]", "time.step=0.05", "method.redistancing=sussman-fatemi")
    columns = history("rising_bubble_2d", *coarse)
    assert columns["circularity"].min() == pytest.approx(0.9013, abs=0.008)
    assert drift(columns) < 0.01


def test_pressure_forms_differ_but_are_equivalent():
    bubbles = [
        simulation("rising_bubble_2d", *SHORT, f"method.pressure_form={each}") for each in ("b1", "b2")
    ]
    (*_, first), (*_, second) = (bubble.run(0.15, 0.05) for bubble in bubbles)
    assert (
        len({bubble.make_stepper().iteration.slab.stages[0].residual.form.signature() for bubble in bubbles})
        == 2
    )
    assert first["velocity_y"] == pytest.approx(second["velocity_y"], rel=1e-8)


def test_every_option_has_a_variant():
    """The others have tests of their own, here and in test_taylor_hood.py."""
    tested = {choice.split("=")[0].split(".")[1] for choice in VARIANTS}
    assert set(Method.model_fields) - tested == {
        "pressure_form",
        "convection_stabilisation",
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
