"""Overlays, mandates, Pipeline columns, further baselines and sleeves, inside zipline."""

import numpy as np
import pandas as pd
import pytest
from zipline import api
from zipline.finance import commission, slippage
from zipline.lib.labelarray import LabelArray
from zipline.pipeline import CustomFactor, Pipeline
from zipline.pipeline.classifiers import Classifier, CustomClassifier

import drsr_zipline as dz
from drsr_zipline.report import records

WEEKLY = api.date_rules.week_start()


@pytest.fixture(scope="module")
def closes(made_up_closes):
    return made_up_closes(45, 0.01)


@pytest.fixture(scope="module")
def run(closes, made_up_bundle):
    backtest = made_up_bundle(closes)

    def run(*rules, fee=0.0, **summary):
        def initialize(context):
            api.set_commission(commission.PerShare(fee))
            api.set_slippage(slippage.NoSlippage())
            for rule in rules:
                rule.schedule(WEEKLY)

        return backtest(initialize, analyze=lambda _, perf: [rule.summary(perf, **summary) for rule in rules])

    return run


def test_an_overlay_stands_beside_its_target_and_further_baselines(run, capsys):
    caps = {}

    def mandate(context, data):
        caps[context.symbol("AAA")] = 0.3 if context.get_datetime().month == 11 else 0.5
        return [dz.Bounds(upper=caps)]  # one dict, which changes

    weights = {"AAA": 0.8, "BBB": 0.2}
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(0.001)))
    rule = dz.Rebalancer(optimizer, target=lambda *_: weights, constraints=mandate, lookback=10)
    perf = run(rule, baselines={"<Mine>": lambda window: weights, "Bad": lambda window: {"AAA": np.nan}})
    chosen, stored = records.weights(perf), records.baselines(perf)
    np.testing.assert_allclose(chosen.iloc[[0, -1]], [[0.3, 0.45, 0.25], [0.5, 0.35, 0.15]], atol=1e-5)
    np.testing.assert_allclose(stored["SAA"]["returns"], perf["returns"], atol=1e-6)
    plain = run(dz.Rebalancer(lambda window: weights, lookback=10))
    for label in ("Target", "<Mine>"):
        np.testing.assert_allclose(stored[label]["returns"], plain["returns"], atol=1e-12)
    assert "Bad could not be run: On 2019-11-18" in capsys.readouterr().out
    report = dz.Report(perf)
    assert list(report.returns) == ["Strategy", "SAA", "Equal weights", "Target", "<Mine>"]
    assert "&lt;Mine&gt;" in report.html() and "<Mine>" not in report.html()


class Sector(CustomClassifier):
    inputs, window_length, dtype, missing_value = (), 1, np.dtype("int64"), -1

    def compute(self, today, assets, out):
        out[:] = np.array([7, 7, -1])[assets]


class Named(Classifier):
    inputs, window_length, dtype = (), 0, np.dtype(object)

    def _compute(self, arrays, dates, assets, mask):
        return LabelArray(np.array([["tech", "tech", None]] * len(dates))[:, assets], None)


class Beta(CustomFactor):
    inputs, window_length = (), 1

    def compute(self, today, assets, out):
        out[:] = np.array([np.nan, 2, 1])[assets]


@pytest.mark.parametrize(
    ("limit", "expected", "note"),
    [
        (dz.GroupLimits("sector", upper=0.3), {"AAA": 0.3, "BBB": 0, "CCC": 0.7}, "'sector': 'CCC'"),
        (dz.GroupLimits("named", upper={"tech": 0.3}), {"AAA": 0.3, "BBB": 0, "CCC": 0.7}, "'named': 'CCC'"),
        (dz.FactorLimits(["beta"], upper=1.4), {"BBB": 0.4, "CCC": 0.6}, "no 'beta': 'AAA'"),
    ],
)
def test_pipeline_columns_are_groups_and_loadings(run, limit, expected, note):
    pipeline = Pipeline({"sector": Sector(), "named": Named(), "beta": Beta()})
    optimizer = dz.Optimizer(maximize={"AAA": 3, "BBB": 2, "CCC": 1})
    rule = dz.Rebalancer(optimizer, pipeline, constraints=lambda *_: limit, lookback=10)
    perf = run(rule)
    assert records.weights(perf).iloc[-1].to_dict() == pytest.approx(expected, abs=1e-7)
    assert note in rule.log[-1].note
    np.testing.assert_allclose(records.baselines(perf)["SAA"]["returns"], perf["returns"], atol=1e-9)


def sleeve(name, assets, capital):
    return dz.Rebalancer(
        dz.EqualWeight(), assets, capital=capital, name=name, lookback=10, cash_reserve=0, min_trade=0
    )


