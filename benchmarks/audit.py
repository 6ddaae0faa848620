"""The worst expected loss of a portfolio, worked out apart from the package, to check its answers."""

import warnings
from collections.abc import Callable
from contextlib import suppress

import cvxpy as cp
import numpy as np
from helpers import baseline, textbook
from scipy.optimize import brentq, minimize_scalar
from scipy.special import wrightomega

import drsr_zipline as dz

# For each divergence: phi', its inverse, and phi* as a function of s and of that inverse t.
CONJUGATES = {
    "kl": (np.log, np.exp, lambda s, t: np.expm1(s)),
    "burg": (lambda t: 1 - 1 / t, lambda s: 1 / (1 - s), lambda s, t: -np.log1p(-s)),
    "j": (lambda t: np.log(t) + 1 - 1 / t, lambda s: 1 / wrightomega(1 - s), lambda s, t: t + np.log(t) - 1),
    "chi2": (lambda t: 1 - t**-2, lambda s: (1 - s) ** -0.5, lambda s, t: 2 - 2 / t),
    "modified_chi2": (lambda t: 2 * t - 2, lambda s: np.maximum(1 + s / 2, 0), lambda s, t: t**2 - 1),
    "hellinger": (lambda t: 1 - t**-0.5, lambda s: (1 - s) ** -2.0, lambda s, t: s / (1 - s)),
}
_LINEAR = [{"solver": cp.HIGHS, "primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}]
# Clarabel goes as far as it can, since stopping at 1e-9 can leave more error than a check allows.
_TOLERANCES = {f"tol_{name}": 1e-12 for name in ("gap_abs", "gap_rel", "feas")}
_TOLERANCES |= {f"reduced_{name}": 1e-7 for name in _TOLERANCES}
_CONIC = [
    {"solver": cp.CLARABEL, "max_step_fraction": step, "equilibrate_enable": scaled, **_TOLERANCES}
    for step in (0.99, 0.8, 0.5)
    for scaled in (True, False)
]


def covers(returns: np.ndarray, risk: dz.ShortfallRisk, x: np.ndarray) -> Callable[[float], bool]:
    """A test of whether some cash is at least the risk of x."""
    if getattr(risk.ambiguity, "support", None) is None:
        return lambda cash: _worst_loss(returns, risk, x, cash) <= risk.level + 1e-13  # for rounding
    return transported_risk(returns, risk, x).__le__


def risk_of(returns: np.ndarray, risk: dz.ShortfallRisk, x: np.ndarray) -> float:
    """Return the risk of x over a set with no support, where that is within 100% of the risk of cash."""

    def excess_loss(cash: float) -> float:
        return _worst_loss(returns, risk, x, cash) - risk.level

    return brentq(excess_loss, risk.cash - 1, risk.cash + 1, xtol=1e-13)


def transported_risk(returns: np.ndarray, risk: dz.ShortfallRisk, x: np.ndarray) -> float:
    """The risk of x over a Kantorovich ball with a support, by the primal program.

    A plan puts `mass` of each row on each piece of the loss, and moves it by `flow / mass`. The cash that the
    plan needs is a ratio of linear functions, and Charnes and Cooper's change of variables makes that linear:
    everything is multiplied by `total`. Returns are in their deviation, and the cash counts from `risk.cash`.
    """
    ball, (rows, assets), unit = risk.ambiguity, returns.shape, returns.std()
    normals, limits = baseline.faces_of(ball.support, assets)
    room = np.maximum(limits - returns @ normals.T, 0) / unit
    a, b = np.array(baseline.pieces_of(risk.loss)).T
    a, b = a / a.max(), (b - a * risk.cash - risk.level) / (a.max() * unit)
    mass, total = cp.Variable((len(a), rows), nonneg=True), cp.Variable(nonneg=True)
    flows = [cp.Variable((rows, assets)) for _ in a]
    constraints = [
        cp.sum(mass, axis=0) == total,
        cp.sum(a @ mass) == rows,
        sum(cp.sum(cp.norm(flow, ball.order, axis=1)) for flow in flows) <= ball.radius / unit * rows * total,
        *(flow @ normals.T <= cp.diag(mass[j]) @ room for j, flow in enumerate(flows)),
    ]
    moved = sum(slope * cp.sum(flow @ x) for slope, flow in zip(a, flows, strict=True))
    cash = (cp.sum(b @ mass) - a @ mass @ (returns @ x / unit) - moved) / rows
    problem = cp.Problem(cp.Maximize(cash), constraints)
    for settings in _CONIC if ball.order == 2 else _LINEAR:
        with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
            problem.solve(warm_start=False, **settings)
            if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
                return risk.cash + unit * float(problem.value)
    raise ArithmeticError(f"the primal program of the check ended as {problem.status}")


def _worst_loss(returns: np.ndarray, risk: dz.ShortfallRisk, x: np.ndarray, cash: float) -> float:
    ball, lost = risk.ambiguity, -returns @ x - cash
    losses = risk.loss(lost)
    if isinstance(ball, dz.Mixture):
        return max(group.mean() for group in np.array_split(losses, ball.groups))
    if isinstance(ball, dz.Kantorovich):
        steepest = max(baseline.pieces_of(risk.loss))[0]
        x = x * returns.std(axis=0) if ball.units == "volatility" else x
        return losses.mean() + ball.radius * steepest * np.linalg.norm(x, textbook.DUAL[ball.order])
    if isinstance(ball, dz.Divergence) and np.ptp(losses) > 0:
        return _reweighted(losses, ball.kind, ball.radius)
    if isinstance(ball, dz.Moments) and lost.std() > 0:
        return _moments(lost.mean(), lost.std(), risk)
    return losses.mean()


def _least(function: Callable[[float], float], low: float, high: float) -> float:
    return minimize_scalar(function, bounds=(low, high), options={"xatol": 1e-10 * (high - low)}).fun


def _reweighted(losses: np.ndarray, kind: str, radius: float) -> float:
    """The dual of the worst mean over a divergence ball, minimised over its two multipliers."""
    rows, most = len(losses), losses.max()
    if kind == "variation":
        kept = np.clip(np.arange(1, rows + 1) / rows - radius / 2, 0, 1 / rows)
        return kept @ np.sort(losses) + (1 - kept.sum()) * most
    slope, ratio, conjugate = CONJUGATES[kind]

    def dual(log_price: float) -> float:
        price = np.ptp(losses) * np.exp(log_price)
        drop = (most - losses) / price
        top = brentq(lambda top: ratio(top - drop).mean() - 1, -0.1, slope(2.0 * rows), xtol=1e-14)
        return most + price * (radius - top + conjugate(top - drop, ratio(top - drop)).mean())

    return _least(dual, -30, 10)


def _moments(mean: float, deviation: float, risk: dz.ShortfallRisk) -> float:
    """The least worst mean of a parabola that lies above the loss."""
    ball, (a, b) = risk.ambiguity, np.array(baseline.pieces_of(risk.loss)).T
    heights, slopes = a * mean + b, a * deviation

    def given(y1: float) -> float:
        squares = (slopes - y1) ** 2 / 4

        def parabola(log_y2: float) -> float:
            y2 = deviation * np.exp(log_y2)
            return (heights + squares / y2).max() + ball.gamma2 * y2

        return _least(parabola, -25, 8) + np.sqrt(ball.gamma1) * y1

    return _least(given, 0, slopes.max())
