"""Quantities that follow from a run's diagnostics."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.optimize import curve_fit

from firedrake_cutfem.results.energy import exchanged_energy

Columns = dict[str, np.ndarray]


def order(counts: Sequence[float], errors: Sequence[float]) -> float:
    """The slope of the least-squares line on logarithmic axes."""
    return -np.polyfit(np.log(counts), np.log(errors), 1)[0]


def drift(columns: Columns) -> float:
    """Of the volume, as it would be without its corrections."""
    return abs((columns["volume"] - columns["volume_correction"]) / columns["volume"][0] - 1).max()


def corrected_drift(columns: Columns) -> float:
    return abs(columns["volume"] / columns["volume"][0] - 1).max()


def shed_volumes(bodies: Columns, inlet: Sequence[float]) -> np.ndarray:
    """From bodies.csv: what the body nearest to `inlet` has lost at each pinch-off, but for satellites."""
    distances = np.hypot(bodies["centroid_x"] - inlet[0], bodies["centroid_y"] - inlet[1])
    order = np.lexsort((distances, bodies["time"]))
    fed = order[np.unique(bodies["time"][order], return_index=True)[1]]
    losses = -np.diff(bodies["volume"][fed])
    return losses[losses > 0.2 * losses.max(initial=0)]


def root_of_depth(columns: Columns, width: float, after: float) -> tuple[float, float]:
    """The slope of its least-squares line in time, and its largest relative departure from that."""
    times, volumes = (columns[name][columns["time"] > after] for name in ("time", "volume"))
    roots = np.sqrt(volumes / width)
    line = np.polyfit(times, roots, 1)
    return line[0], abs(np.polyval(line, times) / roots - 1).max()


def read_columns(folder: Path, name: str = "diagnostics") -> Columns:
    table = np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True, ndmin=1)
    return {name: table[name] for name in table.dtype.names}


def deformation(columns: Columns) -> float:
    """Of a body at the origin, at the end."""
    long, short = columns["max_x"][-1], columns["max_y"][-1]
    return (long - short) / (long + short)


def topography(columns: Columns) -> np.ndarray:
    """Half the height from the interface's lowest point to its highest."""
    return (columns["max_y"] - columns["min_y"]) / 2


def half_wave_amplitude(columns: Columns) -> np.ndarray:
    """Of y = a cos(2πx) above the inner fluid in 0 < x < 1/2, from that fluid's first moment."""
    return (0.25 - columns["centroid_x"]) * columns["volume"] * 2 * np.pi**2


def frequency(times: np.ndarray, signal: np.ndarray) -> float:
    """From the zero crossings, over a whole number of periods if there is one."""
    k = np.flatnonzero(signal[:-1] * signal[1:] < 0)
    crossings = times[k] - signal[k] * np.diff(times)[k] / np.diff(signal)[k]
    halves = (len(crossings) - 1) // 2 * 2 or 1
    return halves / (2 * (crossings[halves] - crossings[0]))


def complex_exponent(times: np.ndarray, signal: np.ndarray) -> complex:
    """s of the damped oscillation Re(a exp(st)) that fits `signal` best."""

    def oscillation(t: np.ndarray, cosine: float, sine: float, growth: float, rate: float) -> np.ndarray:
        return np.exp(growth * t) * (cosine * np.cos(rate * t) + sine * np.sin(rate * t))

    guess = [signal[0], 0, 0, 2 * np.pi * frequency(times, signal)]
    return complex(*curve_fit(oscillation, times - times[0], signal, guess)[0][2:])


def sherwood_number(columns: Columns, name: str, diffusivity: float, partition: float, after: float) -> float:
    """Of a well-mixed body that loses the scalar `name`, on its equivalent sphere, `after` a time."""
    is_late, volume = columns["time"] > after, columns["volume"][-1]
    decay = -np.polyfit(columns["time"][is_late], np.log(columns[f"{name}_inner"][is_late]), 1)[0]
    return decay * volume * partition / (np.pi * np.cbrt(6 * volume / np.pi) * diffusivity)


def residual_shares(columns: Columns) -> np.ndarray:
    """The energy's residual in each row, over the energy that the flow exchanged."""
    return columns["energy_residual"] / exchanged_energy(columns)


def wave_loss(columns: Columns) -> float:
    """The share of its energy that a free wave has lost by the end.

    A standing wave has all its energy as kinetic energy once in a while, and a travelling wave half of it.
    """
    total, kinetic = (
        sum(columns[f"{kind}_energy"] for kind in ("kinetic", "potential", "surface")),
        columns["kinetic_energy"],
    )
    return (total[0] - total[-1]) / (kinetic.max() + kinetic.min())


def peak_time(times: np.ndarray, signal: np.ndarray, rest: float) -> float:
    """Of a pulse above `rest`: midway between its first passes through 0.8 of its height, up and down."""
    excess = signal - rest - 0.8 * (signal[1:].max() - rest)
    k = 1 + np.flatnonzero(excess[1:-1] * excess[2:] < 0)[:2]
    return (times[k] - excess[k] * np.diff(times)[k] / np.diff(excess)[k]).mean()


def wave_amplitudes(
    times: np.ndarray, signals: np.ndarray, positions: np.ndarray, frequency: float, wavenumber: float
) -> np.ndarray:
    """Of the waves that run forwards and backwards, from `signals` [time, position] over whole periods."""
    waves = np.exp(-1j * frequency * times)[:, None] * (signals - signals.mean(axis=0))
    phasors = 2 * np.trapezoid(waves, times, axis=0) / np.ptp(times)
    return abs(np.linalg.lstsq(np.exp(np.outer(positions, [-1j * wavenumber, 1j * wavenumber])), phasors)[0])
