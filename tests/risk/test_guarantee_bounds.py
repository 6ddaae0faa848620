"""The guarantees, against values worked by hand and against simulation."""

import math

import numpy as np
import pytest
from scipy import stats

import drsr_zipline as dz

g = dz.guarantees
DIVERGENCES = {  # I(p, q), from the list in section 3.2
    "kl": lambda p, q: p * np.log(p / q),
    "burg": lambda p, q: q * np.log(q / p),
    "j": lambda p, q: (p - q) * np.log(p / q),
    "chi2": lambda p, q: (p - q) ** 2 / p,
    "modified_chi2": lambda p, q: (p - q) ** 2 / q,
    "hellinger": lambda p, q: (np.sqrt(p) - np.sqrt(q)) ** 2,
}
TRUTH = np.array([0.1, 0.15, 0.2, 0.25, 0.3])
POINTS = np.array([[-4, 1, -1], [2, -3, 0], [0, 1, -2], [1, 2, 2], [1, -1, 1]]) / 100
CELLS = {"coverage": 0.9, "observations": 10_000, "cells": 10, "diameter": 0.5, "cell_radius": 0.01}
BALL = {"coverage": 0.95, "observations": 100, "assets": 3, "c1": 2, "c2": 1}
GAMMAS = {"coverage": 0.95, "observations": 10**6, "assets": 2, "growth": 2}


@pytest.mark.parametrize("coverage", [0.8, 0.95])
@pytest.mark.parametrize("kind", DIVERGENCES)
def test_the_divergence_radius_covers_at_its_stated_rate(kind, coverage):
    frequencies = np.random.default_rng(0).multinomial(500, TRUTH, 20_000) / 500
    radius = g.divergence_radius(kind, coverage=coverage, observations=500, cells=5)
    covered = DIVERGENCES[kind](TRUTH, frequencies).sum(axis=1) <= radius
    assert covered.mean() == pytest.approx(coverage, abs=0.01)


def test_the_divergence_radius_matches_a_chi_squared_table():
    assert g.divergence_radius("kl", coverage=0.95, observations=500, cells=10) == pytest.approx(
        16.919 / 1000, rel=1e-4
    )
    assert g.divergence_radius("kl", coverage=0.95, observations=500, cells=1) == 0


@pytest.mark.parametrize(("n", "assets", "power"), [(100, 1, 2), (100, 5, 5), (2, 5, 1.5)])
def test_the_kantorovich_radius_sets_the_tail_bound_to_delta(n, assets, power):
    r = g.kantorovich_radius(coverage=0.95, observations=n, assets=assets, c1=3, c2=0.7, tail=1.5)
    assert 3 * math.exp(-0.7 * n * r**power) == pytest.approx(0.05)
    assert (r > 1) == (n == 2)


def test_the_kantorovich_bounds_cover_uniform_samples():
    # On [0, 1] the distance is at most the Kolmogorov distance, so the DKW inequality gives c1 = c2 = 2.
    rng = np.random.default_rng(1)
    grid = (np.arange(1000) + 0.5) / 1000
    distances = np.array([stats.wasserstein_distance(rng.random(50), grid) for _ in range(600)])
    ball = {"coverage": 0.8, "assets": 1, "c1": 2, "c2": 2}
    radius = g.kantorovich_radius(observations=50, **ball)
    assert (distances <= radius).mean() >= 0.8 and radius < 2 * distances.max()
    assert g.kantorovich_distance(radius) == pytest.approx(2 * math.sqrt(math.log(10) / 100))
    mixture = g.mixture_distance(observations=[50, 50, 50], **ball)
    assert (distances.reshape(-1, 3).max(axis=1) <= mixture).mean() >= 0.8


def test_a_mixture_shares_delta_and_follows_its_smallest_group():
    distance = g.mixture_distance(**BALL | {"observations": [400, 100]})
    assert distance == pytest.approx(0.35255, abs=1e-5)  # the cube root of ln(80) / 100


def test_the_gammas_match_a_hand_calculation():
    # t_m = 8 e^2 ln(40)^2 / 1e6 = 0.00080439 and t_c = 8 (2e/3 ln 160)^1.5 / 1e3 = 0.223136
    assert g.moment_gammas(**GAMMAS) == pytest.approx((0.0010365, 1.28960), rel=1e-4)


def test_the_gammas_name_the_least_sample_that_has_them():
    with pytest.raises(dz.InputError, match="at least") as refusal:
        g.moment_gammas(**GAMMAS | {"observations": 500})
    least = int(refusal.value.message.split("at least ")[1].split()[0].replace(",", ""))
    assert g.moment_gammas(**GAMMAS | {"observations": least})[1] > 1000
    with pytest.raises(dz.InputError):
        g.moment_gammas(**GAMMAS | {"observations": least - 1})


