"""Numbers that the paper prints."""

import numpy as np
import pytest

import drsr_zipline as dz

# Table 1: three groups by four assets.
MEANS = 1e-3 * np.array(
    [[1.9294, 0.8325, 1.4316, 0.5413], [0.5027, 0.4965, 0.3648, 0.8378], [-0.2762, -0.1785, -0.3036, 0.8226]]
)
VARIANCES = 1e-3 * np.array(
    [[0.2192, 0.2042, 0.2376, 0.2146], [0.1886, 0.1779, 0.2399, 0.2082], [0.5438, 0.4539, 0.7790, 0.7392]]
)


@pytest.mark.parametrize(
    ("payoffs", "printed"), [([100, -100, -200], 194), ([100, -1, -299], 293), ([100, 99, -399], 393)]
)
def test_three_positions_of_equal_cvar(payoffs, printed):
    risk = dz.ShortfallRisk(dz.Exponential(), np.e)
    p = [0.98, 0.01, 0.01]
    value = risk.evaluate(payoffs, [1], probabilities=p)
    assert round(value) == printed
    assert value == pytest.approx(-payoffs[2] + np.log(0.01) - 1, abs=1e-9)
    assert risk.realised(payoffs, probabilities=p) == pytest.approx(value, abs=1e-9)


def matched_sample(correlation, rows=100):
    """Groups with exactly Table 1's means and variances. The paper prints no correlations."""
    rng = np.random.default_rng(0)
    mixing = np.linalg.cholesky(correlation + (1 - correlation) * np.eye(4)).T
    groups = []
    for mean, variance in zip(MEANS, VARIANCES, strict=True):
        noise = rng.standard_normal((rows, 4))
        white = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(rows)
        groups.append(mean + white @ mixing * np.sqrt(variance))
    return np.vstack(groups)


def example_5_4(target):
    return dz.Optimizer(dz.ShortfallRisk(dz.Exponential(), 0.1, dz.Mixture(3)), [dz.MinMeanReturn(target)])


@pytest.mark.parametrize("correlation", [0.3, 0.7])
@pytest.mark.parametrize(
    ("target", "printed"), [(0.56e-3, [0.5600, 0.8333, 0.8078]), (0.60e-3, [0.6000, 0.8237, 0.7762])]
)
def test_table_2_group_means(correlation, target, printed):
    solution = example_5_4(target).solve(matched_sample(correlation))
    assert 1e3 * MEANS @ solution.weights.to_numpy() == pytest.approx(printed, abs=2e-4)
    assert solution.risk == pytest.approx(2.3021, abs=1e-4)


def test_table_2_last_row_is_feasible_for_saa_only():
    optimizer = example_5_4(0.73e-3)
    returns = matched_sample(0.3)
    with pytest.raises(dz.InfeasibleError, match=r"MinMeanReturn.*the best mean in every group is 0\.00070"):
        optimizer.solve(returns)
    assert optimizer.baseline().solve(returns).mean >= 0.73e-3 - 1e-8
