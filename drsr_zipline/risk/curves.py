"""Losses in the form that solves use.

A loss l at a level, on returns of volatility sigma, becomes the curve

    f(w) = (l(z + sigma w) - level) / c,    where l(z) = level and c makes the slope at 0 one.

A portfolio is then acceptable when E f <= 0, and risks come out over cash and in units of sigma. Without
this, all the information sits in the last digits: under the paper's loss cash has a risk of 0.25, and a
portfolio of stocks has about 0.2526 over a day.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

from drsr_zipline.errors import SolverError
from drsr_zipline.risk.numerics import DUST, MAX_ROOT_STEPS, ROOT_TOLERANCE
from drsr_zipline.typing import Array

# Exponents are cut off here, so that even the product of two exponentials is below the largest float.
_MAX_EXPONENT = 300

# The curvature of a power divides by its base, which is 0 wherever the loss is flat. This stands in for it.
_LEAST_BASE = 1e-12


class Curve(ABC):
    """A convex, non-decreasing function f with f(0) = 0. Its argument w is the amount lost."""

    @property
    def kinks(self) -> Array:
        """The amounts at which the slope jumps, in rising order."""
        return np.empty(0)

    @property
    def jumps(self) -> Array:
        """How much the slope rises at each kink."""
        return np.empty(0)

    @property
    def pieces(self) -> "Pieces | None":
        """The curve as a maximum of lines, if it is one."""
        return None

    @abstractmethod
    def value(self, w: Array) -> Array:
        """Return f(w)."""

    @abstractmethod
    def slope(self, w: Array) -> Array:
        """Return f'(w). At a kink it is the slope on the left."""

    def curvature(self, w: Array) -> Array:
        """Return f''(w), away from the kinks."""
        return np.zeros_like(w)

    @abstractmethod
    def tangent(self, slopes: Array) -> tuple[Array, Array]:
        """Return the nearest slopes that f has, and the intercepts of its tangents with those slopes."""

    @abstractmethod
    def epigraph(self, w: cp.Expression, u: cp.Expression) -> list[cp.Constraint]:
        """Return constraints for u >= f(w), whose multipliers add up to that of this inequality."""

    def root(self, losses: Array, p: Array, extra: float = 0.0) -> float:
        """Return the t with sum_i p_i f(losses_i - t) + extra = 0, for extra >= 0.

        With no `extra`, that is the risk under the probabilities p.
        """
        # The left side is convex and falls with t. By Jensen's inequality the mean loss lies left of its
        # root, and from there Newton's method cannot overshoot.
        t = float(p @ losses)
        for _ in range(MAX_ROOT_STEPS):
            step = self._newton_step(losses - t, p, extra)
            t += step
            if step <= ROOT_TOLERANCE * (1 + abs(t)):
                return t
        raise SolverError("The risk could not be evaluated. Use a less steep loss.")

    def _newton_step(self, w: Array, p: Array, extra: float) -> float:
        """Return how much more cash would bring E f(w) + extra to 0, if f were its tangents at w."""
        excess = p @ self.value(w) + extra
        mean_slope = p @ self.slope(w)
        return float(excess / mean_slope)


