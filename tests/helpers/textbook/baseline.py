"""The paper's programs for any loss and set, as a user would write them: the baseline of the benchmarks.

Each call builds its program afresh, vectorised, and gives it to Clarabel with default settings. Nothing is
centred, scaled or dropped. The package's objects serve only to name the loss and the set.

The published speed-ups are against these very programs. Another form of one, though it had the same optimum,
would take another time.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import drsr_zipline as dz
from textbook.basics import DUAL, lines, simplex
from textbook.dual import moment_constraints


class Answer(NamedTuple):
    """The optimal value (the risk, or the mean under a risk budget) and the weights."""

    value: float
    weights: np.ndarray


def solve(
    returns: np.ndarray,
    risk: dz.ShortfallRisk,
    allowed: Callable[[cp.Variable], list[cp.Constraint]] = simplex,
    budget: float | None = None,
    **settings: Any,
) -> Answer | None:
    """Return the least risk (5.66), or the highest mean within a `budget` (4.59). None if Clarabel fails."""
    x = cp.Variable(returns.shape[1])
    t = cp.Variable()
    constraints = [*allowed(x), *_risk_constraints(returns, risk, x, t)]
    if budget is None:
        problem = cp.Problem(cp.Minimize(t), constraints)
    else:
        problem = cp.Problem(cp.Maximize(returns.mean(axis=0) @ x), [*constraints, t <= budget])

    try:
        with warnings.catch_warnings(action="ignore"):  # an inaccurate solve shows in the status
            problem.solve(solver=cp.CLARABEL, **settings)
    except cp.SolverError:
        return None
    if problem.status != cp.OPTIMAL:
        return None
    return Answer(float(problem.value), x.value)


def pieces_of(loss: Any) -> list[tuple[float, float]]:
    """Return the slope and the intercept of each piece of a piecewise-linear loss."""
    if isinstance(loss, dz.Expectile):
        return [(1 - loss.tau, 0.0), (loss.tau, 0.0)]
    return list(zip(loss.slopes, loss.intercepts, strict=True))


def faces_of(support: Any, assets: int) -> tuple[np.ndarray, np.ndarray]:
    """Return G and h of a support {r : G r <= h}."""
    if isinstance(support, dz.Polyhedron):
        return np.asarray(support.G), np.asarray(support.h)
    normals = np.vstack([np.eye(assets), -np.eye(assets)])
    limits = np.concatenate([np.full(assets, support.upper), -np.full(assets, support.lower)])
    is_finite = np.isfinite(limits)
    return normals[is_finite], limits[is_finite]


def _risk_constraints(returns: np.ndarray, risk: dz.ShortfallRisk, x: Any, t: Any) -> list[cp.Constraint]:
    """Return constraints that hold when the worst expected loss of -x'r - t is at most the level."""
    ball = risk.ambiguity
    rows = len(returns)
    if isinstance(ball, dz.Moments):
        return _moments(returns, risk, x, t)
    if isinstance(ball, dz.Kantorovich):
        return _kantorovich(returns, risk, x, t)

    losses = _loss(risk.loss, -returns @ x - t)
    if isinstance(ball, dz.Mixture):
        groups = np.array_split(np.arange(rows), ball.groups)
        return [cp.sum(losses[group]) / len(group) <= risk.level for group in groups]
    if risk.radius == 0:
        return [cp.sum(losses) / rows <= risk.level]

    # A divergence ball. `shift` is the multiplier of the total probability, and `price` that of the radius.
    s = cp.Variable(rows)
    shift = cp.Variable()
    price = cp.Variable(nonneg=True)
    total, cones = _conjugate(ball.kind, s, price)
    return [losses - shift <= s, shift + ball.radius * price + total / rows <= risk.level, *cones]


def _loss(loss: Any, z: cp.Expression) -> cp.Expression:
    if isinstance(loss, dz.Exponential):
        return cp.exp(loss.beta * z)
    if isinstance(loss, dz.Power):
        return cp.power(cp.pos(z), loss.exponent)
    return lines(z, pieces_of(loss))


def _conjugate(kind: str, s: cp.Expression, k: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
    """Return the sum of k phi*(s_i / k) for a kind of divergence, and the constraints that it needs."""
    z = cp.Variable(s.size)
    k_vector = k * np.ones(s.size)
    if kind == "kl":
        return cp.sum(z - k), [cp.ExpCone(s, k_vector, z)]
    if kind == "burg":
        return cp.sum(cp.rel_entr(k_vector, k - s)), []
    if kind == "j":  # KL plus Burg, whose conjugate is the infimal convolution of theirs
        kl_total, cones = _conjugate("kl", z, k)
        burg_total, _ = _conjugate("burg", s - z, k)
        return kl_total + burg_total, cones
    if kind == "chi2":  # z^2 <= k (k - s)
        return cp.sum(2 * k - 2 * z), [cp.SOC(2 * k - s, cp.vstack([2 * z, s]))]
    if kind == "modified_chi2":
        return cp.quad_over_lin(cp.pos(s + 2 * k), k) / 4 - s.size * k, []
    if kind == "hellinger":  # k^2 <= z (k - s)
        return cp.sum(z - k), [cp.SOC(z + k - s, cp.vstack([2 * k_vector, z - k + s]))]
    return cp.sum(cp.maximum(s, -k)), [s <= k]  # the variation distance


def _kantorovich(returns: np.ndarray, risk: dz.ShortfallRisk, x: Any, t: Any) -> list[cp.Constraint]:
    """Return the constraints of (5.69), or with a support those of the program after (3.40)."""
    ball = risk.ambiguity
    rows, assets = returns.shape
    dual_order = DUAL[ball.order]
    s = cp.Variable(rows)
    price = cp.Variable()  # the multiplier of the radius

    constraints = [ball.radius * price + cp.sum(s) / rows <= risk.level]
    for a, b in pieces_of(risk.loss):
        piece = a * (-returns @ x - t) + b
        if ball.support is None:
            constraints += [piece <= s, cp.norm(a * x, dual_order) <= price]
            continue
        normals, limits = faces_of(ball.support, assets)
        face_prices = cp.Variable((rows, len(limits)), nonneg=True)
        slopes = face_prices @ normals + a * np.ones((rows, 1)) @ cp.reshape(x, (1, assets), order="C")
        room = cp.sum(cp.multiply(face_prices, limits - returns @ normals.T), axis=1)
        constraints += [piece + room <= s, cp.norm(slopes, dual_order, axis=1) <= price]
    return constraints


def _moments(returns: np.ndarray, risk: dz.ShortfallRisk, x: Any, t: Any) -> list[cp.Constraint]:
    gammas = (risk.ambiguity.gamma1, risk.ambiguity.gamma2)
    are_exact = gammas == (0, 1)
    return moment_constraints(
        x,
        t,
        mean=returns.mean(axis=0),
        covariance=np.cov(returns.T, bias=True),
        gammas=None if are_exact else gammas,
        pieces=pieces_of(risk.loss),
        level=risk.level,
    )
