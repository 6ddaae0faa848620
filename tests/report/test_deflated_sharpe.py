"""The deflated Sharpe ratio."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from drsr_zipline.report.stats.deflated import deflated_sharpe, lucky_sharpe, probability_above


@pytest.mark.parametrize(
    ("trials", "skewness", "kurtosis", "published"),
    [(100, -3, 10, 0.9004), (46, -3, 10, 0.9505), (88, 0, 3, 0.9505)],
)
def test_the_worked_example_of_bailey_and_lopez_de_prado(trials, skewness, kurtosis, published):
    """An annual Sharpe ratio of 2.5 over five years of 250 days, among trials with a variance of 1/2."""
    hurdle = lucky_sharpe(trials, 0.5 / 250)
    confidence = probability_above(
        hurdle, 2.5 / math.sqrt(250), days=1250, skewness=skewness, kurtosis=kurtosis
    )
    assert confidence == pytest.approx(published, abs=1e-4)


@pytest.mark.parametrize("trials", [5, 30, 200])
def test_the_hurdle_is_the_mean_of_simulated_maxima(trials):
    maxima = np.random.default_rng(0).normal(0, 0.3, (20_000, trials)).max(axis=1)
    assert lucky_sharpe(trials, 0.09) == pytest.approx(maxima.mean(), rel=0.035)


def test_columns_are_measured_by_their_own_moments():
    days = np.random.default_rng(1).gumbel(-0.005, 0.01, (400, 3))
    by_trial, hurdle = deflated_sharpe(pd.DataFrame(days).assign(cash=0.0))
    sharpe = days.mean(axis=0) / days.std(axis=0, ddof=1)
    assert hurdle == pytest.approx(lucky_sharpe(4, sharpe.var(ddof=1)))
    skewness = stats.skew(days[:, 1])
    kurtosis = stats.kurtosis(days[:, 1], fisher=False)
    expected = probability_above(hurdle, sharpe[1], days=400, skewness=skewness, kurtosis=kurtosis)
    assert by_trial[1] == pytest.approx(expected)
    assert math.isnan(by_trial["cash"])


def test_the_best_of_many_passes_only_with_skill():
    rng = np.random.default_rng(2)
    naive = []
    deflated = []
    skilled = []
    for _ in range(60):
        days = pd.DataFrame(0.01 * rng.standard_t(5, (500, 20)))
        best = (days.mean() / days.std()).idxmax()
        naive.append(deflated_sharpe(days[[best]]).by_trial[best] > 0.95)
        deflated.append(deflated_sharpe(days).by_trial[best] > 0.95)
        days[0] += 0.004
        skilled.append(deflated_sharpe(days).by_trial[0] > 0.95)
    assert np.mean(deflated) <= 0.05 and np.mean(naive) > 0.5 and np.mean(skilled) > 0.9
