"""Awkward problems: infinite risks, targets at the edge of reach, huge balls and odd labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
import textbook

import drsr_zipline as dz
from drsr_zipline.optimize.solver.proof import Proof

RETURNS = textbook.window()


def hinge(radius, support=None):
    """Without a support, its risk is infinite once radius * max(weights) exceeds the level."""
    return dz.ShortfallRisk(dz.Power(1), 0.002, dz.Kantorovich(radius, 1, support))


@pytest.mark.parametrize(
    "call",
    [
        lambda: hinge(0.01).evaluate(RETURNS, [1, 0, 0, 0]),
        lambda: dz.Optimizer(hinge(0.01)).solve(RETURNS),
        lambda: dz.Optimizer(hinge(0.004), maximize="mean").solve(RETURNS),
    ],
    ids=["evaluate", "solve", "maximize"],
)
def test_an_infinite_worst_case_is_named(call):
    with pytest.raises(dz.InputError, match="infinite"):
        call()


@pytest.mark.filterwarnings("error")
def test_a_support_makes_that_risk_finite_without_warnings():
    assert 0 < hinge(0.01, dz.Box(-0.2, 0.2)).evaluate(RETURNS, [1, 0, 0, 0]) <= 0.2


@pytest.mark.parametrize(
    ("rows", "assets", "loss", "level", "ambiguity"),
    [
        (slice(2367, 2617), 3, dz.Exponential(50), 1, dz.Divergence("burg", 0.01)),
        (slice(1510, 1760), 8, dz.Exponential(50), 1, dz.Divergence("hellinger", 0.01)),
        (slice(3050, 3300), 3, dz.Exponential(50), 1, dz.Divergence("j", 3)),
        (slice(2084, 2334), 3, dz.PiecewiseLinear(), 1, dz.Divergence("kl", 1e-5)),
    ],
)
def test_a_relaxed_risk_budget_gives_the_safest_portfolio(
    example_returns, rows, assets, loss, level, ambiguity
):
    returns = example_returns.iloc[rows, :assets]
    risk = dz.ShortfallRisk(loss, level, ambiguity)
    optimizer = dz.Optimizer(risk, [dz.MaxRisk(-0.1, over_cash=True)], maximize="mean")
    least = dz.Optimizer(risk).solve(returns).risk
    assert optimizer.solve(returns, relax=True).risk == pytest.approx(least, abs=1e-5)


def test_a_robust_mean_over_a_tiny_ball(example_returns):
    returns = example_returns.iloc[291:541, :3]
    risk = dz.ShortfallRisk(dz.Exponential(50), 1, dz.Divergence("kl", 1e-5))
    solution = dz.Optimizer(risk, [dz.MinMeanReturn(1e-3, robust=True)]).solve(returns, relax=True)
    assert solution.mean >= 1e-3 or solution.relaxed


@pytest.mark.parametrize("norm", [1, 2, "max"])
def test_a_support_that_is_open_downwards_leaves_it_infinite(norm):
    risk = dz.ShortfallRisk(dz.Power(1), 0.002, dz.Kantorovich(0.5, norm, dz.Box(-np.inf, 1)))
    with pytest.raises(dz.InputError, match="infinite"):
        dz.Optimizer(risk).solve(RETURNS)


@pytest.mark.filterwarnings("error")
def test_at_the_edge_of_finite_risk_the_worst_day_counts_in_full():
    # Only equal weights keep radius * max(weights) within the level, and they use all of it.
    solution = dz.Optimizer(hinge(0.008)).solve(RETURNS)
    assert solution.risk == pytest.approx(-RETURNS.mean(axis=1).min(), abs=1e-7)


def test_cross_validation_leaves_out_infinite_balls():
    assert dz.Optimizer(hinge(dz.CrossValidated([0.001, 0.5]))).solve(RETURNS).radius == 0.001
    with pytest.raises(dz.InputError, match="infinite"):
        dz.Optimizer(hinge(dz.CrossValidated([0.1, 0.5]))).solve(RETURNS)


@pytest.mark.parametrize("norm", [1, 2, "max"])
def test_a_risk_of_thousands_of_volatilities_is_proven(norm):
    returns = textbook.window(30)
    loss = dz.Exponential(20).inner(-0.1, 0.1, 6)
    normals = np.vstack([-np.ones(4), np.random.default_rng(0).normal(size=(2, 4))])
    support = dz.Polyhedron(normals, (returns.to_numpy() @ normals.T).max(axis=0))
    constraints = [dz.Bounds({"AAA": 0.6})]
    solution = dz.Optimizer(dz.ShortfallRisk(loss, 1, dz.Kantorovich(10, norm, support)), constraints).solve(
        returns
    )
    free = dz.Optimizer(dz.ShortfallRisk(loss, 1, dz.Kantorovich(10, norm)), constraints).solve(returns)
    assert solution.gap < 1e-5 * returns.std().median()
    assert solution.risk <= free.risk + 1e-6


def test_every_worst_case_scenario_lies_in_the_support():
    returns = textbook.window(40)
    low = returns.min() - 0.002
    high = returns.max() + 0.002
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(0.01, "max", dz.Box(low, high)))
    scenarios = dz.Optimizer(risk).solve(returns).worst_case.scenarios
    assert np.maximum(low - scenarios, scenarios - high).max(axis=None) < 1e-9


def test_series_align_by_label_on_a_numbered_window():
    numbered = RETURNS.reset_index(drop=True)
    risk = dz.ShortfallRisk()
    p = pd.Series(np.arange(60) / 1770)
    in_order = risk.evaluate(numbered, 0.25, probabilities=p)
    assert risk.evaluate(numbered, 0.25, probabilities=p[::-1]) == pytest.approx(in_order, abs=1e-12)


def test_mixture_labels_follow_reordered_numbered_rows():
    numbered = RETURNS.reset_index(drop=True)
    risk = dz.ShortfallRisk(ambiguity=dz.Mixture(pd.Series(np.arange(60) // 20)))
    shuffled = numbered.sample(frac=1, random_state=0)
    assert risk.evaluate(shuffled, 0.25) == pytest.approx(risk.evaluate(numbered, 0.25), abs=1e-12)


def test_a_polyhedron_may_name_an_absent_ticker():
    support = dz.Polyhedron(pd.DataFrame({"AAA": [-1.0], "GONE": [0.0]}), [1])
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(1e-3, 1, support)))
    best = textbook.least_risk(RETURNS, radius=1e-3)
    assert optimizer.solve(RETURNS, universe=["GONE"]).risk == pytest.approx(best, abs=1e-7)


def test_a_solution_pickles_whatever_its_universe():
    solution = dz.Optimizer().solve(RETURNS, universe={"GONE": 1}.keys())
    assert pickle.loads(pickle.dumps(solution)).risk == solution.risk


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("Keep dates in the index", lambda: dz.Optimizer().solve(RETURNS.reset_index())),
        ("function", lambda: dz.Optimizer(constraints=[dz.Custom(5)]).solve(RETURNS)),
        ("ShortfallRisk", lambda: dz.EqualWeight(dz.Kantorovich(0.1))),
        ("list", lambda: dz.Optimizer().solve(RETURNS, holdings=0.25, frozen="AAA")),
        (
            "groups",
            lambda: dz.ShortfallRisk(ambiguity=dz.Mixture(lambda index: None)).evaluate(RETURNS, 0.25),
        ),
        ("interval", lambda: dz.Exponential(20).inner(-100, 100, 5)),
    ],
)
def test_a_slip_is_named(message, call):
    with pytest.raises(dz.InputError, match=message):
        call()


@pytest.mark.parametrize("seed", range(4))
def test_a_moment_set_can_choose_riskless_assets(example_returns, seed):
    returns = example_returns.iloc[600 + 60 * seed : 660 + 60 * seed, :5].copy()
    returns.iloc[:, 1:3] = 0.0
    returns -= returns.mean() * 0.9
    risk = dz.ShortfallRisk(ambiguity=dz.Moments(0.01, 1.2))
    solution = dz.Optimizer(risk, [dz.Exposure(1, 1.6)]).solve(returns)
    assert solution.risk_over_cash == pytest.approx(0, abs=1e-8)


def test_a_low_power_keeps_its_curvature_where_it_starts_to_rise():
    curve = dz.Power(1.5).curve(1e-3, 0.01)
    w = np.array([(1e-6 - 1) / curve.k])
    step = 1e-9
    assert curve.curvature(w) == pytest.approx(
        (curve.slope(w + step) - curve.slope(w - step)) / (2 * step), rel=1e-4
    )


def test_weights_that_miss_a_limit_by_dust_are_moved_inside_and_proven(monkeypatch):
    returns = textbook.window()
    held = np.full(4, 0.25)
    optimizer = dz.Optimizer(None, [dz.MaxTurnover(0.1)], path="conic")
    exact = optimizer.solve(returns, holdings=held)
    offer = Proof.offer

    def overshoot(proof, x):
        offer(proof, held + (x - held) * (1 if rescuing else 1 + 1e-6))

    rescuing = []
    rescue = Proof.rescue
    monkeypatch.setattr(Proof, "offer", overshoot)
    monkeypatch.setattr(Proof, "rescue", lambda proof, x: (rescuing.append(x), rescue(proof, x)))
    solution = optimizer.solve(returns, holdings=held)
    assert rescuing and np.abs(solution.weights - held).sum() <= 0.1 + 1e-8
    assert solution.risk == pytest.approx(exact.risk, abs=1e-8)
