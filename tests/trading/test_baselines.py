"""A baseline knows what the strategy knew at each rebalance, and the verdict credits the right part."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from zipline.api import date_rules

import drsr_zipline as dz
from drsr_zipline.backtest import baselines
from drsr_zipline.optimize.constraints.base import Constraint
from drsr_zipline.report import records

ALMOST_SAA = dz.ShortfallRisk(ambiguity=dz.Kantorovich(1e-9))
MONTHLY = date_rules.month_start()
TICKERS = ["AAA", "BBB", "CCC"]


def changing(how):
    """An optimizer that favours AAA, and a function that makes it favour the asset at a position."""
    state, floors, parameter = {"at": 0}, {"AAA": 0.9}, cp.Parameter(3, value=np.eye(3)[0])
    scores, counter = np.eye(3)[0], itertools.count()
    options = {
        "closure": {"constraints": [dz.Custom(lambda x, _: x[state["at"]] >= 0.9)]},
        "parameter": {"constraints": [dz.Custom(lambda x, _: parameter @ x >= 0.9)]},
        "counter": {"constraints": [dz.Custom(lambda x, _: [x[next(counter) % 3] >= 0.9])]},
        "mapping": {"constraints": [dz.Bounds(floors)]},
        "objective": {"maximize": lambda x, _: scores @ x - cp.sum_squares(x) / 4},
        "scores": {"maximize": scores},
    }.get(how, {"constraints": [dz.Bounds({"AAA": 0.9})]})

    def favour(rule, at):
        state["at"], scores[:], parameter.value = at, np.eye(3)[at], np.eye(3)[at]
        floors.clear()
        floors[TICKERS[at]] = 0.9
        if how == "replaced":
            rule.optimizer = dz.Optimizer(ALMOST_SAA, [dz.Bounds(dict(floors))])
        if how == "assigned":
            rule.optimizer.constraints, rule.lookback = [dz.Bounds(dict(floors))], 20 - 5 * at
            rule.cash_reserve = at / 10

    return dz.Optimizer(ALMOST_SAA, **options), favour


@pytest.mark.parametrize(
    "how", ["closure", "parameter", "counter", "mapping", "objective", "scores", "replaced", "assigned"]
)
def test_saa_follows_a_strategy_that_is_saa_in_all_but_name(walks, run_rule, how):
    optimizer, favour = changing(how)
    rule = dz.Rebalancer(optimizer, lookback=20)
    perf = run_rule(
        walks(), rule, MONTHLY, handle_data=lambda context, _: favour(rule, context.datetime.month % 3)
    )
    assert records.weights(perf).idxmax(axis=1).nunique() == 3
    np.testing.assert_allclose(perf.drsr_baseline_saa_returns, perf.returns, atol=2e-5)


def test_the_run_with_no_ambiguity_gets_each_date_s_forecast(walks, run_rule):
    view = pd.Series(0.0, TICKERS)

    def handle_data(context, data):
        view[:] = 0.005 * np.eye(3)[context.datetime.month % 3]

    optimizer = dz.Optimizer(ALMOST_SAA, maximize="mean", scenarios=[dz.ForecastMeans(lambda _: view)])
    perf = run_rule(walks(), dz.Rebalancer(optimizer, lookback=20), MONTHLY, handle_data=handle_data)
    np.testing.assert_allclose(perf.drsr_baseline_nominal_returns, perf.returns, atol=2e-5)
    assert list(records.baselines(perf)) == ["SAA", "Equal weights"]
    assert "the ambiguity set then gave no evidence" in dz.Report(perf).verdict


def test_baselines_call_no_function_again(walks, run_rule):
    calls = []
    limit = dz.Custom(lambda x, returns: calls.append(returns) or x >= 0.1)
    rule = dz.Rebalancer(dz.recommended([limit]), lookback=20)
    run_rule(walks(), rule, MONTHLY)
    assert len(calls) == rule.counts["optimal"] == 3


def test_a_custom_constraint_is_replayed_on_fewer_assets(example_returns):
    window = example_returns.tail(60)[["KO", "PG", "XOM"]]
    optimizer = dz.Optimizer(constraints=[dz.Custom(lambda x, r: x[r.columns.get_loc("XOM")] == 0.7)])
    assert baselines.replica(optimizer, window, saa=True).solve(window[["PG", "XOM"]]).weights[
        "XOM"
    ] == pytest.approx(0.7)


class Peeking(dz.Optimizer):
    def solve(self, returns, **options):
        return super().solve(returns, **options)


class Watching(Constraint):
    def __init__(self):
        self.context = object()


@pytest.mark.parametrize("optimizer", [Peeking(ALMOST_SAA), dz.Optimizer(ALMOST_SAA, [Watching()])])
def test_a_baseline_that_cannot_be_replayed_is_left_out_with_the_reason(walks, run_rule, capsys, optimizer):
    perf = run_rule(walks(days=60), dz.Rebalancer(optimizer, lookback=20), MONTHLY)
    assert list(records.baselines(perf)) == ["Equal weights"]
    assert "SAA could not be run" in capsys.readouterr().out
    assert any("no SAA baseline of its own" in note for note in dz.Report(perf).notes)


@pytest.mark.parametrize(
    ("ambiguity", "options"),
    [
        (dz.Kantorovich(0), {}),
        (dz.Divergence("kl", dz.CrossValidated([0], 2)), {}),
        (dz.Mixture(1), {"scenarios": [dz.ShrinkMeans(0), dz.Aggregate(1)], "cost": dz.TradingCost(0, 21)}),
    ],
)
def test_saa_is_known_by_what_it_is(walks, run_rule, capsys, ambiguity, options):
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity), **options)
    perf = run_rule(walks(days=60), dz.Rebalancer(optimizer, lookback=20), MONTHLY)
    assert "DRSR" not in capsys.readouterr().out and records.parts(perf) == set()


def test_the_table_is_headed_by_one_readable_line(walks, run_rule, capsys):
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(0.002))
    run_rule(walks(days=60), dz.Rebalancer(dz.Optimizer(risk), lookback=20), MONTHLY)
    title = "DRSR: least shortfall risk over a Kantorovich ball (radius 0.002); 3 assets, 20-day windows."
    assert capsys.readouterr().out.splitlines()[1] == title


def test_promises_under_a_later_loss_are_not_read_with_the_first(walks, run_rule):
    rule = dz.Rebalancer(dz.Optimizer(ALMOST_SAA), lookback=20)

    def handle_data(context, data):
        if context.datetime.month == 4:
            rule.optimizer = dz.Optimizer(dz.ShortfallRisk(dz.Expectile(0.9)))

    periods = dz.Report(run_rule(walks(), rule, MONTHLY, handle_data=handle_data)).periods
    assert len(periods) == 1 and abs(periods["promised"].iloc[0]) < 100


def test_a_replay_that_skips_idle_days_equals_a_whole_run(walks, run_rule):
    closes = walks(days=120)
    rows = closes.stack().rename_axis(["date", "ticker"]).to_frame("close").assign(split=1.0, dividend=0.0)
    day = closes.index
    rows.loc[(slice(day[47], None), "AAA"), "close"] /= 3
    rows.loc[(day[47], "AAA"), "split"], rows.loc[(day[55], "BBB"), "dividend"] = 3, 1.5
    rows = rows.drop([(date, "CCC") for date in [*day[50:53], *day[92:]]])
    monthly = date_rules.month_start()
    replayed = records.baselines(run_rule(rows, dz.Rebalancer(dz.Optimizer(), lookback=15), monthly))
    whole = run_rule(rows, dz.Rebalancer(dz.EqualWeight(), lookback=15), monthly)
    np.testing.assert_allclose(replayed["Equal weights"]["returns"], whole["returns"], atol=1e-13)
