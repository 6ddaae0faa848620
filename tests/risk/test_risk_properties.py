"""The axioms of a convex risk measure, on seeded random cases, for every set."""

import numpy as np
import pytest
import textbook
from pytest import approx

import drsr_zipline as dz

BALLS = [
    *(dz.Divergence(kind, 0.1) for kind in textbook.DISTANCES),
    *(dz.Kantorovich(2e-3, norm) for norm in (1, 2, "max")),
]
BOXED = dz.Kantorovich(0.03, 1, dz.Box(-0.15, 0.15))
SETS = [dz.Empirical(), dz.Mixture(3), dz.Moments(), dz.Moments(0.1, 1.5), *BALLS]
LOSSES = [
    (dz.PiecewiseLinear(), 1),
    (dz.PiecewiseLinear([0.1, 1, 3, 9], [0, 0, -0.02, -0.2]), 0.004),
    (dz.Expectile(0.9), 0),
    (dz.Exponential(30), 0.5),
    (dz.Power(1), 0.012),
    (dz.Power(2.5), 1e-5),
]
TOLERANCE = 2e-8


def cases(ambiguity):
    """A risk, a window and two long-short portfolios for several losses that the set takes."""
    smooth = not isinstance(ambiguity, dz.Kantorovich | dz.Moments)
    for seed, (loss, level) in enumerate(LOSSES if smooth else LOSSES[:3]):
        x, y = 2 * np.random.default_rng(seed).dirichlet(np.ones(3), 2) - 1 / 3
        yield dz.ShortfallRisk(loss, level, ambiguity), textbook.window(30, 3, seed), x, y


@pytest.mark.parametrize(("loss", "level"), LOSSES, ids=repr)
def test_the_sample_risk_is_the_root_of_the_definition(loss, level):
    risk = dz.ShortfallRisk(loss, level)
    returns = textbook.window()
    expected = textbook.shortfall(loss, level, returns["DDD"])
    assert risk.evaluate(returns, {"DDD": 1}) == approx(expected, abs=1e-11)
    assert risk.realised(returns["DDD"]) == approx(expected, abs=1e-11)
    assert risk.cash == approx(textbook.shortfall(loss, level, [0.0]), abs=1e-11)


def test_losses_are_their_formulas():
    z = np.linspace(-3, 3, 61)
    rng = np.random.default_rng(0)
    for _ in range(50):  # lines in any order, some parallel and some never on top
        a = rng.integers(1, 5, 6)
        b = rng.integers(-3, 3, 6)
        assert dz.PiecewiseLinear(a, b)(z) == approx((np.outer(z, a) + b).max(axis=1))
    assert dz.Expectile(0.8)(z) == approx(np.maximum(0.8 * z, 0.2 * z))
    assert dz.Exponential(2)(z) == approx(np.exp(2 * z))
    assert dz.Power(3)(z) == approx(z**3 * (z > 0))


@pytest.mark.parametrize("ambiguity", [*SETS, BOXED], ids=repr)
def test_convex_in_the_weights(ambiguity):
    for risk, returns, x, y in cases(ambiguity):
        chord = 0.3 * risk.evaluate(returns, x) + 0.7 * risk.evaluate(returns, y)
        assert risk.evaluate(returns, 0.3 * x + 0.7 * y) <= chord + TOLERANCE < np.inf


@pytest.mark.parametrize("ambiguity", SETS, ids=repr)
def test_cash_lowers_the_risk_one_for_one(ambiguity):
    for risk, returns, x, _ in cases(ambiguity):
        assert risk.evaluate(returns + 0.003, x) == approx(risk.evaluate(returns, x) - 0.003, abs=TOLERANCE)


@pytest.mark.parametrize("ambiguity", [dz.Empirical(), dz.Mixture(3), *BALLS], ids=repr)
def test_better_returns_are_less_risky(ambiguity):
    """Not so for estimated moments: a larger gain raises the variance, and so changes the set."""
    for risk, returns, x, _ in cases(ambiguity):
        gains = np.random.default_rng(1).exponential(0.002, returns.shape) * np.sign(x)
        assert risk.evaluate(returns + gains, x) < risk.evaluate(returns, x)


@pytest.mark.parametrize("ambiguity", [*SETS, BOXED], ids=repr)
def test_expectiles_are_coherent(ambiguity):
    risk = dz.ShortfallRisk(dz.Expectile(0.95), ambiguity=ambiguity)
    _, returns, x, y = next(cases(ambiguity))
    at_x = risk.evaluate(returns, x)
    at_y = risk.evaluate(returns, y)
    assert risk.evaluate(returns, 0 * x) == approx(0, abs=TOLERANCE)
    assert risk.evaluate(returns, 3 * x) == approx(3 * at_x, abs=TOLERANCE)
    assert risk.evaluate(returns, x + y) <= at_x + at_y + TOLERANCE


@pytest.mark.parametrize("ambiguity", [*BALLS, BOXED], ids=repr)
def test_risk_grows_with_the_radius_from_that_of_the_sample(ambiguity):
    for risk, returns, x, _ in cases(ambiguity):
        values = [risk.with_radius(r).evaluate(returns, x) for r in (0, 1e-12, 1e-4, 1e-3, 5e-3)]
        assert values[1] == approx(risk.realised(returns @ x), abs=1e-6)
        assert (np.diff(values) > 0).all()


def test_risk_grows_with_each_gamma():
    _, returns, x, _ = next(cases(dz.Empirical()))
    sets = [dz.Empirical(), dz.Moments(), dz.Moments(0.1), dz.Moments(0.1, 2), dz.Moments(0.3, 2)]
    risks = [dz.ShortfallRisk(ambiguity=ambiguity).evaluate(returns, x) for ambiguity in sets]
    assert (np.diff(risks) > 0).all()


@pytest.mark.parametrize("ambiguity", [*SETS, BOXED], ids=repr)
def test_probabilities_equal_repeated_rows(ambiguity):
    returns = textbook.window(30, 3)
    counts = np.random.default_rng(0).integers(0, 4, 30)
    if isinstance(ambiguity, dz.Mixture):
        ambiguity = dz.Mixture(lambda index: index.dayofweek % 2)
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity), [dz.MinMeanReturn(-0.005)])
    repeated = returns.loc[returns.index.repeat(counts)]
    by_date = repeated.index.value_counts(normalize=True).reindex(returns.index[::-1], fill_value=0)
    weighted = optimizer.solve(returns, probabilities=by_date)
    assert weighted.risk == approx(optimizer.solve(repeated).risk, abs=1e-7)
    assert weighted.risk == approx(optimizer.risk.evaluate(repeated, weighted.weights), abs=TOLERANCE)
    assert weighted.mean == approx((repeated @ weighted.weights).mean())
