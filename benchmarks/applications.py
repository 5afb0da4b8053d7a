"""Waves, walls, water and air, and changes of topology, for both element pairs."""

import numpy as np

from firedrake_cutfem.results.pictures import Pictures
from verification import exact
from verification.measures import corrected_drift, drift, frequency, half_wave_amplitude

from .harness import Bench, Result, panels

PAIRS = ("p1-iso-p2", "taylor-hood")


def run_with(bench: Bench, example: str, pair: str, *overrides: str, suffix: str = "") -> Result:
    return bench.run(f"{example}_{pair}{suffix}", example, f"method.elements={pair}", *overrides)


def waves(bench: Bench) -> None:
    figure, (wave, drop) = panels(2)
    k, lamb = 2 * np.pi, exact.lamb_frequency(1e-3, 0.072, 1.2, 1000.0)
    for pair in PAIRS:
        uniform = run_with(bench, "capillary_wave", pair, "mesh.grading=1", suffix="_uniform").columns
        columns = run_with(bench, "capillary_wave", pair).columns
        amplitude, on_squares = (half_wave_amplitude(each) / 0.01 for each in (columns, uniform))
        expected = exact.wave_amplitude(columns["time"], 0.01826 * k**2, k**3 / 2, 0.25)
        bench.target(f"capillary wave, {pair}: largest error", abs(amplitude - expected).max(), high=0.02)
        bench.say(f"  with square cells: {abs(on_squares - expected).max():.3g}")
        wave.plot(columns["time"], amplitude, label=pair)
        ringing = run_with(bench, "oscillating_drop", pair).columns
        times, signal = ringing["time"], ringing["max_y"] - ringing["max_x"]
        bench.target(f"drop, {pair}: frequency over Lamb's", frequency(times, signal) / lamb, 0.99, 1.01)
        drop.plot(1e3 * times, signal / signal[0])
    wave.plot(columns["time"], expected, "k:", label="exact")
    drop.plot(1e3 * times, np.cos(2 * np.pi * lamb * times), "k:")
    wave.set(xlabel="time", title="capillary wave"), drop.set(xlabel="ms", title="water drop"), wave.legend()
    bench.save(figure, "waves")


def walls(bench: Bench) -> None:
    figure, axes = panels(3, height=2.2)
    for pair in PAIRS:
        for axis, angle in zip(axes, (45, 90, 135), strict=True):
            result = run_with(
                bench, "sessile_drop", pair, f"boundary.ymin.contact_angle={angle}", suffix=f"{angle}"
            )
            height = result.columns["max_y"][-1] / exact.cap_height(np.pi * 0.25**2 / 2, angle)
            bench.target(f"{angle}°, {pair}: height over the exact one", height, 0.98, 1.02)
            if pair == PAIRS[0]:
                pictures = Pictures(result.folder)
                pictures.draw_outlines(axis, [0.0, pictures.times[-1]])
                axis.set_title(f"{angle}°")
        speed = run_with(bench, "two_layer_channel", pair).columns["velocity_x"][-1]
        mean = exact.two_layer_velocity(np.linspace(0, 0.4, 2001)[1::2], 0.4, 0.1, 1.0).mean()
        bench.target(f"two layers, {pair}: mean speed over the exact one", speed / mean, 0.99, 1.01)
    bench.save(figure, "walls")


def air_bubble(bench: Bench) -> None:
    figure, (axes,) = panels(1)
    moore, sphere = (exact.moore_speed(1e-3, 998.0, 1e-3, sigma, 9.81) for sigma in (0.0728, np.inf))
    bench.say(f"Moore's law: {moore:.4f} m/s, or {sphere:.4f} m/s for a sphere")
    for pair in PAIRS:
        columns = run_with(bench, "air_bubble_in_water", pair).columns
        speed = columns["velocity_y"] + 0.25 * (1 - np.exp(-columns["time"] / 0.012))
        bench.target(f"{pair}: speed in m/s", speed[-1], 0.9 * moore, 1.1 * moore)
        bench.say(f"  volume drift {drift(columns):.2g} in {len(speed) - 1} steps")
        axes.plot(1e3 * columns["time"], speed, label=pair)
    axes.axhline(moore, color="k", linestyle=":", label="Moore")
    axes.set(xlabel="ms", ylabel="rise speed in m/s"), axes.legend()
    bench.save(figure, "air_bubble")


def topology(bench: Bench) -> None:
    figure, axes = panels(3)
    k = 2 * np.pi
    for pair in PAIRS:
        results = [
            run_with(bench, name, pair) for name in ("constriction", "merging_bubbles", "rayleigh_taylor")
        ]
        channel, merged, unstable = (result.columns for result in results)
        passed = channel["volume"][np.argmax(channel["max_x"] > 2.4)] / channel["volume"][0]
        bench.target(f"constriction, {pair}: volume past the throat", passed, 0.97, 1.03)
        bench.target(f"constriction, {pair}: volume at the end", channel["volume"][-1], high=0)
        bench.target(f"merging, {pair}: final circularity", merged["circularity"][-1], 0.99, 1.001)
        bench.target(f"merging, {pair}: volume drift", corrected_drift(merged), high=1e-8)
        linear = (unstable["time"] >= 1) & (unstable["time"] <= 2)
        times, amplitude = unstable["time"][linear], half_wave_amplitude(unstable)[linear]
        expected = exact.wave_amplitude(times, 0.002 * k**2, (0.001 * k**3 - 2 * k) / 4, 3 / 16)
        rate = np.log(amplitude[-1] / amplitude[0]) / np.log(expected[-1] / expected[0])
        bench.target(f"Rayleigh–Taylor, {pair}: growth rate over the exact one", rate, 0.98, 1.02)
        bench.target(f"Rayleigh–Taylor, {pair}: volume drift", corrected_drift(unstable), high=1e-8)
        for result in results:
            bench.say_cost(result.columns)
        for axis, result, frames in zip(
            axes, results, ((0, 6, 9, 14), (0, 2, 4, -1), (0, 15, -1)), strict=True
        ):
            if pair == PAIRS[0]:
                pictures = Pictures(result.folder)
                pictures.draw_outlines(axis, [pictures.times[frame] for frame in frames])
                axis.set_title(result.folder.name.removesuffix(f"_{pair}").replace("_", " "))
    bench.save(figure, "topology")
