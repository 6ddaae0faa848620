"""Limits: the user's constraints on one window, in the arrays that the solver takes.

Each limit can be checked without a solver, and turns its multipliers into a penalty: an affine function
that is at most 0 wherever the limit holds. Adding penalties to a cut keeps it a lower bound.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from drsr_zipline.optimize.solver.terms import Violation
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.surface import Cut, Program, Surface, multiplier
from drsr_zipline.typing import Array

# A cap's multiplier is a divisor, so it is kept above 0, by enough that the quotients do not overflow.
_LEAST_DIVISOR = 1e-100
# An interior-point solver leaves a small multiplier even on a cap that is slack, so one under this is not
# trusted.
_UNRELIABLE_MULTIPLIER = 1e-7
# A cap whose multiplier is under this gets no penalty at all.
_ZERO_MULTIPLIER = 1e-10
# A gradient in the weights above this is too large to be the solver's noise: something binds.
_BINDING_GRADIENT = 1e-5


class Limit(ABC):
    """A convex constraint on the weights, beyond their bounds and their sum."""

    unit: float = 1.0
    """The factor that converts the limit's own units to the user's."""
    is_linear = True
    """Whether it is a few linear rows, which every method can write."""

    @property
    def writable(self) -> bool:
        """Whether `write` can add it to a polytope."""
        return self.is_linear

    @property
    def cap(self) -> "Cap | None":
        """The limit as a cap on a surface that is not linear, or None if it is not one."""
        return None

    @abstractmethod
    def excess(self, x: Array) -> float:
        """Return by how much x breaks the limit; at most 0 if it does not."""

    def violation(self) -> tuple[Surface, float] | None:
        """Return a surface and a level whose difference is `excess`, or None if there are none."""
        return None

    @abstractmethod
    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        """Return the cvxpy constraints, widened by `slack`, and how to read the penalty after a solve."""

    def write(self, polytope: Polytope) -> Callable[[Array], Cut]:
        """Add the limit to a polytope, and return the map from all its rows' multipliers to the penalty."""
        raise NotImplementedError

    def widened(self, slack: float) -> "Limit":
        """Return the limit widened by `slack`, in its own units; or itself, if it cannot be widened."""
        return self

    def mapped(self, change: Callable[[Surface], Surface]) -> "Limit":
        """Return the limit with `change` applied to its surface, or itself if that changes nothing."""
        return self


class _Side(NamedTuple):
    """Some of the rows of a `Rows` as one cvxpy constraint. `sign` is 1 for `high`, and -1 for `low`."""

    rows: np.ndarray
    sign: int
    constraint: cp.Constraint


@dataclass(eq=False)
class Rows(Limit):
    """The linear limit low <= matrix @ x <= high. A side that is infinite limits nothing."""

    matrix: Array
    low: Array
    high: Array
    unit: float = 1.0

    def excess(self, x: Array) -> float:
        values = self.matrix @ x
        breaches = np.maximum(self.low - values, values - self.high)
        return float(breaches.max(initial=-np.inf))

    def violation(self) -> tuple[Surface, float]:
        matrix = np.vstack([self.matrix, -self.matrix])
        limit = np.append(self.high, -self.low)
        is_finite = np.isfinite(limit)
        return Violation(matrix[is_finite], limit[is_finite]), 0.0

    def penalty(self, duals: Array) -> Cut:
        """Return the penalty duals'(matrix @ x - side), from a multiplier for each row.

        A row's side is `high` if its multiplier is positive, and otherwise `low`.
        """
        side = np.where(duals > 0, self.high, self.low)
        is_finite = np.isfinite(side)
        slope = duals[is_finite] @ self.matrix[is_finite]
        offset = -float(duals[is_finite] @ side[is_finite])
        return Cut(slope, offset)

    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        sides = self._sides(x, slack)

        def read_penalty() -> Cut:
            duals = np.zeros(len(self.matrix))
            for side in sides:
                duals[side.rows] += side.sign * side.constraint.dual_value
            return self.penalty(duals)

        return Program([side.constraint for side in sides], read_penalty)

    def _sides(self, x: cp.Expression, slack: cp.Expression | None) -> list[_Side]:
        """Return the equations, the upper sides and the lower sides, each if there are any."""
        # Two inequalities that meet would leave the solver no interior. With a slack, they no longer meet.
        is_equation = (self.low == self.high) & (slack is None)
        has_high = np.isfinite(self.high) & ~is_equation
        has_low = np.isfinite(self.low) & ~is_equation
        room = 0.0 if slack is None else slack

        sides = []
        if is_equation.any():
            equation = self.matrix[is_equation] @ x == self.high[is_equation]
            sides.append(_Side(is_equation, sign=1, constraint=equation))
        if has_high.any():
            at_most = self.matrix[has_high] @ x <= self.high[has_high] + room
            sides.append(_Side(has_high, sign=1, constraint=at_most))
        if has_low.any():
            at_least = self.matrix[has_low] @ x >= self.low[has_low] - room
            sides.append(_Side(has_low, sign=-1, constraint=at_least))
        return sides

    def write(self, polytope: Polytope) -> Callable[[Array], Cut]:
        read_duals = polytope.add_ranges(polytope.weights, self.matrix, self.low, self.high)
        return lambda multipliers: self.penalty(read_duals(multipliers))

    def widened(self, slack: float) -> "Rows":
        return replace(self, low=self.low - slack, high=self.high + slack)


