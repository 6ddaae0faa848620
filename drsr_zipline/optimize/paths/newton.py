"""Divergences, mixtures, l2 balls and smooth losses: Newton's method on a small model of the risk.

Each step finds the worst-case probabilities at the current weights and solves a quadratic program built
from them. It holds a row for each nearly worst case, the curvature of the set and of the loss, and an exact
hinge for each scenario near a kink. Its multipliers bound the optimum from below, and the true risk of its
answer bounds it from above. From the previous window's answer, two or three steps close the gap.
In a large universe, the model leaves out most of the assets that sit at their lower bounds.
"""

from typing import NamedTuple

import numpy as np

from ...risk.ambiguity.empirical import Reweighting, Worst
from ...risk.ambiguity.transport import Transport
from ...risk.arguments import Array
from ..problem import Guess, Problem, Proof
from ..region import Region
from .linear import Linear, linear
from .quadratic import minimise

_STEPS = 25
_SETBACKS = 6
_FEW = 30  # up to this many assets, the model holds them all


class _Step(NamedTuple):
    """The model's answer, its mix of the cases, and the slopes that it gives the scenarios near a kink."""

    x: Array
    value: float
    mix: Array
    rows: np.ndarray
    slopes: Array
    prices: Array
    poised: int  # how many of those end on their kink


def is_slow(problem: Problem) -> bool:
    """Short sales leave no asset idle. With many, an l2 ball's dense steps cost more than the conic path."""
    goal, shorts = problem.goal, np.count_nonzero(problem.region.lower < 0)
    return isinstance(goal, Transport) and goal.norm == 2 and bool(shorts > max(100, len(goal.points) / 8))


