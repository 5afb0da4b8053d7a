"""Shells with other locales and limits."""

import json
import resource
import shutil

from commands import FAULTS, MESHES, launch, run_words

from verification.measures import read_columns

ASCII = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
#: Makes it an error for the package to open a text file in the locale's encoding.
STRICT = (
    "import warnings\nwarnings.filterwarnings('error', category=EncodingWarning, module='firedrake_cutfem')"
)


def test_ascii_locale(tmp_path):
    shutil.copy(MESHES / "clean.msh", tmp_path / "Säule.msh")
    text = (MESHES / "bubble.toml").read_text().replace("clean.msh", "Säule.msh")
    (tmp_path / "case.toml").write_text(
        text + "[output]\nprobes = { 'Fühler' = [0.5, 1] }\n", encoding="utf-8"
    )
    options = {"prelude": STRICT, "environment": ASCII | {"PYTHONWARNDEFAULTENCODING": "1"}, "cwd": tmp_path}
    results = [
        launch(each.split(), **options)
        for each in ("run case.toml", "check results/case/case_as_run.toml", "plot results/case")
    ]
    assert [result.returncode for result in results] == [0, 0, 0], [result.stderr for result in results]
    assert "Fühler_pressure" in (tmp_path / "results/case/probes.csv").read_text(encoding="utf-8")


def test_limit_on_addresses_refuses_a_case_before_it_is_set_up(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_AS, (1800000 * 1024,) * 2)

    for command in ("check", "run"):
        words = [command, FAULTS / "plain.toml", "--set", "mesh.cells=[400, 800]"]
        result = launch(words, preexec_fn=limit, cwd=tmp_path)
        assert result.returncode == 2 and "raise the ulimit" in result.stderr
    assert not any(tmp_path.iterdir())


def test_monitors_path_with_a_space(tmp_path):
    (tmp_path / "notes").write_text("mine")
    monitors = ["-ksp_monitor", ":notes 2.txt", "-log_view", ":notes -3.txt"]
    result = launch([*run_words("out", "time.end=0.05"), *monitors], cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    assert (tmp_path / "notes").read_text() == "mine" and "CutFEM" in (tmp_path / "notes -3.txt").read_text()
    solves = read_columns(tmp_path / "out")["linear_solves"].sum()
    assert (tmp_path / "notes 2.txt").read_text().count("  0 KSP Residual") == solves
    assert (
        "notes 2.txt" in json.loads((tmp_path / "out/run.json").read_text())["petsc_options"]["ksp_monitor"]
    )
