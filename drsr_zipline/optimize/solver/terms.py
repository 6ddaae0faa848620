"""Convex functions of the weights, other than risks, that a problem minimises or caps."""

from collections.abc import Callable
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from drsr_zipline.optimize.solver.polytope import Polytope
from drsr_zipline.risk.surface import Cut, Program, Surface, multiplier
from drsr_zipline.typing import Array


@dataclass(eq=False)
class Polyhedral(Surface):
    """slope'x + sum_j rates_j |x_j - centre_j|: a score, gross exposure, turnover or a trading cost."""

    slope: Array
    centre: Array
    rates: Array

    @staticmethod
    def score(slope: Array) -> "Polyhedral":
        return Polyhedral(slope, np.zeros(len(slope)), np.zeros(len(slope)))

    @staticmethod
    def distance(centre: Array, rates: Array | float = 1.0) -> "Polyhedral":
        return Polyhedral(np.zeros(len(centre)), centre, np.full(len(centre), rates))

    @property
    def gradient(self) -> Array | None:
        return None if self.rates.any() else self.slope

    def cut(self, subgradient: Array) -> Cut:
        """The cut from a subgradient of the distance."""
        subgradient = np.clip(subgradient, -self.rates, self.rates)
        return Cut(self.slope + subgradient, -float(subgradient @ self.centre))

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        value = self.slope @ x + self.rates @ np.abs(x - self.centre)
        return float(value), self.cut(self.rates * np.sign(x - self.centre))

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        if not self.rates.any():
            return Program([self.slope @ x <= t], lambda: Cut(self.slope, 0.0))
        size = cp.Variable(x.size)
        up, down = size >= x - self.centre, size >= self.centre - x
        total = self.rates @ size <= (t - self.slope @ x if self.slope.any() else t)
        return Program(
            [up, down, total],
            lambda: self.cut((multiplier(up) - multiplier(down)) / (multiplier(total) + 1e-300)),
        )

    def linear(self, polytope: Polytope) -> tuple[tuple[np.ndarray, Array], Callable[[Array], Cut]]:
        """The function as a row of a polytope, and the map from multipliers, over that row's, to a cut."""
        used = np.flatnonzero(self.slope)
        if not self.rates.any():
            return (polytope.weights, self.slope[None]), lambda multipliers: Cut(self.slope, 0.0)
        total, subgradient = polytope.add_distance(self.centre, self.rates)
        row = np.append(used, total), np.append(self.slope[used], 1)[None]
        return row, lambda multipliers: self.cut(subgradient(multipliers))
