"""Proximal Newton steps, for divergences, mixtures, l2 balls and smooth losses. Each step solves

    minimise    t + cost(x) + d'Hd / 2    over d = (x, t) - current
    subject to  g_k'd + c_k + sum_i p_ki max(a_i'd + b_i, 0) <= 0  for each nearly worst case k,
                x in the polytope

Only the scenarios nearest a kink of the loss keep their hinge; the rest are linear in g. H is the curvature
of the set and of the loss. The multipliers bound the optimum from below, and the true risk of the answer
bounds it from above. From the previous window's answer, two or three steps close the gap. In a large
universe, most of the assets that sit at their lower bounds stay out of the active set.
"""

from typing import NamedTuple

import numpy as np

from drsr_zipline.optimize.solver.methods.base import Form, Method, form
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.quadratic import minimise
from drsr_zipline.optimize.solver.region import Region
from drsr_zipline.risk.surface import Reweighting, Worst
from drsr_zipline.typing import Array

_STEPS = 25
_BACKTRACKS = 6
_FEW = 30  # up to this many assets, the model holds them all


class _Step(NamedTuple):
    """The model's answer, its mix of the cases, and the slopes that it gives the scenarios near a kink."""

    x: Array
    value: float
    mix: Array
    rows: np.ndarray
    slopes: Array
    multipliers: Array
    active: int  # how many of those hinges are active


