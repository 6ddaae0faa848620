"""A quadratic objective over a polytope and its cones, solved with no modelling layer."""

from types import SimpleNamespace
from typing import NamedTuple

import clarabel
import numpy as np
from scipy.sparse import csc_array, csr_array

from drsr_zipline.optimize.solver import dense
from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.typing import Array

_SMALL = 5000  # entries, under which the dense method is never the faster


class Entries(NamedTuple):
    """Of a sparse matrix, with no place twice."""

    rows: np.ndarray
    columns: np.ndarray
    values: Array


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
    size, curvature = len(cost), _upper_triangle(hessian, where)
    cones = np.where(equal, 0, 1)  # as the `sizes` of `dense.solve`
    for start, length in polytope.cones:
        cones[start], cones[start + 1 : start + length] = length, -1
    fixed = polytope.lower == polytope.upper
    if inactive is not None:
        fixed[inactive] = True
    if not fixed.any() and len(values) < _SMALL:  # building SciPy's matrices would take as long as the solve
        entries = Entries(np.arange(len(limits)).repeat(np.diff(starts)), positions, values)
        return _clarabel(curvature, cost, entries, limits, cones, tolerance)
    matrix = csr_array((values, positions, starts), shape=(len(limits), size))
    hessians = csc_array((curvature.values, curvature[:2]), shape=(size, size))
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
    if (
        answer := answer or _clarabel(_entries(hessians), cost, _entries(matrix), limits, cones, tolerance)
    ) is None:
        return None
    y[free], multipliers[rows] = answer
    return Answer(y, multipliers)


def _upper_triangle(hessian: Array | None, where: np.ndarray | None) -> Entries:
    if hessian is None or where is None:
        return Entries(np.empty(0, int), np.empty(0, int), np.empty(0))
    if hessian.ndim == 1:
        return Entries(where, where, hessian)
    row, column = np.nonzero(np.triu(hessian))
    return Entries(where[row], where[column], hessian[row, column])


def _entries(matrix: csr_array | csc_array) -> Entries:
    listed = matrix.tocoo()
    return Entries(listed.row, listed.col, listed.data)


def _by_column(entries: Entries, shape: tuple[int, int]) -> SimpleNamespace:
    """As Clarabel reads a sparse matrix. It reads lists many times as fast as arrays."""
    order = np.lexsort(entries[:2])
    starts = entries.columns[order].searchsorted(np.arange(shape[1] + 1))
    rows, values = entries.rows[order].tolist(), entries.values[order].tolist()
    return SimpleNamespace(
        shape=shape, indptr=starts.tolist(), indices=rows, data=values, has_canonical_format=True
    )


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
    hessians: Entries, cost: Array, matrix: Entries, limits: Array, sizes: np.ndarray, tolerance: float
) -> Answer | None:
    edges = np.flatnonzero((sizes > 1) | ((sizes >= 0) & (np.diff(sizes, prepend=-1) != 0)))
    kinds = clarabel.ZeroConeT, clarabel.NonnegativeConeT, clarabel.SecondOrderConeT
    lengths = np.diff(edges, append=len(sizes)).tolist()
    cones = [kinds[min(sizes[start], 2)](length) for start, length in zip(edges, lengths, strict=True)]
    settings = clarabel.DefaultSettings()
    settings.time_limit = check_time()
    settings.verbose = settings.equilibrate_enable = settings.presolve_enable = False
    settings.iterative_refinement_enable = tolerance < 1e-9
    settings.max_threads, settings.max_iter, settings.direct_solve_method = 1, 60, "qdldl"
    settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = min(tolerance, 1e-9), tolerance, tolerance
    square, rows = _by_column(hessians, (len(cost),) * 2), _by_column(matrix, (len(limits), len(cost)))
    answer = clarabel.DefaultSolver(square, cost.tolist(), rows, limits.tolist(), cones, settings).solve()
    if answer.status == clarabel.SolverStatus.PrimalInfeasible:
        return None
    # Under any other status the point is only an offer, which the proof checks.
    return Answer(np.array(answer.x), np.array(answer.z))
