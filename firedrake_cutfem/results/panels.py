"""Which pictures of the fields make a figure, and how large each is."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from PIL import Image

from .folder import MESH
from .pictures import UNIFORM, Pictures, colours_for, draw_lines
from .sheets import HANDLE, LINE, Panel, sheet
from .ticks import text_width
from .view import panel_size

#: In inches, the room for a colour bar, and the size of outlines that are not to scale.
COLOUR_BAR, STRETCHED = 0.85, (4.5, 1.9)
OUTLINES, SURFACES = 6, 3
#: The files have them, and the overview leaves them out or shows them in another form.
UNSHOWN = ("velocity", "level_set", "pressure_jump")


def _spread(times: list[float], count: int) -> list[float]:
    return [times[k] for k in sorted({round(k * (len(times) - 1) / (count - 1)) for k in range(count)})]


def _titled(panel: Panel, label: str) -> Panel:
    """With a run's label above its title."""

    def draw(axes: Axes) -> None:
        panel.draw(axes)
        axes.set_title(f"{label}\n{axes.get_title()}")

    width = max(panel.width_above, text_width(label))
    return panel._replace(draw=draw, lines_above=panel.lines_above + 1, width_above=width) if label else panel


def field_panel(pictures: Pictures, name: str, time: float, colours: ScalarMappable | None = None) -> Panel:
    view = pictures.view
    corners = view.corners if pictures.is_in_fluids(name, time) else pictures.close_up([time])[:, view.axes]
    width, height = panel_size(*np.ptp(corners, axis=0))
    draw = partial(pictures.draw_field, name=name, time=time, colours=colours)
    lines = 1 + (pictures.partition(name) != 1)
    return Panel(draw, width, height, COLOUR_BAR, lines, text_width(f"{name} at t = {time:.4g}"))


def _outlines_size(
    pictures: Pictures, times: Sequence[float], labels: Sequence[str]
) -> tuple[float, float, float]:
    is_to_scale = pictures.stretched_corners(times) is None
    width, height = panel_size(*np.ptp(pictures.view.corners, axis=0)) if is_to_scale else STRETCHED
    return width, max(height, LINE * (len(labels) + 0.5)), text_width(max(labels, key=len)) + HANDLE - 0.2


def outlines_panel(pictures: Pictures, times: Sequence[float]) -> Panel:
    size = _outlines_size(pictures, times, [f"t = {time:.4g}" for time in times])
    return Panel(partial(pictures.draw_outlines, times=times), *size)


def surface_panel(pictures: Pictures, time: float, box: np.ndarray) -> Panel:
    size = panel_size(*np.ptp(pictures.box_edges(box), axis=(0, 1)))
    return Panel(partial(pictures.draw_surface, time=time, box=box), *size, width_above=1.7)


def _varies(pictures: Pictures, name: str, time: float) -> bool:
    values = pictures.shown_values(name, time)
    return bool(len(values)) and np.ptp(values) > UNIFORM * abs(values).max()


def overview(pictures: Pictures, times: Sequence[float] | None = None) -> Figure:
    """The interface at several times, and at the last one each field that varies and an adapted mesh."""
    times = times or _spread(pictures.times, SURFACES if pictures.is_3d else OUTLINES)
    last, panels = times[-1], []
    if pictures.is_3d:
        panels += [
            surface_panel(pictures, time, pictures.close_up(times))
            for time in times
            if len(pictures.surface(time)) or (time == last and len(pictures.solid_faces(time)))
        ]
    elif any(len(pictures.surface(time)) for time in times):
        panels.append(outlines_panel(pictures, times))
    pieces = filter(None, map(pictures.frame(last).piece, ("outer", "inner", "interface")))
    names = dict.fromkeys(["pressure", "speed", *(name for piece in pieces for name in piece.fields)])
    panels += [
        field_panel(pictures, name, last)
        for name in names
        if name not in UNSHOWN and _varies(pictures, name, last)
    ]
    if last in pictures.run.series.get(MESH, ()):
        size = panel_size(*np.ptp(pictures.view.corners, axis=0))
        panels.append(Panel(partial(pictures.draw_mesh, time=last), *size, width_above=1.5))
    return sheet(panels or [field_panel(pictures, "speed", last)])


def field_figure(runs: dict[str, Pictures], name: str, times: Sequence[float] | None) -> Figure:
    """One field on one colour scale, with a panel for each run and time."""
    shown = [
        (label, pictures, pictures.run.at(time).time)
        for label, pictures in runs.items()
        for time in times or pictures.times[-1:]
    ]
    values = np.concatenate([pictures.shown_values(name, time) for _, pictures, time in shown])
    panels = [
        _titled(field_panel(pictures, name, time, colours_for(name, values)), label)
        for label, pictures, time in shown
    ]
    return sheet(panels, len(times) if len(runs) > 1 and times and len(times) > 1 else None)


def compared_outlines(runs: dict[str, Pictures], times: Sequence[float] | None) -> Figure:
    """A panel for each time, by default the last that all runs have reached, in the first run's view."""
    first = next(iter(runs.values()))

    def panel(time: float) -> Panel:
        outlines = {}
        for label, pictures in runs.items():
            nearest = pictures.run.at(time).time
            is_on_time = np.isclose(nearest, time, rtol=1e-4, atol=0)
            outlines[label if is_on_time else f"{label}, t = {nearest:.4g}"] = pictures.outline(nearest)

        def draw(axes: Axes) -> None:
            draw_lines(axes, outlines, [f"C{k}" for k in range(len(runs))])
            stretched = first.stretched_corners([time])
            first.frame_outlines(axes, f"interface at t = {time:.4g}", stretched)
            if stretched is not None:  # The other runs' waves may be higher.
                axes.autoscale(axis="y")

        return Panel(draw, *_outlines_size(first, [time], list(outlines)), width_above=1.7)

    return sheet([panel(time) for time in times or [min(pictures.times[-1] for pictures in runs.values())]])


def animation_frames(
    pictures: Pictures, name: str | None, times: Sequence[float] | None
) -> Iterator[Image.Image]:
    """Of a field on one colour scale, by default the speed; in 3D by default of the interface."""
    times, shows_surface, name = times or pictures.times, pictures.is_3d and not name, name or "speed"
    if not shows_surface:
        scales = [colours_for(name, pictures.shown_values(name, time)).norm for time in times]
        values = np.ravel([(scale.vmin, scale.vmax) for scale in scales])
    size = None
    for time in times:
        if shows_surface:
            panel = surface_panel(pictures, time, pictures.view.box)
        else:
            panel = field_panel(pictures, name, time, colours_for(name, values))
        figure = sheet([panel._replace(width_above=text_width(f"{name} at t = 1.234e-05"))])
        size = size if size is not None else figure.get_size_inches().copy()
        figure.set_size_inches(size)
        (canvas := FigureCanvasAgg(figure)).draw()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