class Newton(Method):
    name = "newton"

    def takes(self, problem: Problem) -> bool:
        if (goal := problem.goal.reweighting) is None or goal is not problem.goal:
            return False
        if not (goal.closed_form and problem.writable):
            return False
        # Short sales leave no asset at its bound. With many, an l2 ball's dense steps cost too much.
        few = np.count_nonzero(problem.region.lower < 0) <= max(100, len(goal.points) / 8)
        return goal.regulariser is None or (goal.regulariser.order == 2 and bool(few))

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        goal, x, parts = problem.goal.reweighting, guess.x, form(problem, guess.x)
        assert goal

        def objective(x: Array, near: float | None) -> tuple[float, Worst]:
            worst = goal.worst_for(x, near)
            return worst.value + (problem.cost.evaluate(x)[0] if problem.cost else 0), worst

        lower, gradient = problem.region.lower, np.zeros(len(x))
        if len(x) > _FEW:
            gradient = goal.evaluate(x)[1].slope
            if guess.value is None and not lower.any():
                x = _concentrated(problem.region, gradient)
        best, worst = objective(x, guess.value)
        best, mix = best if problem.allows(x) else np.inf, worst.cases[0]
        hinges, backtracks = min(2 * int(np.count_nonzero(x > lower + 1e-6)) + 16, 80), 0
        hinges = max(hinges, len(goal.points) // 100)  # in a long window, a step crosses many kinks
        if not goal.fixed and worst.sensitivity is None:  # no curvature holds the steps back
            hinges *= 2
        for _ in range(_STEPS):
            if backtracks > _BACKTRACKS or not np.isfinite(worst.value):
                return
            inactive = _inactive(x - lower, gradient)
            if (step := _step(goal, parts, x, worst, mix, hinges, inactive)) is None and inactive.size:
                step = _step(goal, parts, x, worst, mix, hinges, inactive[:0])
            if step is None:
                return
            y = problem.region.clip(step.x)
            value, found = objective(y, step.value)
            mix = step.mix if found.sensitivity is None else found.cases[0]
            slopes = goal.curve.slope(-(goal.points @ y) - found.value)
            slopes[step.rows] = step.slopes
            cut = goal.cut_along(mix, slopes, goal.regulariser.direction(y) if goal.regulariser else y)
            others = parts.others(step.multipliers)
            proof.bound(cut, others)
            gradient = sum((other.slope for other in others), cut.slope)
            if value - proof.lower <= proof.aim:
                proof.offer(y)
                if proof.done:
                    return
            if value > best + 1e-9:  # the step outran the model: shorten it, and model more
                hinges, backtracks = 2 * hinges, backtracks + 1
                for _halving in range(6):
                    y = (x + y) / 2
                    value, found = objective(y, worst.value)
                    if value < best:
                        break
            x, best, worst = y, value, found
            if hinges < 2 * step.active:
                hinges = 3 * step.active


def _concentrated(region: Region, gradient: Array) -> Array:
    """A first guess that holds only the assets that add least to the risk, as many as their caps need."""
    order = gradient.argsort(kind="stable")
    caps = np.minimum(region.upper[order], region.net[1] / _FEW)
    x = np.empty(len(order))
    x[order] = np.clip(region.net[1] - (caps.cumsum() - caps), 0, caps)
    return x


def _inactive(height: Array, gradient: Array) -> np.ndarray:
    """The assets at their lower bounds, but for those most worth buying."""
    resting = np.flatnonzero(height <= 1e-7)
    return resting[gradient[resting].argsort(kind="stable")[max(_FEW, (len(height) - len(resting)) // 2) :]]


def _step(
    goal: Reweighting, parts: Form, x: Array, worst: Worst, mix: Array, hinges: int, inactive: np.ndarray
) -> _Step | None:
    curve, polytope, assets = goal.curve, parts.polytope.copy(), len(x)
    w = -(goal.points @ x) - worst.value
    u, slopes = curve.value(w), curve.slope(w)
    jacobian = np.column_stack([goal.points, np.ones(len(w))])  # of -w in (x, t)
    shared = np.append(polytope.weights, polytope.add_variables(worst.value, free=True))
    hessian, norm_gradient = (
        _curvature(jacobian, u, slopes, mix * curve.curvature(w), worst.sensitivity),
        np.zeros(assets + 1),
    )
    if norm := goal.regulariser:  # the gradient and Hessian of its l2 norm
        direction, size = norm.units * norm.direction(x), max(float(np.linalg.norm(norm.units * x)), 1e-6)
        norm_gradient[:-1] = norm.weight * direction
        hessian[:-1, :-1] += norm.weight / size * (np.diag(norm.units**2) - np.outer(direction, direction))
    hessian /= max(float(mix @ slopes), 1e-6)

    # Near a kink, the loss is its tangent from the left plus a hinge variable.
    beyond = (w[:, None] - curve.kinks).ravel()
    weight = mix + worst.cases[0] + goal.nominal / 3 if worst.sensitivity is None else np.ones(len(w))
    nearest = (np.abs(beyond) / np.repeat(weight, len(curve.kinks))).argsort()[:hinges]
    rows, kinks = np.divmod(nearest, max(len(curve.kinks), 1))
    passed = curve.jumps[kinks] * (beyond[nearest] > 0)
    slopes = slopes - np.bincount(rows, passed, len(w))
    offsets = u - np.bincount(rows, passed * beyond[nearest], len(w)) - slopes * w
    extra, hinge_rows = polytope.add_hinges(shared, -jacobian[rows], curve.kinks[kinks])
    # Where the worst case jumps, the last step's mix keeps the model from going back the way it came.
    cases = worst.cases if goal.fixed or worst.sensitivity is not None else np.vstack([worst.cases, mix])
    entries = np.hstack([norm_gradient - (cases * slopes) @ jacobian, cases[:, rows] * curve.jumps[kinks]])
    case_rows = polytope.add_rows(np.append(shared, extra), entries, -(cases @ offsets))
    polytope.add_bounds()

    centre, cost = np.append(x, worst.value), np.zeros(len(polytope.guess))
    cost[shared] = -hessian @ centre
    cost[[shared[-1], shared[-1] if parts.cost is None else parts.cost]] += 1
    if (answer := minimise(polytope, cost, hessian, shared, inactive)) is None:
        return None
    y, multipliers = answer
    shares = multipliers[case_rows]
    if not (np.isfinite(y).all() and shares.sum() > 0):
        return None
    move, mass = y[shared] - centre, shares @ cases
    slopes += np.bincount(rows, multipliers[hinge_rows], len(w)) / (mass + 1e-300)
    active = int(np.count_nonzero(np.abs(jacobian[rows] @ y[shared] + curve.kinks[kinks]) < 1e-6))
    value = y[shared[-1]] + move @ hessian @ move / 2
    return _Step(y[:assets], value, mass / mass.sum(), rows, slopes[rows], multipliers, active)


def _curvature(
    jacobian: Array, u: Array, slopes: Array, curvature: Array, sensitivity: Array | None
) -> Array:
    """The Hessian in (x, t) of the worst expected loss: the loss curves, and the probabilities shift."""
    hessian = (jacobian.T * curvature) @ jacobian if curvature.any() else np.zeros((jacobian.shape[1],) * 2)
    if sensitivity is not None and sensitivity.any():
        # The probabilities keep their sum and their distance, so take out what 1 and u explain.
        root = np.sqrt(sensitivity)
        change = jacobian * (root * slopes)[:, None]
        for constant in (root, root * (u - sensitivity @ u / sensitivity.sum())):
            change -= np.outer(constant, constant @ change / (constant @ constant + 1e-300))
        hessian += change.T @ change
    return hessian
