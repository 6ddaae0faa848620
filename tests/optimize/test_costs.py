"""Trading costs in the objective."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import textbook
from pytest import approx

import drsr_zipline as dz

RETURNS = textbook.window(90, 4)
HELD, RATES = np.array([0.1, 0.2, 0.3, 0.4]), np.array([0.001, 0.02, 0.004, 0.01])
COST = dz.TradingCost(pd.Series(RATES, RETURNS.columns), holding_period=5)


def charge(x):
    return RATES @ cp.abs(x - HELD) / 5


@pytest.mark.parametrize("path", ["auto", "conic"])
@pytest.mark.parametrize("norm", [1, 2, "max"])
def test_the_optimum_is_that_of_the_cost_taken_off_every_return(norm, path):
    x, t = cp.Variable(4), cp.Variable()
    rules = [textbook.acceptable(RETURNS, x, t - charge(x), 1e-3, norm), *textbook.simplex(x)]
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(1e-3, norm))
    solution = dz.Optimizer(risk, cost=COST, path=path).solve(RETURNS, holdings=HELD)
    assert solution.risk + solution.cost == approx(textbook.optimum(cp.Minimize(t), rules), abs=1e-7)
    assert solution.cost == approx(charge(solution.weights.to_numpy()).value) and solution.cost > 1e-5
    assert solution.risk == approx(risk.evaluate(RETURNS, solution.weights))
    assert (solution.path == "conic") == (path == "conic")


@pytest.mark.parametrize("goal", ["mean", RETURNS.mean(), lambda x, window: window.mean().to_numpy() @ x])
def test_a_cost_comes_off_what_is_maximised(goal):
    x, means = cp.Variable(4), RETURNS.mean().to_numpy()
    rules = [textbook.acceptable(RETURNS, x, 0.255), *textbook.simplex(x)]
    best = textbook.optimum(cp.Maximize(means @ x - charge(x)), rules)
    solution = dz.Optimizer(None, dz.MaxRisk(0.255), maximize=goal, cost=COST).solve(RETURNS, holdings=HELD)
    assert solution.mean - solution.cost == approx(best, abs=1e-7)


@pytest.mark.parametrize(
    "ambiguity", [dz.Empirical(), dz.Divergence("kl", 0.05), dz.Mixture(3), dz.Moments()]
)
def test_turnover_falls_to_nothing_as_the_rate_rises(ambiguity):
    traded = []
    for rate in (0, 0.002, 0.01, 0.5):
        optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity), cost=dz.TradingCost(rate, 5))
        traded.append(np.abs(optimizer.solve(RETURNS, holdings=HELD).weights - HELD).sum())
    assert np.all(np.diff(traded) <= 1e-5) and traded[0] > 0.3 and traded[-1] < 1e-5


def test_a_scenario_that_spans_the_holding_period_bears_the_whole_cost():
    solution = dz.Optimizer(scenarios=dz.Aggregate(5), cost=COST).solve(RETURNS, holdings=HELD)
    assert solution.cost == approx(RATES @ np.abs(solution.weights - HELD)) and solution.cost > 0


def test_no_holdings_are_all_cash():
    optimizer = dz.Optimizer(cost=COST)
    assert optimizer.solve(RETURNS).cost == approx(optimizer.solve(RETURNS, holdings=0).cost, rel=1e-4)


def test_walk_forward_charges_against_the_drifted_holdings():
    run = dz.walk_forward(RETURNS, dz.Optimizer(cost=dz.TradingCost(0.5, 1)), lookback=40, every=10)
    assert run.turnover.iloc[1:].max() < 1e-6 < run.weights.diff().abs().max(axis=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dz.TradingCost(10, 21), "Write 10 bp as 0.001"),
        (lambda: dz.TradingCost({"AAA": -0.001}, 21), "from 0 to"),
        (lambda: dz.TradingCost(0.001, 0), "holding_period must be above 0"),
        (lambda: dz.Optimizer(cost=0.001), "TradingCost"),
        (lambda: dz.Optimizer(cost=dz.TradingCost({"AAA": 0.001}, 21)).solve(RETURNS), "no value for 'BBB'"),
    ],
)
def test_refusals_name_the_cause(call, message):
    with pytest.raises(dz.InputError, match=message):
        call()
