"""A method that finds the best score within a risk budget, by a few linear programs of least risk.

    minimise    c'x + cost(x)
    subject to  risk(x) <= budget,  x in the polytope

Call the objective the net score, and let R(s) be the least risk of the portfolios whose net score is at most
s. R is convex and falls with s, and its slope is minus the multiplier of the score's row. Newton's method
finds where it meets the budget, and each tangent bounds the optimum from below.

Other methods take these problems too, so this one is here only for speed. It pays on long-only rolling solves
under an l1 ball, where the next in line is the interior method, which cannot start from the last answer. With
500 rows, that took over twice the CPU time on 20 assets solved daily and on 467 solved monthly, and 50 times
on 1,000 assets with limits on groups. Under SAA, on short windows and on small long-short books, it is this
method that is slower, by up to about 3 times.
"""

from dataclasses import replace

import numpy as np

from drsr_zipline.optimize.solver.limits import Cap
from drsr_zipline.optimize.solver.methods.base import CAP_MARGIN, Method, try_methods
from drsr_zipline.optimize.solver.methods.lp import LinearProgram
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.terms import Polyhedral
from drsr_zipline.risk.curves import LINEAR
from drsr_zipline.risk.surface import Cut, Reweighting

_LP = LinearProgram()

# After this many steps, the next method is likely to be quicker than going on.
_MOST_STEPS = 12
# Under this multiplier the score's row does not bind: R is flat, and its tangent never meets the budget.
_FLAT_MULTIPLIER = 1e-7

# The gap of the program without the budget, whose answer is the final one if the budget is slack.
_UNBUDGETED_AIM = 1e-9
# The gap to which the first program of least risk is solved.
_FIRST_AIM = 1e-7
# Later programs are solved more finely if the score needs it, but never to a smaller gap than this.
_LEAST_AIM = 1e-10
# An error of e in the risk is one of e / multiplier in the score, which may take this share of the final gap.
_SHARE_OF_AIM = 1 / 4


class Budget(Method):
    """The method for a score under linear limits, and at most one cap on a risk that `lp` takes."""

    name = "budget"

    def takes(self, problem: Problem) -> bool:
        curved_limits = [limit for limit in problem.limits if not limit.is_linear]
        if problem.goal.gradient is None or len(curved_limits) > 1:
            return False
        if not curved_limits:
            return True
        budget = curved_limits[0].cap
        return budget is not None and _LP.takes(Problem(budget.surface, problem.region))

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        score = problem.goal.gradient
        assert score is not None
        budgets = [limit.cap for limit in problem.limits if limit.cap is not None]
        linear_limits = tuple(limit for limit in problem.limits if limit.cap is None)

        # First go without the budget. To `LinearProgram`, a score is the risk of one sure scenario.
        score_as_risk = Reweighting(-score[None], np.ones(1), LINEAR, rows=None)
        unbudgeted = Proof(replace(problem, goal=score_as_risk, limits=linear_limits), _UNBUDGETED_AIM)
        try_methods([_LP], unbudgeted, Guess(guess.x, value=None))
        if unbudgeted.x is None:
            return
        proof.offer(unbudgeted.x)
        best_score = proof.bound(Cut(score, 0.0), unbudgeted.penalties)
        if proof.done or not budgets:
            return

        [budget] = budgets
        least_risk = Problem(budget.surface, problem.region, linear_limits)
        net_score = Polyhedral.score(score) if problem.cost is None else replace(problem.cost, slope=score)
        _meet_budget(
            proof, guess, least_risk=least_risk, budget=budget, net_score=net_score, best_score=best_score
        )


def _meet_budget(
    proof: Proof, guess: Guess, *, least_risk: Problem, budget: Cap, net_score: Polyhedral, best_score: float
) -> None:
    """Solve R(s) = budget by Newton's method. No portfolio has a net score under `best_score`."""
    guessed_score, _ = net_score.evaluate(guess.x)
    s = max(guessed_score, best_score)
    aim = _FIRST_AIM
    for _ in range(_MOST_STEPS):
        limits = (*least_risk.limits, Cap(net_score, s))
        safest = Proof(replace(least_risk, limits=limits), aim)
        try_methods([_LP], safest, guess)
        if safest.x is None or not safest.penalties:
            return
        proof.offer(safest.x)
        guess = Guess(safest.x, safest.value)

        multiplier = safest.penalties[-1].multiplier
        if multiplier > _FLAT_MULTIPLIER:
            _bound_score(proof, safest, budget, s)
            over_budget = safest.value - budget.level + CAP_MARGIN
            s = max(s + over_budget / multiplier, best_score)
            aim = max(min(aim, multiplier * proof.aim * _SHARE_OF_AIM), _LEAST_AIM)
        elif safest.value > budget.level:
            return  # Even the safest portfolio is over the budget.
        else:  # The safest portfolio has risk to spare, so ask for a score halfway to the best.
            safest_score, _ = net_score.evaluate(safest.x)
            s = (safest_score + best_score) / 2

        if proof.done:
            return


def _bound_score(proof: Proof, safest: Proof, budget: Cap, s: float) -> None:
    """Turn the proof of R(s) into a lower bound on the net score within the budget.

    That proof's Lagrangian is  risk + m (net score - s) + penalties.  Divided by the multiplier m, it is
    this problem's, but for a constant:  net score + (risk - budget) / m + penalties / m.
    """
    *other_penalties, score_penalty = safest.penalties
    m = score_penalty.multiplier
    score_cut = Cut(score_penalty.slope / m, score_penalty.offset / m + s)
    penalties = [budget.penalty(dual=1.0, cut=safest.cuts["bounding"]), *other_penalties]
    proof.bound(score_cut, [Cut(penalty.slope / m, penalty.offset / m) for penalty in penalties])
