"""What a user writes in cvxpy: constraints, or an expression to maximise.

cvxpy's solvers and our checks have absolute tolerances, and a user's numbers come in any unit. So each
expression is divided by how much it varies among portfolios.
"""

import copy
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.atoms.elementwise.power import Power
from cvxpy.constraints import SOC, Equality, Inequality, NonNeg, Zero

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.snapshots import recall, remember
from drsr_zipline.optimize.solver.limits import Limit
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Program, Surface
from drsr_zipline.typing import Array, Build

_PROBES = 5
# Atoms with f(s a, s b, ...) = s f(a, b, ...), and those with f(s a, b) = s^2 f(a, b).
_LINEAR = (cp.abs, cp.Pnorm, cp.norm1, cp.norm_inf, cp.max, cp.min, cp.maximum, cp.minimum, cp.sum_largest)
_SQUARE = (cp.quad_over_lin, cp.QuadForm)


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
    return remember(function, Built(weights, function(weights, sample.frame()), sample.assets))


def frozen(function: Build, sample: Sample) -> Build:
    """A function that gives what this one last gave, whatever the user changes later."""
    return copy.deepcopy(recall(function, lambda: build(function, sample)))


class UserLimit(Limit):
    """A user's cvxpy constraints. Their penalty rests on the solver's multipliers alone."""

    is_linear = False

    def __init__(self, built: Built) -> None:
        self.weights = built.weights
        given = list(built.result) if isinstance(built.result, list | tuple) else [built.result]
        if not all(isinstance(constraint, cp.Constraint) for constraint in given):
            raise InputError(f"A Custom function must return cvxpy constraints, not {built.result!r}.")
        problem = cp.Problem(cp.Minimize(0), given)
        if not problem.is_dcp() or _has_integers(problem):
            raise InputError(
                "A Custom constraint is not convex by cvxpy's rules (DCP), or has integers. Rewrite it."
            )
        self.constraints = [self._scaled(constraint) for constraint in given]

    def _scaled(self, constraint: cp.Constraint) -> cp.Constraint:
        if isinstance(constraint, SOC):
            constraint = cp.norm(constraint.args[1], axis=constraint.axis) <= constraint.args[0]
        elif isinstance(constraint, NonNeg | Zero):
            constraint = constraint.expr >= 0 if isinstance(constraint, NonNeg) else constraint.expr == 0
        if not isinstance(constraint, Inequality | Equality):
            return constraint
        unit = _spread(constraint.expr, self.weights)
        square = constraint.expr.is_qpwa() and not constraint.expr.is_pwl()  # all but flat near a small cap
        for side in constraint.args:
            if side.is_constant() and side.value is not None:
                size = np.where(np.abs(side.value) > 1e-14 * np.nan_to_num(unit), np.abs(side.value), np.nan)
                unit = np.fmin(unit, np.sqrt(size * unit)) if square else unit
                unit = np.where(np.isnan(unit), 100 * size, unit)  # a cap on the user's own variable
        excess = cp.multiply(
            1 / np.nan_to_num(unit, nan=1.0, posinf=1.0), _balanced(constraint.expr, self.weights)
        )
        return excess <= 0 if isinstance(constraint, Inequality) else excess == 0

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
        if not expression.is_concave():
            raise InputError("The expression to maximize is not concave by cvxpy's rules (DCP). Rewrite it.")
        if _has_integers(cp.Problem(cp.Maximize(expression))):
            raise InputError("The expression to maximize has integer variables. Rewrite it without them.")
        self.unit = float(np.nan_to_num(_spread(expression, self.weights), nan=1.0).item())
        self.expression = _balanced(expression, self.weights) / self.unit

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        self.weights.value = x
        return -np.asarray(self.expression.value).item(), Cut(np.zeros_like(x), -np.inf)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        link = x == self.weights

        def cut() -> Cut:
            slope = np.asarray(link.dual_value)
            return Cut(slope, -np.asarray(self.expression.value).item() - slope @ self.weights.value)

        return Program([link, -self.expression <= t], cut)


def _has_integers(problem: cp.Problem) -> bool:
    return problem.is_mixed_integer() or any(isinstance(part, cp.FiniteSet) for part in problem.constraints)


def _balanced(expression: Any, weights: cp.Variable) -> cp.Expression:
    """The same function, with each atom's unit taken out of it: cvxpy makes a variable of every atom."""
    if not expression.args or expression.is_affine():
        return expression
    args = [_balanced(arg, weights) for arg in expression.args]
    degree = expression.p.value if isinstance(expression, Power) else 1 + isinstance(expression, _SQUARE)
    if not isinstance(expression, (*_LINEAR, *_SQUARE, Power)):
        return expression.copy(args)
    scaled = len(args) if isinstance(expression, _LINEAR) else 1
    unit = max(np.nan_to_num(_spread(arg, weights)).max() for arg in args[:scaled]) or 1.0
    return unit**degree * expression.copy([arg / unit for arg in args[:scaled]] + args[scaled:])


def _spread(expression: cp.Expression, weights: cp.Variable) -> Array:
    """How much each entry varies among a few portfolios, other variables at 0. NaN where it does not."""
    for other in expression.variables():
        other.save_value(np.zeros(other.shape))
    rng, values = np.random.default_rng(0), []
    for total in np.linspace(0, 1, _PROBES):
        weights.value = total * rng.dirichlet(np.ones(weights.size)) + 1e-3 / weights.size
        with np.errstate(all="ignore"):
            values.append(np.asarray(expression.value, dtype=float))
    finite = np.where(np.isfinite(values), values, np.nan)
    spread = np.fmax.reduce(finite) - np.fmin.reduce(finite)
    return np.where(spread > 0, spread, np.nan)
