"""The general path: any problem as a cone program, through cvxpy and Clarabel."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from ...errors import SolverError
from ...risk.arguments import Array
from ...risk.clarabel import attempts
from ..limits import Limit, Rows
from ..problem import Problem, Proof
from ..region import Region

_ROUNDS = 60


def solve(proof: Proof) -> None:
    """Improve `proof` until its gap is small, the problem looks infeasible, or the settings run out."""
    if cheaper := proof.problem.shortcut():
        _run(cheaper, proof, first_only=True)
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
    for solved in attempts(program):
        if solved:
            with np.errstate(all="ignore"):  # a failed run may leave junk, which makes a NaN bound: ignored
                proof.bound(goal.cut(), [part.cut() for part in others])
            proof.offer(answer := np.asarray(x.value))
        if proof.done or first_only or (not solved and proof.x is None and problem.limits):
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
