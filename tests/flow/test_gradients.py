"""The adjoint of a run, against differences. Steps of 1e-6 seldom take an interface across a vertex."""

from dataclasses import replace

import firedrake as fd
import firedrake.adjoint as adjoint
import pytest

from firedrake_cutfem import FlowProblem, Fluid, NoSlip, SimulationError, Slip
from firedrake_cutfem.flow import journal
from firedrake_cutfem.levelset.repairs.volume import Shift
from verification.gradients import (
    SMOOTH,
    TIGHT,
    Experiment,
    channel,
    numbers,
    recording,
    rising_bubble,
    sessile_drop,
    wave,
)

PAIRS = ("p1-iso-p2", "taylor-hood")


def assert_exact(experiment, names=None, change=1e-6):
    """Returns the events of the last step."""
    experiment = replace(experiment, options=TIGHT)
    objective = experiment.taped()
    slopes = experiment.slopes(objective)
    size = max(map(abs, slopes.values()))
    for name in names or slopes:
        expected = experiment.difference(name, change, objective)
        assert slopes[name] == pytest.approx(expected, rel=1e-5, abs=1e-8 * size), name
        assert abs(expected) > 1e-6 * size, name
    last = [block for block in objective.tape.get_blocks() if str(block).startswith("step")][-1]
    return [entry.event for entry in last.get_outputs()[0].checkpoint.value.entries]


@pytest.mark.parametrize("elements", PAIRS)
def test_every_kind_of_control_of_a_bubble(elements):
    assert_exact(rising_bubble(6).with_settings(elements=elements))


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_every_kind_of_control_of_a_sessile_drop(axisymmetric):
    assert_exact(sessile_drop(6, axisymmetric=axisymmetric))


def test_taylor_remainders_have_order_two():
    experiment = rising_bubble(6, steps=1).with_settings(TIGHT, **SMOOTH)
    objective = experiment.taped()
    slopes = experiment.slopes(objective)
    for name in ("surface_tension", "level_set"):
        assert experiment.taylor_order(name, objective, slopes[name], 1e-2) > 1.9


@pytest.mark.parametrize("options", ["direct", "fieldsplit"])
def test_default_gradient_agrees_with_runs_off_the_tape(options):
    experiment = replace(rising_bubble(6, steps=3), options=options)
    slopes = experiment.slopes(experiment.taped())
    for name in ("gravity", "radius"):
        assert slopes[name] == pytest.approx(experiment.difference(name, 1e-2), rel=0.01)


def test_bubble_in_3d():
    bubble = rising_bubble(4, steps=1, dimension=3)
    objective = bubble.taped()
    slopes = bubble.slopes(objective)
    for name in ("surface_tension", "radius"):
        assert slopes[name] == pytest.approx(bubble.difference(name, 1e-4, objective), rel=1e-3)


@pytest.mark.parametrize("has_air", [False, True])
def test_wave_with_its_extension_and_redistancing(has_air):
    events = assert_exact(wave(has_air).with_settings(redistancing_tolerance=0))
    assert any(isinstance(event, journal.Redistanced) for event in events)
    assert 0 < events[0].wave_share < 1 and 0 < events[0].blending < 1 + (not has_air)


@pytest.mark.parametrize("has_pressure", [False, True])
def test_boundaries_in_space_and_time(has_pressure):
    assert_exact(channel(has_pressure), change=1e-4)  # Gravity's potential is solved to 1e-12 alone.


def test_slab_of_degree_zero():
    assert_exact(rising_bubble(6).with_settings(time_degree=0), ["surface_tension", "radius"])


def with_changes(experiment, **changes):
    def problem(c):
        return replace(experiment.problem(c), **{key: make(c) for key, make in changes.items()})

    return replace(experiment, problem=problem)


def test_flow_that_starts_from_rest_has_the_gradient_of_one_that_does_not():
    bubble = rising_bubble(6).with_settings(TIGHT)
    at_rest = with_changes(bubble, initial_velocity=lambda c: (c["gravity"] - 0.98) * c["velocity"])
    slope = at_rest.slopes(at_rest.taped())["gravity"]
    assert slope == pytest.approx(at_rest.difference("gravity", 1e-6), rel=1e-4)