def test_sleeves_hold_their_shares_and_their_profits_add_up(run, closes):
    perf = run(sleeve("big", ["AAA", "BBB"], 0.7), sleeve("small", ["CCC"], 0.3), fee=0.05)
    held = {p["sid"].symbol: p["amount"] * p["last_sale_price"] for p in perf["positions"].iloc[-1]}
    assert held == pytest.approx({"AAA": 35e4, "BBB": 35e4, "CCC": 3e5}, rel=0.12)
    profit = sum(perf[f"{name}_returns"] * perf[f"{name}_capital"].shift() for name in ("big", "small"))
    np.testing.assert_allclose(profit[1:], perf["pnl"][1:], atol=1e-4)
    assert (perf["ending_cash"] / perf["portfolio_value"]).min() > -0.01
    report = dz.Report({"Fund": perf})
    np.testing.assert_allclose(
        report.returns["Fund: small"][1:], closes["CCC"].pct_change()[report.returns.index[1:]], atol=3e-4
    )
    assert list(report.returns)[:1] == ["Fund"] and "Fund: big" in report.html()
    assert set(report.differences["strategy"]) == {"Fund: big", "Fund: small"}
    assert perf["small_turnover"].max() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (("b", ["CCC"], 0.4), "add up to 1.1"),
        (("b", ["BBB", "CCC"], 0.3), "both claim 'BBB'"),
        (("b", lambda *_: ["AAA"], 0.3), "both claim 'AAA'"),
        (("a", ["CCC"], 0.3), "its own `name`"),
    ],
)
def test_sleeves_that_collide_are_refused(run, second, words):
    with pytest.raises(dz.InputError, match=words):
        run(sleeve("a", ["AAA", "BBB"], 0.7), sleeve(*second))


def test_an_asset_can_pass_from_one_sleeve_to_another(run):
    def late(context):
        return context.get_datetime() > pd.Timestamp("2019-12-05", tz="UTC")

    taker = sleeve("taker", lambda context, _: ["AAA", "BBB"][: 1 + late(context)], 0.5)
    giver = sleeve("giver", lambda context, _: ["CCC", "BBB"][: 2 - late(context)], 0.5)
    perf = run(taker, giver)
    assert sum("still in the sleeve 'giver'" in decision.note for decision in taker.log) == 1
    assert records.weights(perf, "taker").iloc[-1].to_dict() == {"AAA": 0.5, "BBB": 0.5}


@pytest.mark.parametrize("days_to_pay", [0, 5, None], ids=["paid at once", "paid later", "never paid"])
def test_sleeves_earn_what_the_ledger_does_through_dividends_and_splits(closes, made_up_bundle, days_to_pay):
    prices = closes.copy()
    prices.iloc[20:, 0] *= 0.75
    prices.iloc[30:, 2] *= 7.3
    paid = pd.NaT if days_to_pay is None else closes.index[20 + days_to_pay]
    dates = dict.fromkeys(["ex_date", "record_date", "declared_date"], closes.index[20])
    backtest = made_up_bundle(
        prices.round(3),
        splits=pd.DataFrame({"sid": [2], "ratio": [7.3], "effective_date": [closes.index[30]]}),
        dividends=pd.DataFrame({"sid": [0], "amount": 30.0, "pay_date": pd.to_datetime([paid]), **dates}),
    )

    def leaves_aaa(context, data):  # before the later payment, which is still this sleeve's
        return ["AAA", "BBB"] if context.get_datetime().date() < closes.index[21].date() else ["BBB"]

    rules = sleeve("big", leaves_aaa, 0.7), sleeve("small", ["CCC"], 0.3)
    perf = backtest(lambda context: [rule.schedule() for rule in rules])
    profit = sum(perf[f"{name}_returns"] * perf[f"{name}_capital"].shift() for name in ("big", "small"))
    np.testing.assert_allclose(profit[1:], perf["portfolio_value"].diff()[1:], atol=1e-4)


def test_a_future_takes_none_of_a_sleeve_s_cash(closes, made_up_bundle):
    rule = sleeve("stocks", ["AAA"], 0.9)

    def buy_futures(context, data):
        if not context.portfolio.positions:
            api.order(api.sid(2), 8000)

    backtest = made_up_bundle(closes, futures=["CCC"])
    perf = backtest(lambda context: rule.schedule(WEEKLY), end=closes.index[15], handle_data=buy_futures)
    held = {position["sid"].symbol: position["amount"] for position in perf["positions"].iloc[-1]}
    assert held["CCC"] == 8000
    assert held["AAA"] * closes["AAA"].iloc[15] == pytest.approx(
        0.9 * perf["portfolio_value"].iloc[-1], rel=0.05
    )
