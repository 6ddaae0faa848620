"""The programs that choose weights, in which duality has replaced the worst case."""

import cvxpy as cp
import numpy as np

from textbook.basics import DUAL, PIECES, lines, optimum, simplex


def acceptable(returns, x, t, radius=0.0, norm=1):
    """Return the constraint that the risk of x over a Kantorovich ball is at most t.

    It is (5.69) with each of its extra variables at its least value.
    """
    mean_loss = cp.sum(lines(-np.asarray(returns) @ x - t)) / len(returns)
    steepest = max(a for a, _ in PIECES)
    return mean_loss + radius * steepest * cp.norm(x, DUAL[norm]) <= 1


def least_risk(returns, rules=simplex, radius=0.0, norm=1):
    """Return the optimum of (5.69) over the weights that `rules` allows."""
    x = cp.Variable(returns.shape[1])
    t = cp.Variable()
    return optimum(cp.Minimize(t), [acceptable(returns, x, t, radius=radius, norm=norm), *rules(x)])


def moment_sdp(mean, covariance, gammas=None, weights=None):
    """Return the least long-only risk under `moment_constraints`, or the risk of the given weights."""
    x = cp.Variable(len(mean))
    t = cp.Variable()
    allowed = simplex(x) if weights is None else [x == weights]

    # An SDP solver needs numbers near 1. So the program is in percent, and the level is taken off the loss.
    constraints = moment_constraints(
        x,
        t,
        mean=100 * np.asarray(mean),
        covariance=1e4 * np.asarray(covariance),
        gammas=gammas,
        pieces=[(a, 100 * (b - 1)) for a, b in PIECES],
        level=0,
    )
    return optimum(cp.Minimize(t), allowed + constraints) / 100


def moment_constraints(x, t, *, mean, covariance, gammas, pieces, level):
    """Return the constraints that the risk of x is at most t, over all distributions with these moments.

    They are (5.67) if `gammas` is None, and else (3.13), which lets the moments vary. Both ask for a
    quadratic y0 + y1'r + r'Y2 r that lies above the loss, and whose worst mean is within the level.
    """
    assets = len(mean)
    y0 = cp.Variable()
    y1 = cp.Variable(assets)
    y2 = cp.Variable((assets, assets), symmetric=True)

    if gammas is None:
        second_moment = np.outer(mean, mean) + covariance
        constraints = [y0 + y1 @ mean + cp.trace(y2 @ second_moment) <= level]
    else:
        gamma1, gamma2 = gammas
        drift = cp.Variable((assets + 1, assets + 1), PSD=True)  # the multiplier of the mean's ellipsoid
        spread = cp.trace(covariance @ (gamma2 * y2 + drift[:-1, :-1]))
        y = drift[:-1, -1]
        worst_mean = spread + y0 - mean @ y2 @ mean - 2 * mean @ y + gamma1 * drift[-1, -1]
        constraints = [worst_mean <= level, y1 + 2 * y2 @ mean + 2 * y == 0]

    # The quadratic lies above a piece everywhere just when the matrix of their difference is semidefinite.
    for a, b in pieces:
        side = cp.reshape((y1 + a * x) / 2, (assets, 1), order="C")
        corner = cp.reshape(y0 + a * t - b, (1, 1), order="C")
        constraints.append(cp.bmat([[y2, side], [side.T, corner]]) >> 0)
    return constraints
