"""Options files mean what they mean to PETSc."""

import shlex

import pytest
from commands import launch, run_words
from firedrake.petsc import PETSc
from hypothesis import given
from hypothesis import strategies as st

from firedrake_cutfem import InputError
from firedrake_cutfem.cli import main
from firedrake_cutfem.solvers.option_files import read_options
from verification.cases import history
from verification.measures import read_columns

TWO_STEPS = "time.end=0.1"
NAMES = st.sampled_from(["ksp_type", "KSP_Type", "pc_type", "short", "snes_atol"])
OPTION = st.builds("-{} {}".format, NAMES, st.sampled_from(["", "cg", "-1e-3", '"a b"', ":log.txt # why"]))
BLOCK = st.recursive(
    OPTION,
    lambda inner: st.lists(inner).map(lambda lines: "\n".join(["-prefix_push in_", *lines, "-prefix_pop"])),
)


@given(st.lists(BLOCK | st.just("alias -short -pc_type")))
def test_file_is_read_as_petsc_reads_it(tmp_path_factory, lines):
    path, database = tmp_path_factory.getbasetemp() / "random.opts", PETSc.Options().create()
    path.write_text("\n".join(lines))
    database.insertString(f"-options_file {path}")
    assert read_options(path) == {
        name.lower(): database.getString(name) or None for name in database.getAll()
    }


@pytest.mark.parametrize(
    ("files", "command_line", "expected"),
    [
        ({"a": "-x 1 -y 'b #'\n-z\n 2"}, "", {"x": "1", "y": "b #", "z": "2"}),
        ({"a": "-x 1\n-options_file b\n-z 1", "b": "-x 2 -y 2 -z 2"}, "", {"x": "2", "y": "2", "z": "1"}),
        ({"a": "-prefix_push p_\n-options_file b\n-prefix_pop\n-y", "b": "-x"}, "", {"p_x": None, "y": None}),
        ({"a": "-options_file b.yaml", "b.yaml": "ksp:\n  type: cg\n"}, "", {"ksp_type": "cg"}),
        ({"a": "---\npc: {type: lu}\n"}, "-options_string_yaml 'x: \"1\"'", {"pc_type": "lu", "x": "1"}),
        ({"a": "-options_file b:yaml", "b": "x: 1"}, "", {"x": "1"}),
        ({"a": "alias -tol -ksp_rtol\n-ksp_rtol 1"}, "-tol 2", {"ksp_rtol": "2"}),
        (
            {"a": "-x 1 -y 1 -z 1", "b": "-x 2 -y 2"},
            "-x 3 -options_file sub/b",
            {"x": "3", "y": "2", "z": "1"},
        ),
        ({"a": "-prefix_push p_\n-x"}, "-y", {"p_x": None, "y": None}),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_includes_prefixes_and_precedence(tmp_path, monkeypatch, files, command_line, expected, encoding):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sub").mkdir()
    for name, text in files.items():
        (tmp_path / "sub" / name).write_text(text, encoding)
    assert read_options(tmp_path / "sub" / "a", shlex.split(command_line)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("-options_file a", "includes itself"),
        ("-options_file absent", "'absent' is neither a file"),
        ("-prefix_pop", "no -prefix_push"),
        ("-ksp_type cg gmres", "'gmres' is neither an option"),
        ("---\na: [b", "a: .*YAML"),
    ],
)
def test_bad_file_is_explained(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=message):
        read_options(tmp_path / "a")


def test_bad_options_are_explained_before_petsc_has_started(tmp_path, monkeypatch):
    monkeypatch.setenv("PETSC_OPTIONS", "-options_file absent.opts")
    result = launch(run_words(tmp_path))
    assert result.returncode == 2
    assert result.stderr.startswith("error: PETSC_OPTIONS") and result.stderr.count("\n") == 1


def test_sources_of_options_and_monitors_in_files(tmp_path, monkeypatch):
    (tmp_path / "case.opts").write_text(
        "-options_file direct\n-snes_max_it 11\n-ksp_max_it 11\n-options_file inner"
    )
    (tmp_path / "inner").write_text("-snes_view :view.txt\n-snes_max_funcs 111\n")
    (tmp_path / "pushed").write_text("-prefix_push levelset_\n-ksp_converged_reason\n-prefix_pop\n")
    (tmp_path / "log.txt").write_text("  0 SNES of an earlier run\n")
    monkeypatch.setenv("PETSC_OPTIONS", "-snes_max_it 22 -ksp_max_it 22 -snes_monitor :log.txt")
    for end, mode in ((0.1, "--overwrite"), (0.15, "--restart")):
        words = run_words("out", f"time.end={end}", f"solver.options={tmp_path / 'case.opts'}")
        result = launch([*words, mode, "-ksp_max_it", "33", "-options_file", "pushed"], cwd=tmp_path)
        assert (result.returncode, result.stderr) == (0, "")
    reports = [line for line in result.stdout.splitlines() if "solve converged" in line]
    assert reports and all("levelset_" in line for line in reports)
    view, log = ((tmp_path / name).read_text() for name in ("view.txt", "log.txt"))
    assert "iterations=22, maximum function evaluations=111" in view and "maximum iterations=33" in view
    solves = log.count("  0 SNES")
    assert solves == view.count("SNES Object") >= 3 and "earlier" not in log
    assert log.count("\n") == solves + read_columns(tmp_path / "out")["nonlinear_iterations"].sum()


@pytest.mark.parametrize(
    ("options", "is_found_at_once"),
    [
        ("-levelset_pc_type nonsense", True),
        ("-levelset_ksp_rtol nonsense", True),
        ("-curvature_ksp_type nonsense", True),
        ("-redistance_pc_type nonsense", True),
        ("-band_pc_type nonsense", True),
        ("-options_file fieldsplit -fieldsplit_velocity_mg_levels_pc_type nonsense", True),
        ("-pc_python_type nonsense.Nothing", True),
        ("-snes_monitor :missing/log.txt", True),
        ("-spatial_pc_type lu -spatial_pc_factor_mat_solver_type nonsense", False),
        ("-band_pc_type lu -band_pc_factor_zeropivot nonsense", False),
        ("-band_pc_python_type nonsense.Nothing", False),
    ],
)
def test_bad_option_exits_2_by_name(tmp_path, capsys, options, is_found_at_once):
    assert main([*run_words(tmp_path / "out", "time.step=auto"), *options.split()]) == 2
    message = capsys.readouterr().err
    assert options.split()[-2] in message and message.count("\n") == 1
    assert not (is_found_at_once and (tmp_path / "out").exists())


def test_level_set_falls_back_to_lu_whatever_its_options():
    short = ("rising_bubble_2d", "mesh.cells=[8, 16]", "time.step=0.05", TWO_STEPS)
    hopeless = history(*short, levelset_ksp_type="gmres", levelset_pc_type="none", levelset_ksp_max_it=1)
    assert hopeless["centroid_y"] == pytest.approx(history(*short)["centroid_y"], rel=1e-8)
