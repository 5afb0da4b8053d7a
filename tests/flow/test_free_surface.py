"""A void in place of one fluid: exact solutions, and each feature that has to work with it."""

import numpy as np
import pytest
from commands import assert_same_history, run_words

from firedrake_cutfem import InputError
from firedrake_cutfem.cli import main
from firedrake_cutfem.results.pictures import Pictures
from verification import exact
from verification.cases import NO_AIR, as_columns, history, load, simulation
from verification.measures import complex_exponent, corrected_drift, half_wave_amplitude, root_of_depth

K = 2 * np.pi
COARSE_DAM = ("mesh.cells=[16, 8]", NO_AIR)
SHORT_SHEET = ("mesh.box=[[8, 0], [12, 2]]", "mesh.cells=[16, 8]", "time.end=0.5")


def test_wave_has_lambs_frequency_and_decay():
    # A viscosity at which a coarse mesh resolves the surface's boundary layer.
    columns = history("free_surface_wave", "mesh.cells=[8, 18]", "inner.viscosity=4e-3", "time.end=6")
    is_late = columns["time"] > 1.5
    found = complex_exponent(columns["time"][is_late], half_wave_amplitude(columns)[is_late])
    expected = exact.free_wave_exponent(4e-3 * K**2, K)
    assert found.imag == pytest.approx(expected.imag, rel=0.005)
    assert found.real == pytest.approx(expected.real, rel=0.03)


@pytest.mark.parametrize("elements", ["p1-iso-p2", "taylor-hood"])
def test_sheet_gains_twice_its_tension_in_each_unit_of_time(elements):
    columns = history("retracting_sheet", "time.end=0.5", f"method.elements={elements}")
    momenta = -columns["volume"] * columns["velocity_x"]
    assert momenta[1:] == pytest.approx(2 * columns["time"][1:], rel=0.01)


def test_dam_breaks_as_it_does_in_air():
    columns = history("dam_break", *COARSE_DAM, "time.end=0.43")
    times, centroids = exact.DAM_BREAK_CENTROIDS[:, :3]
    assert np.interp(times, columns["time"], columns["centroid_x"]) == pytest.approx(centroids, rel=0.03)
    assert corrected_drift(columns) < 1e-8


def test_void_has_no_unknowns():
    def unknowns(*overrides):
        return history("free_surface_wave", "time.end=0.01", "time.step=0.01", *overrides)["unknowns"][-1]

    taller = ("mesh.box=[[0, -1], [0.5, 1.25]]", "mesh.cells=[4, 18]")
    assert unknowns(*taller) == pytest.approx(unknowns("mesh.cells=[4, 9]"), rel=0.02)


def test_either_side_may_be_the_void():
    swapped = ("inner={void = true}", "outer={density = 1, viscosity = 0.1}")
    outside = "interface.inside=hypot(max(x - 11, 0), y) > 0.51"
    rows = []
    for overrides in ((), (*swapped, outside)):
        sheet = simulation("retracting_sheet", *SHORT_SHEET, "method.conserve_volume=false", *overrides)
        list(sheet.run(0.2, 0.05))
        rows.append(sheet.probes({"rim": (11.1, 0.2)}))
    assert rows[0]["rim_velocity_x"] < -0.1
    for name in ("rim_velocity_x", "rim_velocity_y", "rim_pressure"):
        assert rows[1][name] == pytest.approx(rows[0][name], rel=1e-3)


@pytest.mark.parametrize(
    ("example", "overrides", "curvature"),
    [
        ("drop_at_rest", ("time={end = 1, step = 0.01}",), 4),
        ("bubble_axisymmetric", ("mesh.cells=[10, 20]",), 8),
        ("bubble_3d_ellipsoidal", ("mesh={box = [[0.5, 0.5, 0], [1, 1, 1]], cells = [4, 4, 8]}",), 8),
    ],
)
def test_drop_has_laplaces_pressure_above_the_voids(example, overrides, curvature):
    at_rest = ("interface.surface_tension=1", "physics={}", "outer={void = true, pressure = 100}")
    mirrors = ("boundary.xmin=symmetry", "boundary.ymin=symmetry") if "3d" in example else ()
    drop = simulation(example, *overrides, *at_rest, *mirrors)
    drop.step(0.01)
    centre = {"drop_at_rest": (0.5, 0.5), "bubble_axisymmetric": (0, 0.5)}.get(example, (0.5, 0.5, 0.5))
    assert drop.probes({"centre": centre})["centre_pressure"] - 100 == pytest.approx(curvature, rel=0.04)
    assert drop.diagnostics()["pressure_jump"] == pytest.approx(curvature, rel=0.04)


def test_empty_bubble_reports_the_velocity_of_its_centroid():
    columns = history(
        "rising_bubble_2d",
        *("mesh.cells=[10, 20]", "inner={void = true}", "time.end=0.3", "time.step=0.05"),
    )
    risen = columns["centroid_y"][-1] - columns["centroid_y"][0]
    assert risen > 0.01
    assert np.trapezoid(columns["velocity_y"], columns["time"]) == pytest.approx(risen, rel=0.03)


