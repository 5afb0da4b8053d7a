"""`read_results`, on fields that are known at the start."""

import shutil

import numpy as np
import pytest
from commands import FORMAT_1, launch, python, run_words

from firedrake_cutfem import InputError, Results, read_results
from firedrake_cutfem.cli import main
from verification.cases import QUARTER, RIGHT_HALF, load

#: A disc, and a ring around another. The flows are symmetric about x = 0.5.
SHAPES = "interface.inside=hypot(x - 0.5, y - 0.5) < 0.3 or abs(hypot(x - 0.5, y - 1.4) - 0.3) < 0.13"
FLOWS = ("initial.outer_velocity=['(x - 0.5) * y', 2]", "initial.inner_velocity=['3 * (x - 0.5)', '-3 * y']")
START = (SHAPES, *FLOWS, "method.elements=taylor-hood", "time.end=0.01", "time.step=0.01")


def written(folder, example, *overrides):
    case = load(example, *overrides)
    with Results(folder, case.simulation(), case):
        return read_results(folder)


def area(curve):
    return np.linalg.det(np.stack([curve[:-1], curve[1:]], axis=1)).sum() / 2


def assert_start_is_read(frame, curves):
    assert all(np.array_equal(curve[0], curve[-1]) for curve in curves)
    assert [area(curve) for curve in curves] == pytest.approx(
        np.pi * np.array([0.43**2, 0.09, -(0.17**2)]), rel=0.01
    )
    points = np.random.default_rng(0).random((400, 2)) * [1, 2]
    points[:3] = (0, 0), (1, 2), (0.5, 0.5)
    x, y = points.T
    depths = np.maximum(0.3 - np.hypot(x - 0.5, y - 0.5), 0.13 - abs(np.hypot(x - 0.5, y - 1.4) - 0.3))
    is_clear, is_inner = abs(depths) > 2e-3, depths > 0
    velocity = np.where(is_inner, [3 * (x - 0.5), -3 * y], [(x - 0.5) * y, 2 + 0 * x]).T
    assert frame.sample("velocity", points)[is_clear] == pytest.approx(velocity[is_clear], abs=1e-3)
    assert frame.sample("vorticity", points)[is_clear] == pytest.approx(
        ((0.5 - x) * ~is_inner)[is_clear], abs=0.03
    )
    assert frame.sample("speed", points[2]) == pytest.approx(1.5)
    assert np.isfinite(frame.sample("pressure", curves[0])).all()
    assert np.isnan(frame.sample("velocity_x", [[(0.5, 2.01), (np.nan, 1)]])).tolist() == [[True, True]]


def test_half_a_box_is_read_with_its_image(tmp_path):
    frame = written(tmp_path, "rising_bubble_2d", *START, *RIGHT_HALF, "mesh.cells=[6, 24]").at(0)
    assert_start_is_read(frame, frame.interface(whole=True))
    outside, disc, hole = frame.interface()
    assert np.array([disc[0], disc[-1], hole[0]]) == pytest.approx(
        np.array([(0.5, 0.2), (0.5, 0.8), (0.5, 1.57)]), abs=1e-3
    )


def test_ranks_pieces_are_joined(tmp_path):
    assert launch(run_words(tmp_path, base=(*START, "mesh.cells=[12, 24]")), ranks=3).returncode == 0
    frame = read_results(tmp_path).at(-1)
    assert_start_is_read(frame, frame.interface())


def test_a_surface_in_3d_is_closed_and_faces_outwards(tmp_path):
    flow = "initial.velocity=['(x - 0.5) * z', 0, 1]"
    run = written(tmp_path, "bubble_3d_ellipsoidal", *QUARTER, "mesh.cells=[6, 6, 12]", flow)
    vertices, triangles = run.at(0).interface(whole=True)
    assert np.linalg.det(vertices[triangles]).sum() / 6 == pytest.approx(
        run.table("diagnostics")["volume"][0]
    )
    assert len(vertices) - len(triangles) / 2 == 2  # Euler's formula.
    points = np.array([(0.6, 0.55, 0.5), (0.1, 0.2, 1.3)])
    assert run.at(0).sample("velocity", points) == pytest.approx(
        np.array([(0.05, 0, 1), (-0.52, 0, 1)]), abs=3e-3
    )
    assert run.at(0).sample("vorticity", points) == pytest.approx(
        np.array([(0, 0.1, 0), (0, -0.4, 0)]), abs=0.04
    )


