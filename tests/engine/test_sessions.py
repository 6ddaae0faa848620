"""Calendars on which a session's label, its close and its last bar are not where zipline assumes."""

import itertools

import numpy as np
import pandas as pd
import pytest
import zipline
from zipline import api
from zipline.finance import cancel_policy, commission, slippage

import drsr_zipline as dz


def free(*rules):
    def initialize(context):
        api.set_commission(commission.NoCommission())
        api.set_slippage(slippage.NoSlippage())
        for rule in rules:
            rule.schedule()

    return initialize


@pytest.mark.parametrize("calendar", ["XNZE", "24/7", "24/5"])
def test_windows_and_fills_are_those_of_their_own_session(walks, made_up_bundle, calendar):
    closes = walks("2020-12-10", 14, calendar)  # in New Zealand, 24 and 31 December close before midnight UTC
    ends = []

    def alternate(window):
        ends.append(window.index[-1])
        return {"AAA": len(ends) % 2 / 2}

    run = made_up_bundle(closes, calendar=calendar)
    perf = run(free(dz.Rebalancer(alternate, lookback=3)), trading_calendar=zipline.get_calendar(calendar))
    assert ends == list(closes.index[3:])
    prices = [fills[0]["price"] for fills in perf["transactions"][4:]]
    np.testing.assert_allclose(prices, closes["AAA"][4:])


def test_a_plain_algorithm_on_our_bundle_sees_no_later_close(walks, zipline_root):
    closes = walks("2020-12-10", 17, "XNZE")
    made = dz.ingest("wellington", closes, calendar="XNZE", quiet=True)
    seen = []
    zipline.run_algorithm(
        made.start,
        made.end,
        lambda context: None,
        1e6,
        lambda context, data: seen.append(data.current(context.symbol("AAA"), "price")),
        bundle=made.name,
        trading_calendar=zipline.get_calendar(made.calendar),
    )
    np.testing.assert_allclose(seen, closes["AAA"])


def test_a_sleeve_earns_on_the_futures_calendar(walks, made_up_bundle):
    rule = dz.Rebalancer(dz.EqualWeight(), lookback=3, capital=1.0)
    run = made_up_bundle(walks("2020-03-02", 12))
    perf = run(free(rule), trading_calendar=zipline.get_calendar("us_futures"))
    np.testing.assert_allclose(perf["drsr_returns"], perf["returns"], atol=1e-12)
    assert perf["returns"].any()


def test_a_short_session_is_traded_under_a_policy_that_cancels_at_the_close(walks, made_up_bundle):
    def initialize(context):
        api.set_cancel_policy(cancel_policy.EODCancel(warn_on_cancel=False))
        rule = dz.Rebalancer(dz.EqualWeight(), lookback=3)
        rule.schedule(api.date_rules.week_end(), api.time_rules.market_open(hours=5))

    closes = walks("2020-11-23", 4)  # the last of them ends at 13:00
    perf = made_up_bundle(closes, minutes=True)(initialize, closes.index[-1], data_frequency="minute")
    assert perf["gross_leverage"].iloc[-1] > 0.9


@pytest.mark.parametrize(("held", "wanted", "expected"), [(33, 0, 0), (-33, 0, 0), (33, 66, 60)])
def test_an_order_keeps_its_meaning_through_a_split(walks, made_up_bundle, held, wanted, expected):
    closes = walks(days=8)
    closes.iloc[6:, 0] *= 1.1
    split = pd.DataFrame({"sid": [0], "ratio": [1.1], "effective_date": [closes.index[6]]})
    days = itertools.count()

    def trade(context, data):
        if (shares := {1: held, 5: wanted}.get(next(days))) is not None:
            api.order_target(api.symbol("AAA"), shares)

    idle = dz.Rebalancer(dz.EqualWeight(), ["BBB"])
    perf = made_up_bundle(closes.round(3), splits=split)(free(idle), handle_data=trade)
    assert sum(position["amount"] for position in perf["positions"].iloc[-1]) == expected
