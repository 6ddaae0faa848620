"""What a constraint comes to on one window.

Each limit can be checked without a solver, and turns its multipliers into a penalty: an affine function
that is at most 0 wherever the limit holds. Adding penalties to a cut keeps it a lower bound.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from ..risk.ambiguity.base import Cut, Program, Surface, multiplier
from ..risk.arguments import Array
from .polytope import Polytope
from .terms import Charged, Distance


@dataclass(frozen=True, eq=False)
class Penalty(Cut):
    """The penalty of a cap, and the price that it was made with."""

    price: float = 0.0


class Limit(ABC):
    unit: float = 1.0
    """What 1 in the limit's own units is in the user's."""

    @abstractmethod
    def excess(self, x: Array) -> float:
        """By how much x breaks the limit; at most 0 if it does not."""

    @abstractmethod
    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        """The cvxpy constraints, widened by `slack`, and the penalty from their multipliers."""

    def linear(self, polytope: Polytope) -> Callable[[Array], Cut] | None:
        """Add the limit to a polytope, and return the map from its rows' prices to the penalty.

        None means that the limit is not linear.
        """
        return None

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

    def penalty(self, prices: Array) -> Cut:
        """The penalty from a price for each row: positive on `high`, negative on `low`."""
        side = np.where(prices > 0, self.high, self.low)
        finite = np.isfinite(side)
        return Cut(prices[finite] @ self.matrix[finite], -float(prices[finite] @ side[finite]))

    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        fixed = (self.low == self.high) & (slack is None)
        room = 0.0 if slack is None else slack
        parts: list[tuple[Any, int, cp.Constraint]] = []
        if fixed.any():
            parts.append((fixed, 1, self.matrix[fixed] @ x == self.high[fixed]))
        if (rows := np.isfinite(self.high) & ~fixed).any():
            parts.append((rows, 1, self.matrix[rows] @ x <= self.high[rows] + room))
        if (rows := np.isfinite(self.low) & ~fixed).any():
            parts.append((rows, -1, self.matrix[rows] @ x >= self.low[rows] - room))

        def penalty() -> Cut:
            prices = np.zeros(len(self.matrix))
            for rows, sign, constraint in parts:
                prices[rows] += sign * constraint.dual_value
            return self.penalty(prices)

        return Program([constraint for _, _, constraint in parts], penalty)

    def linear(self, polytope: Polytope) -> Callable[[Array], Cut]:
        read = polytope.add_ranges(polytope.weights, self.matrix, self.low, self.high)
        return lambda prices: self.penalty(read(prices))

    def widened(self, slack: float) -> "Rows":
        return replace(self, low=self.low - slack, high=self.high + slack)


@dataclass(eq=False)
class Cap(Limit):
    """surface(x) <= level."""

    surface: Surface
    level: float
    unit: float = 1.0

    def excess(self, x: Array) -> float:
        return self.surface.evaluate(x)[0] - self.level

    def penalty(self, price: float, cut: Cut) -> Penalty:
        return Penalty(price * cut.slope, price * (cut.offset - self.level), price=price)

    def program(self, x: cp.Expression, slack: cp.Expression | None = None) -> Program:
        t, copy = cp.Variable(), cp.Variable(x.size)
        link = x == copy
        inner, cap = self.surface.program(copy, t), t <= self.level + (0.0 if slack is None else slack)

        def penalty() -> Cut:
            price, pull = float(multiplier(cap)), np.asarray(link.dual_value)
            if price < 1e-7 and np.abs(pull).max() > 1e-5:
                # The cap is slack and the edge of finite risk binds. The cut is then all but vertical, and
                # the pull on the weights tells its price better than the solver's dust does.
                cut = inner.cut()
                return self.penalty(max(float(pull @ cut.slope / (cut.slope @ cut.slope)), 0), cut)
            return self.penalty(price, inner.cut()) if price > 1e-10 else Cut(np.zeros(x.size), 0.0)

        return Program([*inner.constraints, link, cap], penalty)

    def widened(self, slack: float) -> "Cap":
        return replace(self, level=self.level + slack)

    def mapped(self, change: Callable[[Surface], Surface]) -> "Cap":
        surface = change(self.surface)
        return self if surface is self.surface else replace(self, surface=surface)


@dataclass(eq=False)
class DistanceCap(Cap):
    """A cap on gross exposure or turnover."""

    surface: Distance

    def linear(self, polytope: Polytope) -> Callable[[Array], Cut]:
        total, pull = polytope.add_distance(self.surface.centre, self.surface.rates)
        row = polytope.add_rows(np.array([total]), np.ones((1, 1)), np.array([self.level])).start

        def penalty(prices: Array) -> Cut:
            price = max(float(prices[row]), 1e-300)
            return self.penalty(price, self.surface.cut(pull(prices) / price))

        return penalty


@dataclass(eq=False)
class NetCap(Cap):
    """A cap on an affine function plus a trading cost."""

    surface: Charged

    def linear(self, polytope: Polytope) -> Callable[[Array], Cut]:
        index, value, cost = polytope.weights, self.surface.slope, self.surface.cost
        if cost:
            total, pull = polytope.add_distance(cost.centre, cost.rates)
            index, value = np.append(index, total), np.append(value, 1)
        row = polytope.add_rows(index, value[None], np.array([self.level])).start

        def penalty(prices: Array) -> Cut:
            price = max(float(prices[row]), 1e-300)
            return self.penalty(price, self.surface.plus(cost.cut(pull(prices) / price) if cost else None))

        return penalty
