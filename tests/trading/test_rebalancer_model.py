"""The rule with the real optimizer, through the real engine."""

import numpy as np
import pandas as pd
import pytest
from zipline import api

import drsr_zipline as dz

CUT = "2019-12-16"  # a Monday, so a rebalance falls on the last unchanged day


@pytest.fixture(scope="module")
def closes(made_up_closes):
    return made_up_closes(volatility=0.01)


@pytest.fixture(scope="module")
def run(made_up_bundle, closes):
    return made_up_bundle(closes)


@pytest.fixture(scope="module")
def run_other_future(made_up_bundle, closes):
    """After the cut, prices and volumes differ, one asset halts and another is delisted."""
    future = closes.index > CUT
    other = closes.copy()
    other.loc[future] *= np.random.default_rng(1).uniform(0.9, 1.1, (future.sum(), 3))
    other.loc["2019-12-17", "AAA"] = np.nan
    other.loc["2019-12-17":, "CCC"] = np.nan
    return made_up_bundle(
        other, pd.DataFrame(1e8, closes.index, closes.columns).mul(1 - future * 0.99999, axis=0)
    )


def trade(run, ambiguity, constraints=(), **settings):
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity), constraints)
    rule = dz.Rebalancer(optimizer, lookback=20, **settings)
    return rule, run(lambda context: rule.schedule(api.date_rules.week_start()))


def decisions(perf):
    orders = perf.orders.map(lambda day: [(order["sid"].symbol, order["amount"]) for order in day])
    return perf[["drsr_status", "drsr_weights", "drsr_risk", "portfolio_value"]].assign(orders=orders)


@pytest.mark.parametrize(
    "ambiguity",
    [
        lambda: dz.Kantorovich(1e-3),
        lambda: dz.Divergence("kl", 0.05),
        lambda: dz.Mixture(2),
        lambda: dz.Kantorovich(dz.CrossValidated(4, 2, every=2)),
    ],
    ids=["kantorovich", "kl", "mixture", "cross-validated"],
)
def test_later_prices_change_no_earlier_decision(run, run_other_future, ambiguity):
    first, second = (decisions(trade(engine, ambiguity())[1]) for engine in (run, run_other_future))
    pd.testing.assert_frame_equal(first[:CUT], second[:CUT], check_exact=True)
    assert first[:CUT].drsr_status.iloc[-1] == "optimal" and first[:CUT].orders.iloc[-1]
    assert first.drsr_weights.dropna().iloc[-1] != second.drsr_weights.dropna().iloc[-1]


def test_the_recorded_certificate_is_the_risk_of_the_recorded_weights(run, closes):
    rule, perf = trade(run, dz.Kantorovich(1e-3))
    solved = perf[perf.drsr_status == "optimal"]
    assert len(solved) == 7
    for date, row in solved.iterrows():
        window = closes[: str(date.date())].pct_change().iloc[-20:]
        assert row.drsr_risk == pytest.approx(
            rule.optimizer.risk.evaluate(window, pd.Series(row.drsr_weights))
        )


@pytest.mark.parametrize(("policy", "status"), [("hold", "infeasible"), ("relax", "relaxed")])
def test_a_target_out_of_reach(run, policy, status):
    rule, perf = trade(run, dz.Empirical(), [dz.MinMeanReturn(0.03)], on_infeasible=policy)
    assert rule.counts == {"warmup": 4, status: 7}
    assert (perf.gross_leverage.iloc[-1] > 0.9) == (policy == "relax")


def test_a_misspelt_ticker_in_a_constraint_stops_the_run(run):
    with pytest.raises(dz.InputError, match="AAB"):
        trade(run, dz.Empirical(), [dz.Bounds(0, {"AAB": 0.5})])


def test_a_twin_leaves_the_radius_schedule_of_its_optimizer_alone(run, closes):
    returns = closes.pct_change().iloc[1:]
    rule, _ = trade(run, dz.Empirical())
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(dz.CrossValidated(4, 2, every=2))))
    chosen = optimizer.solve(returns[:15]).radius
    twin = rule.twin(optimizer)
    replayed = run(lambda context: twin.schedule())
    assert twin.counts["optimal"] == 7 and chosen not in set(replayed.drsr_radius)
    assert optimizer.solve(returns).radius == chosen


def test_a_halted_asset_keeps_its_weight(made_up_bundle, closes):
    halted = closes.copy()
    halted.loc[CUT, "BBB"] = np.nan
    _, perf = trade(made_up_bundle(halted), dz.Kantorovich(1e-2))
    day = perf[:CUT].iloc[-1]
    (value,) = [p["amount"] * p["last_sale_price"] for p in day.positions if p["sid"].symbol == "BBB"]
    assert day.drsr_weights["BBB"] == pytest.approx(value / day.portfolio_value, abs=1e-6)


def test_a_wild_print_does_not_stop_the_run(made_up_bundle, closes):
    wild = closes.copy()
    wild.loc["2019-12-04", "AAA"] *= 10_000
    rule, _ = trade(made_up_bundle(wild), dz.Kantorovich(1e-3))
    assert len(rule.log) == 11 and rule.log[-1].status == "optimal"


def forecasting(run, table, **settings):
    cost = dz.TradingCost({"AAA": 1e-3, "BBB": 2e-3, "CCC": 5e-3}, 5)
    optimizer = dz.Optimizer(scenarios=dz.ForecastMeans(table), cost=cost)
    rule = dz.Rebalancer(optimizer, ["AAA", "BBB"], lookback=20, **settings)
    run(lambda context: rule.schedule(api.date_rules.week_start()))
    return [decision for decision in rule.log if decision.status != "warmup"]


def test_a_missing_forecast_follows_the_policy_and_a_missing_ticker_stops_the_run(run, closes):
    table = (closes * 0 + 1e-4).loc["2019-12-03":].copy()
    table.loc[CUT, "BBB"] = np.nan
    log = forecasting(run, table)
    assert [decision.status for decision in log[:4]] == ["failed", "optimal", "failed", "optimal"]
    assert "no forecast on or before 2019-12-02" in log[0].note
    assert f"'BBB' for {CUT} is NaN" in log[2].note
    with pytest.raises(dz.InputError, match="On 2019-12-02: There is no forecast"):
        forecasting(run, table, on_failure="raise")
    with pytest.raises(dz.InputError, match="no value for 'AAA'"):
        forecasting(run, table.rename(columns={"AAA": "AA"}))
