"""What a user writes in cvxpy: constraints, an expression to maximise, or a payoff.

The package cannot look inside these. It evaluates them by setting the value of their variable. To bound them,
it links that variable to the problem's weights by an equation, whose multiplier is a subgradient. So their
part of a lower bound is only as accurate as the solver's multipliers.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.sparse import issparse

from drsr_zipline.errors import InputError, SolverError
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.optimize.snapshots import recall, remember
from drsr_zipline.optimize.solver.limits import Limit
from drsr_zipline.optimize.solver.terms import TINY
from drsr_zipline.risk import expressions
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Hull, Law, Program, Reweighting, Surface, multiplier
from drsr_zipline.typing import Array, Build


@dataclass(eq=False)
class Built:
    """The `result` that a user's function gave on one window, in a variable of `weights` for some `assets`.

    It can be called as the function was, and so can stand in for it.
    """

    weights: cp.Variable
    result: Any
    assets: pd.Index

    def __call__(self, weights: cp.Variable, returns: pd.DataFrame) -> Any:
        """Return a copy of the result in other weights, which are those of the columns of `returns`."""
        aligned: cp.Expression = weights
        if not returns.columns.equals(self.assets):
            # Match by ticker. An asset that is no longer among the columns gets a weight of 0.
            is_same_asset = np.equal.outer(np.array(self.assets), np.array(returns.columns))
            aligned = is_same_asset @ weights

        substitution = {id(self.weights): aligned}
        if isinstance(self.result, list | tuple):
            return [part.tree_copy(substitution) for part in self.result]
        return self.result.tree_copy(substitution)


def build_on_sample(function: Build, sample: Sample) -> Built:
    """Call a user's function on a new variable of weights and the sample's returns, and keep its result."""
    weights = cp.Variable(len(sample.assets))
    name = "A function for Custom, maximize or payoff"
    result = call_user_function(function, name, weights=weights, returns=sample.frame())
    return remember(function, Built(weights, result, sample.assets))


def freeze(function: Build, sample: Sample) -> Build:
    """Return a stand-in for a user's function that repeats its last result, whatever changes later."""
    built = recall(function, lambda: build_on_sample(function, sample))
    return copy.deepcopy(built)


class UserLimit(Limit):
    """A user's cvxpy constraints."""

    is_linear = False

    def __init__(self, built: Built) -> None:
        self.weights = built.weights
        self.constraints = expressions.scale_constraints(built.result, self.weights, "Custom")

    def excess(self, x: Array) -> float:
        self.weights.value = x
        breaches = [float(np.max(constraint.violation())) for constraint in self.constraints]
        return max(breaches, default=0.0)

    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        if slack is not None:
            # The constraints themselves cannot be widened, so x may be that far from weights that meet them.
            near = cp.abs(x - self.weights) <= slack
            return Program([near, *self.constraints], lambda: Cut(np.zeros(x.size), 0))

        link = x == self.weights

        def read_penalty() -> Cut:
            # The link's multiplier is a normal to the user's set, at the answer.
            normal = np.asarray(link.dual_value)
            return Cut(normal, -normal @ self.weights.value)

        return Program([link, *self.constraints], read_penalty)


class UserGoal(Surface):
    """Minus a user's concave expression, divided by its `unit` so that it is about 1."""

    def __init__(self, built: Built) -> None:
        self.weights = built.weights
        expression = built.result
        if not (isinstance(expression, cp.Expression) and expression.size == 1):
            raise InputError("The maximize function must return one scalar cvxpy expression of the weights.")
        balanced, self.unit = expressions.scale_concave(
            expression, self.weights, "The expression to maximize"
        )
        self.expression = balanced / self.unit

    def _current_value(self) -> float:
        """Return the goal at the value that the variable of weights now has."""
        return -np.asarray(self.expression.value).item()

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        self.weights.value = x
        # Without a solve there is no subgradient, so the cut is one that proves nothing.
        return self._current_value(), Cut(np.zeros_like(x), -np.inf)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        link = x == self.weights
        epigraph = -self.expression <= t

        def read_cut() -> Cut:
            slope = np.asarray(link.dual_value) / (multiplier(epigraph) + TINY)
            return Cut(slope, self._current_value() - slope @ self.weights.value)

        return Program([link, epigraph], read_cut)


