"""A quadratic objective over a polytope and its cones, solved with no modelling layer.

This file takes the fixed variables out of the program, and chooses the solver that should be the faster.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from drsr_zipline.optimize.solver.kernels import dense, sparse
from drsr_zipline.optimize.solver.kernels.sparse import Triplets
from drsr_zipline.optimize.solver.kernels.standard_form import (
    EQUATION,
    INEQUALITY,
    WITHIN_CONE,
    Answer,
    HingeIndex,
    SolvedBy,
    StandardForm,
)
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.typing import Array

# With fewer entries than this in its rows, a program is never faster on the dense solver.
_SMALL_PROGRAM = 5000
# A row that the fixed variables alone decide may be broken by this much, which is rounding.
_ROUNDING = 1e-9

# A rough model of the seconds that one iteration takes. It chooses a solver, so an error costs only time.
# The dense solver's arithmetic is so much faster that only its fixed cost in Python is counted.
_DENSE_SECONDS = 1.2e-3
_SPARSE_FLOPS_PER_SECOND = 1.5e9
_SPARSE_SECONDS_PER_ENTRY = 5e-8
_SPARSE_SECONDS_PER_ROW = 5e-7
# A row or a Hessian with more than this share of its entries fills a sparse factor as a dense one would.
_FULL_SHARE = 1 / 4


class Hessian(NamedTuple):
    """The curvature of an objective in the variables at some `positions`. A vector stands for a diagonal."""

    values: Array
    positions: np.ndarray

    def times(self, vector: Array) -> Array:
        """Return the Hessian times a vector over its positions."""
        if self.values.ndim == 1:
            return self.values * vector
        return self.values @ vector


class _Reduction(NamedTuple):
    """A program without its fixed variables, and which of the variables and rows are left in it."""

    program: StandardForm
    variables: np.ndarray
    rows: np.ndarray


def minimise(
    polytope: Polytope,
    cost: Array,
    *,
    tolerance: float,
    hessian: Hessian | None = None,
    inactive: np.ndarray | None = None,
) -> Answer | None:
    """Return the minimiser of cost'y + y'Py / 2 over a polytope, or None if there is no feasible point.

    P is the `hessian`, or 0. The `inactive` variables stay at their lower bounds, as do those whose bounds
    are equal. The answer may be inaccurate: it is only an offer, which a proof checks.
    """
    starts, positions, values, limits, is_equation = polytope.arrays()
    cone_sizes = _cone_sizes(polytope, is_equation)
    triangle = _upper_triangle(hessian)
    is_fixed = polytope.lower == polytope.upper
    if inactive is not None:
        is_fixed[inactive] = True

    if not is_fixed.any() and len(values) < _SMALL_PROGRAM:
        # Building SciPy's matrices would take as long as the solve.
        rows = np.arange(len(limits)).repeat(np.diff(starts))
        matrix = Triplets(rows, positions, values)
        return sparse.solve_triplets(
            triangle=triangle,
            cost=cost,
            matrix=matrix,
            limits=limits,
            cone_sizes=cone_sizes,
            tolerance=tolerance,
        )

    size = len(cost)
    program = StandardForm(
        triangle=csc_array((triangle.values, (triangle.rows, triangle.columns)), shape=(size, size)),
        cost=cost,
        matrix=csr_array((values, positions, starts), shape=(len(limits), size)),
        limits=limits,
        cone_sizes=cone_sizes,
    )
    return _solve_for_free_variables(program, polytope, is_fixed, tolerance)


def _cone_sizes(polytope: Polytope, is_equation: np.ndarray) -> np.ndarray:
    """Return the `cone_sizes` of a `StandardForm` for the rows of a polytope."""
    cone_sizes = np.where(is_equation, EQUATION, INEQUALITY)
    for start, length in polytope.cones:
        cone_sizes[start] = length
        cone_sizes[start + 1 : start + length] = WITHIN_CONE
    return cone_sizes


def _upper_triangle(hessian: Hessian | None) -> Triplets:
    """Return the upper triangle of P, over all the variables."""
    if hessian is None:
        return Triplets(rows=np.empty(0, int), columns=np.empty(0, int), values=np.empty(0))
    values, positions = hessian
    if values.ndim == 1:
        return Triplets(positions, positions, values)
    rows, columns = np.nonzero(np.triu(values))
    return Triplets(positions[rows], positions[columns], values[rows, columns])


def _solve_for_free_variables(
    program: StandardForm, polytope: Polytope, is_fixed: np.ndarray, tolerance: float
) -> Answer | None:
    """Solve a polytope's program without its fixed variables, and return the answer with them put back."""
    y = np.where(is_fixed, polytope.lower, 0)
    reduction = _without_fixed_variables(program, polytope, is_fixed, y)
    if reduction is None:
        return None

    answer = _solve_by_faster_solver(reduction, polytope, tolerance)
    if answer is None:
        return None

    y[reduction.variables] = answer.y
    multipliers = np.zeros(len(program.limits))
    multipliers[reduction.rows] = answer.multipliers
    return Answer(y, multipliers, answer.solved_by)


