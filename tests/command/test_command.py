"""What the command writes, says and returns."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from commands import launch, run_words
from PIL import Image

from firedrake_cutfem.cli import main
from firedrake_cutfem.results.pictures import Pictures
from verification.cases import EXAMPLES
from verification.measures import read_columns, residual_shares


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "a bubble"
    assert main(run_words(folder)) == 0
    return folder


def test_diagnostics_and_record(finished):
    columns, record = read_columns(finished), json.loads((finished / "run.json").read_text())
    assert columns["time"] == pytest.approx(0.05 * np.arange(9))
    assert {"volume", "area", "min_x", "max_speed", "pressure_jump", "linear_solves", "wall_time"} < set(
        columns
    )
    assert list(columns)[-13:-8] == ["wall_time", "step", "unknowns", "bodies", "volume_correction"]
    assert (columns["coupling_iterations"][1:] >= 1).all() and 0 < columns["coupling_mismatch"].max() <= 0.01
    assert columns["step"] == pytest.approx([0] + [0.05] * 8) and (columns["bodies"] == 1).all()
    # Two time modes of the velocity on 17 x 33 nodes and the pressure on 9 x 17; the interface doubles some.
    assert (abs(columns["unknowns"] / (2 * (2 * 17 * 33 + 9 * 17)) - 1.15) < 0.1).all()
    assert record["case"]["method"]["elements"] == "p1-iso-p2"
    assert record["petsc_options"]["ksp_type"] == "fgmres"


def test_fields_are_clipped_at_the_interface(finished):
    pictures, columns = Pictures(finished), read_columns(finished)
    assert pictures.times == [0, 0.1, 0.2, 0.3, 0.4]
    inner, surface = (pictures.whole(name, 0.4) for name in ("inner", "interface"))
    corners = inner.points[inner.simplices][..., :2]
    assert abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(
        columns["volume"][-1]
    )
    assert surface.fields["pressure_jump"].mean() == pytest.approx(columns["pressure_jump"][-1], rel=0.05)


def test_plot(finished):
    assert main(["plot", str(finished), "--animate"]) == 0
    assert Image.open(finished / "animation.gif").n_frames == 5
    for name in ("interface", "diagnostics", "probes", "boundaries", "bodies"):
        assert np.std(Image.open(finished / f"{name}.png")) > 20


def test_a_run_ends_with_an_account_of_its_quality(tmp_path, capsys):
    """Beside the bubble are one that is 2.6 node spacings across, and one that the mesh cannot hold."""
    shapes = (
        "hypot(x - 0.5, y - 0.5) < 0.25 or hypot(x - 0.5, y - 1.25) < 0.08 or hypot(x - 0.5, y - 1.75) < 0.02"
    )
    assert main(run_words(tmp_path, f"interface.inside={shapes}", "time.end=0.01")) == 0
    *_, energy, volume, removed, small, done = capsys.readouterr().out.splitlines()
    columns = read_columns(tmp_path)
    assert f" {abs(100 * residual_shares(columns)[-1]):.3g} % of the energy exchanged" in energy
    assert f" {100 * abs(columns['volume_correction'][-1]) / columns['volume'][0]:.3g} %" in volume
    assert removed.split() == ["removed", "bodies", "1"] and small.endswith("across, 1 at the end")
    assert done.startswith("Done")


def test_results_are_not_overwritten(finished, capsys):
    before = (finished / "diagnostics.csv").read_text()
    assert main(run_words(finished)) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main([*run_words(finished, "outer.density=0"), "--overwrite"]) == 2
    assert (finished / "diagnostics.csv").read_text() == before


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("boundary.ymin.velocity=[0, 1]", "net flux of 1 into a closed domain"),
        ("boundary.ymin.velocity=[0, 't']", "net flux"),
        ("mesh.cells=[40000, 80000]", "--ignore-memory"),
        ('mesh.cells=["1e200", "1e200"]', "more boxes than the limit"),
        ("solver.options=dirct", "did you mean 'direct'"),
        ("output.probes.far=[0.5, 2.1]", "output.probes.far: [0.5, 2.1] is outside the mesh"),
        ("interface.inside=sqrt(x - 0.5) < 1", "not finite"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, capsys, override, message):
    assert main(run_words(tmp_path / "out", override)) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_all_ranks_fail_together_and_say_so_once(tmp_path):
    result = launch(run_words(tmp_path, "outer.viscosity=-1"), ranks=2)
    assert result.returncode == 2
    assert result.stderr.count("outer.viscosity") == 1 and "Traceback" not in result.stderr


def test_divergence_exits_1_and_keeps_the_results(tmp_path, capsys):
    assert main(run_words(tmp_path, 'physics.gravity=[0, "-exp(400*max(t - 0.1, 0))"]')) == 1
    assert "the step from t = 0.1 to 0.15 failed" in capsys.readouterr().err
    assert read_columns(tmp_path)["time"][-1] == 0.1


def test_check(capsys):
    assert main(["check", str(EXAMPLES / "rising_bubble_2d.toml"), "--set", "mesh.cells=[8, 16]"]) == 0
    lines = {line[:30].strip(): line[30:].split() for line in capsys.readouterr().out.splitlines()}
    assert float(lines["Eötvös number"][0]) == pytest.approx(9, rel=0.02)
    assert {"unknowns", "memory", "explicit capillary step limit"} < set(lines)


def test_petsc_options_on_the_command_line(tmp_path, finished):
    options = ["-options_file", "fieldsplit", "-ksp_view", "-ksp_monitor", "-log_view", "-ksp_rtoll", "1"]
    result = launch([*run_words(tmp_path, "time.end=0.05"), *options])
    assert result.returncode == 0, result.stderr
    for text in (
        "KSP Residual norm",
        "fieldsplit_velocity_",
        "fieldsplit_pressure_laplace_",
        "CutFEMLevelSet",
    ):
        assert text in result.stdout
    assert result.stderr.count("misspelt") == 1 and "-ksp_rtoll" in result.stderr
    iterative, direct = read_columns(tmp_path), read_columns(finished)
    assert iterative["velocity_y"][1] == pytest.approx(direct["velocity_y"][1], rel=1e-4)
    assert iterative["linear_iterations"][1] > direct["linear_iterations"][1]


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_installed_package_runs_a_case(tmp_path, origin):
    source, site = tmp_path / "source", tmp_path / "site"
    for name in ("firedrake_cutfem", "solver_configs"):
        shutil.copytree(EXAMPLES.with_name(name), source / name)
    for name in ("pyproject.toml", "setup.cfg", "README.md", "LICENSE", "COPYING"):
        shutil.copy(EXAMPLES.with_name(name), source)
    pip, alone = [sys.executable, "-m", "pip", "-q"], ["--no-deps", "--no-build-isolation", "--no-index"]
    if origin == "git":
        git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for words in (["init", "-q"], ["add", "."], ["commit", "-qm", "Add the package", "--no-gpg-sign"]):
            subprocess.run([*git, *words], check=True)
        package = f"git+{source.as_uri()}"
    else:
        subprocess.run([*pip, "wheel", *alone, "--wheel-dir", tmp_path, source], check=True)
        (package,) = tmp_path.glob("*.whl")
    subprocess.run([*pip, "install", *alone, "--target", site, package], check=True)
    command = [site / "bin" / "firedrake-cutfem", *run_words("out", "time.end=0.05")]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert read_columns(tmp_path / "out")["velocity_y"][-1] > 0.02
    assert (site / "firedrake_cutfem" / "solver_configs" / "fieldsplit.opts").exists()


def test_benchmark_reports_a_run_that_fails(tmp_path):
    command = [sys.executable, "-m", "benchmarks", "waves", "walls", "--output", tmp_path]
    environment = os.environ | {"PETSC_OPTIONS": "-options_file absent.opts"}
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    assert result.returncode == 1 and "Traceback" not in result.stderr and "absent.opts" in result.stderr
    assert all("FAILED" in (tmp_path / name / "report.md").read_text() for name in ("waves", "walls"))
