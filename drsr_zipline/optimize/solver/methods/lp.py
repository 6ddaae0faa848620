"""The dual simplex method, for a piecewise-linear loss f under fixed probabilities p.

    minimise    t + cost(x)
    subject to  sum_i p_i f(-r_i'x - t) + w ||x|| <= 0,  x in the polytope

The norm is the l1 or the max norm, and w is 0 under SAA. For a fixed t, the least left side is a linear
program whose dual has a row for each asset and a boxed column for each scenario and kink, so its basis stays
small however long the window. Its value is convex in t, and Newton's method finds the root. The previous
answer gives the first basis, and tells which scenarios are too far from a kink to need a column.
"""

import threading
from typing import Any

import highspy
import numpy as np

from drsr_zipline.errors import SolverError
from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.optimize.solver.methods.base import Form, Method, form
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.risk.curves import Pieces
from drsr_zipline.risk.surface import Reweighting
from drsr_zipline.typing import Array

_MAX_ENTRIES = 30_000_000
_STATUS = np.array([getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kBasic")])
_REFUSED = highspy.HighsStatus.kError  # it then still holds its last answer, which is about another model
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,  # the problem is in units of volatility already
    "simplex_dual_edge_weight_strategy": 1,  # Devex: exact weights cost more to set up than a warm run takes
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
    "simplex_iteration_limit": 200_000,
}
_local = threading.local()


class LinearProgram(Method):
    name = "lp"

    def takes(self, problem: Problem) -> bool:
        goal = problem.goal.reweighting
        if goal is None or goal is not problem.goal or (goal.regulariser and goal.regulariser.order == 2):
            return False
        return goal.fixed and goal.curve.pieces is not None and problem.is_linear

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        goal = problem.goal.reweighting
        assert goal and goal.curve.pieces
        every = len(goal.points) * len(goal.curve.kinks)
        hinges = (
            every if guess.value is None else 3 * int(np.count_nonzero(guess.x > problem.region.lower)) + 40
        )
        while hinges * len(guess.x) <= _MAX_ENTRIES:
            reached = _run(goal, goal.curve.pieces, form(problem, guess.x), proof, guess, hinges)
            if proof.done or reached is None or hinges >= every:
                return
            guess, hinges = reached, 4 * hinges


def _run(
    goal: Reweighting, curve: Pieces, parts: Form, proof: Proof, guess: Guess, hinges: int
) -> Guess | None:
    """Solve with the `hinges` nearest to their kinks left free. Returns the point reached."""
    polytope, p, norm = parts.polytope, goal.nominal, goal.regulariser
    if norm:
        size, subgradient = polytope.add_norm(norm.units, norm.order)
    polytope.add_bounds()
    first = polytope.count

    t = goal.evaluate(guess.x)[0] if guess.value is None else guess.value
    if not np.isfinite(t):
        return None
    slack = (goal.points @ guess.x + t)[:, None] + curve.kinks
    nearest = np.abs(slack.ravel()).argsort()[:hinges]
    rows, kinks = np.divmod(nearest, max(len(curve.kinks), 1))
    passed = slack < 0
    passed.ravel()[nearest] = False
    held = curve.slopes[0] + passed @ curve.jumps  # each scenario's slope without its free hinges
    index, losses, rates = polytope.weights, -goal.points[rows], np.zeros(len(polytope.guess))
    rates[index] = -(p * held) @ goal.points
    if parts.cost is not None:  # a trading cost adds to every scenario's loss, and so to t
        index, losses = np.append(index, parts.cost), np.column_stack([losses, np.ones(len(rows))])
        rates[parts.cost], t = p @ held, t + polytope.guess[parts.cost]
    if norm:
        rates[size] = norm.weight
    tight = np.concatenate([polytope.slack(), slack.ravel()[nearest]])
    polytope.add_rows(index, losses, curve.kinks[kinks] + t)

    *matrix, limits, equal = polytope.arrays()
    caps = np.concatenate([np.full(first, np.inf), curve.jumps[kinks] * p[rows]])
    highs, shape = _highs(), (len(caps), len(rates), len(matrix[2]))
    floors, continuous = np.where(equal, -np.inf, 0), np.zeros(len(caps), np.int32)
    status = highs.passModel(*shape, 1, 1, 0.0, limits, floors, caps, -rates, -rates, *matrix, continuous)
    if status == _REFUSED:
        return None
    if guess.value is not None:
        basis = _basis(np.where(equal, -1, np.abs(tight)), len(rates))
        if highs.setBasis(basis) == _REFUSED:
            return None

    columns = np.arange(first, len(caps), dtype=np.int32)
    # HiGHS counts its time over every run that it has made.
    _set_option(highs, "time_limit", highs.getRunTime() + check_time())
    for step in range(40):
        if highs.run() == _REFUSED or highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        multipliers = np.array(solution.col_value)
        slopes = held + np.bincount(rows, multipliers[first:], len(p)) / (p + 1e-300)
        if (total := p @ slopes) < 1e-12:  # every scenario is on a flat piece: t is too high
            t -= 2.0**step
        else:
            cut = (
                goal.cut_along(p, slopes, subgradient(multipliers) / norm.weight)
                if norm
                else goal.cut(p, slopes)
            )
            before, t = t, proof.bound(cut, parts.others(multipliers / total))
            if abs(t - before) <= 1e-11 * (1 + abs(t)):
                y = np.array(solution.row_dual)
                proof.offer(y[polytope.weights])
                return Guess(y[polytope.weights], t - (0 if parts.cost is None else y[parts.cost]))
        if highs.changeColsCost(len(columns), columns, curve.kinks[kinks] + t) == _REFUSED:
            return None
    return None


def _highs() -> Any:
    """This thread's solver. Making one takes as long as a warm solve, and passing it a model resets it."""
    if not hasattr(_local, "highs"):
        highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            _set_option(highs, name, value)
        _local.highs = highs
    return _local.highs


def _set_option(highs: Any, name: str, value: object) -> None:
    if highs.setOptionValue(name, value) == _REFUSED:
        raise SolverError(f'This version of highspy refuses the option {name}. Use another, or path="conic".')


def _basis(slack: Array, size: int) -> highspy.HighsBasis:
    """The constraints and hinges tightest at the guess are basic. HiGHS repairs a singular choice."""
    status = np.zeros(len(slack), dtype=int)
    status[slack.argsort(kind="stable")[:size]] = 1
    basis = highspy.HighsBasis()
    basis.col_status, basis.row_status = _STATUS[status].tolist(), [_STATUS[0]] * size
    return basis