@dataclass(frozen=True, eq=False)
class Pieces(Curve):
    """The curve max_j (slopes_j w + intercepts_j). The slopes rise, and each line is on top somewhere."""

    slopes: Array
    intercepts: Array

    @property
    def pieces(self) -> "Pieces":
        return self

    @cached_property
    def kinks(self) -> Array:
        return (self.intercepts[:-1] - self.intercepts[1:]) / self.jumps

    @cached_property
    def jumps(self) -> Array:
        return self.slopes[1:] - self.slopes[:-1]

    def value(self, w: Array) -> Array:
        piece = self.kinks.searchsorted(w)
        return self.slopes[piece] * w + self.intercepts[piece]

    def slope(self, w: Array) -> Array:
        piece = self.kinks.searchsorted(w)
        return self.slopes[piece]

    def tangent(self, slopes: Array) -> tuple[Array, Array]:
        slopes = np.minimum(np.maximum(slopes, self.slopes[0]), self.slopes[-1])
        # A tangent at a kink is a mixture of the two lines that meet there.
        intercepts = np.interp(slopes, self.slopes, self.intercepts)
        return slopes, intercepts

    def epigraph(self, w: cp.Expression, u: cp.Expression) -> list[cp.Constraint]:
        lines = zip(self.slopes, self.intercepts, strict=True)
        return [u >= slope * w + intercept for slope, intercept in lines]

    def root(self, losses: Array, p: Array, extra: float = 0.0) -> float:
        # If the first piece is flat, no amount of cash takes f below it, so `extra` may be beyond making up.
        if self.slopes[0] == 0 and extra > DUST - self.intercepts[0]:
            return math.inf
        return super().root(losses, p, extra)

    def _newton_step(self, w: Array, p: Array, extra: float) -> float:
        # This looks up the pieces once, where `value` and `slope` would each do so.
        piece = self.kinks.searchsorted(w)
        weighted_slopes = p * self.slopes[piece]
        mean_slope = weighted_slopes.sum()
        if mean_slope == 0:
            return 0.0  # every scenario is on the flat piece, and more cash would change nothing
        excess = weighted_slopes @ w + p @ self.intercepts[piece] + extra
        return float(excess / mean_slope)


# The curve f(w) = w, whose shortfall risk is minus the mean return.
LINEAR = Pieces(slopes=np.ones(1), intercepts=np.zeros(1))


@dataclass(frozen=True)
class Exp(Curve):
    """The curve (exp(k w) - 1) / k."""

    k: float

    def value(self, w: Array) -> Array:
        return np.expm1(np.minimum(self.k * w, _MAX_EXPONENT)) / self.k

    def slope(self, w: Array) -> Array:
        return np.exp(np.minimum(self.k * w, _MAX_EXPONENT))

    def curvature(self, w: Array) -> Array:
        return self.k * self.slope(w)

    def tangent(self, slopes: Array) -> tuple[Array, Array]:
        slopes = np.maximum(slopes, 0)
        # The tangent of slope s touches at w = log(s) / k, and its intercept is f(w) - s w.
        intercepts = (slopes - 1 - xlogy(slopes, slopes)) / self.k
        return slopes, intercepts

    def epigraph(self, w: cp.Expression, u: cp.Expression) -> list[cp.Constraint]:
        return [u >= (cp.exp(self.k * w) - 1) / self.k]

    def root(self, losses: Array, p: Array, extra: float = 0.0) -> float:
        """Return the root in closed form: t = (log E exp(k losses) - log(1 - k extra)) / k."""
        # Taking out the largest loss keeps the exponentials from overflowing. A row of probability 0 may
        # lose more still, and is cut off.
        largest = losses[p > 0].max()
        exponents = np.minimum(self.k * (losses - largest), 0)
        mean_exponential = p @ np.exp(exponents)
        return float(largest + (np.log(mean_exponential) - np.log1p(-self.k * extra)) / self.k)


@dataclass(frozen=True)
class Pow(Curve):
    """The curve (max(1 + k w, 0) ** exponent - 1) / (k exponent), for an exponent above 1."""

    k: float
    exponent: float

    def value(self, w: Array) -> Array:
        base = np.maximum(1 + self.k * w, 0)
        return (base**self.exponent - 1) / (self.k * self.exponent)

    def slope(self, w: Array) -> Array:
        base = np.maximum(1 + self.k * w, 0)
        return base ** (self.exponent - 1)

    def curvature(self, w: Array) -> Array:
        base = np.maximum(1 + self.k * w, _LEAST_BASE)
        return self.k * (self.exponent - 1) * self.slope(w) / base

    def tangent(self, slopes: Array) -> tuple[Array, Array]:
        slopes = np.maximum(slopes, 0)
        base = slopes ** (1 / (self.exponent - 1))
        w = (base - 1) / self.k  # where f has those slopes
        return slopes, self.value(w) - slopes * w

    def epigraph(self, w: cp.Expression, u: cp.Expression) -> list[cp.Constraint]:
        base = cp.pos(1 + self.k * w)
        return [u >= (cp.power(base, self.exponent) - 1) / (self.k * self.exponent)]
