"""Checking what a user writes in cvxpy, and putting it in units of about 1.

Solvers and our checks have absolute tolerances, and a user's numbers come in any unit. So each expression is
divided by its spread: how much it varies as `variable`, which holds weights or probabilities, ranges over the
simplex.
"""

from collections.abc import Sequence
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

# At how many points a spread is measured. Only its order of magnitude matters.
_PROBES = 5
# Each of those points has this much more in all, so that no entry is 0, where a logarithm is not finite.
_PROBE_MARGIN = 1e-3

# A constant side that is below this share of the spread is 0 but for rounding, and so suggests no unit.
_NEGLIGIBLE_BOUND = 1e-14
# Where the spread is unknown, the unit is this many times the bound. A smaller one holds the constraint more
# exactly, and is harder for the solver to meet.
_UNIT_PER_BOUND = 100

# Atoms with f(s a, s b, ...) = s f(a, b, ...) for s > 0.
_DEGREE_ONE_ATOMS = (
    cp.abs,
    cp.Pnorm,
    cp.norm1,
    cp.norm_inf,
    cp.max,
    cp.min,
    cp.maximum,
    cp.minimum,
    cp.sum_largest,
)
# Atoms with f(s a, b) = s^2 f(a, b).
_DEGREE_TWO_ATOMS = (cp.quad_over_lin, cp.QuadForm)


def scale_constraints(built: object, variable: cp.Variable, owner: str) -> list[cp.Constraint]:
    """Return the constraints that a user's function built, checked and scaled. `owner` took that function."""
    written: list[Any] = list(built) if isinstance(built, list | tuple) else [built]
    if not all(isinstance(constraint, cp.Constraint) for constraint in written):
        raise InputError(f"A {owner} function must return cvxpy constraints, not {built!r}.")

    problem = cp.Problem(cp.Minimize(0), written)
    if not problem.is_dcp() or _has_integers(problem):
        raise InputError(
            f"A {owner} constraint is not convex by cvxpy's rules (DCP), or has integers. Rewrite it."
        )
    return [_scale_constraint(constraint, variable) for constraint in written]


def scale_concave(expression: cp.Expression, variable: cp.Variable, name: str) -> tuple[cp.Expression, float]:
    """Return a concave expression, checked and with its atoms scaled, and the most that an entry varies."""
    if not expression.is_concave():
        raise InputError(f"{name} is not concave by cvxpy's rules (DCP). Rewrite it.")
    if _has_integers(cp.Problem(cp.Maximize(cp.sum(expression)))):
        raise InputError(f"{name} has integer variables. Rewrite it without them.")

    balanced = _scale_atoms(expression, variable)
    unit = _common_unit([expression], variable)
    return balanced, float(unit)


def varying_part(vector: Any) -> cp.Expression:
    """Return a vector without the terms that are added alike to all its entries, as a fee is to each row."""
    if _is_uniform(vector):
        return cp.Constant(np.zeros(vector.shape))
    if isinstance(vector, AddExpression | NegExpression):
        return vector.copy([varying_part(term) for term in vector.args])
    if isinstance(vector, cp.multiply | DivExpression) and any(map(_is_one_number, vector.args)):
        factors = [factor if _is_one_number(factor) else varying_part(factor) for factor in vector.args]
        return vector.copy(factors)
    return vector


def _is_uniform(vector: Any) -> bool:
    """Tell whether a vector's entries are surely equal to each other."""
    if vector.is_constant():
        return bool(np.ptp(vector.value) == 0)
    if isinstance(vector, Promote | broadcast_to | cp.multiply | DivExpression | NegExpression):
        return all(map(_is_uniform, vector.args))
    return bool(vector.size == 1)


def _is_one_number(vector: Any) -> bool:
    """Tell whether a vector is a constant with the same number in every entry."""
    return vector.is_constant() and _is_uniform(vector)


def _has_integers(problem: cp.Problem) -> bool:
    """Tell whether a problem has integer variables, or a finite set, which cvxpy writes with them."""
    has_finite_set = any(isinstance(constraint, cp.FiniteSet) for constraint in problem.constraints)
    return problem.is_mixed_integer() or has_finite_set