class Payoff(Surface):
    """The risk of a user's `returns`, which are a concave expression of the `weights` for each scenario.

    `inner` is the risk of the plain returns. It lends its loss and its set of probabilities.
    """

    def __init__(self, inner: Reweighting, weights: cp.Variable, returns: cp.Expression) -> None:
        self.inner = inner
        self.weights = weights
        self.returns = returns

    def _cut(self, p: Array, loss_slopes: Array, slope: Array | None = None) -> Cut:
        """Return the cut at the current weights, from probabilities p in the set and tangents of the loss.

        With the tangents a_i w + b_i in place of the loss, the risk is (p'b - q'returns) / sum(q), where
        q = p a. The cut is a tangent of that. Its `slope` is given by a solve, or else is cvxpy's gradient.
        """
        loss_slopes, intercepts = self.inner.curve.tangent(loss_slopes)
        q = p * loss_slopes
        if slope is None:
            slope = -self._gradient(q @ self.returns) / q.sum()
        value = (p @ intercepts - q @ np.asarray(self.returns.value)) / q.sum()
        offset = float(value - slope @ np.asarray(self.weights.value))
        law = Law(self.inner.points[:, : self.weights.size], p, self.inner.rows)
        return Cut(slope, offset, lambda: law)

    def _gradient(self, expression: cp.Expression) -> Array:
        """Return the gradient of a scalar expression at the current weights, or 0 where cvxpy has none."""
        gradient = expression.grad.get(self.weights)
        if gradient is None:
            gradient = 0.0
        elif issparse(gradient):
            gradient = gradient.toarray()
        return np.broadcast_to(np.ravel(gradient), self.weights.shape)

    def _losses(self, x: Array) -> Array:
        """Make x the current weights, and return the loss in each scenario."""
        self.weights.value = x
        with np.errstate(all="ignore"):
            losses = -np.asarray(self.returns.value, dtype=float)
        if not np.isfinite(losses).all():
            raise SolverError("The payoff is not finite at these weights. Add Bounds that keep it so.")
        return losses

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        losses = self._losses(x)
        worst = self.inner.worst(losses)
        loss_slopes = self.inner.curve.slope(losses - worst.value)
        return worst.value, self._cut(worst.cases[0], loss_slopes)

    def relaxation(self, points: Sequence[Array]) -> Surface:
        inner = self.inner
        if inner.corners is not None:  # The set is the hull of a few distributions already.
            return self
        worst_cases = [inner.worst(self._losses(x)).cases[0] for x in points]
        hull = Hull(inner.points, inner.nominal, inner.curve, inner.rows, vertices=worst_cases)
        return Payoff(hull, self.weights, self.returns)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        # The payoff is copied into a variable of its own, since a problem may hold this risk twice.
        own_x = cp.Variable(x.size)
        returns = cp.Variable(self.returns.size)
        link = x == own_x
        below_payoff = returns <= self.returns.tree_copy({id(self.weights): own_x})
        losses, loss_constraints, read_scenarios = self.inner.scenario_losses(returns, t)
        set_constraints, repair = self.inner.acceptable(losses)

        def read_cut() -> Cut:
            mass, loss_slopes = read_scenarios()
            self.weights.value = own_x.value
            slope = np.asarray(link.dual_value) / (multiplier(below_payoff).sum() + TINY)
            return self._cut(repair(mass / mass.sum()), loss_slopes, slope)

        return Program([link, below_payoff, *loss_constraints, *set_constraints], read_cut)
