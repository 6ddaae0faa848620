"""Why this portfolio: the worst-case distribution and each asset's contribution."""

import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import textbook
from pytest import approx

import drsr_zipline as dz

RETURNS = textbook.window(40)
EVEN = np.full(40, 1 / 40)
LOW, HIGH = RETURNS.min() - 0.002, RETURNS.max() + 0.002


def solved(ambiguity, loss=None):
    return dz.Optimizer(dz.ShortfallRisk(loss or dz.PiecewiseLinear(), ambiguity=ambiguity)).solve(RETURNS)


def saddle_point(solution):
    """Check that the worst case attains the risk, and that no weights do better against it.

    For a distribution in the set, that proves the weights optimal without the package's own bound.
    """
    scenarios, p = (part.to_numpy() for part in solution.worst_case)
    assert p.min() >= 0 and p.sum() == approx(1, abs=1e-8)
    attained = textbook.shortfall(dz.PiecewiseLinear(), 1, scenarios @ solution.weights.to_numpy(), p)
    assert attained == approx(solution.risk, abs=1e-7)
    x, t = cp.Variable(4), cp.Variable()
    best = textbook.optimum(
        cp.Minimize(t), [p @ textbook.lines(-scenarios @ x - t) <= 1, *textbook.simplex(x)]
    )
    assert best == approx(solution.risk, abs=1e-7)
    return solution.worst_case


@pytest.mark.parametrize("kind", textbook.DISTANCES)
def test_divergence_worst_case(kind):
    solution = solved(dz.Divergence(kind, 0.1))
    scenarios, p = saddle_point(solution)
    assert scenarios.to_numpy() == approx(RETURNS.loc[p.index].to_numpy())
    mass = solution.scenario_weights
    assert mass[p.index].to_numpy() == approx(p.to_numpy())
    assert 0.099 < textbook.DISTANCES[kind](cp.Constant(mass.to_numpy()), EVEN).value <= 0.1 + 1e-9


@pytest.mark.parametrize("norm", [1, 2, "max"])
@pytest.mark.parametrize(
    ("radius", "support"), [(5e-4, None), (5e-4, dz.Box(LOW, HIGH)), (0.01, dz.Box(LOW, HIGH))]
)
def test_kantorovich_worst_case(norm, radius, support):
    solution = solved(dz.Kantorovich(radius, norm, support))
    scenarios, p = saddle_point(solution)
    moves = scenarios.to_numpy() - RETURNS.loc[p.index].to_numpy()
    assert p @ np.linalg.norm(moves, textbook.ORDER[norm], axis=1) <= radius + 1e-9
    assert solution.scenario_weights.to_numpy() == approx(EVEN)
    if support:
        assert p @ (scenarios - scenarios.clip(LOW, HIGH, axis=1)).abs().max(axis=1) < 1e-10


def test_no_worst_case_when_no_row_reaches_the_steepest_piece():
    solution = solved(dz.Kantorovich(1e-4), dz.PiecewiseLinear([1, 10], [1, -5]))
    assert solution.worst_case is None and solution.scenario_weights is None


@pytest.mark.parametrize(("gamma1", "gamma2"), [(0, 1), (0.05, 1.3), (2, 0.5)])
def test_moment_worst_case(gamma1, gamma2):
    solution = solved(dz.Moments(gamma1, gamma2))
    scenarios, p = saddle_point(solution)
    white = np.linalg.solve(np.linalg.cholesky(RETURNS.cov(ddof=0)), (scenarios - RETURNS.mean()).T)
    assert np.square(white @ p).sum() <= gamma1 + 1e-9
    assert np.linalg.eigvalsh(white * p.to_numpy() @ white.T).max() <= gamma2 + 1e-9
    assert solution.scenario_weights is None


def test_mixture_worst_case():
    solution = solved(dz.Mixture(4))
    saddle_point(solution)
    assert np.ptp(solution.scenario_weights.to_numpy().reshape(4, 10), axis=1) == approx(0, abs=1e-12)


def test_cells_worst_case_is_on_the_centres():
    solution = solved(dz.Divergence("kl", 0.1, cells=8))
    assert len(saddle_point(solution).scenarios) <= 8 and solution.scenario_weights is None


SETS = [
    dz.Empirical(),
    dz.Kantorovich(1e-3, 2),
    dz.Divergence("kl", 0.1),
    dz.Mixture(2),
    dz.Moments(0.1, 1.2),
]


@pytest.mark.parametrize("ambiguity", SETS, ids=repr)
def test_contributions_of_a_coherent_risk_are_weight_times_marginal_risk(ambiguity):
    risk, x = dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=ambiguity), np.array([0.5, -0.2, 0.3, 0.4])
    solution = dz.Optimizer(risk, [dz.Bounds(x, x)]).solve(RETURNS)
    steps = 1e-3 * np.diag(x)
    euler = [(risk.evaluate(RETURNS, x + h) - risk.evaluate(RETURNS, x - h)) / 2e-3 for h in steps]
    assert solution.contributions.to_numpy() == approx(euler, abs=2e-6)


@pytest.mark.parametrize("ambiguity", SETS, ids=repr)
def test_at_a_coherent_optimum_each_asset_contributes_its_weight(ambiguity):
    solution = solved(ambiguity, dz.Expectile(0.9))
    assert solution.contributions.to_numpy() == approx(solution.risk * solution.weights.to_numpy(), abs=1e-6)


def test_contributions_add_up_when_the_risk_is_not_coherent():
    solution = solved(dz.Divergence("kl", 0.1), dz.Exponential(30))
    assert solution.contributions.sum() == approx(solution.risk_over_cash)
    assert list(solution.contributions.index) == list(RETURNS)


@pytest.mark.parametrize("ambiguity", [*SETS, dz.Kantorovich(0.01, 1, dz.Box(LOW, HIGH))], ids=range(6))
def test_a_solution_survives_pickling_and_changes_to_its_window(ambiguity):
    returns = RETURNS.copy()
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity), [dz.Custom(lambda x, r: x <= 0.5)])
    solution = optimizer.solve(returns)
    returns.iloc[:] = 0.0
    copy = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(solution))))
    assert (copy.risk, copy.gap, copy.radius) == (solution.risk, solution.gap, solution.radius)
    assert copy.mean == approx((RETURNS @ solution.weights).mean())
    pd.testing.assert_series_equal(copy.contributions, solution.contributions)
    pd.testing.assert_frame_equal(copy.worst_case.scenarios, solution.worst_case.scenarios)
