"""The model as the paper writes it, in plain cvxpy and SciPy. It shares no code with the package."""

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.optimize import brentq

SLOPES, INTERCEPTS = (0.05, 1.0, 4.0), (1.0, 0.1, 2.0)
ORDER = {1: 1, 2: 2, "max": np.inf}
DUAL = {1: np.inf, 2: 2, "max": 1}
TICKERS = ["AAA", "BBB", "CCC", "DDD", "EEE"]

# I(p, q) of section 3.2, for a cvxpy vector p.
DISTANCES = {
    "kl": lambda p, q: cp.sum(cp.rel_entr(p, q)),
    "burg": lambda p, q: cp.sum(cp.rel_entr(q, p)),
    "j": lambda p, q: cp.sum(cp.rel_entr(p, q) + cp.rel_entr(q, p)),
    "chi2": lambda p, q: q**2 @ cp.inv_pos(p) - 1,
    "modified_chi2": lambda p, q: cp.sum_squares(cp.multiply(q**-0.5, p - q)),
    "hellinger": lambda p, q: 2 - 2 * np.sqrt(q) @ cp.sqrt(p),
    "variation": lambda p, q: cp.norm1(p - q),
}


def window(rows=60, assets=4, seed=0):
    """Fat-tailed, correlated daily returns. Later columns have a higher mean and a higher volatility."""
    rng = np.random.default_rng(seed)
    noise = rng.standard_t(5, (rows, assets)) + 0.5 * rng.standard_normal((rows, 1))
    values = (noise - noise.mean(axis=0)) * np.linspace(0.008, 0.02, assets) + np.linspace(2e-4, 2e-3, assets)
    return pd.DataFrame(values, pd.bdate_range("2020-01-01", periods=rows), TICKERS[:assets])


def optimum(objective, constraints):
    problem = cp.Problem(objective, constraints)
    problem.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return problem.value


def shortfall(loss, level, returns, p=None):
    """(1.2) by bisection."""
    returns = np.asarray(returns)
    return brentq(lambda t: np.average(loss(-returns - t), weights=p) - level, -3, 3, xtol=1e-14)


def lines(z, slopes=SLOPES, intercepts=INTERCEPTS):
    """A piecewise-linear loss of a cvxpy vector."""
    return cp.max(cp.vstack([a * z + b for a, b in zip(slopes, intercepts, strict=True)]), axis=0)


def acceptable(returns, x, t, radius=0.0, norm=1):
    """The constraint of (5.69): the risk of x over a Kantorovich ball is at most t."""
    mean_loss = cp.sum(lines(-np.asarray(returns) @ x - t)) / len(returns)
    return mean_loss + radius * max(SLOPES) * cp.norm(x, DUAL[norm]) <= 1


def simplex(x):
    return [x >= 0, cp.sum(x) == 1]


def least_risk(returns, rules=simplex, radius=0.0, norm=1):
    """The optimum of (5.69) over the weights that `rules` allows."""
    x, t = cp.Variable(returns.shape[1]), cp.Variable()
    return optimum(cp.Minimize(t), [acceptable(returns, x, t, radius, norm), *rules(x)])


def divergence_mean(values, kind, radius):
    """The largest mean of `values` over the ball (3.18) around equal probabilities."""
    p, q = cp.Variable(len(values)), np.full(len(values), 1 / len(values))
    spread = values.std()
    ball = [*simplex(p), DISTANCES[kind](p, q) <= radius]
    return values.mean() + spread * optimum(cp.Maximize((values - values.mean()) / spread @ p), ball)


def transport_loss(returns, x, t, radius, norm, faces=None):
    """The largest mean loss over plans that split each row among the pieces and move each part."""
    returns = np.asarray(returns)
    rows = len(returns)
    masses = [cp.Variable((rows, 1), nonneg=True) for _ in SLOPES]
    flows = [cp.Variable(returns.shape) for _ in SLOPES]  # mass times move
    cost = sum(cp.sum(cp.norm(flow, ORDER[norm], axis=1)) for flow in flows) / rows
    constraints, total = [sum(masses) == 1, cost <= radius], 0
    for a, b, mass, flow in zip(SLOPES, INTERCEPTS, masses, flows, strict=True):
        total += (a * (-returns @ x - t) + b) @ mass[:, 0] - a * cp.sum(flow @ x)
        if faces is not None:
            normals, limits = faces
            constraints.append(flow @ normals.T <= cp.multiply(mass, limits - returns @ normals.T))
    return optimum(cp.Maximize(total / rows), constraints)


def _bordered(matrix, vector, corner):
    column = cp.reshape(vector, (vector.size, 1), order="C")
    return cp.bmat([[matrix, column], [column.T, cp.reshape(corner, (1, 1), order="C")]])


def moment_sdp(mean, covariance, gammas=None, weights=None):
    """The SDP (5.67), or (3.13) with `gammas`. It works in percent, which an SDP solver needs."""
    mu, sigma, size = 100 * np.asarray(mean), 1e4 * np.asarray(covariance), len(mean)
    x, t, y0, y1 = cp.Variable(size), cp.Variable(), cp.Variable(), cp.Variable(size)
    square = cp.Variable((size, size), PSD=True)
    constraints = simplex(x) if weights is None else [x == weights]
    for a, b in zip(SLOPES, INTERCEPTS, strict=True):
        constraints.append(_bordered(square, (y1 + a * x) / 2, y0 + a * t - 100 * (b - 1)) >> 0)
    if gammas is None:
        constraints.append(y0 + y1 @ mu + cp.trace(square @ (np.outer(mu, mu) + sigma)) <= 0)
    else:
        other, y, eta = cp.Variable((size, size), symmetric=True), cp.Variable(size), cp.Variable()
        worst = cp.trace(sigma @ (gammas[1] * square + other)) + y0 - mu @ square @ mu - 2 * mu @ y
        constraints += [
            worst + gammas[0] * eta <= 0,
            y1 + 2 * square @ mu + 2 * y == 0,
            _bordered(other, y, eta) >> 0,
        ]
    return optimum(cp.Minimize(t), constraints) / 100