def test_drop_spreads_to_its_contact_angle():
    columns = history("sessile_drop", "mesh.cells=[10, 8]", "time.end=1.2", NO_AIR)
    assert columns["max_y"][-1] == pytest.approx(exact.cap_height(np.pi / 32, 45), rel=0.03)


def test_empty_tank_holds_what_has_entered():
    columns = history("filling_tank", "mesh.cells=[4, 6]", "time.end=0.7", NO_AIR)
    assert columns["volume"] == pytest.approx(0.002 * columns["time"], rel=0.005)
    assert columns["min_y"][-1] == pytest.approx(0.014, rel=0.005)


def test_closed_tank_fills_too():
    columns = history("filling_tank", "mesh.cells=[4, 6]", "time.end=0.3", "boundary.ymax=slip", NO_AIR)
    assert columns["volume"] == pytest.approx(0.002 * columns["time"], rel=0.005)


def test_tank_drains_by_the_square_root_law():
    coarse = ("mesh.cells=[6, 12]", "constants.half_slot=0.02", "time.end=0.6")
    rate, misfit = root_of_depth(history("draining_tank", *coarse, NO_AIR), 0.24, after=0.2)
    assert misfit < 0.002 and 0.61 < -rate / (np.sqrt(9.81 / 2) / 6) < 1


def test_scalar_and_surfactant_stay_with_the_fluid():
    columns = history(
        "retracting_sheet",
        *SHORT_SHEET,
        "scalar.dye={inner = {diffusivity = 0.05, initial = 'x - 8'}}",
        "surfactant={initial = 1, diffusivity = 0.05}",
        "interface.surface_tension=1.2 - 0.2*surfactant",
    )
    assert columns["dye_inner"] == pytest.approx(columns["dye_inner"][0], rel=1e-6)
    assert columns["surfactant_total"] == pytest.approx(columns["surfactant_total"][0], rel=1e-6)
    assert columns["velocity_x"][-1] < -0.1 and not columns["dye_outer"].any()


def centroids(*overrides, preset=None):
    case = load("dam_break", *COARSE_DAM, *overrides, *([f"solver.options={preset}"] if preset else []))
    return as_columns(list(case.simulation(adapt=case.adapt).run(0.06, 0.01)))["centroid_x"]


@pytest.mark.parametrize("preset", ["direct", "fieldsplit"])
def test_solvers_agree(preset):
    assert centroids(preset=preset) == pytest.approx(centroids(), rel=1e-5)


def test_adapted_mesh_gives_the_fine_ones_result():
    assert centroids("mesh.cells=[8, 4]", "adapt.levels=1") == pytest.approx(centroids(), rel=5e-3)


def test_run_restarts_and_is_plotted(tmp_path):
    def words(folder, end):
        settings = (*COARSE_DAM, "time.step=0.01", "output.every=0.02", f"time.end={end}")
        return run_words(tmp_path / folder, example="dam_break", base=settings)

    assert main(words("straight", 0.04)) == main(words("stopped", 0.02)) == 0
    assert main([*words("stopped", 0.04), "--restart"]) == main(["plot", str(tmp_path / "stopped")]) == 0
    assert_same_history(tmp_path / "stopped", tmp_path / "straight")
    assert Pictures(tmp_path / "stopped").times == [0, 0.02, 0.04]
    check, case, _, _, *settings = words("", 0.04)
    assert main(["check", case, *settings]) == 0


@pytest.mark.parallel(2)
def test_rank_that_holds_only_void_takes_part():
    columns = history("retracting_sheet", "mesh.box=[[0, 0], [26, 2]]", "mesh.cells=[104, 8]", "time.end=0.2")
    assert -(columns["volume"] * columns["velocity_x"])[-1] == pytest.approx(0.4, rel=0.01)


def test_pocket_that_closes_gives_a_warning():
    """A lid falls onto a cup."""
    shapes = "y < 0.2 or (y < 0.5 and abs(x - 0.5) > 0.2) or (y > 0.56 and y < 0.8 and abs(x - 0.5) < 0.4)"
    cup = simulation(
        "free_surface_wave",
        *("mesh={box = [[0, 0], [1, 1]], cells = [12, 12]}", f"interface.inside={shapes}"),
        *("physics={}", "initial.velocity=[0, '-min(max(20*(y - 0.5), 0), 1)']"),
    )
    with pytest.warns(RuntimeWarning, match=r"a pocket of the void closed near \(0\.[45]\d*, 0\.[34]"):
        list(cup.run(0.1, 0.02))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("inner={void = true}", "void"),
        ("outer={void = true, density = 1}", "outer.density"),
        ("inner.pressure=1", "inner.pressure"),
        ("interface.inside=true", "no free surface"),
    ],
)
def test_mistake_is_named(override, message):
    with pytest.raises(InputError, match=message):
        simulation("free_surface_wave", "mesh.cells=[4, 9]", override).step(0.01)
