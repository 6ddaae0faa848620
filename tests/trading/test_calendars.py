"""Years, sessions and dates are those of the bundle's calendar."""

import numpy as np
import pytest
from zipline import api

import drsr_zipline as dz


# Tokyo's mean lies between two counts, and moves with the version of exchange-calendars.
@pytest.mark.parametrize(
    ("calendar", "years"), [("24/7", [365]), ("24/5", [261]), ("XTKS", [244, 245]), ("XNYS", [252])]
)
def test_a_year_is_the_calendar_s(walks, run_rule, calendar, years):
    rule = dz.Rebalancer(dz.EqualWeight(), lookback=10)
    report = dz.Report(
        {"rule": run_rule(walks(calendar=calendar), rule, api.date_rules.month_start(), calendar)}
    )
    returns, table = report.returns["rule"], report.performance["rule"]
    year = (table["Annual volatility"] / returns.std()) ** 2
    assert year in map(pytest.approx, years)
    assert table["Annual return"] == pytest.approx((1 + returns).prod() ** (year / len(returns)) - 1)
    sharpe = report.performance.loc["Sharpe ratio"]
    assert report.differences["difference"].iloc[0] == pytest.approx(sharpe["rule"] - sharpe["SAA"])


def test_another_calendar_is_named(walks, run_rule, caplog):
    rule = dz.Rebalancer(dz.EqualWeight(), lookback=10)
    perf = run_rule(walks(days=40, calendar="24/7"), rule, calendar="24/7", trading_calendar=None)
    assert caplog.text.count("this run's is XNYS") == 1
    assert any("--trading-calendar 24/7-from-2020" in note for note in dz.Report(perf).notes)


@pytest.mark.parametrize(("calendar", "start"), [("XNYS", "2019-06-10"), ("XNZE", "2020-12-01")])
def test_half_days_rebalance_and_keep_their_dates(walks, run_rule, calendar, start):
    closes, rule = walks(start, 30, calendar), dz.Rebalancer(dz.EqualWeight(), lookback=5)
    perf = run_rule(closes, rule, calendar=calendar)
    assert rule.counts == {"warmup": 5, "optimal": 25}
    np.testing.assert_array_equal(dz.Report(perf).returns.index, closes.index[6:])


def test_a_time_after_an_early_close_falls_at_the_close(made_up_closes, made_up_bundle):
    closes, rule = made_up_closes(21), dz.Rebalancer(dz.EqualWeight(), lookback=5)
    run = made_up_bundle(closes, minutes=True)
    run(
        lambda _: rule.schedule(None, api.time_rules.market_open(hours=5)),
        closes.index[-3],
        data_frequency="minute",
    )
    assert [f"{entry.date:%m-%d %H:%M}" for entry in rule.log] == [
        "11-27 19:30",
        "11-29 18:00",
        "12-02 19:30",
    ]
