"""A few linear programs of least risk, for the best score within a risk budget.

    minimise    c'x + cost(x)
    subject to  risk(x) <= budget,  x in the polytope

The least risk of the portfolios that reach a score is convex in that score, and its slope is the multiplier
of the score's row. Newton's method finds where it meets the budget, and each tangent bounds the optimum.
"""

from dataclasses import replace

import numpy as np

from drsr_zipline.optimize.solver.limits import Cap
from drsr_zipline.optimize.solver.methods.base import Method, attempt
from drsr_zipline.optimize.solver.methods.lp import LinearProgram
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.terms import Polyhedral
from drsr_zipline.risk.curves import LINEAR
from drsr_zipline.risk.surface import Cut, Reweighting

_LP = LinearProgram()
_INSIDE = 2e-9  # Newton's method comes from above the budget, so it aims this far below


class Budget(Method):
    name = "budget"

    def takes(self, problem: Problem) -> bool:
        others = [limit for limit in problem.limits if not limit.is_linear]
        return (
            problem.goal.gradient is not None
            and len(others) <= 1
            and all(limit.cap and _LP.takes(Problem(limit.cap.surface, problem.region)) for limit in others)
        )

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        caps = [limit.cap for limit in problem.limits if limit.cap]
        assert problem.goal.gradient is not None
        slope, rest = problem.goal.gradient, tuple(limit for limit in problem.limits if limit not in caps)
        score = Reweighting(-slope[None], np.ones(1), LINEAR, None)  # the risk of one sure scenario
        attempt(
            [_LP],
            unlimited := Proof(replace(problem, goal=score, limits=rest), 1e-9),
            Guess(guess.x, None),
        )
        if unlimited.x is None:
            return
        proof.offer(unlimited.x)
        floor = proof.bound(Cut(slope, 0.0), unlimited.penalties)
        if proof.done or not caps:
            return
        cap, net = caps[0], replace(problem.cost, slope=slope) if problem.cost else Polyhedral.score(slope)
        target, aim = max(net.evaluate(guess.x)[0], floor), 1e-7
        for _ in range(12):
            inner = Proof(Problem(cap.surface, problem.region, (*rest, Cap(net, target))), aim)
            attempt([_LP], inner, guess)
            if inner.x is None or not inner.penalties:
                return
            proof.offer(inner.x)
            guess = Guess(inner.x, inner.value)
            row = inner.penalties[-1]
            if (multiplier := row.multiplier) > 1e-7:
                parts = [cap.penalty(1.0, inner.cuts["bounding"]), *inner.penalties[:-1]]
                below = Cut(
                    row.slope / multiplier, row.offset / multiplier + target
                )  # a cut of the net score
                proof.bound(below, [Cut(part.slope / multiplier, part.offset / multiplier) for part in parts])
                target = max(target + (inner.value - cap.level + _INSIDE) / multiplier, floor)
                aim = max(min(aim, multiplier * proof.aim / 4), 1e-10)
            elif inner.value > cap.level:
                return  # even the safest portfolio is over the budget
            else:
                target = (net.evaluate(inner.x)[0] + floor) / 2
            if proof.done:
                return
