"""Convex functions of the weights, other than risks, that a problem minimises or caps."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ..risk.ambiguity.base import Cut, Program, Surface, multiplier
from ..risk.arguments import Array


@dataclass(eq=False)
class Affine(Surface):
    """slope'x."""

    slope: Array

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        return float(self.slope @ x), Cut(self.slope, 0.0)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        return Program([self.slope @ x <= t], lambda: Cut(self.slope, 0.0))


@dataclass(eq=False)
class Distance(Surface):
    """sum_j rates_j |x_j - centre_j|: gross exposure, turnover or a trading cost."""

    centre: Array
    rates: Array

    def cut(self, slope: Array) -> Cut:
        slope = np.clip(slope, -self.rates, self.rates)
        return Cut(slope, -float(slope @ self.centre))

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        return float(self.rates @ np.abs(x - self.centre)), self.cut(self.rates * np.sign(x - self.centre))

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        size = cp.Variable(x.size)
        up, down, total = size >= x - self.centre, size >= self.centre - x, self.rates @ size <= t
        return Program(
            [up, down, total],
            lambda: self.cut((multiplier(up) - multiplier(down)) / (multiplier(total) + 1e-300)),
        )


@dataclass(eq=False)
class Charged(Surface):
    """slope'x, plus a trading cost if there is one."""

    slope: Array
    cost: Distance | None

    def plus(self, cut: Cut | None) -> Cut:
        """The cut that goes with one of the cost."""
        return Cut(self.slope + cut.slope, cut.offset) if cut else Cut(self.slope, 0.0)

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        cut = self.plus(self.cost.evaluate(x)[1] if self.cost else None)
        return cut(x), cut

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        if self.cost is None:
            return Affine(self.slope).program(x, t)
        inner = self.cost.program(x, t - self.slope @ x)
        return Program(inner.constraints, lambda: self.plus(inner.cut()))
