"""Any problem as a cone program, through cvxpy and Clarabel.

    minimise    t + c
    subject to  goal(x) <= t,  cost(x) <= c,  every limit,  x in the region

Each part writes its own constraints and reads its own cut from their multipliers. It runs until the gap is
small, the problem looks infeasible, or the solver's settings run out.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from drsr_zipline.errors import SolverError
from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.optimize.solver.limits import Limit, Rows
from drsr_zipline.optimize.solver.methods.base import Method
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.region import Region
from drsr_zipline.risk.clarabel import attempts
from drsr_zipline.typing import Array

_ROUNDS = 60


class Conic(Method):
    name = "conic"

    def takes(self, problem: Problem) -> bool:
        return True

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        if problem is not proof.problem:
            _run(problem, proof, first_only=True)
        if not proof.done and (x := _run(proof.problem, proof)) is not None:
            _add_worst_cases(proof, x if proof.x is None else proof.x)


def _add_worst_cases(proof: Proof, x: Array) -> None:
    """Solve against the worst cases of earlier answers. No solver can scale the dual of a tiny ball."""
    points = [x]
    while not proof.done and len(points) <= _ROUNDS and (relaxed := proof.problem.relaxation(points)):
        if (answer := _run(relaxed, proof, first_only=True)) is None:
            return
        points.append(answer)


def _run(problem: Problem, proof: Proof, first_only: bool = False) -> Array | None:
    """Make offers under each setting in turn. Returns the last weights, or None if there seem to be none."""
    x, t, cost = cp.Variable(len(problem.region.lower)), cp.Variable(), cp.Variable()
    goal = problem.goal.program(x, t)
    others = [limit.program(x) for limit in problem.limits]
    if problem.cost:
        others.append(problem.cost.program(x, cost))
    constraints = [constraint for part in (goal, *others) for constraint in part.constraints]
    program = cp.Problem(
        cp.Minimize(t + cost if problem.cost else t), constraints + _inside(x, problem.region)
    )
    answer = None
    for solved in attempts(program, check_time):
        if solved:
            with np.errstate(all="ignore"):  # a failed run may leave junk, which makes a NaN bound: ignored
                proof.bound(goal.cut(), [part.cut() for part in others])
            proof.offer(answer := np.asarray(x.value))
        # "Almost infeasible" is not enough: a search over holdings drops a whole branch on this word.
        infeasible = program.status == cp.INFEASIBLE and proof.x is None
        proof.infeasible = infeasible and problem is proof.problem
        if proof.done or first_only or (infeasible and problem.limits):
            break
    return answer


def least_miss(region: Region, kept: Sequence[Limit], limit: Limit) -> float:
    """How far `limit` must be widened for some portfolio to meet it along with the `kept` limits."""
    x, slack = cp.Variable(len(region.lower)), cp.Variable(nonneg=True)
    parts = [limit.program(x, slack), *(other.program(x) for other in kept)]
    constraints = [constraint for part in parts for constraint in part.constraints]
    program = cp.Problem(cp.Minimize(slack), constraints + _inside(x, region))
    misses = []
    for solved in attempts(program):
        misses.append(float(program.value) if solved else np.inf)
        if program.status == cp.OPTIMAL:
            return misses[-1]
    if not misses:
        raise SolverError("The solver could not tell whether the constraints can be met. Loosen them.")
    return float(np.median(misses))


def _inside(x: cp.Variable, region: Region) -> list[cp.Constraint]:
    fixed = region.lower == region.upper
    constraints = [x[fixed] == region.lower[fixed]] if fixed.any() else []
    if not fixed.all():
        constraints += [x[~fixed] >= region.lower[~fixed], x[~fixed] <= region.upper[~fixed]]
        constraints += Rows(np.ones((1, x.size)), *np.array(region.net)[:, None]).program(x).constraints
    return constraints
