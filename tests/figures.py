"""What a figure shows once it is drawn."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg


def all_axes(figure):
    return [axes for parent in figure.axes for axes in (parent, *parent.child_axes)]


def _texts(figure):
    legends = [*figure.legends, *(axes.get_legend() for axes in figure.axes)]
    yield from (text for legend in legends if legend for text in legend.get_texts())
    for axes in all_axes(figure):
        yield from (axes.title, *axes.texts)
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            yield from (axis.label, axis.get_offset_text(), *axis.get_ticklabels())


def faults(figure):
    """The texts that overlap each other or another panel, or leave the figure."""
    FigureCanvasAgg(figure).draw()
    boxes = [(text.get_text(), text.get_window_extent()) for text in _texts(figure) if text.get_text()]
    found = [(a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.padded(-0.5).overlaps(other)]
    panels = [axes.get_window_extent().padded(-1) for axes in all_axes(figure) if axes.axison]
    found += [(text, "a panel") for text, box in boxes if box.count_overlaps(panels)]
    return found + [
        (text, "the edge") for text, box in boxes if figure.bbox.padded(1).count_contains(box.corners()) < 4
    ]
