"""The account of its quality with which a run ends."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..flow.simulation import Simulation
from ..results.energy import exchanged_energy
from ..results.reader import read_table
from ..support.collective import on_root
from .report import equivalent_diameter
from .resolution import SMALLEST

Columns = dict[str, np.ndarray]


def _percent(part: float, whole: float) -> str:
    return f"{100 * part / whole if whole else 0:.3g} %"


def _energy(columns: Columns) -> str:
    residuals, exchanged = columns["energy_residual"], exchanged_energy(columns)
    last, largest = (_percent(size, exchanged) for size in (abs(residuals[-1]), abs(residuals).max()))
    verb = "made" if residuals[-1] > 0 else "lost"
    return f"{verb} {last} of the energy exchanged ({exchanged:.3g}); the largest was {largest}"


def _volume(columns: Columns, is_conserved: bool) -> str:
    if not is_conserved:
        return "none, since method.conserve_volume is false"
    added = abs(columns["volume_correction"]).max()
    return f"up to {_percent(added, columns['volume'].max())} of the inner fluid's volume"


def _small_bodies(simulation: Simulation, bodies: Columns, spacing: float) -> str:
    diameters = np.array([equivalent_diameter(simulation, abs(volume)) for volume in bodies["volume"]])
    is_small = diameters < SMALLEST * spacing
    ever, now = (
        len(set(bodies["body"][is_small])),
        np.count_nonzero(is_small & (bodies["time"] == simulation.time)),
    )
    return f"{ever} less than {SMALLEST:g} node spacings across, {now} at the end" if ever else "0"


def _lines(simulation: Simulation, folder: Path, spacing: float) -> Iterator[tuple[str, str]]:
    columns = read_table(folder / "diagnostics.csv")
    # A run that goes on from an older format keeps that format's columns.
    if "energy_residual" in columns:
        yield "energy residual", _energy(columns)
    if "volume_correction" in columns:
        yield "volume correction", _volume(columns, simulation.method.conserve_volume)
    yield "removed bodies", f"{simulation.state.numbers['removed_bodies']:.0f}"
    if (path := folder / "bodies.csv").exists():
        yield "bodies too small for the mesh", _small_bodies(simulation, read_table(path), spacing)


def quality_lines(simulation: Simulation, folder: Path) -> list[tuple[str, str]]:
    """For a run whose tables are in `folder`. Collective."""
    spacing = simulation.live.scales.node_spacing()
    return on_root(simulation.problem.mesh.comm, lambda: list(_lines(simulation, folder, spacing)))
