"""Mass that crosses the interface: exact solutions, balances, and its work with the other features."""

from dataclasses import replace
from math import erfc, exp, pi, sqrt

import numpy as np
import pytest
from mpi4py import MPI

from firedrake_cutfem import Case, InputError, Method, PhaseChange, Simulation, SimulationError
from firedrake_cutfem.cut.mesh.meshes import cell_corners
from firedrake_cutfem.results.energy import exchanged_energy
from verification import phase_change as cases
from verification.cases import EXAMPLES, as_columns, history, load, simulation
from verification.phase_change import CLOSED, bubble, heated_bubble, plane, sphere_radius

PAIRS = ("p1-iso-p2", "taylor-hood")
SWAPPED = (
    "outer={density = 0.1, viscosity = 0.01}",
    "inner={density = 1, viscosity = 0.1}",
    "interface.inside=y > 0.33",
    "phase_change.mass_flux=-0.1",
)


@pytest.mark.parametrize("elements", PAIRS)
@pytest.mark.parametrize(("overrides", "sign"), [((), 1), (SWAPPED, -1)])
def test_plane_has_the_exact_recoil_and_jump(elements, overrides, sign):
    columns = cases.with_probes(*plane(f"method.elements={elements}", *overrides))
    assert columns["pressure_jump"][1:] == pytest.approx(-sign * 0.09, abs=1e-8)
    assert columns["max_y"] == pytest.approx(0.33 + columns["time"], abs=1e-8)
    assert (columns["ymax_flux_outer"] + columns["ymax_flux_inner"])[1:] == pytest.approx(0.9 / 4, abs=1e-8)
    assert columns["mass_transferred"] == pytest.approx(sign * 0.1 / 4 * columns["time"], abs=1e-10)
    assert abs(columns["energy_residual"]).max() < 1e-7


def test_flux_that_grows_in_time_accelerates_the_liquid():
    columns = cases.with_probes(*plane("phase_change.mass_flux=0.1 + t", "output.probes.a=[0.1, 0.9]"))
    time = columns["time"]
    assert 4 * columns["volume"] == pytest.approx(0.33 + time + 5 * time**2, abs=1e-8)
    assert columns["a_pressure"][1:] == pytest.approx(9 * 0.1, rel=1e-3)


def test_stokes_flow_has_the_jump_without_the_recoil():
    columns = history(*plane("physics.inertia=false", "time={stationary = true}"))
    assert columns["max_speed"][-1] == pytest.approx(0.9, rel=1e-7)
    assert columns["pressure_jump"][-1] == pytest.approx(0, abs=1e-7)


def test_stefan_problem_converges_at_second_order():
    coarse, fine = (cases.stefan_error(cells) for cells in (8, 16))
    assert fine < min(coarse / 2**1.8, 3e-4)


def test_steam_film_has_stefans_thickness():
    assert history("stefan_problem")["max_y"][-1] == pytest.approx(1.918997e-3, rel=1e-3)


def test_scriven_bubble_converges_at_second_order():
    coarse, fine = (cases.scriven_error(cells) for cells in (12, 24))
    assert abs(fine) < min(abs(coarse) / 2**1.8, 2.5e-3)


@pytest.mark.parametrize(
    ("cells", "dimension", "overrides"),
    [
        (16, 2, ["method.elements=taylor-hood"]),
        (16, 2, ["time.degree=0"]),
        (16, 2, ["time.degree=2"]),
        (6, 2, ["adapt.levels=2", "time.step=auto"]),
        (8, 3, ["time.end=0.012"]),
    ],
)
def test_scriven_bubble_with_other_settings(cells, dimension, overrides):
    assert abs(cases.scriven_error(cells, *overrides, dimension=dimension)) < 0.015


def test_steam_bubble_grows_round_and_without_pressure_waves():
    """This is superheated_bubble with Scriven's own profile."""
    columns = cases.with_probes(*cases.steam_bubble("time.end=1.5e-4"))
    exact = cases.STEAM.radius(1e-4, cases.WATER_DIFFUSIVITY, columns["time"])
    assert sphere_radius(columns["volume"]) - 1e-4 == pytest.approx(
        exact - 1e-4, abs=0.03 * (exact[-1] - 1e-4)
    )
    assert columns["max_x"] == pytest.approx(columns["max_y"], rel=0.002)
    assert np.ptp(columns["water_pressure"][columns["time"] > 1.5e-5]) < 0.01 * 2 * 0.059 / 1e-4


