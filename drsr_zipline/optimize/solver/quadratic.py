"""A quadratic objective over a polytope and its cones, solved with no modelling layer."""

from typing import NamedTuple

import clarabel
import numpy as np
from scipy.sparse import csc_array, csr_array

from drsr_zipline.optimize.solver import dense
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.typing import Array


class Answer(NamedTuple):
    y: Array
    multipliers: Array


def minimise(
    polytope: Polytope,
    cost: Array,
    hessian: Array | None = None,
    where: np.ndarray | None = None,
    inactive: np.ndarray | None = None,
    tolerance: float = 1e-8,
) -> Answer | None:
    """Minimise cost'y + y[where]' hessian y[where] / 2. None if infeasible.

    A vector is a diagonal `hessian`. The `inactive` variables stay at their lower bounds, as do those whose
    bounds are equal.
    """
    starts, positions, values, limits, equal = polytope.arrays()
    size, hessians = len(cost), _upper_triangle(len(cost), hessian, where)
    matrix = csr_array((values, positions, starts), shape=(len(limits), size))
    cones = np.where(equal, 0, 1)  # as the `sizes` of `dense.solve`
    for start, length in polytope.cones:
        cones[start], cones[start + 1 : start + length] = length, -1
    fixed = polytope.lower == polytope.upper
    if inactive is not None:
        fixed[inactive] = True
    y, multipliers, free = np.where(fixed, polytope.lower, 0), np.zeros(len(limits)), np.flatnonzero(~fixed)
    rows = np.arange(len(limits))
    if fixed.any():
        cost, limits = cost + hessians @ y + y @ hessians - hessians.diagonal() * y, limits - matrix @ y
        matrix, hessians, cost = matrix[:, free], hessians[free][:, free], cost[free]
        used = (np.diff(matrix.indptr) > 0) | ((cones < 0) & (limits != 0)) | (cones > 1)
        for start, length in polytope.cones:
            cones[start] = used[start : start + length].sum()
        if (np.where(equal, -np.abs(limits), limits)[~used] < -1e-9).any():
            return None
        rows = rows[used]
        matrix, limits, cones = matrix[rows], limits[rows], cones[rows]
    answer = None
    if _dense_is_faster(matrix, hessians, sum(len(tops) for tops, _, _ in polytope.hinges)):
        answer = dense.solve(hessians, cost, matrix, limits, cones, _hinges(polytope, free, rows), tolerance)
    if (answer := answer or _clarabel(hessians, cost, matrix, limits, cones, tolerance)) is None:
        return None
    y[free], multipliers[rows] = answer
    return Answer(y, multipliers)


def _upper_triangle(size: int, hessian: Array | None, where: np.ndarray | None) -> csc_array:
    if hessian is None or where is None:
        return csc_array((size, size))
    if hessian.ndim == 1:
        return csc_array((hessian, (where, where)), shape=(size, size))
    column, row = np.nonzero(np.tril(hessian))
    tops = where[column].searchsorted(np.arange(size + 1))
    return csc_array((hessian[row, column], where[row], tops), shape=(size, size))


def _hinges(polytope: Polytope, free: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each hinge's variable and two rows, among those that are kept."""
    found = [
        [free.searchsorted(tops), *(rows.searchsorted(np.r_[part]) for part in parts)]
        for tops, *parts in polytope.hinges
    ]
    return np.hstack([np.empty((3, 0), dtype=int), *map(np.array, found)])


def _dense_is_faster(matrix: csr_array, hessians: csc_array, hinges: int) -> bool:
    """By the seconds of one iteration. Dense arithmetic is many times as fast, but starts slower."""
    core = matrix.shape[1] - hinges
    full = np.diff(matrix.indptr) > core / 4
    rows = int(full.sum())
    filled = core if hessians.nnz > core**2 / 4 else min(rows, core)
    sparse = max(rows, core) * filled**2 / 1.5e9 + 5e-8 * matrix.nnz + 5e-7 * len(full)
    return bool(sparse > 1.2e-3)


def _clarabel(
    hessians: csc_array, cost: Array, matrix: csr_array, limits: Array, sizes: np.ndarray, tolerance: float
) -> tuple[Array, Array] | None:
    edges = np.flatnonzero((sizes > 1) | ((sizes >= 0) & (np.diff(sizes, prepend=-1) != 0)))
    kinds = clarabel.ZeroConeT, clarabel.NonnegativeConeT, clarabel.SecondOrderConeT
    lengths = np.diff(edges, append=len(sizes)).tolist()
    cones = [kinds[min(sizes[start], 2)](length) for start, length in zip(edges, lengths, strict=True)]
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.equilibrate_enable = settings.presolve_enable = False
    settings.iterative_refinement_enable = tolerance < 1e-9
    settings.max_threads, settings.max_iter, settings.direct_solve_method = 1, 60, "qdldl"
    settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = min(tolerance, 1e-9), tolerance, tolerance
    answer = clarabel.DefaultSolver(hessians, cost, matrix.tocsc(), limits, cones, settings).solve()
    return None if "PrimalInfeasible" in str(answer.status) else (np.array(answer.x), np.array(answer.z))
