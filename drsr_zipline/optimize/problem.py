"""One window's problem, and the proof that a portfolio solves it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..errors import SolverError
from ..risk.ambiguity.base import Cut, Surface
from ..risk.arguments import Array
from .limits import Limit
from .region import Region
from .terms import Distance

FEASIBLE = 5e-9  # the largest breach of a constraint, in the user's units
AIM = 1e-6  # a solve stops at this gap, in units of the window's volatility
ACCEPT = 5e-6  # and fails above this one


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise goal(x) + cost(x) over the region, within the limits."""

    goal: Surface
    region: Region
    limits: tuple[Limit, ...] = ()
    cost: Distance | None = None

    def allows(self, x: Array) -> bool:
        """Whether weights within the bounds meet everything else."""
        return self.region.excess(x) <= FEASIBLE and all(
            limit.excess(x) * limit.unit <= FEASIBLE for limit in self.limits
        )

    def shortcut(self) -> "Problem | None":
        """A cheaper problem whose answer is often this one's, if there is one."""
        return self._mapped(lambda surface: surface.shortcut())

    def relaxation(self, points: Sequence[Array]) -> "Problem | None":
        """The problem against only the worst cases of some weights, if that is another."""
        return self._mapped(lambda surface: surface.relaxation(points))

    def _mapped(self, change: Callable[[Surface], Surface]) -> "Problem | None":
        goal, limits = change(self.goal), tuple(limit.mapped(change) for limit in self.limits)
        return (
            None if goal is self.goal and limits == self.limits else replace(self, goal=goal, limits=limits)
        )


class Guess(NamedTuple):
    """Where a fast path starts: weights, and the goal's value there if they are an earlier answer."""

    x: Array
    value: float | None


class Proof:
    """The best feasible weights and the best lower bound so far. Solvers only make offers to it."""

    def __init__(self, problem: Problem, aim: float = AIM) -> None:
        self.problem, self.aim = problem, aim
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

    def witness(self) -> Cut:
        """A cut that touches the goal at x. The bounding one is preferred: it balances tied worst cases."""
        assert self.x is not None
        bounding = self.cuts["bounding"]
        return bounding if self.value - bounding(self.x) <= ACCEPT else self.cuts["touching"]
