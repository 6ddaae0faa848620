"""One interior-point solve, for any problem whose parts are linear rows and second-order cones.

    minimise    goal(x) + cost(x)
    subject to  every limit,  x in the region

A piecewise-linear loss is a line plus a hinge for each scenario and kink, so the returns appear once. It
takes SAA, Kantorovich balls, mixtures and moment sets as the goal or under a cap, with or without a
benchmark. It cannot start from an earlier answer, and its time depends little on how many assets are held.
"""

import numpy as np

from drsr_zipline.optimize.solver.kernels.quadratic import minimise
from drsr_zipline.optimize.solver.kernels.standard_form import SolvedBy
from drsr_zipline.optimize.solver.methods.base import Method, write_constraints
from drsr_zipline.optimize.solver.problem import WIDE, Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.risk.surface import Reweighting

# The whole problem is one program, so the path names the solver that it went to.
_PATHS = {
    SolvedBy.DENSE: "interior",
    SolvedBy.SPARSE: "clarabel",
    SolvedBy.SPARSE_AS_FALLBACK: "interior+clarabel",
}

# The second tolerance is tried only if the first leaves the gap open.
_TOLERANCES = (1e-9, 1e-11)

# These say where this method overtakes the others. They set only the order in which the methods are tried, so
# a wrong one costs time and no accuracy. `benchmarks/shapes.py` shows what a change does.
#
# Under this many assets, the other methods' programs are small whatever is held.
_FEW_ASSETS = 40
# Over this many assets, their several solves under a limit cost more than one solve here.
_MANY_ASSETS = 100
# With this many assets that may be short, few weights rest at a bound, which is what the others gain from.
_MANY_SHORTS = 40
# A warm simplex still wins then, up to this many such assets for each scenario.
_SHORTS_PER_ROW = 1.5
# Under a cap the simplex solves several programs, so it loses sooner.
_SHORTS_PER_ROW_UNDER_CAP = 0.5
# A trading cost adds a variable for each asset, and so doubles the simplex's basis. That tells once there are
# this many assets for each scenario.
_ASSETS_PER_ROW_WITH_COST = 10
# Newton's method models only the scenarios near a kink. With a curved goal under a cap, that pays only from
# this many scenarios for each asset.
_ROWS_PER_ASSET_FOR_NEWTON = 50


class Interior(Method):
    """The method for every problem that can be written to a polytope. It leads when many weights are free."""

    name = "interior"

    def takes(self, problem: Problem) -> bool:
        return problem.goal.writable and problem.writable

    def leads(self, problem: Problem, guess: Guess) -> bool:
        assets = len(guess.x)
        free_assets = np.count_nonzero(problem.region.lower < problem.region.upper)
        if assets > WIDE and free_assets < assets / 2:
            return True  # No other method leaves the fixed assets out of its work.
        if assets < _FEW_ASSETS and problem.goal.reweighting is not None:
            return False

        risk = _first_reweighting(problem)
        if risk is None:
            return assets > _MANY_ASSETS and bool(problem.limits)
        return _leads_on_scenarios(problem, risk, is_warm=guess.value is not None)

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        polytope, cost_position, read_penalties = write_constraints(problem, guess.x)
        goal = problem.goal.write(polytope)
        polytope.add_bounds()
        objective = polytope.row(goal.positions, goal.values)
        if cost_position is not None:
            objective[cost_position] += 1

        is_shortcut = problem is not proof.problem
        for tolerance in _TOLERANCES:
            answer = minimise(polytope, objective, tolerance=tolerance)
            if answer is None:
                # A shortcut's caps are tighter than the problem's own, so its verdict does not carry over.
                proof.infeasible = not is_shortcut and proof.x is None
                return
            proof.method = _PATHS[answer.solved_by]
            proof.bound(goal.cut(answer.multipliers), read_penalties(answer.multipliers))
            proof.offer(answer.y[polytope.weights])
            if proof.done or is_shortcut:  # A shortcut's gap is more likely its own than the solver's.
                return


def _first_reweighting(problem: Problem) -> Reweighting | None:
    """Return the goal as losses in fixed scenarios, or else the first capped surface that has that form."""
    capped = [limit.cap.surface for limit in problem.limits if limit.cap is not None]
    for surface in (problem.goal, *capped):
        risk = surface.reweighting
        if risk is not None:
            return risk
    return None


def _leads_on_scenarios(problem: Problem, risk: Reweighting, is_warm: bool) -> bool:
    """Return whether one interior-point solve should beat the methods that work from the risk's scenarios.

    Those are quick when few assets are free to move, or when they start from a near answer.
    """
    rows, assets = risk.points.shape
    has_cap = any(limit.cap is not None for limit in problem.limits)

    has_curved_goal = problem.goal.gradient is None and problem.goal.reweighting is None
    if has_cap and has_curved_goal:  # Such as the distance to a target.
        return rows < _ROWS_PER_ASSET_FOR_NEWTON * assets

    shorts = int((problem.region.lower < 0).sum())
    if shorts >= _MANY_SHORTS:
        if not (is_warm and risk.fixed):
            return True
        shorts_per_row = _SHORTS_PER_ROW_UNDER_CAP if has_cap else _SHORTS_PER_ROW
        return shorts > shorts_per_row * rows

    if risk.fixed:
        return problem.cost is not None and assets > _ASSETS_PER_ROW_WITH_COST * rows
    return has_cap and assets > _MANY_ASSETS
