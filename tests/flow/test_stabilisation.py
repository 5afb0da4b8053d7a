"""Cases that go wrong without one of the added terms. docs/method.md says which needs which.

A regression test's bound lies between the solver's own answers with the term and without it.
"""

from functools import cache
from typing import NamedTuple

import firedrake as fd
import numpy as np
import pytest

from firedrake_cutfem import ActiveForm, ActiveUnknowns
from verification.cases import as_columns, history, simulation
from verification.measures import drift


class Surge(NamedTuple):
    columns: dict
    #: The L² norms of the normal velocity's jump on the interface, and of the water's through the walls.
    parting: float
    leak: float


@cache
def surge(step):
    """A dam break until just before it meets the far wall, after which it would be chaotic."""
    dam = simulation("dam_break", "mesh.cells=[16, 8]")
    columns = as_columns([dam.diagnostics(), *dam.run(0.24, step)])
    (air, water), cut = dam.velocity, dam.cut
    parting = fd.dot(air - water, cut.normal) ** 2 * cut.interface(degree=2)
    leak = fd.dot(water, fd.FacetNormal(cut.mesh)) ** 2 * cut.positive.ds(degree=2)
    return Surge(columns, *(ActiveForm(each).assemble() ** 0.5 for each in (parting, leak)))


def test_regression_water_and_air_stay_in_contact():
    assert surge(0.01).parting < 0.019


def test_regression_water_stays_within_the_walls_at_long_steps():
    assert surge(0.02).leak < 1.3e-3


def test_regression_water_stays_within_the_walls():
    assert surge(0.01).leak < 1.5e-3


def test_regression_air_does_not_erode_the_water():
    assert drift(surge(0.01).columns) < 0.01


def test_regression_air_does_not_slow_newtons_method():
    assert surge(0.01).columns["linear_solves"].sum() < 105


def test_regression_thin_wedge_climbs_a_wall_with_taylor_hood():
    columns = history("capillary_rise", "method.elements=taylor-hood", "mesh.cells=[4, 32]", "time.end=0.02")
    assert columns["max_speed"][columns["time"] > 0.005].max() < 0.4 and len(columns["time"]) < 90


def test_sheet_of_water_rises_evenly_with_taylor_hood():
    iterative = ("method.elements=taylor-hood", "solver.options=fieldsplit")
    columns = history("filling_tank", *iterative, "time.step=0.002", "time.end=0.02")
    assert columns["max_y"][-1] == pytest.approx(0.02 * 0.02, rel=0.004)
    assert (columns["linear_iterations"] <= 25 * columns["linear_solves"]).all()


def test_water_drop_in_air_stays_at_rest():
    at_rest = ("mesh.cells=[10, 10]", "interface.inside=hypot(x, y) < 0.00103", "method.elements=p1-iso-p2")
    columns = history("oscillating_drop", *at_rest, "time.end=0.008", "time.step=4e-4")
    assert columns["max_speed"][-1] < columns["max_speed"][5] < 1e-4


@pytest.mark.parametrize("example", ["rising_bubble_2d", "rising_bubble_2d_fast"])
def test_surface_tension_that_varies_within_a_cell_leaves_its_penalty_positive(example):
    ripples = "interface.surface_tension=24.5 * exp(8 * sin(70 * x) * sin(70 * y) - 8)"
    coarse = ("mesh.cells=[6, 16]", "time.degree=0")
    slab = simulation(example, *coarse, ripples).make_stepper().iteration.slab
    cut, penalty = slab.stages[-1].now.geometry.cut, slab.stages[-1].derivatives[2]
    unknowns = ActiveUnknowns(slab.unknowns.space, [cut.negative, cut.positive] * 2)
    dense = penalty.assemble(unknowns).convert("dense").getDenseArray()
    used = np.flatnonzero(dense.diagonal())
    eigenvalues = np.linalg.eigvalsh(dense[np.ix_(used, used)])
    assert eigenvalues[0] / eigenvalues[-1] > -1e-8


@pytest.mark.parametrize("elements", ["p1-iso-p2", "taylor-hood"])
def test_viscous_drop_at_rest_does_not_wrinkle(elements):
    columns = history(
        "rising_bubble_2d",
        "mesh.box=[[0.5, 0.5], [1, 1]]",
        "mesh.cells=[10, 10]",
        "boundary.xmin=symmetry",
        "outer={density = 0.001, viscosity = 0.0001}",
        "inner={density = 1, viscosity = 0.1}",
        "interface={inside = 'hypot(x - 0.5, y - 0.75) < 0.154', surface_tension = 1}",
        "physics.gravity=[0, 0]",
        f"method.elements={elements}",
        "time.step=0.02",
        "time.end=0.6",
    )
    assert columns["max_speed"][-1] < columns["max_speed"][1] < 1e-3
