"""What a user writes in cvxpy: constraints, an expression to maximise, or a payoff."""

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
from drsr_zipline.risk import expressions
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Hull, Law, Program, Reweighting, Surface, multiplier
from drsr_zipline.typing import Array, Build


@dataclass(eq=False)
class Built:
    """What a user's function made of one window. Calling it puts other weights in place of its own."""

    weights: cp.Variable
    result: Any
    assets: pd.Index

    def __call__(self, weights: cp.Variable, returns: pd.DataFrame) -> Any:
        same = returns.columns.equals(self.assets)
        given = (
            weights if same else np.equal.outer(np.array(self.assets), np.array(returns.columns)) @ weights
        )
        swap = {id(self.weights): given}
        if isinstance(self.result, list | tuple):
            return [part.tree_copy(swap) for part in self.result]
        return self.result.tree_copy(swap)


def build(function: Build, sample: Sample) -> Built:
    weights = cp.Variable(len(sample.assets))
    name = "A function for Custom, maximize or payoff"
    result = call_user_function(function, name, weights=weights, returns=sample.frame())
    return remember(function, Built(weights, result, sample.assets))


def frozen(function: Build, sample: Sample) -> Build:
    """A function that gives what this one last gave, whatever the user changes later."""
    return copy.deepcopy(recall(function, lambda: build(function, sample)))


class UserLimit(Limit):
    """A user's cvxpy constraints. Their penalty rests on the solver's multipliers alone."""

    is_linear = False

    def __init__(self, built: Built) -> None:
        self.weights = built.weights
        self.constraints = expressions.constraints(built.result, self.weights, "Custom")

    def excess(self, x: Array) -> float:
        self.weights.value = x
        return max((float(np.max(constraint.violation())) for constraint in self.constraints), default=0.0)

    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        if slack is not None:
            return Program(
                [cp.abs(x - self.weights) <= slack, *self.constraints], lambda: Cut(np.zeros(x.size), 0)
            )
        link = x == self.weights

        def penalty() -> Cut:
            slope = np.asarray(link.dual_value)
            return Cut(slope, -slope @ self.weights.value)

        return Program([link, *self.constraints], penalty)


class UserGoal(Surface):
    """Minus a user's concave expression, in its `unit`. Its cuts rest on the solver's multipliers alone."""

    def __init__(self, built: Built) -> None:
        self.weights, expression = built.weights, built.result
        if not (isinstance(expression, cp.Expression) and expression.size == 1):
            raise InputError("The maximize function must return one scalar cvxpy expression of the weights.")
        balanced, self.unit = expressions.concave(expression, self.weights, "The expression to maximize")
        self.expression = balanced / self.unit

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        self.weights.value = x
        return -np.asarray(self.expression.value).item(), Cut(np.zeros_like(x), -np.inf)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        link, top = x == self.weights, -self.expression <= t

        def cut() -> Cut:
            slope = np.asarray(link.dual_value) / (multiplier(top) + 1e-300)
            return Cut(slope, -np.asarray(self.expression.value).item() - slope @ self.weights.value)

        return Program([link, top], cut)


class Payoff(Surface):
    """The risk of a user's concave returns. The slopes of its cuts rest on the solver's multipliers."""

    def __init__(self, inner: Reweighting, weights: cp.Variable, returns: cp.Expression) -> None:
        self.inner, self.weights, self.returns = inner, weights, returns

    def _cut(self, p: Array, slopes: Array, slope: Array | None) -> Cut:
        """The cut at the current weights, from probabilities in the set and tangents of the loss."""
        slopes, intercepts = self.inner.curve.tangent(slopes)
        q = p * slopes
        if slope is None:
            gradient = (q @ self.returns).grad.get(self.weights, 0.0)
            dense = gradient.toarray() if issparse(gradient) else gradient or 0.0
            slope = -np.broadcast_to(np.ravel(dense), self.weights.shape) / q.sum()
        value = (p @ intercepts - q @ np.asarray(self.returns.value)) / q.sum()
        law = Law(self.inner.points[:, : self.weights.size], p, self.inner.rows)
        return Cut(slope, float(value - slope @ np.asarray(self.weights.value)), lambda: law)

    def _losses(self, x: Array) -> Array:
        self.weights.value = x
        with np.errstate(all="ignore"):
            losses = -np.asarray(self.returns.value, dtype=float)
        if not np.isfinite(losses).all():
            raise SolverError("The payoff is not finite at these weights. Add Bounds that keep it so.")
        return losses

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        t, cases, _ = self.inner.worst(losses := self._losses(x))
        return t, self._cut(cases[0], self.inner.curve.slope(losses - t), None)

    def relaxation(self, points: Sequence[Array]) -> Surface:
        inner = self.inner
        if inner.corners is not None:
            return self
        cases = [inner.worst(self._losses(x)).cases[0] for x in points]
        return Payoff(
            Hull(inner.points, inner.nominal, inner.curve, inner.rows, cases), self.weights, self.returns
        )

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        # Its own variable, since a problem may hold this risk twice.
        weights, returns = cp.Variable(x.size), cp.Variable(self.returns.size)
        link, below = x == weights, returns <= self.returns.tree_copy({id(self.weights): weights})
        u, constraints, read = self.inner.scenario_losses(returns, t)
        limits, repair = self.inner.acceptable(u)

        def cut() -> Cut:
            (mass, slopes), self.weights.value = read(), weights.value
            slope = np.asarray(link.dual_value) / (multiplier(below).sum() + 1e-300)
            return self._cut(repair(mass / mass.sum()), slopes, slope)

        return Program([link, below, *constraints, *limits], cut)
