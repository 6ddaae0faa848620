"""Any problem as a cone program, through cvxpy and Clarabel.

    minimise    t + c
    subject to  goal(x) <= t,  cost(x) <= c,  every limit,  x in the region

Each part writes its own constraints and reads its own cut from their multipliers. It runs until the gap is
small, the problem looks infeasible, or the solver's settings run out.
"""

from collections.abc import Iterable, Sequence

import cvxpy as cp
import numpy as np

from drsr_zipline.errors import SolverError
from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.optimize.solver.limits import Limit, Rows
from drsr_zipline.optimize.solver.methods.base import Method
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.region import Region
from drsr_zipline.risk.clarabel import try_settings
from drsr_zipline.risk.surface import Program
from drsr_zipline.typing import Array

# Each worst case that is added costs one more solve, so this bounds the time that a hopeless problem takes.
_MOST_WORST_CASES = 60


class Conic(Method):
    """The method that takes every convex problem. It is the slowest, so it goes last."""

    name = "conic"

    def takes(self, problem: Problem) -> bool:
        return True

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        is_shortcut = problem is not proof.problem
        if is_shortcut:
            _solve_as_cone_program(problem, proof, first_setting_only=True)
        if proof.done:
            return

        last_x = _solve_as_cone_program(proof.problem, proof)
        if last_x is not None:
            _add_worst_cases(proof, last_x if proof.x is None else proof.x)


def _add_worst_cases(proof: Proof, x: Array) -> None:
    """Close an open gap by cutting planes: solve against only the worst cases of x and of each later answer.

    No solver can scale the dual of a tiny ball, but the hull of a few distributions gives it no trouble.
    """
    points = [x]
    while not proof.done and len(points) <= _MOST_WORST_CASES:
        relaxation = proof.problem.relaxation(points)
        if relaxation is None:
            return
        last_x = _solve_as_cone_program(relaxation, proof, first_setting_only=True)
        if last_x is None:
            return
        points.append(last_x)


def _solve_as_cone_program(problem: Problem, proof: Proof, first_setting_only: bool = False) -> Array | None:
    """Make offers under each of Clarabel's settings in turn. Return the last weights, if there were any."""
    x = cp.Variable(len(problem.region.lower))
    t = cp.Variable()
    cost = cp.Variable()
    goal = problem.goal.program(x, t)
    others = [limit.program(x) for limit in problem.limits]
    objective: cp.Expression = t
    if problem.cost is not None:
        others.append(problem.cost.program(x, cost))
        objective = t + cost
    program = cp.Problem(cp.Minimize(objective), _constraints([goal, *others], x, problem.region))

    last_x = None
    for has_point in try_settings(program, check_time):
        if has_point:
            with np.errstate(all="ignore"):  # A failed run may give a NaN bound, which the proof ignores.
                proof.bound(goal.cut(), [part.cut() for part in others])
            last_x = np.asarray(x.value)
            proof.offer(last_x)

        # "Almost infeasible" is not enough: a search over holdings drops a whole branch on this verdict.
        is_infeasible = program.status == cp.INFEASIBLE and proof.x is None
        proof.infeasible = is_infeasible and problem is proof.problem
        # The region alone is never empty, so without limits the next setting is still worth a try.
        if proof.done or first_setting_only or (is_infeasible and problem.limits):
            break
    return last_x


def least_miss(region: Region, kept: Sequence[Limit], limit: Limit) -> float:
    """Return how far `limit` must be widened for some portfolio to meet it along with the `kept` limits.

    This is taken on Clarabel's word. It is infinite if no widening is enough.
    """
    x = cp.Variable(len(region.lower))
    slack = cp.Variable(nonneg=True)
    parts = [limit.program(x, slack), *(other.program(x) for other in kept)]
    program = cp.Problem(cp.Minimize(slack), _constraints(parts, x, region))

    unsure_misses = []
    for has_point in try_settings(program):
        miss = float(program.value) if has_point else np.inf
        if program.status == cp.OPTIMAL:
            return miss
        unsure_misses.append(miss)
    if not unsure_misses:
        raise SolverError("The solver could not tell whether the constraints can be met. Loosen them.")
    return float(np.median(unsure_misses))


def _constraints(parts: Iterable[Program], x: cp.Variable, region: Region) -> list[cp.Constraint]:
    """Return the constraints of all the parts, and then those that keep x in the region."""
    constraints = [constraint for part in parts for constraint in part.constraints]

    # Two bounds that meet would leave the solver no interior, so they are written as an equation.
    is_fixed = region.lower == region.upper
    if is_fixed.any():
        constraints.append(x[is_fixed] == region.lower[is_fixed])
    if is_fixed.all():
        return constraints

    is_free = ~is_fixed
    constraints.append(x[is_free] >= region.lower[is_free])
    constraints.append(x[is_free] <= region.upper[is_free])
    net_low, net_high = region.net
    net = Rows(np.ones((1, x.size)), low=np.array([net_low]), high=np.array([net_high]))
    return constraints + net.program(x).constraints
