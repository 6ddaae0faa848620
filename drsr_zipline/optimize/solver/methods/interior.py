"""One interior-point solve, for any problem whose parts are linear rows and second-order cones.

    minimise    goal(x) + cost(x)
    subject to  every limit,  x in the region

A piecewise-linear loss is a line plus a hinge for each scenario and kink, so the returns appear once. It
takes SAA, Kantorovich balls, mixtures and moment sets as the goal or under a cap, with or without a
benchmark. It cannot start from an earlier answer, and its time depends little on how many assets are held.
"""

import numpy as np

from drsr_zipline.optimize.solver.methods.base import Method, form
from drsr_zipline.optimize.solver.problem import WIDE, Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.quadratic import minimise


class Interior(Method):
    name = "interior"

    def takes(self, problem: Problem) -> bool:
        return problem.goal.writable and problem.writable

    def leads(self, problem: Problem, guess: Guess) -> bool:
        """The others are quick when few assets are free to move, or from a near answer."""
        free = np.count_nonzero(problem.region.lower < problem.region.upper)
        if len(guess.x) > WIDE and free < len(guess.x) / 2:
            return True  # no other method leaves the fixed assets out of its work
        if len(guess.x) < 40 and problem.goal.reweighting:
            return False
        caps = [limit.cap.surface for limit in problem.limits if limit.cap]
        if (risk := next(filter(None, (each.reweighting for each in (problem.goal, *caps))), None)) is None:
            return len(guess.x) > 100 and bool(problem.limits)
        (rows, assets), shorts = risk.points.shape, int((problem.region.lower < 0).sum())
        if caps and problem.goal.gradient is None and problem.goal.reweighting is None:
            return rows < 50 * assets
        if shorts >= 40:
            return guess.value is None or not risk.fixed or shorts > rows * (0.5 if caps else 1.5)
        return (
            assets > 10 * rows
            if risk.fixed and problem.cost
            else not risk.fixed and assets > 100 and bool(caps)
        )

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        polytope, charged, others = form(problem, guess.x)
        goal = problem.goal.write(polytope)
        polytope.add_bounds()
        cost = polytope.row(goal.positions, goal.values)
        if charged is not None:
            cost[charged] += 1
        for tolerance in (1e-9, 1e-11):
            if (answer := minimise(polytope, cost, tolerance=tolerance)) is None:
                proof.infeasible = problem is proof.problem and proof.x is None
                return
            proof.bound(goal.cut(answer.multipliers), others(answer.multipliers))
            proof.offer(answer.y[polytope.weights])
            if proof.done or problem is not proof.problem:
                return
