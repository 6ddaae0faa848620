"""Loss functions: convex and non-decreasing, applied to the amount lost."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_count, check_floats, check_number
from drsr_zipline.risk.curves import Curve, Exp, Pieces, Pow
from drsr_zipline.typing import Array


class Loss(ABC):
    """A loss function. Call it on a number or an array."""

    default_level: ClassVar[float] = 1.0

    @abstractmethod
    def __call__(self, z: ArrayLike) -> Array: ...

    @property
    def floor(self) -> float:
        """The infimum of the loss. A level must lie above it."""
        return 0.0

    @abstractmethod
    def inverse(self, level: float) -> float:
        """The amount whose loss is `level`."""

    @abstractmethod
    def curve(self, level: float, scale: float) -> Curve:
        """The loss centred on `level`, for returns in units of `scale`."""


class _Lines(Loss):
    """A loss that is the maximum of lines."""

    @property
    @abstractmethod
    def _pieces(self) -> Pieces: ...

    def __call__(self, z: ArrayLike) -> Array:
        return self._pieces.value(np.asarray(z, dtype=float))

    @property
    def floor(self) -> float:
        return float(self._pieces.intercepts[0]) if self._pieces.slopes[0] == 0 else -math.inf

    def inverse(self, level: float) -> float:
        lines = zip(self._pieces.slopes.tolist(), self._pieces.intercepts.tolist(), strict=True)
        return min((level - b) / a for a, b in lines if a > 0)

    def curve(self, level: float, scale: float) -> Curve:
        a, b = self._pieces.slopes, self._pieces.intercepts
        z = self.inverse(level)
        unit = a[self._pieces.kinks.searchsorted(z, side="right")]
        return Pieces(a / unit, (a * z + b - level) / (unit * scale))


@dataclass(frozen=True)
class PiecewiseLinear(_Lines):
    """The loss max_j (slopes[j] z + intercepts[j]). The default is the paper's."""

    slopes: Sequence[float] = (0.05, 1.0, 4.0)
    intercepts: Sequence[float] = (1.0, 0.1, 2.0)

    def __post_init__(self) -> None:
        a, b = check_floats(self.slopes, "slopes"), check_floats(self.intercepts, "intercepts")
        if a.ndim != 1 or a.shape != b.shape or not a.size or not np.isfinite([a, b]).all():
            raise InputError("slopes and intercepts must be two lists of finite numbers, of equal length.")
        if a.min() < 0 or a.max() == 0:
            raise InputError(
                f"A loss must rise with the amount lost, but the slopes are {a.tolist()}. "
                "Make each at least 0, and one above 0."
            )
        object.__setattr__(self, "slopes", tuple(a.tolist()))
        object.__setattr__(self, "intercepts", tuple(b.tolist()))

    @cached_property
    def _pieces(self) -> Pieces:
        """The lines that are the maximum somewhere."""
        kept: list[tuple[float, float]] = []
        for a, b in sorted(zip(self.slopes, self.intercepts, strict=True)):
            if kept and kept[-1][0] == a:
                kept.pop()
            while len(kept) > 1:
                (a0, b0), (a1, b1) = kept[-2:]
                if (b0 - b1) * (a - a1) < (b1 - b) * (a1 - a0):
                    break
                kept.pop()
            kept.append((a, b))
        return Pieces(*np.array(kept).T)


@dataclass(frozen=True)
class Expectile(_Lines):
    """The loss max(tau z, (1 - tau) z), for tau in [0.5, 1).

    At its default level, 0, the risk is the tau-expectile of the amount lost, and coherent (Remark 2.1).
    """

    tau: float
    default_level: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", check_number(self.tau, "tau"))
        if not 0.5 <= self.tau < 1:
            raise InputError(f"tau must be at least 0.5 and below 1, such as 0.95, not {self.tau:g}.")

    @cached_property
    def _pieces(self) -> Pieces:
        slopes = np.unique([1 - self.tau, self.tau])
        return Pieces(slopes, np.zeros_like(slopes))


class _Smooth(Loss):
    """A differentiable loss, with the piecewise-linear approximations of section 3.1."""

    @abstractmethod
    def _derivative(self, z: Array) -> Array: ...

    def inner(self, lower: float, upper: float, pieces: int) -> PiecewiseLinear:
        """Chords over equal steps of [lower, upper]. They lie above the loss there, so the risk is no less.

        Beyond each end it follows the tangent there, as `outer` does, which makes two more lines. The
        bound is for the loss continued in that way.
        """
        z = self._grid(lower, upper, check_count(pieces, "pieces") + 1)
        slopes = np.diff(self(z)) / np.diff(z)
        slopes = np.concatenate([self._derivative(z[:1]), slopes, self._derivative(z[-1:])])
        z = np.append(z[0], z)
        return PiecewiseLinear(slopes.tolist(), (self(z) - slopes * z).tolist())

    def outer(self, lower: float, upper: float, pieces: int) -> PiecewiseLinear:
        """Tangents at equal steps of [lower, upper]. They lie below the loss, so the risk is no more."""
        z = self._grid(lower, upper, check_count(pieces, "pieces", 2))
        slopes = self._derivative(z)
        return PiecewiseLinear(slopes.tolist(), (self(z) - slopes * z).tolist())

    def _grid(self, lower: float, upper: float, points: int) -> Array:
        z = np.linspace(
            check_number(lower, "lower"), check_number(upper, "upper", lower, strict=True), points
        )
        with np.errstate(over="ignore"):
            if self(upper) > 1e100:
                raise InputError(f"{self!r} overflows at {upper:g}. Use an interval the size of the returns.")
        return z


@dataclass(frozen=True)
class Exponential(_Smooth):
    """The loss exp(beta z). On daily returns a beta of 1 is nearly risk-neutral; try 20 to 50."""

    beta: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", check_number(self.beta, "beta", 0, strict=True))

    def __call__(self, z: ArrayLike) -> Array:
        return np.exp(self.beta * np.asarray(z, dtype=float))

    def _derivative(self, z: Array) -> Array:
        return self.beta * self(z)

    def inverse(self, level: float) -> float:
        return math.log(level) / self.beta

    def curve(self, level: float, scale: float) -> Curve:
        return Exp(self.beta * scale)


@dataclass(frozen=True)
class Power(_Smooth):
    """The loss max(z, 0) ** exponent, for an exponent of at least 1.

    The level is a tolerated loss to that power: with exponent 2, level 1e-4 stands for 1%.
    """

    exponent: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "exponent", check_number(self.exponent, "exponent", 1))

    def __call__(self, z: ArrayLike) -> Array:
        return np.maximum(np.asarray(z, dtype=float), 0) ** self.exponent

    def _derivative(self, z: Array) -> Array:
        return self.exponent * np.maximum(z, 0) ** (self.exponent - 1) * (z > 0)

    def inverse(self, level: float) -> float:
        return level ** (1 / self.exponent)

    def curve(self, level: float, scale: float) -> Curve:
        if self.exponent == 1:
            return PiecewiseLinear([0, 1], [0, 0]).curve(level, scale)
        return Pow(scale / self.inverse(level), self.exponent)
