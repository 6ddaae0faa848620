"""What the reference's programs have in common."""

import cvxpy as cp
import numpy as np
import pandas as pd

# The slope a and the intercept b of each piece of the paper's loss, whose level is 1.
PIECES = ((0.05, 1.0), (1.0, 0.1), (4.0, 2.0))

# The order of a norm and that of its dual. The max norm is known by its name and by its order.
ORDER = {1: 1, 2: 2, "max": np.inf}
DUAL = {1: np.inf, 2: 2, "max": 1, np.inf: 1}

TICKERS = ["AAA", "BBB", "CCC", "DDD", "EEE"]


def window(rows=60, assets=4, seed=0):
    """Return fat-tailed, correlated daily returns. Later columns have a higher mean and volatility."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_t(5, (rows, assets)) + 0.5 * rng.standard_normal((rows, 1))
    scales = np.linspace(0.008, 0.02, assets)
    means = np.linspace(2e-4, 2e-3, assets)
    values = (noise - noise.mean(axis=0)) * scales + means
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=rows), TICKERS[:assets])


def lines(z, pieces=PIECES):
    """Return a piecewise-linear loss of each entry of a cvxpy vector."""
    return cp.maximum(*(a * z + b for a, b in pieces))


def simplex(x):
    """Return the constraints of a long-only portfolio, or of a vector of probabilities."""
    return [x >= 0, cp.sum(x) == 1]


def optimum(objective, constraints):
    """Return the optimal value of a program, to more digits than the tests compare."""
    problem = cp.Problem(objective, constraints)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return problem.value