@dataclass(eq=False)
class Cap(Limit):
    """The limit surface(x) <= level."""

    surface: Surface
    level: float
    unit: float = 1.0

    def __post_init__(self) -> None:
        self.is_linear = self.surface.is_linear

    @property
    def writable(self) -> bool:
        return self.surface.writable

    @property
    def cap(self) -> "Cap | None":
        return None if self.is_linear else self

    def excess(self, x: Array) -> float:
        value, _ = self.surface.evaluate(x)
        return value - self.level

    def violation(self) -> tuple[Surface, float]:
        return self.surface, self.level

    def penalty(self, dual: float, cut: Cut) -> Cut:
        """Return the penalty dual * (cut(x) - level), from the cap's multiplier and a cut of its surface."""
        return Cut(dual * cut.slope, dual * (cut.offset - self.level), multiplier=dual)

    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        t = cp.Variable()
        # The surface gets its own copy of the weights. The multiplier of the equation that links the two is
        # then the penalty's gradient.
        own_x = cp.Variable(x.size)
        link = x == own_x
        epigraph = self.surface.program(own_x, t)
        room = 0.0 if slack is None else slack
        capped = t <= self.level + room

        def read_penalty() -> Cut:
            dual = float(multiplier(capped))
            gradient = np.asarray(link.dual_value)
            if dual < _UNRELIABLE_MULTIPLIER and np.abs(gradient).max() > _BINDING_GRADIENT:
                # The cap itself is slack, but the weights are at the edge of the set where the risk is
                # finite. The cut is then all but vertical, so take as its multiplier the least-squares fit of
                # its slope to the gradient.
                cut = epigraph.cut()
                fitted_dual = float(gradient @ cut.slope / (cut.slope @ cut.slope))
                return self.penalty(max(fitted_dual, 0), cut)
            if dual > _ZERO_MULTIPLIER:
                return self.penalty(dual, epigraph.cut())
            return Cut(np.zeros(x.size), 0.0)

        return Program([*epigraph.constraints, link, capped], read_penalty)

    def write(self, polytope: Polytope) -> Callable[[Array], Cut]:
        term = self.surface.write(polytope)
        cap_row = polytope.add_rows(term.positions, term.values[None], np.array([self.level])).start

        def read_penalty(multipliers: Array) -> Cut:
            dual = max(float(multipliers[cap_row]), _LEAST_DIVISOR)
            return self.penalty(dual, term.cut(multipliers / dual))

        return read_penalty

    def widened(self, slack: float) -> "Cap":
        return replace(self, level=self.level + slack)

    def mapped(self, change: Callable[[Surface], Surface]) -> "Cap":
        surface = change(self.surface)
        if surface is self.surface:
            return self
        return replace(self, surface=surface)
