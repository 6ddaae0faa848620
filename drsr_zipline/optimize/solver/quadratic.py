"""A quadratic program over a polytope, handed straight to Clarabel."""

from itertools import pairwise

import clarabel
import numpy as np
from scipy.sparse import csc_array, csr_array

from drsr_zipline.optimize.solver.polytope import Polytope
from drsr_zipline.typing import Array


def minimise(
    polytope: Polytope, cost: Array, hessian: Array, where: np.ndarray, inactive: np.ndarray
) -> tuple[Array, Array] | None:
    """The minimiser of cost'y + y[where]' hessian y[where] / 2, and the multipliers; None if infeasible.

    The `inactive` variables stay at their lower bounds.
    """
    starts, positions, values, limits, equal = polytope.arrays()
    size = len(cost)
    column, row = np.nonzero(np.tril(hessian))
    tops = where[column].searchsorted(np.arange(size + 1))
    quadratic = csc_array((hessian[row, column], where[row], tops), shape=(size, size))
    matrix = csr_array((values, positions, starts), shape=(len(limits), size))
    if not inactive.size:
        return _run(quadratic, cost, matrix.tocsc(), limits, equal)

    y, multipliers, free = np.zeros(size), np.zeros(len(limits)), np.delete(np.arange(size), inactive)
    y[inactive] = polytope.lower[inactive]
    cost, limits = cost + quadratic @ y + y @ quadratic - quadratic.diagonal() * y, limits - matrix @ y
    matrix = matrix[:, free]
    rows = np.flatnonzero(np.diff(matrix.indptr))
    answer = _run(quadratic[free][:, free], cost[free], matrix[rows].tocsc(), limits[rows], equal[rows])
    if answer is None:
        return None
    y[free], multipliers[rows] = answer
    return y, multipliers


def _run(
    quadratic: csc_array, cost: Array, matrix: csc_array, limits: Array, equal: np.ndarray
) -> tuple[Array, Array] | None:
    edges = [0, *(np.flatnonzero(equal[1:] != equal[:-1]) + 1).tolist(), len(equal)]
    cones = [
        (clarabel.ZeroConeT if equal[start] else clarabel.NonnegativeConeT)(stop - start)
        for start, stop in pairwise(edges)
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.equilibrate_enable = settings.presolve_enable = False
    settings.iterative_refinement_enable = False
    settings.max_threads, settings.max_iter = 1, 50
    settings.tol_feas = 1e-9
    answer = clarabel.DefaultSolver(quadratic, cost, matrix, limits, cones, settings).solve()
    return None if "Infeasible" in str(answer.status) else (np.array(answer.x), np.array(answer.z))
