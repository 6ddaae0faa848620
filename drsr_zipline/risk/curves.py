"""Losses in the form that solves use.

A loss l at level lambda, on returns of volatility sigma, becomes f(w) = (l(z + sigma w) - lambda) / c, where
l(z) = lambda and c makes the slope at 0 one. A portfolio is acceptable when E f <= 0, and risks come out
over cash and in units of sigma. Without this, all the information sits in the last digits.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

from drsr_zipline.errors import SolverError
from drsr_zipline.typing import Array

DUST = 1e-8  # of the volatility: at the edge of finite risk, a solver's weights may be this far over


class Curve(ABC):
    """A convex, non-decreasing function with f(0) = 0."""

    @property
    def kinks(self) -> Array:
        """Where the slope jumps."""
        return np.empty(0)

    @property
    def jumps(self) -> Array:
        """By how much."""
        return np.empty(0)

    @property
    def pieces(self) -> "Pieces | None":
        """The curve as a maximum of lines, if it is one."""
        return None

    @abstractmethod
    def value(self, w: Array) -> Array: ...

    @abstractmethod
    def slope(self, w: Array) -> Array: ...

    def curvature(self, w: Array) -> Array:
        """The second derivative, away from the kinks."""
        return np.zeros_like(w)

    @abstractmethod
    def tangent(self, slopes: Array) -> tuple[Array, Array]:
        """The nearest slopes that f has, and the intercepts of its tangents with those slopes."""

    @abstractmethod
    def epigraph(self, w: cp.Expression, u: cp.Expression) -> list[cp.Constraint]:
        """Constraints for u >= f(w), whose multipliers add up to that of u."""

    def root(self, losses: Array, p: Array, extra: float = 0.0) -> float:
        """The t with E_p f(losses - t) + extra = 0, for extra >= 0.

        By Jensen's inequality the mean lies left of it, and from there Newton's method cannot overshoot.
        """
        t = float(p @ losses)
        for _ in range(1000):
            step = self._newton(losses - t, p, extra)
            t += step
            if step <= 1e-13 * (1 + abs(t)):
                return t
        raise SolverError("The risk could not be evaluated. Use a less steep loss.")

    def _newton(self, w: Array, p: Array, extra: float) -> float:
        return float((p @ self.value(w) + extra) / (p @ self.slope(w)))


@dataclass(frozen=True, eq=False)
class Pieces(Curve):
    """The maximum of lines with rising slopes, each of which is the maximum somewhere."""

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
        return self.slopes[self.kinks.searchsorted(w)]

    def root(self, losses: Array, p: Array, extra: float = 0.0) -> float:
        if self.slopes[0] == 0 and extra > DUST - self.intercepts[0]:
            return math.inf  # the loss never falls far enough to make up for `extra`
        return super().root(losses, p, extra)

    def _newton(self, w: Array, p: Array, extra: float) -> float:
        piece = self.kinks.searchsorted(w)
        q = p * self.slopes[piece]
        return float((q @ w + p @ self.intercepts[piece] + extra) / (q.sum() or math.inf))

    def tangent(self, slopes: Array) -> tuple[Array, Array]:
        slopes = np.minimum(np.maximum(slopes, self.slopes[0]), self.slopes[-1])
        return slopes, np.interp(slopes, self.slopes, self.intercepts)

    def epigraph(self, w: cp.Expression, u: cp.Expression) -> list[cp.Constraint]:
        return [u >= a * w + b for a, b in zip(self.slopes, self.intercepts, strict=True)]


LINEAR = Pieces(np.ones(1), np.zeros(1))  # its shortfall risk is minus the mean


@dataclass(frozen=True)
class Exp(Curve):
    """(exp(k w) - 1) / k."""

    k: float

    def value(self, w: Array) -> Array:
        return np.expm1(np.minimum(self.k * w, 300)) / self.k

    def slope(self, w: Array) -> Array:
        return np.exp(np.minimum(self.k * w, 300))

    def curvature(self, w: Array) -> Array:
        return self.k * self.slope(w)

    def tangent(self, slopes: Array) -> tuple[Array, Array]:
        slopes = np.maximum(slopes, 0)
        return slopes, (slopes - 1 - xlogy(slopes, slopes)) / self.k

    def epigraph(self, w: cp.Expression, u: cp.Expression) -> list[cp.Constraint]:
        return [u >= (cp.exp(self.k * w) - 1) / self.k]

    def root(self, losses: Array, p: Array, extra: float = 0.0) -> float:
        top = losses[p > 0].max()
        total = p @ np.exp(np.minimum(self.k * (losses - top), 0))
        return float(top + (np.log(total) - np.log1p(-self.k * extra)) / self.k)


@dataclass(frozen=True)
class Pow(Curve):
    """(max(1 + k w, 0) ** exponent - 1) / (k exponent), for an exponent above 1."""

    k: float
    exponent: float

    def value(self, w: Array) -> Array:
        return (np.maximum(1 + self.k * w, 0) ** self.exponent - 1) / (self.k * self.exponent)

    def slope(self, w: Array) -> Array:
        return np.maximum(1 + self.k * w, 0) ** (self.exponent - 1)

    def curvature(self, w: Array) -> Array:
        return self.k * (self.exponent - 1) * self.slope(w) / np.maximum(1 + self.k * w, 1e-12)

    def tangent(self, slopes: Array) -> tuple[Array, Array]:
        slopes = np.maximum(slopes, 0)
        w = (slopes ** (1 / (self.exponent - 1)) - 1) / self.k
        return slopes, self.value(w) - slopes * w

    def epigraph(self, w: cp.Expression, u: cp.Expression) -> list[cp.Constraint]:
        return [u >= (cp.power(cp.pos(1 + self.k * w), self.exponent) - 1) / (self.k * self.exponent)]
