"""The frontier of mean against risk."""

import importlib

import cvxpy as cp
import numpy as np
import pytest

import drsr_zipline as dz
from drsr_zipline.risk.ambiguity.base import RadiusRule

pytestmark = pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")


@pytest.fixture
def returns(example_returns):
    return example_returns.iloc[-120:, :6].copy()


def test_every_point_matches_the_papers_program(returns):
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(0.001))
    curve = dz.frontier(returns, dz.Optimizer(risk, [dz.Bounds(0, 0.5)]), 5)
    x, t, mean = cp.Variable(6), cp.Variable(), returns.mean().to_numpy()
    z = -returns.to_numpy() @ x - t
    worst = cp.mean(cp.maximum(0.05 * z + 1, z + 0.1, 4 * z + 2)) + 0.001 * 4 * cp.max(x)
    for target, value in zip([-1, *curve["mean"][1:]], curve["risk"], strict=True):
        rules = [worst <= 1, x >= 0, x <= 0.5, cp.sum(x) == 1, 1e3 * mean @ x >= 1e3 * target]
        assert cp.Problem(cp.Minimize(t), rules).solve(cp.CLARABEL) == pytest.approx(value, abs=1e-7)
    assert curve["mean"].iloc[-1] == pytest.approx(np.sort(mean)[-2:].mean(), abs=1e-8)
    np.testing.assert_allclose(curve["risk"] - curve["risk_over_cash"], 0.25)
    assert (curve["gap"] < 1e-7).all()


@pytest.mark.parametrize(
    "ambiguity", [dz.Empirical(), dz.Divergence("kl", 0.05), dz.Moments(0.01, 1.2), dz.Mixture(groups=3)]
)
def test_the_curve_is_evenly_spaced_rising_and_convex(returns, ambiguity):
    risk = dz.ShortfallRisk(ambiguity=ambiguity)
    curve = dz.frontier(returns, dz.Optimizer(risk), 5)
    ends = dz.Optimizer(risk).solve(returns).mean, returns.mean().max()
    np.testing.assert_allclose(curve["mean"], np.linspace(*ends, 5), atol=1e-7)
    assert (np.diff(curve["risk"]) > 0).all() and (np.diff(curve["risk"], 2) > -1e-7).all()
    assert risk.evaluate(returns, curve["weights"].loc[2]) == pytest.approx(curve["risk"][2], abs=1e-8)


def test_tickers_named_like_the_columns_do_not_collide(returns):
    returns.columns = ["mean", "risk", "gap", "weights", "risk_over_cash", "A"]
    curve = dz.frontier(returns, dz.Optimizer(), 3)
    assert list(curve["weights"]) == list(returns)
    np.testing.assert_allclose(curve["weights"] @ returns.mean(), curve["mean"])


def test_a_rule_chooses_once_and_the_optimizer_is_unchanged(returns):
    calls = []

    class Growing(RadiusRule):
        def choose(self, risk, sample):
            calls.append(1)
            return 0.001 * len(calls)

    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(Growing()))
    optimizer = dz.Optimizer(risk, maximize="mean")
    curve = dz.frontier(returns, optimizer, 3)
    assert (len(calls), curve.attrs["radius"]) == (1, 0.001)
    assert (optimizer.risk, optimizer.constraints, optimizer.maximize) == (risk, (), "mean")
    fixed = dz.frontier(returns, dz.Optimizer(risk.with_radius(0.001)), 3)
    np.testing.assert_allclose(curve["risk"], fixed["risk"], atol=1e-8)


def test_solve_options_reach_every_point(returns):
    p, held = np.arange(1, 121) / 7260, np.full(6, 1 / 6)
    optimizer = dz.Optimizer(constraints=[dz.MaxTurnover(0.2)])
    curve = dz.frontier(returns.to_numpy(), optimizer, 3, probabilities=p, holdings=held)
    mean = p @ returns.to_numpy()
    assert (curve["weights"] - held).abs().sum(axis=1).max() <= 0.2 + 1e-8
    assert curve["mean"].iloc[-1] == pytest.approx(mean.mean() + 0.1 * np.ptp(mean), abs=1e-8)


def test_a_risk_budget_ends_the_curve(returns):
    budget = dz.Optimizer().solve(returns).risk + 2e-4
    curve = dz.frontier(returns, dz.Optimizer(constraints=[dz.MaxRisk(budget)]), 3)
    assert curve["risk"].iloc[-1] == pytest.approx(budget, abs=1e-7)


def test_of_assets_tied_for_the_highest_mean_the_safer_mix_is_taken(returns):
    tied = returns - returns.mean() + [0.001, 0.001, 0, 0, 0, 0]
    best = dz.Optimizer().solve(tied.iloc[:, :2]).risk
    assert dz.frontier(tied, dz.Optimizer(), 2)["risk"].iloc[-1] == pytest.approx(best, abs=1e-7)


def test_one_asset_gives_one_portfolio(returns):
    curve = dz.frontier(returns.iloc[:, :1], dz.Optimizer(), 3)
    np.testing.assert_allclose(curve["weights"], np.ones((3, 1)))


def test_the_name_is_the_function_after_its_module_is_imported():
    assert importlib.import_module("drsr_zipline.optimize.frontier").frontier is dz.frontier


@pytest.mark.parametrize(
    ("optimizer", "options", "reason"),
    [
        (dz.EqualWeight(), {}, "an Optimizer"),
        (dz.Optimizer(), {"points": 1}, "at least 2"),
        (dz.Optimizer(), {"relax": True}, "relax"),
        (dz.Optimizer(), {"alpha": np.ones(6)}, "alpha"),
    ],
)
def test_mistakes_are_refused(returns, optimizer, options, reason):
    with pytest.raises(dz.InputError, match=reason):
        dz.frontier(returns, optimizer, **options)
