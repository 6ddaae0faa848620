"""The problem on one window, in the form that every method takes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drsr_zipline.optimize.solver.limits import Limit
from drsr_zipline.optimize.solver.region import Region
from drsr_zipline.optimize.solver.terms import Polyhedral
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array

# Weights meet a constraint if they break it by no more than this, in the user's units. The solvers work to
# about 1e-9, so a tighter check would refuse their answers.
FEASIBLE = 5e-9
# Among more assets than this, one convex solve can take longer than the time limit of a whole search.
WIDE = 600


class LimitSource(NamedTuple):
    """Where a limit came from, and what to do and say if it cannot be met.

    Attributes
    ----------
    constraint
        The user's constraint, whose text names the limit in messages.
    can_relax
        Whether `relax=True` may ease the limit to the best that can be reached.
    reachable
        Given by how much the nearest portfolio misses the limit, it says in words what can be had instead.
    tightening
        How far calibration has tightened the limit, in the user's units. This gives way before anything else.
    """

    constraint: object
    can_relax: bool
    reachable: Callable[[float], str]
    tightening: float = 0.0


class Cardinality(NamedTuple):
    """The limits on the number and the size of the holdings, which make a problem non-convex.

    Attributes
    ----------
    most
        How many weights may be other than 0.
    least
        By asset, the least size of a weight that is not 0.
    names
        The constraints behind these limits, as a message names them.
    returns
        The scenarios, from which a search guesses which assets can stand in for others.
    """

    most: int
    least: Array
    names: str
    returns: Array

    def allows(self, x: Array) -> bool:
        """Return whether the weights hold few enough assets, and enough of each."""
        is_held = x != 0
        if is_held.sum() > self.most:
            return False
        is_large_enough = np.abs(x) >= self.least - FEASIBLE
        return bool(is_large_enough[is_held].all())


@dataclass(frozen=True, eq=False)
class Problem:
    """The problem of minimising goal(x) + cost(x) over the region, within the limits.

    Attributes
    ----------
    unit
        The factor that converts the objective to the user's units. The objective is scaled to be about 1.
    sources
        Where each of the limits came from.
    counting
        The limits on the holdings, if there are any. Without them the problem is convex.
    """

    goal: Surface
    region: Region
    limits: tuple[Limit, ...] = ()
    cost: Polyhedral | None = None
    unit: float = 1.0
    sources: tuple[LimitSource, ...] = ()
    counting: Cardinality | None = None

    @property
    def is_linear(self) -> bool:
        """Whether every limit is linear."""
        return all(limit.is_linear for limit in self.limits)

    @property
    def writable(self) -> bool:
        """Whether every limit can be written to a polytope."""
        return all(limit.writable for limit in self.limits)

    def value(self, x: Array) -> float:
        """Return the objective at x: the goal plus the cost."""
        goal_value, _ = self.goal.evaluate(x)
        return goal_value + self.cost_at(x)

    def cost_at(self, x: Array) -> float:
        """Return the cost of x, which is 0 if the problem has none."""
        if self.cost is None:
            return 0.0
        cost, _ = self.cost.evaluate(x)
        return cost

    def allows(self, x: Array) -> bool:
        """Return whether weights that are within their bounds also meet every other constraint."""
        if self.counting is not None and not self.counting.allows(x):
            return False
        has_right_sum = self.region.excess(x) <= FEASIBLE
        return has_right_sum and all(limit.excess(x) * limit.unit <= FEASIBLE for limit in self.limits)

    def shortcut(self) -> "Problem | None":
        """Return a cheaper problem whose answer is often this one's, or None if there is none."""
        return self._with_changed_surfaces(lambda surface: surface.shortcut())

    def relaxation(self, points: Sequence[Array]) -> "Problem | None":
        """Return the problem against only the worst cases of some weights, or None if that is this one."""
        return self._with_changed_surfaces(lambda surface: surface.relaxation(points))

    def _with_changed_surfaces(self, change: Callable[[Surface], Surface]) -> "Problem | None":
        """Return the problem with `change` applied to the goal and to each cap, or None if none changes."""
        goal = change(self.goal)
        limits = tuple(limit.mapped(change) for limit in self.limits)
        if goal is self.goal and limits == self.limits:
            return None
        return replace(self, goal=goal, limits=limits)
