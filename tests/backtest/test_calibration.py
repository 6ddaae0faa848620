"""A calibrated limit keeps its promise on any sequence, and sees only the past."""

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz

RISK, CASH = dz.ShortfallRisk(dz.Expectile(0.9)), dz.Exposure(net=(0, 1))
BUDGET = dz.MaxRisk(0.005, over_cash=True, calibrated=True)
VOLATILITY = dz.MaxVolatility(0.06, calibrated=True)


def hostile(seed, days=750):
    """Calm for one window, and wild as soon as a window has seen nothing else."""
    rng = np.random.default_rng(seed)
    size = np.where(np.arange(days) % 50 < 40, 0.005, 0.02)[:, None] * np.linspace(1, 2, days)[:, None]
    moves = (size * rng.standard_t(4, (days, 3))).clip(-0.3, 0.3)
    return pd.DataFrame(moves, pd.bdate_range("2001", periods=days), list("ABC"))


def errors(limit, returns):
    if limit is VOLATILITY:
        return (252 * returns**2 / 0.06**2 - 1) / 2
    z = -returns - 0.005
    return np.maximum(0.9 * z, 0.1 * z) / (0.1 * 0.005)


def run(returns, *limits, **options):
    optimizer = dz.Optimizer(RISK, limits, maximize=[1, 1.1, 1.2])
    return dz.walk_forward(returns, optimizer, **{"lookback": 40, "every": 10, "lag": 1} | options)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("limit", "promise", "rate"), [(BUDGET, 0.005, 0.6), (VOLATILITY, 0.06, 3.0)])
def test_the_errors_add_up_to_at_most_theta_over_the_step(limit, promise, rate, seed):
    every = hostile(seed).index[np.cumsum(np.random.default_rng(seed).integers(1, 20, 60)) + 38]
    found = run(hostile(seed), CASH, limit, every=every, cost=0.001)
    theta = np.log(promise / found.limits.iloc[:, 0])
    total = (rate / 252 * errors(limit, found.returns)).cumsum().reindex(theta.index, fill_value=0)
    assert (total <= theta + 1e-9).all() and theta.min() >= -0.3 - 1e-12
    plain = run(hostile(seed), CASH, limit.uncalibrated(), every=every)
    assert errors(limit, found.returns).mean() < errors(limit, plain.returns).mean() / 2


def test_the_future_changes_no_past_weight():
    returns = hostile(0, 200)
    other = pd.concat([returns[:150], 3 * returns[150:]])
    ours, theirs = (run(table, CASH, VOLATILITY).weights for table in (returns, other))
    assert ours[: returns.index[149]].equals(theirs[: returns.index[149]]) and not ours.equals(theirs)


@pytest.mark.parametrize("limit", [BUDGET, VOLATILITY, dz.MaxTrackingError(0.02, "equal", calibrated=True)])
def test_a_live_user_gets_the_limit_of_the_backtest(limit):
    returns, limits = hostile(1, 200), None
    found, optimizer = run(returns, CASH, limit), dz.Optimizer(RISK, [CASH, limit], maximize=[1, 1.1, 1.2])
    for day, weights in found.weights.iterrows():
        solution = optimizer.solve(returns[:day].tail(40), realised=found.returns[:day], previous=limits)
        limits = solution.limits
        np.testing.assert_allclose(solution.weights, weights, atol=1e-5)
    (state,) = limits.values()
    assert state.in_force == pytest.approx(found.limits.iloc[-1, 0]) != state.promised
    if limit in (BUDGET, VOLATILITY):
        at_once = optimizer.solve(returns[:day].tail(40), realised=found.returns[:day])
        assert at_once.limits == limits


def test_a_single_solve_has_the_plain_limit():
    ours = dz.Optimizer(RISK, [CASH, BUDGET], maximize=[1, 2, 3])
    np.testing.assert_allclose(ours.solve(hostile(0)).weights, ours.baseline().solve(hostile(0)).weights)
    assert not ours.baseline().constraints[1].calibrated


@pytest.mark.parametrize("policy", ["hold", "relax"])
def test_a_portfolio_that_cannot_retreat_does_not_wind_up(policy):
    returns = hostile(0, 500) * 0 + np.random.default_rng(0).normal(0, [0.004, 0.005, 0.008], (500, 3))
    returns.iloc[100:200] *= 8
    found = run(returns, VOLATILITY, on_infeasible=policy)
    assert found.counts["infeasible" if policy == "hold" else "relaxed"] >= 10
    assert found.returns[-150:].std() * 252**0.5 == pytest.approx(0.06, rel=0.15)


def test_a_tightened_limit_gives_way_before_another_target():
    returns, limits = hostile(0, 40), [CASH, dz.MaxVolatility(0.5, calibrated=True), dz.MaxTurnover(0.1)]
    crash = pd.Series([-0.9, *[0.0] * 9], returns.index[-10:])
    solution = dz.Optimizer(RISK, limits, maximize=[1, 2, 3]).solve(returns, holdings=1 / 3, realised=crash)
    assert "could not tighten further" in solution.relaxed
    assert (solution.weights - 1 / 3).abs().sum() == pytest.approx(0.1, abs=1e-4)


def test_target_risk_keeps_its_promise_on_real_stocks(example_returns):
    found = dz.walk_forward(
        example_returns.loc["2016":].iloc[:, :8], dz.target_risk(), lookback=250, every=5, lag=1
    )
    assert found.returns.std() * 252**0.5 == pytest.approx(0.06, rel=0.03)
    assert found.weights.min(axis=None) >= 0 and found.weights.sum(axis=1).max() <= 1 + 1e-8


@pytest.mark.parametrize(
    ("options", "realised", "message"),
    [
        ({"constraints": dz.MaxRisk(0.1, calibrated=True)}, None, "above the risk of cash"),
        ({"constraints": BUDGET, "scenarios": dz.Aggregate(5)}, None, "one row long"),
        ({"constraints": BUDGET}, hostile(0, 60)["A"], "known at its end"),
        ({"constraints": BUDGET}, [0.01, 0.02], "needs them too"),
        ({"constraints": BUDGET}, 100 + hostile(0, 40)["A"], "1% as 0.01"),
        ({"constraints": BUDGET}, hostile(0, 40)["A"].shift(), "realised: .*NaN"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(options, realised, message):
    with pytest.raises(dz.InputError, match=message):
        dz.Optimizer(**options).solve(hostile(0, 40), realised=realised)
