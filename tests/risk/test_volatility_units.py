"""Transport in each asset's own volatility, and the radius rule that goes with it."""

import cvxpy as cp
import numpy as np
import pytest
import textbook
from pytest import approx

import drsr_zipline as dz

RETURNS = textbook.window(24, 3) * [0.3, 1, 2]
SIGMA = RETURNS.std(ddof=0).to_numpy()
X = np.array([0.7, 0.5, -0.2])
LOW = RETURNS.min().to_numpy() - 0.002
HIGH = RETURNS.max().to_numpy() + 0.002


def risk(radius, norm=2, support=None, **options):
    return dz.ShortfallRisk(ambiguity=dz.Kantorovich(radius, norm, support, units="volatility"), **options)


@pytest.mark.parametrize("norm", [1, 2, "max"])
@pytest.mark.parametrize("boxed", [False, True])
def test_the_primal_worst_case_on_standardised_returns_just_meets_the_level(norm, boxed):
    t = risk(0.8, norm, dz.Box(LOW, HIGH) if boxed else None).evaluate(RETURNS, X)
    faces = (np.vstack([np.diag(SIGMA), -np.diag(SIGMA)]), np.concatenate([HIGH, -LOW])) if boxed else None
    assert textbook.transport_loss(RETURNS / SIGMA, X * SIGMA, t, 0.8, norm, faces) == approx(1, abs=1e-7)


@pytest.mark.parametrize(("norm", "path"), [(1, "lp"), (2, "newton"), ("max", "lp")])
@pytest.mark.parametrize("cash", [False, True])
def test_the_fast_paths_reach_the_plain_optimum(norm, path, cash):
    returns = textbook.window(90, 5).assign(**{"CASH": -0.004} if cash else {})
    x = cp.Variable(returns.shape[1])
    t = cp.Variable()
    toll = 0.1 * 4 * cp.norm(cp.multiply(returns.std(ddof=0).to_numpy(), x), textbook.DUAL[norm])
    rule = cp.mean(textbook.lines(-returns.to_numpy() @ x - t)) + toll <= 1
    solution = dz.Optimizer(risk(0.1, norm)).solve(returns)
    assert solution.risk == approx(textbook.optimum(cp.Minimize(t), [rule, *textbook.simplex(x)]), abs=1e-7)
    assert solution.path == path


def test_one_radius_gives_the_same_weights_at_any_scale():
    optimizer = dz.Optimizer(risk(0.2, loss=dz.Expectile(0.9)))
    small = optimizer.solve(RETURNS / 10)
    large = optimizer.solve(RETURNS)
    assert large.risk == approx(10 * small.risk, rel=1e-5)
    assert large.weights.to_numpy() == approx(small.weights.to_numpy(), abs=2e-3)


def test_the_noise_radius_is_its_formula_and_never_zero():
    optimizer = dz.Optimizer(risk(dz.NoiseRadius(0.5)))
    correlation = RETURNS.corr().to_numpy()[np.triu_indices(3, 1)].mean()
    expected = 0.5 * (1 - correlation) * (3 / 24) ** 0.5
    assert optimizer.solve(RETURNS).radius == approx(expected)
    assert optimizer.solve(RETURNS.assign(CASH=0.0)).radius == approx(expected)
    assert optimizer.solve(np.outer(RETURNS["AAA"], [1, 2])).radius == approx(0.005 * (2 / 24) ** 0.5)


def test_refusals():
    with pytest.raises(dz.InputError, match='"returns" or "volatility"'):
        dz.Kantorovich(0.1, units="sigma")
    with pytest.raises(dz.InputError, match="NoiseRadius sizes"):
        dz.ShortfallRisk(ambiguity=dz.Kantorovich(dz.NoiseRadius())).evaluate(RETURNS, X)
