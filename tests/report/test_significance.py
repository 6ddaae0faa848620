"""The intervals of paired differences."""

import empyrical
import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.report.stats.significance import paired

RISK = dz.ShortfallRisk()


def twins(rng, days=750):
    """Return two correlated series of one law, with fat tails and clustered volatility."""
    swings = pd.Series(rng.normal(size=days + 100)).ewm(alpha=0.05).mean().to_numpy()[100:]
    shocks = rng.standard_t(5, (3, days))
    return [pd.Series(3e-4 + 0.007 * np.exp(2.5 * swings) * (shocks[0] + 0.5 * own)) for own in shocks[1:]]


def rejects(intervals):
    return (intervals["low"] > 0) | (intervals["high"] < 0)


def garch(rng, days, draws):
    """Return pairs of one law, by day, series and draw: GARCH(0.08, 0.90) with correlated t(6) shocks."""
    shocks = rng.standard_t(6, (days + 500, 3, draws)) / 1.5**0.5
    rows = 0.9**0.5 * shocks[:, :1] + 0.1**0.5 * shocks[:, 1:]
    variance = 1.0
    for row in rows:
        row *= variance**0.5
        variance = 0.02 + 0.08 * row**2 + 0.90 * variance
    return 0.01 * rows[500:]


@pytest.mark.parametrize("days", [250, 1000, 2500])
def test_its_level_holds_when_volatility_clusters(days):
    pairs = garch(np.random.default_rng(days), days, 400).T
    rates = np.mean([rejects(paired(*map(pd.Series, pair), RISK)) for pair in pairs], axis=0)
    assert (rates <= 0.08).all(), rates


def test_it_usually_finds_a_fifth_less_volatility_in_four_years():
    pairs = garch(np.random.default_rng(0), 1000, 200).T
    assert (
        np.mean([paired(pd.Series(0.8 * a), pd.Series(b), RISK).at["risk", "high"] < 0 for a, b in pairs])
        > 0.5
    )


def test_its_size_under_the_null_is_about_five_percent():
    rng = np.random.default_rng(0)
    rates = np.mean([rejects(paired(*twins(rng), RISK)) for _ in range(400)], axis=0)
    assert ((rates > 0.02) & (rates < 0.085)).all(), rates


def test_it_finds_a_real_difference_and_repeats_itself():
    first, second = twins(np.random.default_rng(1), 2000)
    intervals = paired(0.7 * first + 1e-3, second, RISK)
    assert intervals.at["sharpe", "low"] > 0 > intervals.at["risk", "high"]
    assert intervals.equals(paired(0.7 * first + 1e-3, second, RISK))


def test_the_differences_are_those_of_the_table():
    first, second = twins(np.random.default_rng(2), 30)
    intervals = paired(first, second, RISK)
    expected = [measure(first) - measure(second) for measure in (empyrical.sharpe_ratio, RISK.realised)]
    assert intervals["difference"].tolist() == pytest.approx(expected)
    assert intervals[["low", "high"]].isna().all(axis=None)


@pytest.mark.filterwarnings("error")
def test_copies_cash_and_single_days_are_no_evidence():
    series = twins(np.random.default_rng(3), 100)[0]
    assert (paired(series, series, RISK) == 0).all(axis=None)
    assert paired(series, 0 * series, RISK).loc["sharpe"].isna().all()
    assert not any(rejects(paired(series[:days], 2 * series, RISK)).any() for days in (0, 1))
