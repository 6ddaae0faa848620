"""A linear program with hinges, solved through its dual by the simplex method of HiGHS.

    minimise    c'y + sum_k price_k max(a_k'y - b_k, 0)    over the rows k of a polytope

A row whose price is infinite is a constraint. The dual, which is what HiGHS is given, is

    minimise    b'z    subject to    A'z = -c,    0 <= z_k <= price_k    (and z_k is free for an equation)

It has a column for each row and a row for each variable, so its basis stays small however many hinges there
are. The multipliers of its rows are y. A change in b is a change in its costs, which keeps the basis warm.
"""

import threading
from typing import Any

import highspy
import numpy as np

from drsr_zipline.errors import SolverError
from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.typing import Array

_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,  # None: the problem is in units of volatility already.
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights cost more to set up than a warm run takes.
    "primal_feasibility_tolerance": 1e-9,  # Both are within what a proof allows.
    "dual_feasibility_tolerance": 1e-9,
    "simplex_iteration_limit": 200_000,  # So that a run that stalls gives way to the next method.
}
# After this status HiGHS still holds its last answer, which is about another model. So every call is checked.
_REFUSED = highspy.HighsStatus.kError
# The codes that `passModel` takes for the matrix's format and the objective's sense.
_BY_COLUMN = 1
_MINIMISE = 1

_this_thread = threading.local()


class DualProgram:
    """The dual of a program, on this thread's HiGHS. A method that returns a bool tells whether it worked."""

    def __init__(self) -> None:
        self._highs = _thread_highs()
        self._solution: Any = None

    def load(self, polytope: Polytope, cost: Array, prices: Array, slack: Array | None) -> bool:
        """Pass HiGHS the program, and a first basis if the `slack` of each row at a near answer is given."""
        # The rows of the polytope, in compressed form, are the columns of the dual.
        starts, positions, values, limits, is_equation = polytope.arrays()
        shape = (len(prices), len(cost), len(values))
        objective = (_MINIMISE, 0.0, limits)  # Its sense, its constant and its slope.
        column_bounds = (np.where(is_equation, -np.inf, 0), prices)
        row_bounds = (-cost, -cost)
        matrix = (starts, positions, values)
        is_integer = np.zeros(len(prices), np.int32)
        status = self._highs.passModel(
            *shape, _BY_COLUMN, *objective, *column_bounds, *row_bounds, *matrix, is_integer
        )
        if status == _REFUSED:
            return False

        if slack is not None:
            looseness = np.where(is_equation, -1, np.abs(slack))  # An equation is always basic.
            if self._highs.setBasis(_tightest_basis(looseness, len(cost))) == _REFUSED:
                return False

        # HiGHS counts its time over every run that it has made.
        _set_option(self._highs, "time_limit", self._highs.getRunTime() + check_time())
        return True

    def change_limits(self, rows: np.ndarray, limits: Array) -> bool:
        """Set b for some of the polytope's rows, which are given as 32-bit integers."""
        return bool(self._highs.changeColsCost(len(rows), rows, limits) != _REFUSED)

    def solve(self) -> bool:
        """Run to an optimum, from the last basis."""
        if self._highs.run() == _REFUSED:
            return False
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return False
        self._solution = self._highs.getSolution()
        return True

    def multipliers(self) -> Array:
        """Return z at the last optimum."""
        return np.array(self._solution.col_value)

    def minimiser(self) -> Array:
        """Return y at the last optimum."""
        return np.array(self._solution.row_dual)


def _thread_highs() -> Any:
    """Return this thread's solver. Making one takes as long as a warm solve, and a new model resets it."""
    if not hasattr(_this_thread, "highs"):
        highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _set_option(highs, name, value)
        _this_thread.highs = highs
    return _this_thread.highs


def _set_option(highs: Any, name: str, value: object) -> None:
    if highs.setOptionValue(name, value) == _REFUSED:
        raise SolverError(f'This version of highspy refuses the option {name}. Use another, or path="conic".')


def _tightest_basis(looseness: Array, size: int) -> highspy.HighsBasis:
    """Return the basis of the `size` columns that are least loose. HiGHS repairs a singular choice."""
    at_lower_bound = highspy.HighsBasisStatus.kLower
    column_status = [at_lower_bound] * len(looseness)
    for column in looseness.argsort(kind="stable")[:size].tolist():
        column_status[column] = highspy.HighsBasisStatus.kBasic

    basis = highspy.HighsBasis()
    basis.col_status = column_status
    basis.row_status = [at_lower_bound] * size
    return basis