@pytest.mark.parametrize("saturation", [0.5, 0.95])
def test_sphere_dries_with_its_stefan_flow(saturation):
    """At 0.95 the flux would overshoot from one iteration to the next, if it were not relaxed."""
    sphere = cases.DryingSphere(saturation)
    *_, last = sphere.simulation(12).run(sphere.time_to(0.85))
    assert sphere.time_to(sphere_radius(last["volume"])) == pytest.approx(last["time"], rel=0.04)
    assert last["coupling_iterations"] <= 3
    assert last["vapour_inner"] == pytest.approx(1000 * last["volume"], rel=1e-6)


@pytest.mark.parametrize(
    "case", [heated_bubble(0.1, "time.end=0.1"), bubble("inner.density=1000", "phase_change.mass_flux=-1")]
)
def test_mass_of_both_fluids_is_kept_with_what_has_left(case):
    running = simulation(*case)
    assert cases.mass_error(running, running.run(0.1)) < 1e-8


@pytest.mark.parametrize("overrides", [(), ("method.conserve_volume=false",)])
def test_heat_and_latent_heat_are_kept_together(overrides):
    assert cases.heat_error(history(*heated_bubble(0.3, *CLOSED, "mesh.cells=[12, 12]", *overrides))) < 0.005


def test_energy_budget_counts_the_work_of_a_growing_bubble():
    columns = history(*cases.scriven(16))
    assert abs(columns["energy_residual"]).max() < 0.005 * exchanged_energy(columns)


def test_result_depends_on_neither_the_temperatures_zero_nor_which_fluid_is_inner():
    short = ("time={end = 0.03, step = 0.01}",)
    plain = history(*heated_bubble(0.1, *short))
    changed = history(
        *heated_bubble(
            0.0,
            *short,
            *SWAPPED[:2],
            "interface.inside=hypot(x - 0.5, y - 0.47) > 0.2",
            "scalar.heat.inner={diffusivity = 0.1, initial = 300.1}",
            "scalar.heat.outer={diffusivity = 1, capacity = 0.1, initial = 300}",
            "phase_change={scalar = 'heat', saturation = 300, latent_heat = -1}",
        )
    )
    assert changed["mass_transferred"] == pytest.approx(-plain["mass_transferred"], rel=1e-4)
    assert 1 - changed["volume"] == pytest.approx(plain["volume"], rel=1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "overrides",
    [
        ("phase_change.mass_flux=-0.1",),
        ("phase_change.mass_flux=-0.1", "method.elements=taylor-hood"),
        (
            "phase_change.mass_flux=-0.1",
            "interface.inside=hypot(x - 0.3, y - 0.3) < 0.2 or hypot(x - 0.75, y - 0.7) < 0.1",
        ),
        ("phase_change.mass_flux=-1", *CLOSED),
    ],
)
def test_bodies_vanish_with_their_mass_accounted_for(overrides):
    case = bubble(*overrides, "time.end=0.25")
    columns, density = history(*case), load(*case).tables.inner.density
    assert columns["volume"][-1] == columns["bodies"][-1] == 0
    assert columns["mass_transferred"] == pytest.approx(
        density * (columns["volume"] - columns["volume"][0]), abs=1e-11
    )
    assert columns["max_speed"][-1] < 0.3


def test_seed_of_three_node_spacings_grows_at_the_given_rate():
    columns = history(*bubble("interface.inside=hypot(x - 0.5, y - 0.47) < 0.09", "time.end=0.2"))
    assert np.sqrt(columns["volume"][-1] / pi) == pytest.approx(0.29, rel=0.02)
    assert columns["circularity"][-1] > 0.99


