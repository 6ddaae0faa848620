"""Clarabel, a general sparse interior-point solver, called directly on a program in standard form."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy.sparse import csc_array, csr_array

from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.optimize.solver.kernels.standard_form import (
    EQUATION,
    INEQUALITY,
    WITHIN_CONE,
    Answer,
    SolvedBy,
    StandardForm,
)
from drsr_zipline.typing import Array

# A run that has not converged by then gives the point that it has reached, and the next method can take over.
_MOST_ITERATIONS = 60
# However loose the gap may be, the rows are held to this, or a proof would refuse the weights.
_LOOSEST_FEASIBILITY = 1e-9
# Iterative refinement slows every iteration, so it is used only for a tolerance under this.
_REFINE_BELOW = 1e-9


class Triplets(NamedTuple):
    """The entries of a sparse matrix, with no place given twice."""

    rows: np.ndarray
    columns: np.ndarray
    values: Array

    @staticmethod
    def from_scipy(matrix: csr_array | csc_array) -> "Triplets":
        """Return the entries of one of SciPy's matrices."""
        listed = matrix.tocoo()
        return Triplets(listed.row, listed.col, listed.data)


def solve(program: StandardForm, tolerance: float) -> Answer | None:
    """Return the point at which Clarabel ends, or None if it says that the program is infeasible."""
    return solve_triplets(
        triangle=Triplets.from_scipy(program.triangle),
        cost=program.cost,
        matrix=Triplets.from_scipy(program.matrix),
        limits=program.limits,
        cone_sizes=program.cone_sizes,
        tolerance=tolerance,
    )


def solve_triplets(
    *,
    triangle: Triplets,
    cost: Array,
    matrix: Triplets,
    limits: Array,
    cone_sizes: np.ndarray,
    tolerance: float,
) -> Answer | None:
    """Return what `solve` does, given the parts of a `StandardForm` with its two matrices as triplets."""
    settings = _settings(tolerance)
    p = _by_column(triangle, shape=(len(cost), len(cost)))
    a = _by_column(matrix, shape=(len(limits), len(cost)))
    solver = clarabel.DefaultSolver(p, cost.tolist(), a, limits.tolist(), _cones(cone_sizes), settings)
    solution = solver.solve()
    if solution.status == clarabel.SolverStatus.PrimalInfeasible:
        return None
    # Under any other status the point is only an offer, which the proof checks.
    return Answer(np.array(solution.x), np.array(solution.z), SolvedBy.SPARSE)


def _settings(tolerance: float) -> Any:
    """Return Clarabel's settings for a quick solve to a gap of `tolerance`, on one thread."""
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.time_limit = check_time()
    settings.max_iter = _MOST_ITERATIONS
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"

    # The program is in units of volatility already, and has no infinite limits to take out.
    settings.equilibrate_enable = False
    settings.presolve_enable = False

    settings.iterative_refinement_enable = tolerance < _REFINE_BELOW
    settings.tol_feas = min(tolerance, _LOOSEST_FEASIBILITY)
    settings.tol_gap_abs = tolerance
    settings.tol_gap_rel = tolerance
    return settings


def _cones(cone_sizes: np.ndarray) -> list[Any]:
    """Return Clarabel's cones: one for each second-order cone, and for each run of like linear rows."""
    differs_from_last = np.diff(cone_sizes, prepend=WITHIN_CONE) != 0
    starts = np.flatnonzero((cone_sizes > 1) | ((cone_sizes != WITHIN_CONE) & differs_from_last))
    lengths = np.diff(starts, append=len(cone_sizes)).tolist()

    cones: list[Any] = []
    for start, length in zip(starts, lengths, strict=True):
        if cone_sizes[start] == EQUATION:
            cones.append(clarabel.ZeroConeT(length))
        elif cone_sizes[start] == INEQUALITY:
            cones.append(clarabel.NonnegativeConeT(length))
        else:
            cones.append(clarabel.SecondOrderConeT(length))
    return cones


def _by_column(entries: Triplets, shape: tuple[int, int]) -> SimpleNamespace:
    """Return what Clarabel reads of a SciPy CSC matrix. It reads lists many times as fast as arrays."""
    order = np.lexsort((entries.rows, entries.columns))
    column_starts = entries.columns[order].searchsorted(np.arange(shape[1] + 1))
    return SimpleNamespace(
        shape=shape,
        indptr=column_starts.tolist(),
        indices=entries.rows[order].tolist(),
        data=entries.values[order].tolist(),
        has_canonical_format=True,
    )