def test_each_of_several_bodies_keeps_its_volume():
    def ring_and_drop(c):
        def level_set(x, t):
            squares = (x[0] - 0.503) ** 2 + (x[1] - 0.511) ** 2
            return (
                (0.4**2 - squares)
                * (squares - (0.6 * c["radius"]) ** 2)
                * ((x[0] - 0.5) ** 2 + (x[1] - 1.45) ** 2 - 0.04)
            )

        return level_set

    events = assert_exact(
        with_changes(rising_bubble(14, steps=1), level_set=ring_and_drop), ["radius", "gravity"]
    )
    assert isinstance(events[-1], Shift) and events[-1].pieces.size == 3 and events[-1].transfers


def test_sheet_that_is_thinner_than_its_cells():
    layer = with_changes(
        rising_bubble(6, steps=1, step=0.01).with_settings(elements="taylor-hood"),
        level_set=lambda c: lambda x, t: c["radius"] * (0.1 + 0.04 * x[0]) - x[1],
    )
    assert_exact(layer, ["radius"])


def test_periodic_sides_and_a_term_of_the_script():
    mesh = fd.PeriodicRectangleMesh(6, 6, 1, 1, direction="x")

    def problem(c):
        return FlowProblem(
            mesh,
            outer=Fluid(1, 0.1),
            inner=Fluid(2, 0.2),
            level_set=lambda x, t: c["radius"] ** 2 - (x[0] - 0.35) ** 2 - (x[1] - 0.51) ** 2,
            boundaries={3: NoSlip(), 4: NoSlip()},
            surface_tension=1.0,
            terms=[lambda now: -c["push"] * now.x[1] * now.inner.v[0] * now.inner.dx],
        )

    assert_exact(Experiment(numbers(mesh, radius=0.31, push=5), problem, 0.05, 2))


def test_stationary_flow():
    stokes = with_changes(rising_bubble(6, steps=0), inertia=lambda _: False)

    def functional(simulation):
        simulation.solve_stationary()
        return simulation.diagnostics()["velocity_y"]

    assert_exact(replace(stokes, functional=functional), ["outer_viscosity", "radius"])


def test_pinned_line_has_no_derivative_by_its_angle():
    drop = sessile_drop(6).with_settings(TIGHT)

    def walls(c):
        return {1: Slip(), 2: Slip(), 3: NoSlip(contact_angle=(30, 2 * c["contact_angle"])), 4: NoSlip()}

    pinned = with_changes(drop, boundaries=walls)
    assert_exact(pinned, ["surface_tension", "radius"])
    assert pinned.slopes(pinned.taped())["contact_angle"] == 0


def test_transposed_solves_have_the_prefix_adjoint(capfd):
    bubble = rising_bubble(6, steps=1)
    objective = bubble.with_settings({"adjoint_ksp_converged_reason": None}).taped()
    assert "solve" not in capfd.readouterr().out
    objective.derivative()
    assert "Linear adjoint_ solve converged" in capfd.readouterr().out
    with pytest.raises(SimulationError, match="adjoint's linear solver stopped with DIVERGED_(ITS|MAX_IT)"):
        bubble.with_settings({"adjoint_pc_type": "none", "adjoint_ksp_max_it": 2}).taped().derivative()


def test_transposed_solves_inherit_the_options(capfd):
    objective = rising_bubble(6, steps=1).with_settings({"preset": "fieldsplit", "ksp_view": None}).taped()
    capfd.readouterr()
    objective.derivative()
    assert "(adjoint_fieldsplit_velocity_)" in capfd.readouterr().out


def test_replay_keeps_the_automatic_steps():
    bubble = rising_bubble(6).with_settings(TIGHT)
    with recording():
        simulation = bubble.simulation()
        rows = list(simulation.run(0.1))
        objective = adjoint.ReducedFunctional(
            rows[-1]["centroid_y"], adjoint.Control(bubble.controls["gravity"])
        )
    heavier = bubble.scaled("gravity", 100)
    same_steps, own_steps = bubble.simulation(heavier), bubble.simulation(heavier)
    for row in rows:
        same_steps.step(row["step"])
    expected = same_steps.diagnostics()["centroid_y"]
    assert objective(heavier["gravity"]) == pytest.approx(expected, rel=1e-5)
    assert len(list(own_steps.run(0.1))) != len(rows)


@pytest.mark.parallel(2)
@pytest.mark.parametrize("name", ["bubble", "drop", "wave"])
def test_two_ranks(name):
    experiment, names = {
        "bubble": (lambda: rising_bubble(6), ["inner_viscosity", "force", "velocity", "level_set"]),
        "drop": (lambda: sessile_drop(6), ["contact_angle", "radius"]),
        "wave": (lambda: wave(True).with_settings(redistancing_tolerance=0), ["height", "above"]),
    }[name]
    assert_exact(experiment(), names)
