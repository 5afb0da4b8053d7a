"""measurements.csv and lineage.csv restart and rewind like the other tables."""

import shutil

import pytest
from commands import FORMAT_1, assert_same_history, launch, run_words

from firedrake_cutfem import Case, Results, read_results
from firedrake_cutfem.cli import main

GAUGE = "output.gauges.up={from = [0.1, -0.4], to = [0.1, 0.4]}"
MERGER = ("mesh.cells=[15, 10]", "time.step=0.1", "output.every=1", "output.checkpoint_every=1.2", GAUGE)
INTEGRAL = "output.integrals.spread={over = 'inner', of = 'x^2'}"


def words(folder, *overrides):
    return run_words(folder, *overrides, example="merging_bubbles", base=(*MERGER, INTEGRAL, "time.end=2.4"))


@pytest.fixture(scope="module")
def straight(tmp_path_factory):
    folder = tmp_path_factory.mktemp("merger")
    assert main(words(folder)) == 0
    return folder


def test_a_merger_has_its_lineage(straight):
    run = read_results(straight)
    lineage, bodies = run.table("lineage"), run.table("bodies")
    assert (lineage["parent"].tolist(), lineage["child"].tolist()) == ([1, 2], [3, 3])
    assert set(lineage["time"]) == {bodies["time"][bodies["body"] == 3].min()}
    assert list(run.table("measurements")) == ["time", "up_first", "up_last", "up_inner", "spread"]


def test_tables_rewind_to_the_checkpoint(straight, tmp_path, capsys):
    assert 0.1 < read_results(straight).table("lineage")["time"][0] <= 2.4
    assert main(words(tmp_path, "time.end=0.1")) == 0
    assert main([*words(tmp_path, "output.checkpoint_every=9"), "--restart"]) == 0
    first = shutil.copytree(tmp_path, tmp_path.with_name("first"))
    max((tmp_path / "checkpoints").glob("*.h5")).unlink()
    assert main([*words(tmp_path, "time.end=0.1"), "--restart"]) == 0
    assert (tmp_path / "lineage.csv").read_text() == "time,parent,child\n"
    assert len(read_results(tmp_path).table("measurements")["time"]) == 2
    assert main([*words(tmp_path), "--restart"]) == 0
    assert_same_history(tmp_path, first)

    for change in (GAUGE.replace("0.1", "0.2"), INTEGRAL.replace("x^2", "y^2")):
        assert main([*words(tmp_path, change), "--restart"]) == 2
        assert "give the new one another name" in capsys.readouterr().err
    assert main([*words(tmp_path, "time.end=2.5", INTEGRAL.replace("x^2", "x ** 2")), "--restart"]) == 0
    assert (tmp_path / "lineage.csv").read_text() == (straight / "lineage.csv").read_text()


def test_a_restarted_script_knows_the_lineage_so_far(straight, tmp_path):
    shutil.copytree(straight, tmp_path, dirs_exist_ok=True)
    case = Case(tmp_path / "case_as_run.toml")
    with Results(tmp_path, running := case.simulation(), case, restart=True):
        assert [(row["parent"], row["child"]) for row in running.lineage()] == [(1, 3), (2, 3)]
        clock = running.measurements(integrals={"clock": ("ymin", lambda x, t: t / 1.2)})
        assert clock == pytest.approx({"time": 2.4, "clock": 2.4})


def test_two_ranks_measure_the_same(straight, tmp_path):
    assert launch(words(tmp_path), ranks=2).returncode == 0
    for table in ("measurements", "lineage"):
        for name, values in read_results(straight).table(table).items():
            assert read_results(tmp_path).table(table)[name] == pytest.approx(values, rel=1e-3, nan_ok=True)


def test_a_users_files_with_the_new_names_are_kept(tmp_path):
    shutil.copytree(FORMAT_1.with_name("format_3"), tmp_path, dirs_exist_ok=True)
    for name in ("measurements.csv", "lineage.csv"):
        (tmp_path / name).write_text("mine")
    assert list(read_results(tmp_path).tables) == ["diagnostics", "boundaries", "bodies"]
    command = ["run", str(tmp_path / "case_as_run.toml"), "--output", str(tmp_path), "--set", "time.end=0.15"]
    assert main([*command, "--restart"]) == main([*command, "--overwrite"]) == 0
    assert [(tmp_path / name).read_text() for name in ("measurements.csv", "lineage_kept_1.csv")] == [
        "mine"
    ] * 2
