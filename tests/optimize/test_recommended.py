"""The preset."""

import cvxpy as cp
import numpy as np
import pytest
import textbook
from pytest import approx

import drsr_zipline as dz


def market(assets, common, seed=0, rows=250):
    """Fat tails, one factor, and volatilities that span a ratio of 20."""
    rng = np.random.default_rng(seed)
    noise = common**0.5 * rng.standard_t(4, (rows, 1)) + (1 - common) ** 0.5 * rng.standard_t(
        4, (rows, assets)
    )
    return noise * np.geomspace(0.001, 0.02, assets)


def test_it_solves_the_plain_program_on_its_scenarios(example_returns):
    held = np.full(20, 0.05)
    solution = dz.recommended().solve(example_returns.tail(250), holdings=held)
    scenarios, x, t = solution.scenarios.to_numpy(), cp.Variable(20), cp.Variable()
    toll = solution.radius * 4 * cp.norm(cp.multiply(scenarios.std(axis=0), x))
    rules = [cp.mean(textbook.lines(-scenarios @ x - t)) + toll <= 1, *textbook.simplex(x)]
    best = textbook.optimum(cp.Minimize(t + 0.002 / 21 * cp.norm1(x - held)), rules)
    assert solution.risk + solution.cost == approx(best, abs=1e-7)


def test_arrays_and_frames_give_the_same_weights(example_returns):
    window = example_returns.tail(250)
    weights = dz.recommended().solve(window).weights
    assert dz.recommended().solve(window.to_numpy()).weights.to_numpy() == approx(weights.to_numpy())


@pytest.mark.parametrize(("assets", "common"), [(1, 0), (2, 1), (10, 0.98), (60, 0.0), (500, 0.3)])
def test_any_universe_gets_a_proven_long_only_portfolio_with_a_positive_radius(assets, common):
    solution = dz.recommended().solve(market(assets, common))
    assert solution.radius > 0 and solution.gap < 1e-7
    assert solution.weights.min() >= 0 and solution.weights.sum() == approx(1)


def test_its_true_risk_is_below_that_of_saa():
    future, risk = market(30, 0.3, seed=99, rows=20_000)[:, 15:], dz.ShortfallRisk()

    def true_risk(optimizer):
        weights = [optimizer.solve(market(30, 0.3, seed)[:, 15:]).weights for seed in range(8)]
        return np.mean([risk.realised(future @ x) for x in weights]) - risk.cash

    assert true_risk(dz.recommended()) < 0.98 * true_risk(dz.Optimizer())


def test_its_baseline_is_plain_saa_under_the_same_constraints(example_returns):
    window = example_returns.tail(250)
    baseline = dz.recommended([dz.Bounds(0, 0.1)]).baseline().solve(window)
    expected = textbook.least_risk(window, lambda x: [*textbook.simplex(x), x <= 0.1])
    assert baseline.risk == approx(expected, abs=1e-7)


def test_many_short_sales_go_straight_to_the_interior_point_method():
    returns = np.random.default_rng(0).normal(0, 0.01, (40, 110))
    assert dz.recommended([dz.Bounds(-0.1, 0.2)]).solve(returns).path == "interior"
    assert dz.recommended([dz.Bounds(0, 0.2)]).solve(returns).path == "newton"
