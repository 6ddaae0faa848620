"""Confidence radii, through the optimizer."""

import math

import numpy as np
import pytest
from scipy.stats import chi2

import drsr_zipline as dz

RETURNS = np.random.default_rng(0).normal(0, 0.01, (40, 3))


def radius(ball, returns=RETURNS, **options):
    return dz.Optimizer(dz.ShortfallRisk(ambiguity=ball)).solve(returns, **options).radius


def test_each_row_is_a_point_of_the_support():
    assert radius(dz.Divergence("kl", dz.Confidence(0.95))) == pytest.approx(chi2.ppf(0.95, 39) / 80)


def test_only_occupied_cells_count():
    ball = dz.Divergence("hellinger", dz.Confidence(0.9), cells=8)
    assert radius(ball) == pytest.approx(chi2.ppf(0.9, 7) / 160)
    assert radius(ball, np.tile(RETURNS[:4], (10, 1))) == pytest.approx(chi2.ppf(0.9, 3) / 160)


def test_unequal_probabilities_count_for_fewer_observations_unless_they_are_counts():
    p = np.r_[0.5, 0.25, 0.25, np.zeros(37)]
    quantile = -2 * math.log(0.05)  # with 2 degrees of freedom
    assert radius(dz.Divergence("chi2", dz.Confidence(0.95)), probabilities=p) == pytest.approx(
        quantile * 3 / 8
    )
    counted = dz.Divergence("chi2", dz.Confidence(0.95, observations=400))
    assert radius(counted, probabilities=p) == pytest.approx(quantile / 400)


def test_a_kantorovich_ball_uses_the_callers_constants():
    ball = dz.Kantorovich(dz.Confidence(0.95, c1=2, c2=1e5))
    assert radius(ball) ** 3 == pytest.approx(math.log(40) / 4e6)


def test_the_certificate_is_above_the_true_risk_at_least_as_often_as_stated():
    """Theorem 4.1 (ii). Without the ball it is so about half of the time."""
    rng = np.random.default_rng(1)
    points = RETURNS[:4]
    truth = np.array([0.1, 0.2, 0.3, 0.4])
    plain = dz.ShortfallRisk()
    weights = [0.5, 0.3, 0.2]
    robust = dz.ShortfallRisk(ambiguity=dz.Divergence("kl", dz.Confidence(0.9, observations=200)))
    true = plain.evaluate(points, weights, probabilities=truth)
    samples = rng.multinomial(200, truth, 200) / 200
    assert np.mean([robust.evaluate(points, weights, probabilities=p) >= true for p in samples]) >= 0.9
    assert np.mean([plain.evaluate(points, weights, probabilities=p) >= true for p in samples]) < 0.65


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: dz.Confidence(0.01), "Did you mean 0.99"),
        (lambda: dz.Confidence(90), r"Did you mean 0.9\?"),
        (lambda: dz.Confidence(1), "below 1"),
        (lambda: dz.Confidence(0.9, c2=0), "c2"),
        (lambda: radius(dz.Divergence("variation", dz.Confidence(0.9))), "kink"),
        (lambda: radius(dz.Divergence("kl", dz.Confidence(0.9, c1=2))), "Kantorovich"),
        (lambda: radius(dz.Kantorovich(dz.Confidence(0.9))), "c1="),
    ],
)
def test_mistakes_are_refused(call, reason):
    with pytest.raises(dz.InputError, match=reason):
        call()
