"""The proof that a portfolio solves a problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drsr_zipline.errors import SolverError
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.risk.surface import Cut
from drsr_zipline.typing import Array

AIM = 1e-6  # a solve stops at this gap, in units of the window's volatility
ACCEPT = 5e-6  # and fails above this one


class Guess(NamedTuple):
    """Where a fast method starts: weights, and the goal's value there if they are an earlier answer."""

    x: Array
    value: float | None


class Proof:
    """The best feasible weights and the best lower bound so far. Solvers only make offers to it."""

    def __init__(self, problem: Problem, aim: float = AIM) -> None:
        self.problem, self.aim = problem, aim
        self.method, self.relaxed = "", ""  # the last one run, and which targets were eased
        self.infeasible = self.timed_out = False  # by a solver's word; by the clock
        self.inside: Array | None = None  # feasible weights, if no method found any of finite risk
        self.x: Array | None = None
        self.upper, self.lower = np.inf, -np.inf
        self.value = np.inf  # of the goal alone, at x
        self.refused: list[Array] = []  # offers that broke a constraint
        self.cuts: dict[str, Cut] = {}
        self.penalties: Sequence[Cut] = ()  # what was added to the bounding cut

    @property
    def gap(self) -> float:
        return max(self.upper - self.lower, 0.0)

    @property
    def done(self) -> bool:
        return self.gap <= self.aim

    @property
    def acceptable(self) -> bool:
        return self.gap <= max(ACCEPT, self.aim) or (self.timed_out and self.x is not None)

    def offer(self, x: Array) -> None:
        """Keep x if it is feasible and the best yet."""
        problem = self.problem
        x = problem.region.clip(x)
        try:
            if (tidy := problem.region.without_dust(x)) is not None and problem.allows(tidy):
                x = tidy
            elif not problem.allows(x):
                self.refused.append(x)
                return
            value, cut = problem.goal.evaluate(x)
        except SolverError:
            return  # these weights cannot be certified, but the next offer may be
        upper = value + (problem.cost.evaluate(x)[0] if problem.cost else 0.0)
        if upper < self.upper:
            self.x, self.value, self.upper, self.cuts["touching"] = x, value, upper, cut

    def rescue(self, inside: Array) -> None:
        """Offer each refused point again, moved toward a feasible one by as little as it needs."""
        self.inside = inside
        for x in list(self.refused):
            moved = (x + share * (inside - x) for share in np.geomspace(1e-9, 1e-5, 14))
            self.offer(next(filter(self.problem.allows, moved), inside))

    def bound(self, cut: Cut, others: Sequence[Cut] = ()) -> float:
        """The lower bound from a cut of the goal, plus a cut of the cost and penalties of the limits."""
        slope, offset = cut.slope, cut.offset
        for other in others:
            slope, offset = slope + other.slope, offset + other.offset
        lower = self.problem.region.lowest(Cut(slope, offset))
        if lower > self.lower:
            self.lower, self.cuts["bounding"], self.penalties = lower, cut, others
        return lower

    def restated(self, problem: Problem, gap: float, *others: "Proof") -> "Proof":
        """These weights as another problem's answer, with a gap in the user's units that `others` prove."""
        proof = Proof(problem, np.inf)
        proof.x, proof.upper, proof.lower, proof.method = self.x, 0.0, -gap / problem.unit, self.method
        proof.relaxed, proof.timed_out = others[0].relaxed, any(other.timed_out for other in others)
        return proof

    def witness(self) -> Cut:
        """A cut that touches the goal at x. The bounding one is preferred: it balances tied worst cases."""
        assert self.x is not None
        bounding = self.cuts.get("bounding", self.cuts["touching"])
        return bounding if self.value - bounding(self.x) <= ACCEPT else self.cuts["touching"]
