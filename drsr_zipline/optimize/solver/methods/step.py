"""The quadratic model behind one step of `newton`."""

from typing import NamedTuple

import numpy as np

from drsr_zipline.optimize.solver.quadratic import minimise
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.surface import Reweighting, Worst
from drsr_zipline.typing import Array

_WIDE = 100  # beyond this many assets, a dense Hessian of low rank is not worth forming


class Model(NamedTuple):
    """All but the risk: a polytope, the objective's slope in it, the position of the risk t, a tolerance."""

    polytope: Polytope
    slope: Array
    risk: int
    tolerance: float


class Step(NamedTuple):
    """The model's answer, its mix of the cases, and the slopes that it gives the scenarios near a kink."""

    x: Array
    risk: float
    value: float
    mix: Array
    rows: np.ndarray
    slopes: Array
    direction: Array  # a subgradient of the regulariser's norm
    multipliers: Array
    active: int  # how many of those hinges are active


def step(
    goal: Reweighting,
    model: Model,
    x: Array,
    worst: Worst,
    mix: Array,
    weight: float,
    hinges: int,
    inactive: np.ndarray,
) -> Step | None:
    """Solve the model around x. `weight` is the risk's multiplier, and `mix` the last mix of its cases."""
    curve, polytope, assets = goal.curve, model.polytope.copy(), len(x)
    w = -(goal.points @ x) - worst.value
    u, slopes = curve.value(w), curve.slope(w)
    jacobian = np.column_stack([goal.points, np.ones(len(w))])  # of -w in (x, t)
    shared = np.append(polytope.weights, model.risk)
    moving = np.delete(np.arange(assets + 1), inactive)
    factor = _curvature(jacobian, moving, u, slopes, mix * curve.curvature(w), worst.sensitivity)
    centre, total = np.append(x, worst.value)[moving], max(float(mix @ slopes), 1e-6) / weight
    if len(moving) > 2 * len(factor) + _WIDE or not len(factor):  # H is the identity in further variables
        images = polytope.add_variables(np.zeros(len(factor)), free=True)
        index = np.column_stack([np.tile(shared[moving], (len(factor), 1)), images])
        polytope.add_rows(
            index, np.column_stack([factor, -np.ones(len(factor))]), factor @ centre, equal=True
        )
        curved, centre, hessian = images, np.zeros(len(factor)), np.full(len(factor), 1 / total)
    else:
        curved, hessian = shared[moving], factor.T @ factor / total
    times = np.multiply if hessian.ndim == 1 else np.matmul

    # Near a kink, the loss is its tangent from the left plus a hinge variable.
    beyond = (w[:, None] - curve.kinks).ravel()
    likely = mix + worst.cases[0] + goal.nominal / 3 if worst.sensitivity is None else np.ones(len(w))
    nearest = (np.abs(beyond) / np.repeat(likely, len(curve.kinks))).argsort()[:hinges]
    rows, kinks = np.divmod(nearest, max(len(curve.kinks), 1))
    passed = curve.jumps[kinks] * (beyond[nearest] > 0)
    slopes = slopes - np.bincount(rows, passed, len(w))
    offsets = u - np.bincount(rows, passed * beyond[nearest], len(w)) - slopes * w
    extra, hinge_rows = polytope.add_hinges(shared, -jacobian[rows], curve.kinks[kinks])
    # Where the worst case jumps, the last step's mix keeps the model from going back the way it came.
    cases = worst.cases if goal.fixed or worst.sensitivity is not None else np.vstack([worst.cases, mix])
    entries = np.hstack([-(cases * slopes) @ jacobian, cases[:, rows] * curve.jumps[kinks]])
    if norm := goal.regulariser:
        size, subgradient = polytope.add_norm(norm.units, norm.order)
        extra, entries = np.append(extra, size), np.column_stack([entries, [norm.weight]])
    case_rows = polytope.add_rows(np.append(shared, extra), entries, -(cases @ offsets))
    polytope.add_bounds()

    cost = polytope.row(curved, -times(hessian, centre))
    cost[: len(model.slope)] += model.slope
    if (answer := minimise(polytope, cost, hessian, curved, inactive, model.tolerance)) is None:
        return None
    y, multipliers = answer
    shares = multipliers[case_rows]
    if not (np.isfinite(y).all() and shares.sum() > 0):
        return None
    move, mass = y[curved] - centre, shares @ cases
    slopes += np.bincount(rows, multipliers[hinge_rows], len(w)) / (mass + 1e-300)
    active = int(np.count_nonzero(np.abs(jacobian[rows] @ y[shared] + curve.kinks[kinks]) < 1e-6))
    bend = float(move @ times(hessian, move)) / 2
    risk, value = y[model.risk] + bend / weight, float(model.slope @ y[: len(model.slope)]) + bend
    direction = subgradient(multipliers) / (norm.weight * shares.sum()) if norm else x
    return Step(
        y[:assets], risk, value, mass / mass.sum(), rows, slopes[rows], direction, multipliers, active
    )


def _curvature(
    jacobian: Array, moving: np.ndarray, u: Array, slopes: Array, curvature: Array, sensitivity: Array | None
) -> Array:
    """F for the Hessian F'F of the worst expected loss: the loss curves, and the probabilities shift."""
    jacobian = jacobian[:, moving] if len(moving) < jacobian.shape[1] else jacobian
    factor = jacobian[curvature > 0] * np.sqrt(curvature[curvature > 0])[:, None]
    if sensitivity is None or not sensitivity.any():
        return factor
    # The probabilities keep their sum and their distance, so take out what 1 and u explain.
    root = np.sqrt(sensitivity)
    change = jacobian * (root * slopes)[:, None]
    for constant in (root, root * (u - sensitivity @ u / sensitivity.sum())):
        change -= np.outer(constant, constant @ change / (constant @ constant + 1e-300))
    return np.vstack([factor, change]) if len(factor) else change
