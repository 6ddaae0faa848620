"""A benchmark given as returns is put on the window's own rows, and goes through its scenario models."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.optimize.alignment import returns_on_rows

RISK = dz.ShortfallRisk(dz.Expectile(0.9))
PRICES = dz.example_prices().loc["2015":"2021-12-31"]
INDEX = PRICES.mean(axis=1)
DAILY = INDEX.pct_change()


def last_sessions(closes, period):
    return closes.groupby(closes.index.to_period(period)).tail(1)


LONGER_ROWS = {
    "last session of a week": lambda closes: last_sessions(closes, "W"),
    "Sundays": lambda closes: closes.resample("W").last(),
    "month ends": lambda closes: closes.resample("ME").last(),
    "months as text": lambda closes: closes.groupby(closes.index.strftime("%Y-%m")).last(),
    "quarters": lambda closes: closes.groupby(closes.index.to_period("Q")).last(),
    "three sessions": lambda closes: closes[::3],
    "the 15th": lambda closes: closes.asfreq("D").ffill().loc[lambda days: days.index.day == 15],
    "Wednesdays": lambda closes: closes.resample("W-WED").last()[:-1],
}


@pytest.mark.parametrize("sampled", LONGER_ROWS.values(), ids=LONGER_ROWS)
def test_shorter_rows_are_compounded(sampled):
    expected = sampled(INDEX).pct_change()[1:]
    for rows in (expected, pd.concat([expected[:8], expected[-12:]]), expected[::-1]):
        np.testing.assert_allclose(returns_on_rows(DAILY, rows.index), rows, atol=1e-12)


def test_a_first_row_is_as_long_as_the_others_or_is_warned_of():
    third_fridays = INDEX.asfreq("D").ffill().asfreq("WOM-3FRI").pct_change()
    for first in range(1, 13):
        rows = third_fridays[first:]
        np.testing.assert_allclose(returns_on_rows(DAILY, rows.index), rows, atol=1e-12)
    uneven = PRICES.iloc[np.random.default_rng(0).integers(4, 7, 60).cumsum()].pct_change()[1:]
    assert "a guess" in dz.Optimizer(RISK, benchmark=DAILY).solve(uneven).warnings["benchmark rows"]


def test_months_make_quarters_and_weeks_do_not_make_months():
    weeks, months, quarters = (INDEX.resample(each).last().pct_change() for each in ("W-FRI", "ME", "QE"))
    np.testing.assert_allclose(returns_on_rows(months[3:], quarters.index[1:]), quarters[1:])
    with pytest.raises(dz.InputError, match="within one of the benchmark's"):
        returns_on_rows(weeks, months.index[1:])


@pytest.mark.parametrize("dated", ["last session of a week", "month ends"])
def test_a_period_matches_the_date_that_closes_it(dated):
    by_date = LONGER_ROWS[dated](INDEX).pct_change()[1:]
    by_period = by_date.to_period("W" if "week" in dated else "M")
    np.testing.assert_array_equal(returns_on_rows(by_period, by_date.index), by_date)
    np.testing.assert_array_equal(returns_on_rows(by_date, by_period.index), by_date)


@pytest.mark.parametrize("period", ["W-FRI", "M"])
def test_rows_by_period_calibrate_and_report_as_rows_by_date_do(period):
    by_period = PRICES.iloc[:, :4].groupby(PRICES.index.to_period(period)).last().pct_change()[-50:]
    by_date = by_period.set_axis(by_period.index.end_time.normalize())
    limit = dz.MaxTrackingError(0.15, DAILY, calibrated=True)
    optimizer = dz.Optimizer(constraints=[dz.Exposure(net=(0, 1)), limit], maximize="mean")
    expected, found = (
        dz.walk_forward(each, optimizer, lookback=30, every=4) for each in (by_date, by_period)
    )
    np.testing.assert_allclose(found.weights, expected.weights, atol=1e-8)
    realised = [dz.Report(run).limits["realised"].iloc[0] for run in (found, expected)]
    assert realised[0] == pytest.approx(realised[1])

    windows, earned = (by_date, by_period), (expected.returns, found.returns)
    in_force = [
        optimizer.solve(window, realised=each).limits["tracking error"].in_force
        for window in windows
        for each in earned
    ]
    assert in_force == pytest.approx([in_force[0]] * 4) and in_force[0] != 0.15


def test_a_weekend_of_the_benchmark_counts_on_monday():
    days = pd.date_range("2021-01-01", periods=60)
    closes = pd.Series(np.random.default_rng(0).uniform(90, 110, 60), days)
    expected = closes[days.dayofweek < 5].pct_change()[2:]
    np.testing.assert_allclose(returns_on_rows(closes.pct_change(), expected.index), expected)


@pytest.mark.parametrize(
    "benchmark",
    [DAILY[:-2], DAILY[-300:], DAILY.drop(DAILY.index[-200:-180]), DAILY.mask(DAILY.index == "2021-06-02")],
    ids=["ends early", "starts late", "a hole", "NaN"],
)
def test_a_row_that_the_benchmark_covers_in_part_is_refused(benchmark):
    window = last_sessions(PRICES, "W").pct_change()[-100:]
    with pytest.raises(dz.InputError, match="benchmark has no return on"):
        dz.Optimizer(RISK, benchmark=benchmark).solve(window)


def test_rows_that_may_be_dated_by_their_start_are_refused():
    window = PRICES.resample("MS").last().pct_change()[1:]
    with pytest.raises(dz.InputError, match="may start or end there"):
        dz.Optimizer(RISK, benchmark=DAILY).solve(window)


def test_weekly_returns_track_a_daily_benchmark_in_every_fold():
    window = last_sessions(PRICES, "W").pct_change().iloc[-100:, :5]
    risk = replace(RISK, ambiguity=dz.Kantorovich(dz.CrossValidated(3)))
    daily, weekly = (
        dz.Optimizer(risk, benchmark=benchmark).solve(window)
        for benchmark in (DAILY, last_sessions(INDEX, "W").pct_change())
    )
    assert (daily.radius, daily.risk) == pytest.approx((weekly.radius, weekly.risk))


@pytest.mark.parametrize(
    "step",
    [dz.CurrentVolatility(), dz.ShrinkMeans(), dz.ForecastMeans(0), dz.Mirror(), dz.Aggregate(3)],
    ids=repr,
)
def test_a_series_is_modelled_about_as_a_column_of_the_returns_would_be(example_returns, step):
    window = example_returns.loc[:"2020-03-31"].tail(250)
    assets, index = window[["KO", "PG", "JNJ"]], window[["XOM", "CVX", "RRC"]].mean(axis=1)
    as_column = dz.Optimizer(RISK, dz.Bounds(upper={"INDEX": 0}), benchmark={"INDEX": 1}, scenarios=step)
    expected = as_column.solve(assets.assign(INDEX=index)).risk
    found = dz.Optimizer(RISK, benchmark=index, scenarios=step).solve(assets).risk
    # Only the volatility of a sum is not the sum of its parts'.
    assert found == pytest.approx(expected, rel=0.1 if isinstance(step, dz.CurrentVolatility) else 1e-5)


def test_an_index_of_the_assets_can_still_be_tracked_exactly(example_returns):
    window = example_returns.iloc[-100:, :4]
    steps = dz.recommended().scenarios
    solution = dz.Optimizer(RISK, benchmark=window.mean(axis=1), scenarios=steps).solve(window)
    assert solution.weights.tolist() == pytest.approx([0.25] * 4, abs=1e-5) and not solution.warnings


def test_a_step_of_the_user_s_that_cannot_reach_all_of_the_benchmark_is_named(example_returns):
    class Doubled(dz.ScenarioModel):
        def apply(self, sample):
            return replace(sample, returns=2 * sample.returns)

    window = example_returns.tail(100)
    solution = dz.Optimizer(RISK, benchmark=window["XOM"], scenarios=Doubled()).solve(window[["KO", "PG"]])
    assert "Doubled" in solution.warnings["benchmark model"]


@pytest.mark.parametrize(("rows", "form"), [(15, pd.Series), (20, pd.Series), (20, np.array)])
def test_numbers_that_fit_both_the_rows_and_the_assets_are_weights_or_refused(example_returns, rows, form):
    window = example_returns.tail(rows).to_numpy()
    with pytest.raises(dz.InputError, match="a return for each row or a weight for each asset"):
        dz.Optimizer(RISK, benchmark=form(window.mean(axis=1))).solve(window)
    assert dz.Optimizer(RISK, benchmark=form(np.full(20, 0.05))).solve(window).risk <= 1e-8


def test_arrow_dates(example_returns):
    returns = example_returns.iloc[-100:, :4]
    arrow = returns.set_axis(returns.index.astype("timestamp[us][pyarrow]"))
    plain, found = (dz.Optimizer(benchmark=each["AMD"]).solve(each.iloc[:, 2:]) for each in (returns, arrow))
    assert found.risk == pytest.approx(plain.risk)
