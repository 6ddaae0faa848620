"""The proof that a portfolio solves a problem.

No solver's claim of an optimum is trusted. Weights that meet every constraint bound the optimum from above.
A cut, which is an affine function below the objective, bounds it from below by its least value in the region.
The difference between the best two bounds is the gap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from drsr_zipline.errors import SolverError
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.risk.surface import Cut
from drsr_zipline.typing import Array

# The gap at which a solve stops. For a risk, gaps are in units of the window's volatility.
AIM = 1e-6
# The largest gap that is accepted once every method has been tried. Above it, the solve fails.
ACCEPT = 5e-6

# The shares of the way to a feasible point that `rescue` tries, each about twice the last. They end early
# because a longer move would open the gap.
_RESCUE_SHARES = np.geomspace(1e-9, 1e-5, 14)


class Guess(NamedTuple):
    """Where a fast method starts: weights, and the goal's value there if they are an earlier answer."""

    x: Array
    value: float | None


class Proof:
    """The best feasible weights and the best lower bound so far. Solvers only make offers to it.

    Attributes
    ----------
    aim
        The gap at which the proof is done.
    x
        The best feasible weights, or None until some are offered.
    value
        The goal alone at `x`.
    upper, lower
        The bounds on the optimum. The upper one is the goal plus the cost at `x`.
    cuts
        Two cuts of the goal, once they are known: the one "touching" it at `x`, and the one "bounding" the
        optimum by `lower`.
    penalties
        What was added to the bounding cut: a penalty for each limit, and a cut of the cost.
    refused
        The offers that broke a constraint.
    inside
        The feasible weights that `rescue` was given, or None if it has not been called.
    method
        The name of the method that last improved a bound, which becomes `Solution.path`.
    relaxed
        A note of the limits that were eased; empty if none was.
    infeasible
        Whether a solver says that no weights meet the constraints. That is taken on its word.
    timed_out
        Whether the clock ended a search over holdings.
    """

    def __init__(self, problem: Problem, aim: float = AIM) -> None:
        self.problem = problem
        self.aim = aim

        self.x: Array | None = None
        self.value = np.inf
        self.upper = np.inf
        self.lower = -np.inf
        self.cuts: dict[str, Cut] = {}
        self.penalties: Sequence[Cut] = ()

        self.refused: list[Array] = []
        self.inside: Array | None = None

        self.method = ""
        self.relaxed = ""
        self.infeasible = False
        self.timed_out = False

    @property
    def bounds(self) -> tuple[float, float]:
        """The lower and the upper bound on the optimum."""
        return self.lower, self.upper

    @property
    def gap(self) -> float:
        """How far from the optimum the weights can be, at most."""
        return max(self.upper - self.lower, 0.0)

    @property
    def done(self) -> bool:
        """Whether the gap is small enough to stop."""
        return self.gap <= self.aim

    @property
    def acceptable(self) -> bool:
        """Whether the weights may be given to the user. After a time limit they may, whatever the gap."""
        if self.timed_out and self.x is not None:
            return True
        return self.gap <= max(ACCEPT, self.aim)

    def offer(self, x: Array) -> None:
        """Keep x as the answer if it is feasible and lowers the upper bound."""
        problem = self.problem
        x = problem.region.clip(x)
        try:
            cleaned = problem.region.without_dust(x)
            if cleaned is not None and problem.allows(cleaned):
                x = cleaned
            elif not problem.allows(x):
                self.refused.append(x)
                return
            value, cut = problem.goal.evaluate(x)
        except SolverError:
            return  # These weights cannot be certified, but the next offer may be.

        upper = value + problem.cost_at(x)
        if upper < self.upper:
            self.x = x
            self.value = value
            self.upper = upper
            self.cuts["touching"] = cut

    def bound(self, cut: Cut, others: Sequence[Cut] = ()) -> float:
        """Return the lower bound that a cut of the goal proves, and keep it if it is the best yet.

        The `others` are added to the cut: a penalty for each limit, and a cut of the cost.
        """
        slope = cut.slope
        offset = cut.offset
        for other in others:
            slope = slope + other.slope
            offset = offset + other.offset

        lower = self.problem.region.lowest(Cut(slope, offset))
        if lower > self.lower:  # False for the NaN that a failed solve can give.
            self.lower = lower
            self.cuts["bounding"] = cut
            self.penalties = others
        return lower

    def rescue(self, inside: Array) -> None:
        """Offer each refused point again, moved toward the feasible `inside` by as little as it needs."""
        self.inside = inside
        for x in list(self.refused):  # A copy, since an offer may add to the list.
            self.offer(self._move_inside(x, inside))

    def _move_inside(self, x: Array, inside: Array) -> Array:
        """Return the first feasible point on the way from x to `inside`, or `inside` if none is near x."""
        for share in _RESCUE_SHARES:
            moved = x + share * (inside - x)
            if self.problem.allows(moved):
                return moved
        return inside

    def restated(self, problem: Problem, gap: float, *others: "Proof") -> "Proof":
        """Return a proof that these weights solve another problem, with a `gap` in the user's units.

        The `others` are the proofs on which that gap rests. The first of them says which limits were eased.
        """
        proof = Proof(problem, aim=np.inf)
        proof.x = self.x
        proof.method = self.method
        # Only the difference between the bounds is known, so they are measured from the upper one.
        proof.upper = 0.0
        proof.lower = -gap / problem.unit
        proof.relaxed = others[0].relaxed
        proof.timed_out = any(other.timed_out for other in others)
        return proof

    def witness(self) -> Cut:
        """Return a cut that touches the goal at x, from which a `Solution` reads its worst case.

        The bounding cut is preferred if it is near enough, because it balances worst cases that are tied.
        """
        assert self.x is not None
        bounding = self.cuts.get("bounding")
        if bounding is not None and self.value - bounding(self.x) <= ACCEPT:
            return bounding
        return self.cuts["touching"]
