"""One window's problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from drsr_zipline.optimize.solver.limits import Limit
from drsr_zipline.optimize.solver.region import Region
from drsr_zipline.optimize.solver.terms import Polyhedral
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array

FEASIBLE = 5e-9  # the largest breach of a constraint, in the user's units
WIDE = 600  # assets. Among more, one convex solve can take longer than the time limit of a whole search.


class Source(NamedTuple):
    """The constraint behind a limit, whether it may be eased, and in words what a given miss can reach."""

    constraint: object
    is_target: bool
    reachable: Callable[[float], str]
    tightening: float = 0.0  # by calibration, in the user's units. It gives way before anything else does.


class Cardinality(NamedTuple):
    """At most `most` weights are not 0, and each of those is at least its `least` in size."""

    most: int
    least: Array
    names: str  # of the constraints
    returns: Array  # which tell what assets can stand in for others

    def allows(self, x: Array) -> bool:
        return bool((x != 0).sum() <= self.most and (np.abs(x) >= self.least - FEASIBLE)[x != 0].all())


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise goal(x) + cost(x) over the region, within the limits. 1 of that is `unit` to the user."""

    goal: Surface
    region: Region
    limits: tuple[Limit, ...] = ()
    cost: Polyhedral | None = None
    unit: float = 1.0
    sources: tuple[Source, ...] = ()  # one for each limit
    counting: Cardinality | None = None

    @property
    def is_linear(self) -> bool:
        """Whether every limit is."""
        return all(limit.is_linear for limit in self.limits)

    @property
    def writable(self) -> bool:
        """Whether every limit can be written to a polytope."""
        return all(limit.writable for limit in self.limits)

    def value(self, x: Array) -> float:
        return self.goal.evaluate(x)[0] + (self.cost.evaluate(x)[0] if self.cost else 0.0)

    def allows(self, x: Array) -> bool:
        """Whether weights within the bounds meet everything else."""
        if self.counting and not self.counting.allows(x):
            return False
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