def _solve_by_faster_solver(reduction: _Reduction, polytope: Polytope, tolerance: float) -> Answer | None:
    """Solve a reduced program by whichever solver should be faster, and by Clarabel if `dense` gives up."""
    program = reduction.program
    hinge_count = sum(len(variables) for variables, _, _ in polytope.hinges)
    if not _is_dense_faster(program, hinge_count):
        return sparse.solve(program, tolerance)

    answer = dense.solve(program, _locate_hinges(polytope, reduction), tolerance)
    if answer is not None:
        return answer

    # The dense solver cannot tell an infeasible program from a hard one. Clarabel can.
    answer = sparse.solve(program, tolerance)
    if answer is None:
        return None
    return answer._replace(solved_by=SolvedBy.SPARSE_AS_FALLBACK)


def _without_fixed_variables(
    program: StandardForm, polytope: Polytope, is_fixed: np.ndarray, y: Array
) -> _Reduction | None:
    """Return the program in the free variables alone, or None if the fixed ones already break a row.

    `y` has the value of each fixed variable, and 0 for the others.
    """
    free = np.flatnonzero(~is_fixed)
    if not is_fixed.any():
        return _Reduction(program, free, rows=np.arange(len(program.limits)))

    # The fixed variables add Py to the cost, where P = U + U' - diag(U), and take Ay from the limits.
    triangle = program.triangle
    cost = program.cost + triangle @ y + y @ triangle - triangle.diagonal() * y
    limits = program.limits - program.matrix @ y
    matrix = program.matrix[:, free]

    # A row with no variable left is dropped, unless it starts a cone or adds a constant to a cone's length.
    cone_sizes = program.cone_sizes.copy()
    has_variables = np.diff(matrix.indptr) > 0
    is_constant_in_cone = (cone_sizes == WITHIN_CONE) & (limits != 0)
    is_kept = has_variables | is_constant_in_cone | (cone_sizes > 1)
    for start, length in polytope.cones:
        cone_sizes[start] = is_kept[start : start + length].sum()

    slack = np.where(program.cone_sizes == EQUATION, -np.abs(limits), limits)
    if (slack[~is_kept] < -_ROUNDING).any():
        return None

    rows = np.flatnonzero(is_kept)
    reduced = StandardForm(
        triangle=triangle[free][:, free],
        cost=cost[free],
        matrix=matrix[rows],
        limits=limits[rows],
        cone_sizes=cone_sizes[rows],
    )
    return _Reduction(reduced, free, rows)


def _locate_hinges(polytope: Polytope, reduction: _Reduction) -> HingeIndex:
    """Return where a polytope's hinges are among the variables and rows that a reduction has left."""
    variables = [np.empty(0, int)]
    up_rows = [np.empty(0, int)]
    down_rows = [np.empty(0, int)]
    for positions, up, down in polytope.hinges:
        variables.append(positions)
        up_rows.append(np.arange(up.start, up.stop))
        down_rows.append(np.arange(down.start, down.stop))
    return HingeIndex(
        variables=reduction.variables.searchsorted(np.concatenate(variables)),
        up_rows=reduction.rows.searchsorted(np.concatenate(up_rows)),
        down_rows=reduction.rows.searchsorted(np.concatenate(down_rows)),
    )


def _is_dense_faster(program: StandardForm, hinge_count: int) -> bool:
    """Return whether an iteration of the dense solver should take less time than one of Clarabel."""
    matrix = program.matrix
    row_count, variable_count = matrix.shape
    core_count = variable_count - hinge_count  # Hinges cost either solver next to nothing.
    full_rows = int((np.diff(matrix.indptr) > _FULL_SHARE * core_count).sum())

    # A sparse factor fills in a square block, whose side is the smaller side of the full rows. A full Hessian
    # leaves it no choice.
    has_full_hessian = program.triangle.nnz > _FULL_SHARE * core_count**2
    block_side = core_count if has_full_hessian else min(full_rows, core_count)
    flops = max(full_rows, core_count) * block_side**2

    sparse_seconds = (
        flops / _SPARSE_FLOPS_PER_SECOND
        + _SPARSE_SECONDS_PER_ENTRY * matrix.nnz
        + _SPARSE_SECONDS_PER_ROW * row_count
    )
    return bool(sparse_seconds > _DENSE_SECONDS)