def test_drop_of_the_outer_fluid_shrinks_at_the_given_rate_while_its_vapour_leaves():
    drop = (
        "interface.inside=hypot(x - 0.5, y - 0.47) > 0.2",
        "outer.density=1000",
        "phase_change.mass_flux=0.01",
    )
    # A loose solve leaves an error in the vapour's outflow, which must not reach the liquid's volume.
    columns = history(*bubble(*drop, "time={end = 1, step = 0.25}"), snes_atol=1e-4, ksp_rtol=0.1)
    assert columns["volume"] - columns["volume"][0] == pytest.approx(
        columns["mass_transferred"] / 1000, rel=1e-6
    )
    assert columns["mass_transferred"][-1] == pytest.approx(0.01 * 2 * pi * 0.2, rel=0.01)


def test_salt_stays_behind_as_its_solvent_evaporates():
    """From a half space, at the speed V = 1, the surface's value follows a known solution."""
    salt = "scalar.salt={outer = {diffusivity = 0.05, initial = 1}, inner = {diffusivity = 0}}"
    skin = "output.integrals.skin={over = 'interface', of = 'salt'}"
    case = load(
        *plane(*CLOSED, "phase_change.mass_flux=1", "mesh.cells=[2, 24]", "time.step=0.01", salt, skin)
    )
    *_, last = case.run(running := case.simulation())
    tau = 0.15 / 0.05
    exact = 1 + (1 + tau / 2) * (2 - erfc(sqrt(tau) / 2)) - 1 + sqrt(tau / pi) * exp(-tau / 4)
    assert running.measurements(integrals=case.integrals)["skin"] / 0.25 == pytest.approx(exact, rel=0.02)
    assert last["salt_outer"] == pytest.approx(0.67 / 4, rel=1e-7)
    assert abs(last["salt_correction"]) < 1e-3 * last["salt_outer"]


def test_partitioned_scalar_keeps_its_amount_and_a_temperature_its_value():
    media = "outer = {diffusivity = 0.1, initial = 1}, inner = {diffusivity = 0.3, initial"
    scalars = (f"scalar.dye={{{media} = 3}}, partition = 3}}", f"scalar.heat={{{media} = 1, capacity = 5}}}}")
    columns = history(*bubble(*CLOSED, "phase_change.mass_flux=0.3", "time.end=0.2", *scalars))
    total = columns["dye_inner"] + columns["dye_outer"]
    assert total - columns["dye_correction"] == pytest.approx(total[0], rel=2e-3)
    assert total == pytest.approx(total[0], rel=1e-3)
    assert columns["heat_inner"] == pytest.approx(5 * columns["volume"], rel=1e-7)


def test_given_flux_and_saturation_may_depend_on_scalars():
    dye = "scalar.dye={outer = {diffusivity = 1, initial = 2}, inner = {diffusivity = 1, initial = 2}}"
    given = history(*plane(dye, "phase_change.mass_flux=0.05 * dye"))
    assert given["max_y"][-1] == pytest.approx(0.48, abs=1e-7)
    plain, by_law = (
        history(*cases.stefan(6, *more)) for more in ((), (dye, "phase_change.saturation=dye - 2"))
    )
    assert by_law["volume"] == pytest.approx(plain["volume"], rel=1e-6)


def test_bubble_on_a_heated_wall_grows_at_a_rate_that_hardly_depends_on_the_mesh():
    coarse, fine = map(cases.mass_gained_on_wall, (6, 12))
    assert 0 < coarse < fine < 1.5 * coarse


def test_evaporating_drop_stays_pinned_and_dries_like_a_cap():
    """The box's sides raise the rate by 3 %."""
    columns = history("evaporating_drop", "mesh.cells=[20, 18]", "time.end=300")
    assert columns["max_x"] == pytest.approx(1, abs=0.01)
    rate = cases.cap_drying_rate(2 * np.arctan(columns["max_y"].mean()))
    assert -columns["mass_transferred"][-1] / 300 == pytest.approx(1.03 * rate, rel=0.05)
    # Were the fluids kept from sliding in the wedge, the penalties would take most of the work.
    assert abs(columns["energy_residual"][-1]) < 0.2 * columns["supplied"][-1]


def test_regression_line_far_from_both_its_angles_is_held_on_both_sides_of_its_vertex():
    live = simulation(
        "evaporating_drop", "mesh={box = [[0, 0], [2, 2]], cells = [8, 8], axisymmetric = true}"
    ).live
    lines, fast = live.interface.contact.on_mesh, np.ones((len(live.state["outer_velocity"]), 2))
    lines.decide(live.interface.geometry, fast, 1.0)
    radii = cell_corners(live.discretisation.mesh)[lines.pinned_cells()][..., 0]
    assert radii.min() < 0.8 < 1.2 < radii.max()


