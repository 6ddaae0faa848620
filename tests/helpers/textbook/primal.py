"""Risks and worst cases from their definitions, with no use of duality."""

import cvxpy as cp
import numpy as np
from scipy.optimize import brentq

from textbook.basics import ORDER, PIECES, optimum, simplex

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


def shortfall(loss, level, returns, p=None):
    """Return the risk (1.2) of returns with probabilities p: the cash at which the mean loss is the level."""
    returns = np.asarray(returns)

    def excess_loss(t):
        return np.average(loss(-returns - t), weights=p) - level

    return brentq(excess_loss, -3, 3, xtol=1e-14)


def divergence_mean(values, kind, radius):
    """Return the largest mean of `values` over the ball (3.18) around equal probabilities."""
    p = cp.Variable(len(values))
    q = np.full(len(values), 1 / len(values))
    ball = [*simplex(p), DISTANCES[kind](p, q) <= radius]

    # The values may differ only in their last digits, so the solver is given them standardised.
    standardised = (values - values.mean()) / values.std()
    return values.mean() + values.std() * optimum(cp.Maximize(standardised @ p), ball)


def transport_loss(returns, x, t, radius, norm, faces=None):
    """Return the largest mean loss over plans that split each row among the pieces and move each part.

    `faces` are G and h, if the rows must stay within {r : G r <= h}.
    """
    returns = np.asarray(returns)
    rows = len(returns)
    masses = [cp.Variable((rows, 1), nonneg=True) for _ in PIECES]
    flows = [cp.Variable(returns.shape) for _ in PIECES]  # mass times move
    cost = sum(cp.sum(cp.norm(flow, ORDER[norm], axis=1)) for flow in flows) / rows
    constraints = [sum(masses) == 1, cost <= radius]

    total_loss = 0
    for (a, b), mass, flow in zip(PIECES, masses, flows, strict=True):
        total_loss += (a * (-returns @ x - t) + b) @ mass[:, 0] - a * cp.sum(flow @ x)
        if faces is not None:
            normals, limits = faces
            constraints.append(flow @ normals.T <= cp.multiply(mass, limits - returns @ normals.T))
    return optimum(cp.Maximize(total_loss / rows), constraints)
