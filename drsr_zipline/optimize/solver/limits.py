"""What a constraint comes to on one window.

Each limit can be checked without a solver, and turns its multipliers into a penalty: an affine function
that is at most 0 wherever the limit holds. Adding penalties to a cut keeps it a lower bound.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from drsr_zipline.optimize.solver.terms import Violation
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.surface import Cut, Program, Surface, multiplier
from drsr_zipline.typing import Array


class Limit(ABC):
    unit: float = 1.0
    """What 1 in the limit's own units is in the user's."""
    is_linear = True
    """Whether it is a few linear rows, which every method can write."""

    @property
    def writable(self) -> bool:
        """Whether `write` can add it to a polytope."""
        return self.is_linear

    def violation(self) -> tuple[Surface, float] | None:
        """A surface and a level whose difference is `excess`."""
        return None

    @property
    def cap(self) -> "Cap | None":
        """The limit as a cap on a surface that is not linear, if it is one."""
        return None

    @abstractmethod
    def excess(self, x: Array) -> float:
        """By how much x breaks the limit; at most 0 if it does not."""

    @abstractmethod
    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        """The cvxpy constraints, widened by `slack`, and the penalty from their multipliers."""

    def write(self, polytope: Polytope) -> Callable[[Array], Cut]:
        """Add the limit to a polytope, and return the map from its rows' multipliers to the penalty."""
        raise NotImplementedError

    def widened(self, slack: float) -> "Limit":
        return self

    def mapped(self, change: Callable[[Surface], Surface]) -> "Limit":
        """The limit on a changed surface; itself if it has none, or that stays."""
        return self


@dataclass(eq=False)
class Rows(Limit):
    """low <= matrix x <= high."""

    matrix: Array
    low: Array
    high: Array
    unit: float = 1.0

    def excess(self, x: Array) -> float:
        values = self.matrix @ x
        return float(np.maximum(self.low - values, values - self.high).max(initial=-np.inf))

    def penalty(self, duals: Array) -> Cut:
        """The penalty from a multiplier for each row: positive on `high`, negative on `low`."""
        side = np.where(duals > 0, self.high, self.low)
        finite = np.isfinite(side)
        return Cut(duals[finite] @ self.matrix[finite], -float(duals[finite] @ side[finite]))

    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        fixed = (self.low == self.high) & (slack is None)
        room = 0.0 if slack is None else slack
        parts: list[tuple[np.ndarray, int, cp.Constraint]] = []
        if fixed.any():
            parts.append((fixed, 1, self.matrix[fixed] @ x == self.high[fixed]))
        if (rows := np.isfinite(self.high) & ~fixed).any():
            parts.append((rows, 1, self.matrix[rows] @ x <= self.high[rows] + room))
        if (rows := np.isfinite(self.low) & ~fixed).any():
            parts.append((rows, -1, self.matrix[rows] @ x >= self.low[rows] - room))

        def penalty() -> Cut:
            duals = np.zeros(len(self.matrix))
            for rows, sign, constraint in parts:
                duals[rows] += sign * constraint.dual_value
            return self.penalty(duals)

        return Program([constraint for _, _, constraint in parts], penalty)

    def write(self, polytope: Polytope) -> Callable[[Array], Cut]:
        read = polytope.add_ranges(polytope.weights, self.matrix, self.low, self.high)
        return lambda duals: self.penalty(read(duals))

    def violation(self) -> tuple[Surface, float]:
        matrix, limit = np.vstack([self.matrix, -self.matrix]), np.append(self.high, -self.low)
        return Violation(matrix[np.isfinite(limit)], limit[np.isfinite(limit)]), 0.0

    def widened(self, slack: float) -> "Rows":
        return replace(self, low=self.low - slack, high=self.high + slack)


@dataclass(eq=False)
class Cap(Limit):
    """surface(x) <= level."""

    surface: Surface
    level: float
    unit: float = 1.0

    def __post_init__(self) -> None:
        self.is_linear = self.surface.is_linear

    @property
    def writable(self) -> bool:
        return self.surface.writable

    def violation(self) -> tuple[Surface, float]:
        return self.surface, self.level

    def write(self, polytope: Polytope) -> Callable[[Array], Cut]:
        term = self.surface.write(polytope)
        row = polytope.add_rows(term.positions, term.values[None], np.array([self.level])).start

        def penalty(duals: Array) -> Cut:
            dual = max(float(duals[row]), 1e-100)
            return self.penalty(dual, term.cut(duals / dual))

        return penalty

    @property
    def cap(self) -> "Cap | None":
        return None if self.is_linear else self

    def excess(self, x: Array) -> float:
        return self.surface.evaluate(x)[0] - self.level

    def penalty(self, dual: float, cut: Cut) -> Cut:
        return Cut(dual * cut.slope, dual * (cut.offset - self.level), multiplier=dual)

    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        t, copy = cp.Variable(), cp.Variable(x.size)
        link = x == copy
        inner, cap = self.surface.program(copy, t), t <= self.level + (0.0 if slack is None else slack)

        def penalty() -> Cut:
            dual, gradient = float(multiplier(cap)), np.asarray(link.dual_value)
            if dual < 1e-7 and np.abs(gradient).max() > 1e-5:
                # The cap is slack and the edge of finite risk binds. The cut is then all but vertical, and
                # the gradient in the weights tells its multiplier better than the solver's dust does.
                cut = inner.cut()
                return self.penalty(max(float(gradient @ cut.slope / (cut.slope @ cut.slope)), 0), cut)
            return self.penalty(dual, inner.cut()) if dual > 1e-10 else Cut(np.zeros(x.size), 0.0)

        return Program([*inner.constraints, link, cap], penalty)

    def widened(self, slack: float) -> "Cap":
        return replace(self, level=self.level + slack)

    def mapped(self, change: Callable[[Surface], Surface]) -> "Cap":
        surface = change(self.surface)
        return self if surface is self.surface else replace(self, surface=surface)