def test_film_boiling_starts_by_conduction_through_the_film():
    running = simulation("film_boiling", "mesh.cells=[8, 20]")
    *_, before, last = running.run(0.05)
    thickness = last["volume"] / (pi * 0.03934**2)
    assert cases.film_nusselt_number(running) == pytest.approx(7.23e-3 / thickness, rel=0.05)
    rate = (last["mass_transferred"] - before["mass_transferred"]) / last["step"]
    assert rate == pytest.approx(pi * 0.03934**2 * 5 / thickness / 1e4, rel=0.05)


def test_condensing_bubble_loses_what_conduction_takes():
    """At first the layer is that of a plane, which has grown from a step for some time."""
    columns = history("condensing_bubble", "adapt.levels=2", "time.end=4e-4")
    diffusivity, (area, *_) = 0.68 / (958 * 4216), columns["area"]
    ages = (5e-5) ** 2 / (4 * diffusivity) + np.array([0, 4e-4])
    heat = 2 * 0.68 * 3 / sqrt(pi * diffusivity) * np.ptp(np.sqrt(ages))
    assert -columns["mass_transferred"][-1] == pytest.approx(area * heat / 2.256e6, rel=0.15)


POST = "solid.post.inside=hypot(x - 0.5, y - 0.47) < 0.15"


def test_film_grows_on_a_heated_solid_as_conduction_through_a_ring_allows():
    ring = (
        "interface.inside=hypot(x - 0.5, y - 0.47) < 0.3",
        "scalar.heat.boundary.post=0.05",
        "mesh.cells=[10, 10]",
    )
    initial = "scalar.heat.inner.initial=0.05 * log(0.3 / max(hypot(x - 0.5, y - 0.47), 0.01)) / log(2)"
    columns = history(*heated_bubble(0, POST, *ring, initial, "time={end = 0.02, step = 0.01}"))
    assert columns["mass_transferred"][-1] == pytest.approx(0.02 * 2 * pi * 0.1 * 0.05 / np.log(2), rel=0.04)


def test_latent_heat_with_the_wrong_sign_gets_a_warning():
    with pytest.warns(RuntimeWarning, match="heat turns the light inner fluid into the dense one"):
        simulation("stefan_problem", "phase_change.latent_heat=-2.256e6")


def test_space_that_a_solid_closes_is_refused():
    with pytest.raises(InputError, match="unequal densities .* the closed space at"):
        simulation(*plane("solid.lid.inside=abs(y - 0.7) < 0.15"))


def test_script_states_a_phase_change_and_a_flux_that_is_not_finite_stops_it():
    problem = simulation(*plane()).problem
    change = PhaseChange(mass_flux=lambda x, t: 0.1 * (1 - 20 * t) ** 0.5)
    running = Simulation(replace(problem, phase_change=change), Method())
    running.step(0.02)
    assert running.diagnostics()["mass_transferred"] == pytest.approx(0.025 / 30 * (1 - 0.6**1.5), rel=1e-4)
    with pytest.raises(SimulationError, match="the mass flux is not finite"):
        running.step(0.04)


@pytest.mark.parallel(2)
@pytest.mark.parametrize(
    "case",
    [
        heated_bubble(0.1, "time={end = 0.03, step = 0.01}"),
        bubble("phase_change.mass_flux=-0.1", "time={end = 0.24, step = 0.03}"),
        ("evaporating_drop", "mesh.cells=[14, 12]", "time={end = 6, step = 2}"),
    ],
)
def test_two_ranks_give_the_result_of_one(case):
    def run(comm):
        loaded = Case(EXAMPLES / f"{case[0]}.toml", case[1:], comm)
        return as_columns(list(loaded.run(loaded.simulation())))

    found, expected = run(MPI.COMM_WORLD), run(MPI.COMM_SELF)
    for name in ("mass_transferred", "volume", "max_y"):
        assert found[name] == pytest.approx(expected[name], rel=1e-4, abs=1e-9)
