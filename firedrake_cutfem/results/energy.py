"""The energy budget in the columns of diagnostics.csv."""

from collections.abc import Mapping

import numpy as np

TERMS = ("kinetic_energy", "potential_energy", "surface_energy", "dissipated", "supplied")


def changes(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Each term's change since the first row. It is empty for the table of a run without a budget."""
    return {name: columns[name] - columns[name][0] for name in TERMS if name in columns}


def exchanged_energy(columns: Mapping[str, np.ndarray]) -> float:
    """The most that has ever passed from some terms to the others, or the greatest kinetic energy.

    The second is the larger in a flow that keeps its form, such as a travelling wave.
    """
    passed = np.abs(list(changes(columns).values())).sum(axis=0) / 2
    return float(max(passed.max(), columns["kinetic_energy"].max()))