def test_a_void_has_no_values_and_swirl_is_a_third_component(tmp_path):
    frame = written(tmp_path, "spinning_bucket", "mesh.cells=[4, 6]", "initial.velocity=[0, 0, 'x']").at(0)
    expected = np.array([(0, 0, 0.3), (0, 0, 0.3), [np.nan] * 3])
    assert frame.sample("velocity", [(0.3, 0.5), (-0.3, 0.5), (0.3, 1.2)]) == pytest.approx(
        expected, nan_ok=True
    )


def test_surfactant_is_read_along_the_interface(tmp_path):
    frame = written(tmp_path, "soapy_merger", "adapt.levels=0", "surfactant.initial=0.3 + 0.2 * x").at(0)
    curve = frame.interface()[0]
    assert frame.sample("surfactant", curve) == pytest.approx(0.3 + 0.2 * curve[:, 0])


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_every_stored_format_is_read_and_drawn(version, tmp_path):
    run = read_results(folder := FORMAT_1.with_name(f"format_{version}"))
    columns, frame = run.table("diagnostics"), run.at(np.inf)
    (curve,) = frame.interface()
    assert run.times == [0, 0.1] and area(curve) == pytest.approx(columns["volume"][-1])
    points = np.random.default_rng(0).random((4000, 2))
    inside = points[frame.sample("level_set", points) > 0]
    assert frame.sample("velocity_y", inside).mean() == pytest.approx(columns["velocity_y"][-1], rel=0.03)
    assert (
        main(["plot", str(folder), "--output", str(tmp_path)]) == 0 and (tmp_path / "interface.png").exists()
    )


def test_it_loads_neither_firedrake_nor_mpi():
    program = f"""import sys; from firedrake_cutfem import read_results
read_results({str(FORMAT_1)!r}).at(0).sample("pressure", [0.5, 0.5])
print(*sorted({{"firedrake", "petsc4py", "mpi4py.MPI", "matplotlib"}} & set(sys.modules)))"""
    result = python(program)
    assert (result.returncode, result.stdout.strip()) == (0, "")


def test_a_run_is_read_while_it_goes_on(tmp_path):
    case = load("rising_bubble_2d", "mesh.cells=[8, 16]", "time.end=0.1", "time.step=0.05")
    with Results(tmp_path, running := case.simulation(), case) as results:
        next(case.run(running))
        results.write()
        with open(tmp_path / "diagnostics.csv", "a") as file:
            file.write("0.1,0.19")
        run = read_results(tmp_path)
        assert run.table("diagnostics")["time"].tolist() == run.times == [0, 0.05]
        assert run.at(1).time == 0.05 and len(run.at(1).interface()) == 1


def test_mistakes_are_named(tmp_path):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    damaged = tmp_path / "fields" / "interface_000002_0.vtu"
    damaged.write_bytes(damaged.read_bytes()[:3000])
    (tmp_path / "fields" / "inner_000000_0.vtu").unlink()
    run, whole = read_results(tmp_path), read_results(FORMAT_1).at(0)
    for attempt, message in (
        (lambda: read_results(tmp_path / "fields"), "holds no results"),
        (lambda: run.table("diagnostic"), "did you mean 'diagnostics'"),
        (lambda: run.at("end"), "must be a number"),
        (lambda: run.at(0.1).interface(), "interface_000002_0.vtu is missing or damaged"),
        (lambda: run.at(0).sample("speed", (0.5, 0.5)), "inner_000000_0.vtu is missing or damaged"),
        (lambda: whole.sample("presure", (0.5, 0.5)), "did you mean 'pressure'"),
        (lambda: whole.sample("pressure", (0.5, 0.5, 0.5)), "needs 2 coordinates"),
    ):
        with pytest.raises(InputError, match=message):
            attempt()