def test_the_gammas_cover_normal_samples():
    n = GAMMAS["observations"]
    rng = np.random.default_rng(2)
    gamma1, gamma2 = g.moment_gammas(**GAMMAS)
    means = rng.normal(size=(200, 2)) / math.sqrt(n)
    covariances = stats.wishart(n - 1, np.eye(2)).rvs(200, random_state=rng) / n
    for mean, covariance in zip(means, covariances, strict=True):
        assert mean @ np.linalg.solve(covariance, mean) <= gamma1
        assert np.linalg.eigvalsh(gamma2 * covariance - np.eye(2) - np.outer(mean, mean))[0] >= 0


def test_the_cell_bounds_match_a_hand_calculation():
    # (3.33): Delta = 10 / 100 (2 + sqrt(2 ln 100)) = 0.503485, or 4 + 5.03485 / 2 with 4 observations.
    assert g.divergence_distance(0.04, **CELLS) == pytest.approx(0.01 + 0.25 * (0.4 + 0.503485))
    assert g.divergence_distance(9, **CELLS | {"observations": 4}) == pytest.approx(0.01 + 0.25 * 15.517427)
    assert g.kantorovich_distance(0.04, **CELLS) == pytest.approx(0.05 + 0.25 * 0.503485)


def test_the_divergence_distance_holds_for_the_farthest_member():
    rng = np.random.default_rng(3)
    ends = [0.0, 1.0]
    bound = g.divergence_distance(0.01, coverage=0.9, observations=10**5, cells=2, diameter=1, cell_radius=0)
    for share in rng.binomial(10**5, 0.5, 50) / 10**5:
        moved = math.sqrt(0.01 * share * (1 - share))  # the edge of a modified chi-squared ball
        far = max(
            stats.wasserstein_distance(ends, ends, [p, 1 - p], [1, 1]) for p in (share - moved, share + moved)
        )
        assert far <= bound < 3 * far


def test_the_intervals_match_a_hand_calculation():
    direct = {"min_slope": 0.5}
    paper = {"diameter": 3, "slack": 0.2}
    assert g.risk_interval(1, 0.01, max_slope=4, kappa=2, **direct) == pytest.approx((0.84, 1.16))
    assert g.risk_interval(1, 0.01, max_slope=4, kappa=2, **paper) == pytest.approx((-1.4, 3.4))
    assert g.risk_interval(1, 0.01, max_slope=4, kappa=2, **direct, **paper) == pytest.approx((0.84, 1.16))
    budget = {"modulus": 5, "max_slope": 4, **paper}
    assert g.objective_interval(1, 0.01, **budget) == pytest.approx((-2, 4))
    assert g.objective_interval(1, 0.06, **budget) == (-math.inf, math.inf)


def test_the_direct_interval_is_attained_by_a_linear_loss():
    optimizer = dz.Optimizer(dz.ShortfallRisk(dz.Expectile(0.5)))
    sampled = optimizer.solve(POINTS).risk
    true = optimizer.solve(POINTS - 0.001).risk
    assert g.risk_interval(sampled, 0.001, max_slope=0.5, min_slope=0.5)[1] == pytest.approx(true, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_the_intervals_hold_the_true_optimum(seed):
    moves = np.random.default_rng(seed).uniform(-1e-4, 1e-4, POINTS.shape)
    distance = float(np.abs(moves).max(axis=1).mean())  # in the max norm
    risk = dz.ShortfallRisk(dz.Expectile(0.7))
    least, true_least = (dz.Optimizer(risk).solve(points).risk for points in (POINTS + moves, POINTS))
    low, high = g.risk_interval(least, distance, max_slope=0.7, min_slope=0.3)
    assert low <= true_least <= high and high - low < 5e-4

    scores = np.array([1.0, 0.0, -1.0])
    optimizer = dz.Optimizer(risk, [dz.MaxRisk(least + 0.003)], maximize=scores)
    value, true_value = (optimizer.solve(points).weights @ scores for points in (POINTS + moves, POINTS))
    low, high = g.objective_interval(value, distance, modulus=1, diameter=2, max_slope=0.7, slack=0.3 * 0.003)
    assert low <= true_value <= high and high - low < 0.4 and abs(value - true_value) > 1e-5


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda: g.divergence_radius("tv", coverage=0.9, observations=9, cells=3), "Unknown"),
        (lambda: g.kantorovich_radius(**BALL | {"coverage": 0.05}), "mean 0.95"),
        (lambda: g.kantorovich_radius(**BALL | {"assets": 2}), "exactly 2"),
        (lambda: g.kantorovich_radius(**BALL | {"observations": 3}), "tail="),
        (lambda: g.moment_gammas(**GAMMAS | {"coverage": 0.9}), "above 0.9005"),
        (lambda: g.moment_gammas(**GAMMAS | {"assets": 20}), "at least 10"),
        (lambda: g.kantorovich_distance(0.1, cells=3), "all of"),
        (lambda: g.mixture_distance(**BALL), "each group"),
        (lambda: g.risk_interval(0, 0.1, max_slope=4), "min_slope"),
        (lambda: g.risk_interval(0, 0.1, max_slope=4, diameter=1), "slack"),
        (lambda: g.risk_interval(0, -0.1, max_slope=4, min_slope=1), "distance"),
    ],
)
def test_broken_assumptions_are_refused(call, reason):
    with pytest.raises(dz.InputError, match=reason):
        call()
