"""What `plot` draws, and what it leaves out."""

import numpy as np
import pytest
from commands import FORMAT_1, run_words
from figures import all_axes, faults
from PIL import Image

from firedrake_cutfem import Results
from firedrake_cutfem.cli import main
from firedrake_cutfem.results import plots
from verification.cases import QUARTER, load


@pytest.fixture
def drawn(monkeypatch):
    """Runs `plot`, checks that no labels overlap, and gives the figures by their files' names."""
    save = plots.save

    def draw(*words):
        figures = {}

        def keep(figure, path):
            figures[path.name] = figure
            save(figure, path)
            assert faults(figure) == []
            return path

        monkeypatch.setattr(plots, "save", keep)
        assert main(["plot", *map(str, words)]) == 0
        return figures

    return draw


@pytest.fixture(scope="module")
def bubbles(tmp_path_factory):
    folders = [tmp_path_factory.mktemp("sweep") / name for name in ("stiff", "soft")]
    for folder, tension in zip(folders, (24.5, 2), strict=True):
        assert main(run_words(folder, f"interface.surface_tension={tension}")) == 0
    return folders


def quantities(figure):
    return {axes.get_ylabel().partition(" (×")[0]: axes for axes in figure.axes}


def test_a_rising_bubble_shows_what_varies(bubbles, drawn):
    shown = quantities(drawn(bubbles[0])["diagnostics.png"])
    assert {"centroid_y", "circularity", "volume correction (%)", "interface's bounds in y"} < set(shown)
    assert not {"centroid_x", "velocity_x", "volume", "step", "bodies"} & set(shown)


@pytest.mark.parametrize(
    ("example", "overrides"),
    [
        ("sessile_drop", ("mesh.cells=[10, 8]", "time.end=0.1", "time.step=0.05")),
        # In SI units, with a name that Matplotlib would take for a formula or leave out of a legend.
        ("capillary_rise", ("time.end=1e-3", "output.probes={'_a $long$ name for a probe' = [0, 1e-3]}")),
    ],
)
def test_a_body_on_a_wall_has_no_circularity(tmp_path, drawn, example, overrides):
    assert main(run_words(tmp_path, example=example, base=overrides)) == 0
    figures = drawn(tmp_path)
    assert "circularity" not in quantities(figures["diagnostics.png"])
    assert "wetted" in quantities(figures["boundaries.png"])


def test_a_field_at_given_times_in_a_window(bubbles, drawn, tmp_path):
    choices = "--field vorticity --times 0.1,0.21 0.4 --window -1e-1 0.8 0 1 --format PDF --output"
    (figure,) = drawn(bubbles[0], *choices.split(), tmp_path).values()
    assert (tmp_path / "field_vorticity.pdf").read_bytes().startswith(b"%PDF")
    assert [axes.get_title() for axes in figure.axes] == [f"vorticity at t = {t}" for t in (0.1, 0.2, 0.4)]
    assert {axes.axis() for axes in figure.axes} == {(-0.1, 0.8, 0, 1)}
    assert len({axes.collections[0].get_clim() for axes in figure.axes}) == 1


def test_streamlines_rise_through_the_bubble(bubbles, drawn):
    (figure,) = drawn(bubbles[0], "--field", "streamlines", "--animate", "--times", 0.3, 0.4).values()
    lines = [line for drawn in figure.axes[-1].collections[2:-1] for line in drawn.get_segments()]
    starts, ways = (
        np.concatenate([line[:-1] for line in lines]),
        np.concatenate([np.diff(line, axis=0) for line in lines]),
    )
    is_inside = np.linalg.norm(starts - 0.5, axis=1) < 0.15
    assert is_inside.sum() > 10 and (ways[is_inside, 1] >= 0).all()
    assert Image.open(bubbles[0] / "animation.gif").n_frames == 2


def test_runs_are_compared_under_the_key_that_differs(bubbles, drawn, tmp_path):
    figures = drawn(*bubbles, "--output", tmp_path)
    labels = ["interface.surface_tension = 24.5", "interface.surface_tension = 2"]
    assert [text.get_text() for text in figures["diagnostics.png"].legends[0].get_texts()] == labels
    assert [text.get_text() for text in figures["interface.png"].axes[0].get_legend().get_texts()] == labels
    stiff, soft = (
        line.get_ydata()[-1] for line in quantities(figures["diagnostics.png"])["pressure_jump"].lines
    )
    assert stiff - soft == pytest.approx(22.5 / 0.25, rel=0.1)
    figures = drawn(
        *bubbles, FORMAT_1, "--field", "speed", "--times", 0, 0.1, "--columns", "max_y", "--output", tmp_path
    )
    assert (len(figures["field_speed.png"].axes), len(figures["curves.png"].axes[0].lines)) == (6, 3)


def test_a_section_in_3d_shows_the_flow_on_both_sides_of_its_mirror(tmp_path, drawn):
    case = load(
        "bubble_3d_ellipsoidal", *QUARTER, "mesh.cells=[4, 4, 8]", "initial.velocity=['(x - 0.5) * z', 0, 0]"
    )
    with Results(tmp_path, case.simulation(), case):
        assert [axes.get_title().split()[0] for axes in drawn(tmp_path)["interface.png"].axes] == [
            "interface",
            "pressure",
            "speed",
        ]
    axes, bar = all_axes(drawn(tmp_path, "--field", "vorticity", "--animate")["field_vorticity.png"])
    assert bar.get_ylim() == pytest.approx((-1, 1), abs=0.1) and axes.get_ylabel() == "z"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--times 7", "has fields from t = 0 to 0.4, not at 7"),
        ("--times nan", "finite numbers"),
        ("--window 1 0 0 1", "XMIN XMAX YMIN YMAX"),
        ("--field vortcity", "did you mean 'vorticity'"),
        ("--columns hight", "has no column 'hight'"),
        ("--format doc", "the choices are png, pdf, svg"),
    ],
)
def test_bad_choices_exit_2_and_write_nothing(bubbles, tmp_path, capsys, words, message):
    assert main(["plot", str(bubbles[0]), *words.split(), "--output", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()
