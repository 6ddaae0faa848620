"""One interior-point solve, for any problem whose parts are linear rows and second-order cones.

    minimise    goal(x) + cost(x)
    subject to  every limit,  x in the region

A piecewise-linear loss is a line plus a hinge for each scenario and kink, so the returns appear once. It
takes SAA, Kantorovich balls, mixtures and moment sets as the goal or under a cap, with or without a
benchmark. It cannot start from an earlier answer, and its time depends little on how many assets are held.
"""

from drsr_zipline.optimize.solver.methods.base import Method, form
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.quadratic import minimise


class Interior(Method):
    name = "interior"

    def takes(self, problem: Problem) -> bool:
        return problem.goal.writable and problem.writable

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
