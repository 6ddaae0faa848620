"""Scores within a risk budget, and large universes, on the fast paths."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.optimize.solver import methods

BALLS = [dz.Kantorovich(1e-3), dz.Kantorovich(1e-3, 2), dz.Divergence("kl", 1e-6), dz.Mixture(3)]


@pytest.mark.parametrize("ball", BALLS, ids=repr)
@pytest.mark.parametrize("room", [1.1, 50])
@pytest.mark.parametrize("cost", [None, dz.TradingCost(0.005, 21)], ids=["free", "charged"])
def test_a_budget_agrees_with_the_conic_path(example_returns, ball, room, cost):
    returns = example_returns.iloc[900:1020, :8]
    risk = dz.ShortfallRisk(ambiguity=ball)
    options = {"holdings": np.random.default_rng(1).dirichlet(np.ones(8))}
    safest = dz.Optimizer(risk, [dz.MaxTurnover(0.5)]).solve(returns, **options)
    budget = risk.cash + room * safest.risk_over_cash
    constraints = [dz.MaxTurnover(0.5), dz.MaxRisk(budget)]
    fast = dz.Optimizer(risk, constraints, maximize="mean", cost=cost).solve(returns, **options)
    assert fast.path in ("budget", "newton")
    assert fast.risk <= budget + 1e-8
    if ball != BALLS[2]:  # so small a ball is beyond the conic path
        conic = dz.Optimizer(risk, constraints, maximize="mean", cost=cost, path="conic")
        slow = conic.solve(returns, **options)
        assert fast.mean - fast.cost == pytest.approx(slow.mean - slow.cost, abs=1e-7)


@pytest.mark.parametrize("ball", [dz.Kantorovich(2e-3, 2), dz.Divergence("kl", 0.05)], ids=repr)
@pytest.mark.parametrize("constraints", [[], [dz.Bounds(0, 0.02)], [dz.MinMeanReturn(2e-3)]], ids=repr)
def test_leaving_idle_assets_out_of_the_model_changes_nothing(ball, constraints):
    rng = np.random.default_rng(0)
    risk = dz.ShortfallRisk(ambiguity=ball)
    market = rng.normal(0, 0.01, (101, 1)) * rng.uniform(0.3, 2, 90)
    returns = pd.DataFrame(market + rng.normal(0, 0.01, (101, 90)))
    optimizer = dz.Optimizer(risk, constraints)
    for window in (returns[:100], returns[1:]):
        fast = optimizer.solve(window)
        slow = dz.Optimizer(risk, constraints, path="conic").solve(window)
        assert fast.path == "newton"
        assert fast.risk == pytest.approx(slow.risk, abs=1e-7)


def test_a_kept_radius_is_not_carried_back_on_an_array(example_returns):
    returns = example_returns.to_numpy()[:, :6]
    rule = dz.CrossValidated(every=9)
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(rule))
    optimizer = dz.Optimizer(risk)
    later = optimizer.solve(returns[900:1000]).radius
    assert optimizer.solve(returns[905:1005]).radius == later
    assert (
        optimizer.solve(returns[850:950]).radius == dz.Optimizer(risk).solve(returns[850:950]).radius != later
    )


def test_a_conic_answer_with_a_loose_bound_is_polished(example_returns, monkeypatch):
    returns = example_returns.iloc[900:1000, :8]
    risk = dz.ShortfallRisk(dz.Power(1.5), 1e-3, dz.Divergence("hellinger", 1e-6))
    best = dz.Optimizer(risk).solve(returns)
    monkeypatch.setattr(methods.newton, "_MOST_STEPS", 1)  # too few from a cold start
    monkeypatch.setattr(
        methods.Conic, "solve", lambda _, problem, proof, guess: proof.offer(best.weights.to_numpy())
    )
    solution = dz.Optimizer(risk).solve(returns)
    assert (solution.path, solution.risk) == ("conic+newton", pytest.approx(best.risk, abs=1e-8))


@pytest.mark.parametrize("day", [0, 300, 900])
def test_a_slack_budget_still_keeps_the_risk_finite(example_returns, day):
    returns = example_returns.iloc[day : day + 60, :8]
    x = cp.Variable(8)
    risk = dz.ShortfallRisk(dz.Power(1), 0.002, dz.Kantorovich(0.005, 2))  # finite while |x| <= 0.4
    finite = [x >= 0, cp.sum(x) == 1, cp.norm(x) <= 0.4]
    best = cp.Problem(cp.Maximize(returns.mean().to_numpy() @ x), finite).solve(cp.CLARABEL)
    solution = dz.Optimizer(risk, [dz.MaxRisk(0.5)], maximize="mean").solve(returns)
    assert solution.mean == pytest.approx(best, abs=1e-7)


@pytest.mark.parametrize("ball", [dz.Kantorovich(0.002), dz.Kantorovich(0.003, 2), dz.Divergence("kl", 0.02)])
@pytest.mark.parametrize("signal", ["alpha", "target"])
def test_a_wide_long_short_book_agrees_with_the_conic_path(ball, signal):
    rng = np.random.default_rng(1)
    returns = rng.normal(0, 0.01, (40, 200)) + rng.normal(0, 0.01, (40, 1))
    values = rng.normal(0, 0.02, 200)
    risk = dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=ball)
    limits = [
        dz.Exposure(0, 2),
        dz.Bounds(-0.02, 0.02),
        dz.MaxRisk(1e-4),
        dz.GroupLimits({0: "a", 1: "a"}, 0.01),
    ]
    fast, slow = (
        dz.Optimizer(risk, limits, path=path).solve(returns, **{signal: values}) for path in ("auto", "conic")
    )
    assert fast.path in ("interior", "newton") and fast.risk == pytest.approx(1e-4, abs=1e-7)
    np.testing.assert_allclose(fast.weights, slow.weights, atol=2e-4)


@pytest.mark.parametrize("kind", ["chi2", "burg", "hellinger"])
def test_rows_of_all_but_no_probability_need_no_conic_solver(example_returns, kind):
    risk = dz.ShortfallRisk(ambiguity=dz.Divergence(kind, 0.05))
    assert dz.Optimizer(risk, scenarios=dz.AgeWeights(30)).solve(example_returns[-1000:]).path == "newton"


def test_a_box_that_every_row_touches_need_not_bind():
    returns = np.random.default_rng(0).normal(0, 0.01, (30, 300))
    free, boxed = (
        dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(0.02, support=box))).solve(returns)
        for box in (None, dz.Box(returns.min(axis=0), returns.max(axis=0)))
    )
    assert boxed.path == "lp" and boxed.risk == pytest.approx(free.risk, abs=1e-8)
