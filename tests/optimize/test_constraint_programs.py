"""Each constraint and objective against the same problem in plain cvxpy."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import textbook
from pytest import approx
from textbook import simplex

import drsr_zipline as dz

RETURNS = textbook.window()
MEAN = RETURNS.mean().to_numpy()
RADIUS = 2e-4
RISK = dz.ShortfallRisk(ambiguity=dz.Kantorovich(RADIUS))
HELD = np.array([0.1, 0.1, 0.1, 0.7])
SECTORS = {"AAA": "old", "BBB": "old", "DDD": "new"}
LOADINGS = pd.DataFrame({"beta": [0.5, 0.9, 1.1, 1.6], "size": [1, -1, 0.5, 0]}, RETURNS.columns)
BETA, SIZE = LOADINGS.to_numpy().T


def with_helper_variable(x, returns):
    excess = cp.Variable(4, nonneg=True)
    return [excess >= x - 0.25, cp.sum(excess) <= 0.05]


# What the user writes, and what it means.
CASES = {
    "cap": ([dz.Bounds(0, 0.3)], lambda x: [*simplex(x), x <= 0.3]),
    "by ticker": ([dz.Bounds({"DDD": 0.3}, {"AAA": 0.2})], lambda x: [*simplex(x), x[3] >= 0.3, x[0] <= 0.2]),
    "two bounds": (
        [dz.Bounds(0.2), dz.Bounds(0, [0.22, 1, 1, 1])],
        lambda x: [*simplex(x), x >= 0.2, x[0] <= 0.22],
    ),
    "shorts": (
        [dz.Bounds(-0.2), dz.MinMeanReturn(0.0022)],
        lambda x: [cp.sum(x) == 1, x >= -0.2, MEAN @ x >= 0.0022],
    ),
    "130/30": (
        [dz.Exposure(gross=1.6), dz.MinMeanReturn(0.0024)],
        lambda x: [cp.sum(x) == 1, cp.norm1(x) <= 1.6, MEAN @ x >= 0.0024],
    ),
    "neutral": (
        [dz.Exposure(0, 2), dz.MinMeanReturn(0.001)],
        lambda x: [cp.sum(x) == 0, cp.norm1(x) <= 2, MEAN @ x >= 0.001],
    ),
    "cash": ([dz.Exposure((0.4, 1))], lambda x: [x >= 0, cp.sum(x) >= 0.4, cp.sum(x) <= 1]),
    "leverage": ([dz.Exposure(1.5)], lambda x: [x >= 0, cp.sum(x) == 1.5]),
    "groups": (
        [dz.GroupLimits(SECTORS, upper=0.4)],
        lambda x: [*simplex(x), x[0] + x[1] <= 0.4, x[3] <= 0.4],
    ),
    "by group": ([dz.GroupLimits(pd.Series(SECTORS), {"new": 0.5})], lambda x: [*simplex(x), x[3] >= 0.5]),
    "factors": (
        [dz.FactorLimits(LOADINGS[::-1], {"beta": 1.1, "size": 0}, {"size": 0})],
        lambda x: [*simplex(x), BETA @ x >= 1.1, SIZE @ x == 0],
    ),
    "one factor": ([dz.FactorLimits(LOADINGS["beta"], upper=0.6)], lambda x: [*simplex(x), BETA @ x <= 0.6]),
    "factor array": (
        [dz.FactorLimits(LOADINGS.to_numpy(), lower=0.75)],
        lambda x: [*simplex(x), BETA @ x >= 0.75, SIZE @ x >= 0.75],
    ),
    "turnover": ([dz.MaxTurnover(0.3)], lambda x: [*simplex(x), cp.norm1(x - HELD) <= 0.3]),
    "no turnover": ([dz.MaxTurnover(0)], lambda x: [x == HELD]),
    "mean": ([dz.MinMeanReturn(0.0015)], lambda x: [*simplex(x), MEAN @ x >= 0.0015]),
    "robust mean": (
        [dz.MinMeanReturn(0.0015, robust=True)],
        lambda x: [*simplex(x), MEAN @ x - RADIUS * cp.max(x) >= 0.0015],
    ),
    "custom": (
        [dz.Custom(lambda x, returns: cp.norm(returns.to_numpy() @ (x - HELD)) <= 0.02)],
        lambda x: [*simplex(x), cp.norm(RETURNS.to_numpy() @ (x - HELD)) <= 0.02],
    ),
    "custom with a variable": (
        [dz.Custom(with_helper_variable)],
        lambda x: [*simplex(x), cp.sum(cp.pos(x - 0.25)) <= 0.05],
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_constraint(case):
    constraints, rules = CASES[case]
    solution = dz.Optimizer(RISK, constraints).solve(RETURNS, holdings=HELD)
    best = textbook.least_risk(RETURNS, rules, RADIUS)
    assert solution.risk - solution.gap - 1e-8 <= best <= solution.risk + 5e-8
    assert solution.gap < 1e-7
    assert max(np.max(rule.violation()) for rule in rules(cp.Constant(solution.weights.to_numpy()))) < 1e-8
    assert abs(best - textbook.least_risk(RETURNS, radius=RADIUS)) > 1e-6  # the constraint matters


def test_two_least_sizes_hold_even_if_messages_call_them_by_one_name():
    large, small = (dz.MinPosition(pd.Series(size, RETURNS.columns)) for size in (0.4, 0.01))
    assert str(large) == str(small)
    expected = dz.Optimizer(RISK, large).solve(RETURNS).weights
    for constraints in ([large, small], [small, large]):
        weights = dz.Optimizer(RISK, constraints).solve(RETURNS).weights
        assert weights[weights != 0].min() >= 0.4 - 1e-8
        assert weights.tolist() == approx(expected.tolist(), abs=1e-6)


def test_the_first_purchase_is_no_turnover():
    solution = dz.Optimizer(RISK, [dz.MaxTurnover(0.1)]).solve(RETURNS, holdings=0)
    assert solution.risk == approx(textbook.least_risk(RETURNS, radius=RADIUS), abs=1e-7)


@pytest.mark.parametrize(
    ("ambiguity", "worst_mean"),
    [
        (dz.Divergence("kl", 1e-3), lambda r: -textbook.divergence_mean(-r.to_numpy(), "kl", 1e-3)),
        (dz.Divergence("variation", 0.01), lambda r: r.mean() - 0.005 * np.ptp(r.to_numpy())),
        (dz.Moments(1e-3, 1.2), lambda r: r.mean() - np.sqrt(1e-3) * r.std(ddof=0)),
        (dz.Empirical(), lambda r: r.mean()),
    ],
)
def test_a_robust_mean_binds_in_the_worst_case(ambiguity, worst_mean):
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity), [dz.MinMeanReturn(9e-4, robust=True)])
    assert worst_mean(RETURNS @ optimizer.solve(RETURNS).weights) == approx(9e-4, abs=2e-8)


SCORES = pd.Series([-1.0, 3.0, 0.5, 9.0], RETURNS.columns)
OBJECTIVES = {
    "mean": ("mean", lambda x: MEAN @ x),
    "series": (SCORES[::-1], lambda x: SCORES.to_numpy() @ x),
    "mapping": (SCORES.to_dict(), lambda x: SCORES.to_numpy() @ x),
    "list": (SCORES.tolist(), lambda x: SCORES.to_numpy() @ x),
    "concave": (
        lambda x, returns: returns.mean().to_numpy() @ x - 1e-4 * cp.norm1(x - HELD),
        lambda x: MEAN @ x - 1e-4 * cp.norm1(x - HELD),
    ),
    "growth": (
        lambda x, returns: cp.sum(cp.log(1 + returns.to_numpy() @ x)),
        lambda x: cp.sum(cp.log(1 + RETURNS.to_numpy() @ x)),
    ),
}


@pytest.mark.parametrize("case", OBJECTIVES)
@pytest.mark.parametrize("budget", [dz.MaxRisk(0.26), dz.MaxRisk(0.01, over_cash=True)], ids=repr)
def test_objective_within_a_risk_budget(case, budget):
    maximize, objective = OBJECTIVES[case]
    solution = dz.Optimizer(RISK, [budget], maximize=maximize).solve(RETURNS)
    x = cp.Variable(4)
    best = textbook.optimum(
        cp.Maximize(objective(x)), [*simplex(x), textbook.acceptable(RETURNS, x, 0.26, RADIUS)]
    )
    reached = objective(cp.Constant(solution.weights.to_numpy())).value
    assert reached == approx(best, rel=1e-5)
    assert best <= reached + solution.gap + 1e-6 * best
    assert 0.26 - 1e-6 <= solution.risk <= 0.26 + 1e-8
    assert solution.risk == approx(RISK.evaluate(RETURNS, solution.weights), abs=1e-12)


def test_alpha_replaces_the_objective_for_one_solve():
    optimizer = dz.Optimizer(RISK, [dz.Bounds(0, 0.6)], maximize="mean")
    assert optimizer.solve(RETURNS, alpha=-SCORES).weights.tolist() == approx([0.6, 0, 0.4, 0], abs=1e-5)
    assert optimizer.solve(RETURNS).weights.tolist() == approx([0, 0, 0.4, 0.6], abs=1e-5)