def solve(problem: Problem, proof: Proof, guess: Guess) -> None:
    goal, x = problem.goal, guess.x
    if not isinstance(goal, Reweighting) or (isinstance(goal, Transport) and goal.norm != 2):
        return
    if (parts := linear(problem, x)) is None:
        return

    def objective(x: Array, near: float | None) -> tuple[float, Worst]:
        worst = goal.worst_for(x, near)
        return worst.value + (problem.cost.evaluate(x)[0] if problem.cost else 0), worst

    lower, pulls = problem.region.lower, np.zeros(len(x))
    if len(x) > _FEW:
        pulls = goal.evaluate(x)[1].slope
        if guess.value is None and not lower.any():
            x = _concentrated(problem.region, pulls)
    best, worst = objective(x, guess.value)
    best, mix = best if problem.allows(x) else np.inf, worst.cases[0]
    hinges, setbacks = min(2 * int(np.count_nonzero(x > lower + 1e-6)) + 16, 80), 0
    hinges = max(hinges, len(goal.points) // 100)  # in a long window, a step carries many rows past a kink
    if not goal.fixed and worst.give is None:  # no curvature holds the steps back
        hinges *= 2
    for _ in range(_STEPS):
        if setbacks > _SETBACKS or not np.isfinite(worst.value):
            return
        idle = _idle(x - lower, pulls)
        if (step := _step(goal, parts, x, worst, mix, hinges, idle)) is None and idle.size:
            step = _step(goal, parts, x, worst, mix, hinges, idle[:0])
        if step is None:
            return
        y = problem.region.clip(step.x)
        value, found = objective(y, step.value)
        mix = step.mix if found.give is None else found.cases[0]
        slopes = goal.curve.slope(-(goal.points @ y) - found.value)
        slopes[step.rows] = step.slopes
        cut = (
            goal.moved_cut(slopes, goal.direction(y))
            if isinstance(goal, Transport)
            else goal.cut(mix, slopes)
        )
        others = parts.others(step.prices)
        proof.bound(cut, others)
        pulls = sum((other.slope for other in others), cut.slope)
        if value - proof.lower <= proof.aim:
            proof.offer(y)
            if proof.done:
                return
        if value > best + 1e-9:  # the step outran the model: shorten it, and model more
            hinges, setbacks = 2 * hinges, setbacks + 1
            for _halving in range(6):
                y = (x + y) / 2
                value, found = objective(y, worst.value)
                if value < best:
                    break
        x, best, worst = y, value, found
        if hinges < 2 * step.poised:
            hinges = 3 * step.poised


def _concentrated(region: Region, pulls: Array) -> Array:
    """A first guess that holds only the assets that add least to the risk, as many as their caps need."""
    order = pulls.argsort(kind="stable")
    caps = np.minimum(region.upper[order], region.net[1] / _FEW)
    x = np.empty(len(order))
    x[order] = np.clip(region.net[1] - (caps.cumsum() - caps), 0, caps)
    return x


def _idle(height: Array, pulls: Array) -> np.ndarray:
    """The assets at their lower bounds, but for those most worth buying."""
    resting = np.flatnonzero(height <= 1e-7)
    return resting[pulls[resting].argsort(kind="stable")[max(_FEW, (len(height) - len(resting)) // 2) :]]


def _step(
    goal: Reweighting, parts: Linear, x: Array, worst: Worst, mix: Array, hinges: int, idle: np.ndarray
) -> _Step | None:
    curve, polytope, assets = goal.curve, parts.polytope.copy(), len(x)
    w = -(goal.points @ x) - worst.value
    u, slopes = curve.value(w), curve.slope(w)
    falls = np.column_stack([goal.points, np.ones(len(w))])  # w = -falls (x, t)
    shared = np.append(polytope.weights, polytope.add_variables(worst.value, free=True))
    hessian, toll = _curvature(falls, u, slopes, mix * curve.bend(w), worst.give), np.zeros(assets + 1)
    if isinstance(goal, Transport):  # the gradient and Hessian of its l2 norm
        pull, size = goal.units * goal.direction(x), max(float(np.linalg.norm(goal.units * x)), 1e-6)
        toll[:-1] = goal.penalty * pull
        hessian[:-1, :-1] += goal.penalty / size * (np.diag(goal.units**2) - np.outer(pull, pull))
    hessian /= max(float(mix @ slopes), 1e-6)

    # Near a kink, the loss is its tangent from the left plus a hinge variable.
    beyond = (w[:, None] - curve.kinks).ravel()
    weight = mix + worst.cases[0] + goal.nominal / 3 if worst.give is None else np.ones(len(w))
    nearest = (np.abs(beyond) / np.repeat(weight, len(curve.kinks))).argsort()[:hinges]
    rows, kinks = np.divmod(nearest, max(len(curve.kinks), 1))
    passed = curve.rises[kinks] * (beyond[nearest] > 0)
    slopes = slopes - np.bincount(rows, passed, len(w))
    offsets = u - np.bincount(rows, passed * beyond[nearest], len(w)) - slopes * w
    extra = polytope.add_variables(np.zeros(len(rows)))
    hinge_rows = polytope.add_rows(
        np.column_stack([np.tile(shared, (len(rows), 1)), extra]),
        -np.column_stack([falls[rows], np.ones(len(rows))]),
        curve.kinks[kinks],
    )
    # Where the worst case jumps, the last step's mix keeps the model from going back the way it came.
    cases = worst.cases if goal.fixed or worst.give is not None else np.vstack([worst.cases, mix])
    entries = np.hstack([toll - (cases * slopes) @ falls, cases[:, rows] * curve.rises[kinks]])
    case_rows = polytope.add_rows(np.append(shared, extra), entries, -(cases @ offsets))
    polytope.add_bounds()

    centre, cost = np.append(x, worst.value), np.zeros(len(polytope.guess))
    cost[shared] = -hessian @ centre
    cost[[shared[-1], shared[-1] if parts.cost is None else parts.cost]] += 1
    if (answer := minimise(polytope, cost, hessian, shared, idle)) is None:
        return None
    y, prices = answer
    shares = prices[case_rows]
    if not (np.isfinite(y).all() and shares.sum() > 0):
        return None
    move, mass = y[shared] - centre, shares @ cases
    slopes += np.bincount(rows, prices[hinge_rows], len(w)) / (mass + 1e-300)
    poised = int(np.count_nonzero(np.abs(falls[rows] @ y[shared] + curve.kinks[kinks]) < 1e-6))
    value = y[shared[-1]] + move @ hessian @ move / 2
    return _Step(y[:assets], value, mass / mass.sum(), rows, slopes[rows], prices, poised)


def _curvature(falls: Array, u: Array, slopes: Array, bend: Array, give: Array | None) -> Array:
    """The Hessian in (x, t) of the worst expected loss: the loss bends, and the probabilities give way."""
    hessian = (falls.T * bend) @ falls if bend.any() else np.zeros((falls.shape[1],) * 2)
    if give is not None and give.any():
        # The probabilities keep their sum and their distance, so what 1 and u explain of a change is inert.
        root = np.sqrt(give)
        change = falls * (root * slopes)[:, None]
        for inert in (root, root * (u - give @ u / give.sum())):
            change -= np.outer(inert, inert @ change / (inert @ inert + 1e-300))
        hessian += change.T @ change
    return hessian