def _scale_constraint(constraint: cp.Constraint, variable: cp.Variable) -> cp.Constraint:
    """Return the same constraint in units of about 1. A cone of another kind is returned as it is."""
    constraint = _as_comparison(constraint)
    if isinstance(constraint, PSD):
        # One unit serves the whole matrix, since a unit for each entry would change what is semidefinite.
        matrix = constraint.expr / _common_unit([constraint.expr], variable)
        return matrix >> 0
    if not isinstance(constraint, Inequality | Equality):
        return constraint

    units = _entry_units(constraint, variable)
    excess = cp.multiply(1 / units, _scale_atoms(constraint.expr, variable))
    if isinstance(constraint, Inequality):
        return excess <= 0
    return excess == 0


def _as_comparison(constraint: cp.Constraint) -> cp.Constraint:
    """Return a constraint that was written as a cone as a comparison of two sides, if it has that form."""
    if isinstance(constraint, SOC):
        bound, vectors = constraint.args
        return cp.norm(vectors, axis=constraint.axis) <= bound
    if isinstance(constraint, NonNeg):
        return constraint.expr >= 0
    if isinstance(constraint, Zero):
        return constraint.expr == 0
    return constraint


def _entry_units(constraint: Inequality | Equality, variable: cp.Variable) -> Array:
    """Return what to divide each entry of a comparison by. That is its spread, as a rule."""
    units = _spread(constraint.expr, variable)
    is_quadratic = constraint.expr.is_qpwa() and not constraint.expr.is_pwl()

    for side in constraint.args:
        if not side.is_constant() or side.value is None:
            continue
        bound = np.abs(side.value)
        bound = np.where(bound > _NEGLIGIBLE_BOUND * np.nan_to_num(units), bound, np.nan)
        if is_quadratic:
            # A square is all but flat near a small cap: there its slope is about sqrt(cap * spread).
            units = np.fmin(units, np.sqrt(bound * units))
        # An entry with no spread is a cap on a variable of the user's own, and only the cap tells its size.
        units = np.where(np.isnan(units), _UNIT_PER_BOUND * bound, units)

    return np.nan_to_num(units, nan=1.0, posinf=1.0)


def _scale_atoms(expression: Any, variable: cp.Variable) -> cp.Expression:
    """Return the same function, with each atom f(a) written as unit^degree f(a / unit).

    cvxpy makes a variable of every atom, and dividing the whole expression would leave those in any unit.
    """
    if not expression.args or expression.is_affine():
        return expression
    args = [_scale_atoms(arg, variable) for arg in expression.args]

    if isinstance(expression, _DEGREE_ONE_ATOMS):
        degree = 1
        args_to_scale = args
    elif isinstance(expression, _DEGREE_TWO_ATOMS):
        degree = 2
        args_to_scale = args[:1]
    elif isinstance(expression, Power):
        degree = expression.p.value
        args_to_scale = args[:1]
    else:
        return expression.copy(args)  # no factor is known to come out of it

    unit = _common_unit(args_to_scale, variable)
    scaled_args = [arg / unit for arg in args_to_scale]
    other_args = args[len(args_to_scale) :]
    return unit**degree * expression.copy(scaled_args + other_args)


def _common_unit(expressions: Sequence[cp.Expression], variable: cp.Variable) -> float:
    """Return the largest spread of any entry of the expressions, or 1 if none of them varies."""
    largest = max(np.nan_to_num(_spread(expression, variable)).max() for expression in expressions)
    return largest if largest > 0 else 1.0


def _spread(expression: cp.Expression, variable: cp.Variable) -> Array:
    """Return how much each entry varies over a few points of the simplex, or NaN for one that does not.

    The points have sums from 0 to 1, and are seeded. Every other variable is set to 0.
    """
    for other in expression.variables():
        other.save_value(np.zeros(other.shape))

    rng = np.random.default_rng(0)
    values = []
    for total in np.linspace(0, 1, _PROBES):
        shares = rng.dirichlet(np.ones(variable.size))
        variable.value = total * shares + _PROBE_MARGIN / variable.size
        with np.errstate(all="ignore"):
            values.append(np.asarray(expression.value, dtype=float))

    finite_values = np.where(np.isfinite(values), values, np.nan)
    spread = np.fmax.reduce(finite_values) - np.fmin.reduce(finite_values)  # both skip NaN
    return np.where(spread > 0, spread, np.nan)
