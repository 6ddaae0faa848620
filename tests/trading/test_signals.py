"""Alphas and targets as tables, a target of None, and comparisons that must not mislead."""

import numpy as np
import pandas as pd
import pytest
from zipline import api
from zipline.finance import commission, slippage

import drsr_zipline as dz
from drsr_zipline.report import records

EXACT = {"lookback": 5, "cash_reserve": 0, "min_trade": 0}


@pytest.fixture(scope="module")
def closes(made_up_closes):
    return made_up_closes(30, 0.01)


@pytest.fixture(scope="module")
def run(closes, made_up_bundle):
    usual = made_up_bundle(closes)

    def run(rule, backtest=usual, summary=False, **options):
        def initialize(context):
            api.set_commission(commission.NoCommission())
            api.set_slippage(slippage.NoSlippage())
            rule.schedule()

        return backtest(initialize, analyze=lambda _, perf: summary and rule.summary(perf), **options)

    return run


def forward(closes, **options):
    return dz.walk_forward(closes.pct_change()[1:], dz.Optimizer(), lookback=5, lag=1, **options)


@pytest.mark.parametrize("name", ["alpha", "target"])
def test_both_engines_read_a_table_alike_and_say_when_it_is_stale(run, closes, name, caplog):
    table = pd.DataFrame(np.eye(3)[np.arange(8) % 3], closes.index[8:16], closes.columns)
    rule = dz.Rebalancer(dz.Optimizer(), **{name: table}, **EXACT)
    weights = records.weights(run(rule))
    plain = forward(closes, **{name: table})

    np.testing.assert_allclose(weights, table.reindex(closes.index[8:], method="ffill"), atol=1e-7)
    np.testing.assert_allclose(weights, plain.weights[3:], atol=1e-7)
    assert "table has a row" in rule.log[7].note
    stale = ["is stale" in decision.note for decision in rule.log[5:]]
    assert stale == plain.rebalances["note"].str.contains("is stale").tolist()
    assert not any(stale[:14]) and stale[-1] and caplog.text.count("is stale") == 2


def test_a_day_s_row_is_not_known_before_its_close(run, closes, made_up_bundle):
    days = closes[:7]
    table = pd.DataFrame(np.eye(3)[np.arange(7) % 3], days.index, days.columns)
    rule = dz.Rebalancer(dz.Optimizer(), alpha=table, **EXACT)
    backtest = made_up_bundle(days, minutes=True)
    perf = backtest(
        lambda context: rule.schedule(None, api.time_rules.market_open()),
        days.index[-1],
        data_frequency="minute",
    )
    np.testing.assert_allclose(records.weights(perf).iloc[0], table.iloc[-2], atol=1e-7)


def test_a_target_of_none_is_no_change(run, closes):
    def on(day):
        return {"AAA": 0.6, "BBB": 0.4} if day == closes.index[10].date() else None

    rule = dz.Rebalancer(dz.Optimizer(), target=lambda context, _: on(context.get_datetime().date()), **EXACT)
    perf = run(rule, summary=True)
    plain = forward(closes, target=lambda window: on(window.index[-1].date()))

    assert rule.counts == {"warmup": 5, "unchanged": 24, "optimal": 1} and plain.counts["unchanged"] == 24
    assert perf["transactions"].map(len).sum() == 2
    np.testing.assert_allclose(perf["returns"][12:], plain.returns[-18:], atol=1e-5)
    np.testing.assert_allclose(records.baselines(perf)["Target"]["returns"], perf["returns"], atol=1e-9)
    report = dz.Report(perf)
    assert report.periods["days"].tolist() == [18] and report.fallbacks.empty


def test_an_order_goes_on_filling_while_the_target_is_none(closes, made_up_bundle):
    targets = iter([{"AAA": 1.0}])
    rule = dz.Rebalancer(dz.Optimizer(), target=lambda *_: next(targets, None), **EXACT)
    perf = made_up_bundle(closes, volume=2e4)(lambda context: rule.schedule())
    assert perf["transactions"].map(len).sum() > 3
    assert perf["positions"].iloc[-1][0]["amount"] == 1e6 // closes["AAA"].iloc[5]


def test_the_untouched_target_holds_a_new_listing_and_the_overlay_names_it(
    run, closes, made_up_bundle, caplog
):
    listing = closes.assign(CCC=closes["CCC"][26:])
    weights = pd.DataFrame({"AAA": 0.5, "BBB": 0.0, "CCC": 0.4 * listing["CCC"].notna()})
    overlay = dz.Optimizer(constraints=dz.Exposure(net=(0, 1)))
    perf = run(dz.Rebalancer(overlay, target=weights, **EXACT), made_up_bundle(listing), summary=True)

    expected = dz.walk_forward(closes.pct_change()[1:], overlay, target=weights, lookback=5, lag=1)
    np.testing.assert_allclose(records.baselines(perf)["Target"]["returns"][7:], expected.returns, atol=1e-5)
    assert "asks for 'CCC'" in caplog.text and "asks for 'CCC'" in " ".join(dz.Report(perf).notes)

    caplog.clear()
    returns = listing.pct_change(fill_method=None)[1:]
    dz.walk_forward(returns, overlay, target=weights, lookback=5, on_missing="exclude")
    assert "asks for 'CCC'" in caplog.text


@pytest.mark.parametrize("capital", [None, 0.5])
def test_the_algorithm_s_own_orders_in_the_rule_s_assets_are_named(run, closes, capsys, capital):
    def stop_loss(context, data):
        if context.get_datetime().date() == closes.index[20].date():
            api.order(api.symbol("AAA"), -10)

    perf = run(dz.Rebalancer(dz.EqualWeight(), capital=capital, **EXACT), summary=True, handle_data=stop_loss)
    for told in (capsys.readouterr().out, " ".join(dz.Report(perf).notes)):
        assert "also traded outside this rule (filled orders: 1)" in told


def test_both_engines_say_that_a_loan_was_free(run, closes, capsys, caplog):
    levered = dz.Optimizer(constraints=dz.Exposure(net=1.5))
    perf = run(dz.Rebalancer(levered, **EXACT), summary=True, end=closes.index[10])
    plain = dz.walk_forward(closes.pct_change()[1:], levered, lookback=25)
    for told in (
        capsys.readouterr().out,
        caplog.text,
        str(dz.Report(perf).notes),
        str(dz.Report(plain).notes),
    ):
        assert "borrowed up to 50% of its capital and paid no interest" in told


@pytest.mark.parametrize("name", ["assets", "alpha", "target", "constraints"])
def test_a_function_with_the_wrong_parameters_is_told_the_right_ones(run, name):
    with pytest.raises(dz.InputError, match=rf"The {name} function is called with \(context, data\)"):
        run(dz.Rebalancer(dz.Optimizer(), **{name: lambda window: []}, **EXACT))
