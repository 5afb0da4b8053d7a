"""The fit's optimiser, on formulas."""

import numpy as np
import pytest

from firedrake_cutfem import SimulationError
from firedrake_cutfem.results.fit_report import doubts
from firedrake_cutfem.results.fitting import Fitter
from firedrake_cutfem.results.measured import Measured

TIMES = np.linspace(0, 6, 240)


class Formula:
    def __init__(self, formula, has_adjoint=False):
        self.formula, self.has_adjoint, self.runs, self.failures = formula, has_adjoint, 0, 0

    def difference(self, values, count):
        self.runs += 1
        predicted = self.formula(*values)
        self.failures += predicted is None
        return None if predicted is None else predicted[:count]

    def predict(self, values, count):
        self.values = values
        return self.difference(values, count)

    def gradient(self, weights):
        if self.has_adjoint:
            self.runs += 2
            moved = self.values + 1e-20j * np.eye(len(self.values))
            return np.array([weights @ self.formula(*each).imag[: len(weights)] * 1e20 for each in moved])


def table(*columns):
    places = np.tile(np.arange(len(columns)), len(TIMES))
    return Measured(list("abc")[: len(columns)], places, TIMES.repeat(len(columns)), np.ravel(columns, "F"))


def fitted(model, data, *start):
    start = np.array(start, dtype=float)
    return Fitter(model, data, np.full(len(data.values), 0.5), lambda *_: None).fit(
        start, model.predict(start, None)
    )


def ringing(frequency, damping):
    return np.exp(-damping * TIMES) * np.cos(2 * np.pi * frequency * TIMES)


@pytest.mark.parametrize("start", [(0.7, 0.05), (1.4, 0.6), (1.02, 0.2)])
def test_ringing_is_found_from_several_periods_away(start):
    fit = fitted(Formula(ringing), table(ringing(1, 0.2)), *start)
    assert fit.has_converged and fit.values == pytest.approx([1, 0.2], rel=1e-3)


def test_regression_jumps_of_the_model_do_not_spoil_its_differences():
    """Like a coarse run, this model has a glitch, which any change of the constants moves."""

    def glitched(frequency, damping):
        place = 1.5 + np.sin(1e4 * frequency + 1e5 * damping)
        return ringing(frequency, damping) + 0.06 * (abs(TIMES - place) < 0.1)

    rng = np.random.default_rng(0)
    for _ in range(20):
        fit = fitted(Formula(glitched), table(ringing(1, 0.2) + rng.normal(0, 0.01, 240)), 0.9, 0.3)
        assert fit.has_converged and fit.values == pytest.approx([1, 0.2], rel=0.1)


@pytest.mark.parametrize("memory", [1, 8])
def test_uncertainty_is_the_scatter_of_the_values(memory):
    """With a memory, the noise is a running mean, and says less."""
    rng, fits = np.random.default_rng(0), []
    for _ in range(60):
        noise = np.convolve(
            rng.normal(0, 0.02, len(TIMES) + memory - 1), np.ones(memory) / memory**0.5, "valid"
        )
        fits.append(fitted(Formula(lambda a, b: a + b * TIMES), table(1 + 0.2 * TIMES + noise), 1.1, 0.3))
    ratios = np.mean([fit.uncertainties for fit in fits], axis=0) / np.std(
        [fit.values for fit in fits], axis=0
    )
    assert ((ratios > 0.75) & (ratios < 1.5)).all()


def test_noisy_column_counts_for_less():
    rng = np.random.default_rng(1)
    data = table(2 * TIMES + rng.normal(0, 1e-3, 240), 2.5 * TIMES + rng.normal(0, 1, 240))
    fit = fitted(Formula(lambda a: (a * TIMES).repeat(2)), data, 1.5)
    assert fit.values[0] == pytest.approx(2, abs=1e-3)


def test_failed_trials_are_survived():
    model = Formula(lambda a: None if a > 1.02 else a**4 * TIMES / 6)
    fit = fitted(model, table(TIMES / 6), 0.6)
    assert model.failures and fit.has_converged and fit.values[0] == pytest.approx(1, rel=1e-3)


def test_minimum_that_no_run_reaches_is_not_called_converged():
    assert not fitted(
        Formula(lambda a: None if a > 1 else a * TIMES / 6), table(TIMES / 4), 0.9
    ).has_converged
    with pytest.raises(SimulationError, match="least change"):
        fitted(Formula(lambda a: TIMES if a == 1 else None), table(2 * TIMES), 1)


def test_constants_that_the_data_cannot_tell_apart_and_a_poor_fit_are_doubted():
    data = table(np.sin(3 * TIMES) + TIMES)
    fit = fitted(Formula(lambda a, b, c: (a + b) * TIMES), data, 0.3, 0.4, 1)
    lines = list(doubts(["p", "q", "r"], data, np.ones(240), fit))
    assert "does not follow a" in lines[0] and len(lines) == 4


def test_gradients_spare_runs_among_many_constants():
    def formula(*amplitudes):
        return np.tanh(np.cos(np.outer(TIMES, np.arange(16))) @ amplitudes)

    exact, (plain, with_adjoint) = (
        0.3 / (1 + np.arange(16)),
        (Formula(formula, flag) for flag in (False, True)),
    )
    for model in (plain, with_adjoint):
        assert fitted(model, table(formula(*exact)), *1.4 * exact).values == pytest.approx(exact, rel=1e-3)
    assert with_adjoint.runs < 0.85 * plain.runs
