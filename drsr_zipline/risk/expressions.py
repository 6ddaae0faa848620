"""Put what a user writes in cvxpy into units of about 1.

Solvers and our checks have absolute tolerances, and a user's numbers come in any unit. So each expression is
divided by how much it varies.
"""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression
from cvxpy.atoms.affine.broadcast_to import broadcast_to
from cvxpy.atoms.affine.promote import Promote
from cvxpy.atoms.affine.unary_operators import NegExpression
from cvxpy.atoms.elementwise.power import Power
from cvxpy.constraints import PSD, SOC, Equality, Inequality, NonNeg, Zero

from drsr_zipline.errors import InputError
from drsr_zipline.typing import Array

_PROBES = 5
# Atoms with f(s a, s b, ...) = s f(a, b, ...), and those with f(s a, b) = s^2 f(a, b).
_LINEAR = (cp.abs, cp.Pnorm, cp.norm1, cp.norm_inf, cp.max, cp.min, cp.maximum, cp.minimum, cp.sum_largest)
_SQUARE = (cp.quad_over_lin, cp.QuadForm)


def constraints(built: object, variable: cp.Variable, owner: str) -> list[cp.Constraint]:
    """What a user's function returned, checked and scaled."""
    given: list[Any] = list(built) if isinstance(built, list | tuple) else [built]
    if not all(isinstance(constraint, cp.Constraint) for constraint in given):
        raise InputError(f"A {owner} function must return cvxpy constraints, not {built!r}.")
    problem = cp.Problem(cp.Minimize(0), given)
    if not problem.is_dcp() or _has_integers(problem):
        raise InputError(
            f"A {owner} constraint is not convex by cvxpy's rules (DCP), or has integers. Rewrite it."
        )
    return [_scaled(constraint, variable) for constraint in given]


def concave(expression: cp.Expression, variable: cp.Variable, name: str) -> tuple[cp.Expression, float]:
    """A concave expression, checked and balanced, and the most that an entry of it varies."""
    if not expression.is_concave():
        raise InputError(f"{name} is not concave by cvxpy's rules (DCP). Rewrite it.")
    if _has_integers(cp.Problem(cp.Maximize(cp.sum(expression)))):
        raise InputError(f"{name} has integer variables. Rewrite it without them.")
    return _balanced(expression, variable), float(np.nan_to_num(_spread(expression, variable)).max() or 1.0)


def varying_part(vector: Any) -> cp.Expression:
    """Return a vector without the terms that are added alike to all its entries, as a fee is to each row."""
    if _is_uniform(vector):
        return cp.Constant(np.zeros(vector.shape))
    if isinstance(vector, AddExpression | NegExpression):
        return vector.copy([varying_part(term) for term in vector.args])
    if isinstance(vector, cp.multiply | DivExpression) and any(map(_is_one_number, vector.args)):
        return vector.copy([each if _is_one_number(each) else varying_part(each) for each in vector.args])
    return vector


def _is_uniform(vector: Any) -> bool:
    """Tell whether a vector's entries are surely equal to each other."""
    if vector.is_constant():
        return bool(np.ptp(vector.value) == 0)
    if isinstance(vector, Promote | broadcast_to | cp.multiply | DivExpression | NegExpression):
        return all(map(_is_uniform, vector.args))
    return bool(vector.size == 1)


def _is_one_number(vector: Any) -> bool:
    return vector.is_constant() and _is_uniform(vector)


def _scaled(constraint: cp.Constraint, variable: cp.Variable) -> cp.Constraint:
    if isinstance(constraint, SOC):
        constraint = cp.norm(constraint.args[1], axis=constraint.axis) <= constraint.args[0]
    elif isinstance(constraint, NonNeg | Zero):
        constraint = constraint.expr >= 0 if isinstance(constraint, NonNeg) else constraint.expr == 0
    if isinstance(constraint, PSD):
        return constraint.expr / (np.nan_to_num(_spread(constraint.expr, variable)).max() or 1) >> 0
    if not isinstance(constraint, Inequality | Equality):
        return constraint
    unit = _spread(constraint.expr, variable)
    square = constraint.expr.is_qpwa() and not constraint.expr.is_pwl()  # all but flat near a small cap
    for side in constraint.args:
        if side.is_constant() and side.value is not None:
            size = np.where(np.abs(side.value) > 1e-14 * np.nan_to_num(unit), np.abs(side.value), np.nan)
            unit = np.fmin(unit, np.sqrt(size * unit)) if square else unit
            unit = np.where(np.isnan(unit), 100 * size, unit)  # a cap on the user's own variable
    excess = cp.multiply(1 / np.nan_to_num(unit, nan=1.0, posinf=1.0), _balanced(constraint.expr, variable))
    return excess <= 0 if isinstance(constraint, Inequality) else excess == 0


def _has_integers(problem: cp.Problem) -> bool:
    return problem.is_mixed_integer() or any(isinstance(part, cp.FiniteSet) for part in problem.constraints)


def _balanced(expression: Any, variable: cp.Variable) -> cp.Expression:
    """The same function, with each atom's unit taken out of it: cvxpy makes a variable of every atom."""
    if not expression.args or expression.is_affine():
        return expression
    args = [_balanced(arg, variable) for arg in expression.args]
    degree = expression.p.value if isinstance(expression, Power) else 1 + isinstance(expression, _SQUARE)
    if not isinstance(expression, (*_LINEAR, *_SQUARE, Power)):
        return expression.copy(args)
    scaled = len(args) if isinstance(expression, _LINEAR) else 1
    unit = max(np.nan_to_num(_spread(arg, variable)).max() for arg in args[:scaled]) or 1.0
    return unit**degree * expression.copy([arg / unit for arg in args[:scaled]] + args[scaled:])


def _spread(expression: cp.Expression, variable: cp.Variable) -> Array:
    """How much each entry varies over a few points of the simplex, other variables at 0; else NaN."""
    for other in expression.variables():
        other.save_value(np.zeros(other.shape))
    rng, values = np.random.default_rng(0), []
    for total in np.linspace(0, 1, _PROBES):
        variable.value = total * rng.dirichlet(np.ones(variable.size)) + 1e-3 / variable.size
        with np.errstate(all="ignore"):
            values.append(np.asarray(expression.value, dtype=float))
    finite = np.where(np.isfinite(values), values, np.nan)
    spread = np.fmax.reduce(finite) - np.fmin.reduce(finite)
    return np.where(spread > 0, spread, np.nan)
