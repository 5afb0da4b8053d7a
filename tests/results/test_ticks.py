"""Tick labels in SI units."""

from itertools import pairwise

import pytest
from matplotlib.figure import Figure

from firedrake_cutfem.results.ticks import thin_ticks


def label_boxes(axes):
    axes.figure.draw_without_rendering()
    low, high = axes.get_xlim()
    labels = axes.get_xticklabels()
    return [label.get_window_extent() for label in labels if low <= label.get_position()[0] <= high]


def overlap(boxes):
    return any(one.overlaps(other) for one, other in pairwise(boxes))


@pytest.mark.parametrize(("reach", "inches"), [(0.008, 3.8), (0.0007, 3.2), (0.00035, 3.6)])
def test_labels_in_si_units_are_apart(reach, inches):
    axes = Figure(figsize=(inches, 5)).add_axes((0, 0.1, 1, 0.8))
    axes.set(xlim=(-reach, reach))
    assert overlap(label_boxes(axes))
    thin_ticks(axes.figure)
    assert len(label_boxes(axes)) >= 2 and not overlap(label_boxes(axes))
