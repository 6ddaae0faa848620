"""Loss functions l(z), which are convex and non-decreasing in the amount lost, z."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_count, check_floats, check_number
from drsr_zipline.risk.curves import Curve, Exp, Pieces, Pow
from drsr_zipline.typing import Array

# An approximation is refused where the loss exceeds this. Products of its slopes and intercepts must still
# be far below the largest float.
_LARGEST_LOSS = 1e100


class Loss(ABC):
    """A loss function. Call it on a number or an array."""

    default_level: ClassVar[float] = 1.0
    """The acceptable expected loss, for a `ShortfallRisk` that is given no `level`."""

    @abstractmethod
    def __call__(self, z: ArrayLike) -> Array:
        """Return the loss of each amount lost."""

    @property
    def floor(self) -> float:
        """The infimum of the loss. A level must lie above it."""
        return 0.0

    def describe(self) -> str:
        """Return the loss in a few words."""
        return f"the {type(self).__name__} loss"

    @abstractmethod
    def inverse(self, level: float) -> float:
        """Return the amount whose loss is `level`."""

    @abstractmethod
    def curve(self, level: float, scale: float) -> Curve:
        """Return the loss in the form that solves use, for returns in units of `scale`.

        It is shifted so that the point where the loss equals `level` lies at the origin.
        """


class _MaximumOfLines(Loss):
    """A loss that is the maximum of lines (3.12)."""

    @property
    @abstractmethod
    def _pieces(self) -> Pieces:
        """The lines that are on top somewhere, from the flattest to the steepest."""

    def __call__(self, z: ArrayLike) -> Array:
        return self._pieces.value(np.asarray(z, dtype=float))

    @property
    def floor(self) -> float:
        if self._pieces.slopes[0] == 0:
            return float(self._pieces.intercepts[0])
        return -math.inf

    def inverse(self, level: float) -> float:
        # The maximum reaches the level as soon as any of the lines does.
        lines = zip(self._pieces.slopes.tolist(), self._pieces.intercepts.tolist(), strict=True)
        return min((level - intercept) / slope for slope, intercept in lines if slope > 0)

    def curve(self, level: float, scale: float) -> Curve:
        slopes = self._pieces.slopes
        intercepts = self._pieces.intercepts
        centre = self.inverse(level)
        # If the centre is a kink, as an expectile's is, the steeper side gets the slope of 1.
        slope_at_centre = slopes[self._pieces.kinks.searchsorted(centre, side="right")]
        return Pieces(
            slopes=slopes / slope_at_centre,
            intercepts=(slopes * centre + intercepts - level) / (slope_at_centre * scale),
        )


@dataclass(frozen=True)
class PiecewiseLinear(_MaximumOfLines):
    """The loss max_j (slopes[j] z + intercepts[j]). The default is the paper's."""

    slopes: Sequence[float] = (0.05, 1.0, 4.0)
    intercepts: Sequence[float] = (1.0, 0.1, 2.0)

    def __post_init__(self) -> None:
        slopes = check_floats(self.slopes, "slopes")
        intercepts = check_floats(self.intercepts, "intercepts")
        are_paired = slopes.ndim == 1 and slopes.shape == intercepts.shape and slopes.size > 0
        if not are_paired or not np.isfinite([slopes, intercepts]).all():
            raise InputError("slopes and intercepts must be two lists of finite numbers, of equal length.")
        if slopes.min() < 0 or slopes.max() == 0:
            raise InputError(
                f"A loss must rise with the amount lost, but the slopes are {slopes.tolist()}. "
                "Make each at least 0, and one above 0."
            )
        # As tuples, they let the loss be compared and hashed.
        object.__setattr__(self, "slopes", tuple(slopes.tolist()))
        object.__setattr__(self, "intercepts", tuple(intercepts.tolist()))

    def describe(self) -> str:
        if self == PiecewiseLinear():
            return "the default piecewise-linear loss"
        return f"a loss of {len(self.slopes)} linear pieces"

    @cached_property
    def _pieces(self) -> Pieces:
        # A line that is never on top would only slow a solve down. The paper's own loss has one.
        envelope: list[_Line] = []
        for line in sorted(map(_Line, self.slopes, self.intercepts)):
            if envelope and envelope[-1].slope == line.slope:
                envelope.pop()  # of parallel lines, the highest is sorted last
            while len(envelope) > 1 and not _is_ever_on_top(envelope[-1], flatter=envelope[-2], steeper=line):
                envelope.pop()
            envelope.append(line)

        slopes, intercepts = np.array(envelope).T
        return Pieces(slopes, intercepts)


class _Line(NamedTuple):
    """One line of a piecewise-linear loss. Lines sort by slope, and then by intercept."""

    slope: float
    intercept: float


def _is_ever_on_top(line: _Line, *, flatter: _Line, steeper: _Line) -> bool:
    """Tell whether a line overtakes the flatter one before the steeper one overtakes it."""
    # These are the two crossings, each multiplied by both differences of slope, which are positive.
    overtakes = (flatter.intercept - line.intercept) * (steeper.slope - line.slope)
    is_overtaken = (line.intercept - steeper.intercept) * (line.slope - flatter.slope)
    return overtakes < is_overtaken


@dataclass(frozen=True)
class Expectile(_MaximumOfLines):
    """The loss max(tau z, (1 - tau) z), for tau in [0.5, 1).

    At its default level, 0, the risk is the tau-expectile of the amount lost, and coherent (Remark 2.1).
    """

    tau: float
    default_level: ClassVar[float] = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", check_number(self.tau, "tau"))
        if not 0.5 <= self.tau < 1:
            raise InputError(f"tau must be at least 0.5 and below 1, such as 0.95, not {self.tau:g}.")

    def describe(self) -> str:
        return f"the {100 * self.tau:g}% expectile"

    @cached_property
    def _pieces(self) -> Pieces:
        slopes = np.unique([1 - self.tau, self.tau])  # at 0.5 the two lines are one
        return Pieces(slopes, np.zeros_like(slopes))


class _Smooth(Loss):
    """A differentiable loss, with the piecewise-linear approximations of section 3.1."""

    @abstractmethod
    def _derivative(self, z: Array) -> Array:
        """Return l'(z)."""

    def inner(self, lower: float, upper: float, pieces: int) -> PiecewiseLinear:
        """Return the chords over equal steps of [lower, upper].

        They lie above the loss there, so the risk is no less. Beyond each end the result follows the tangent
        there, as `outer` does, which makes two more lines. The bound is for the loss continued in that way.
        """
        pieces = check_count(pieces, "pieces")
        nodes = self._grid(lower, upper, points=pieces + 1)
        chord_slopes = np.diff(self(nodes)) / np.diff(nodes)
        slopes = np.concatenate([self._derivative(nodes[:1]), chord_slopes, self._derivative(nodes[-1:])])
        # The first tangent and the first chord both pass through the first node.
        return self._lines_through(np.append(nodes[0], nodes), slopes)

    def outer(self, lower: float, upper: float, pieces: int) -> PiecewiseLinear:
        """Return the tangents at equal steps of [lower, upper].

        They lie below the loss, so the risk is no more.
        """
        pieces = check_count(pieces, "pieces", least=2)
        nodes = self._grid(lower, upper, points=pieces)
        return self._lines_through(nodes, self._derivative(nodes))

    def _grid(self, lower: float, upper: float, points: int) -> Array:
        """Return equally spaced amounts from `lower` to `upper`, once that interval is checked."""
        start = check_number(lower, "lower")
        stop = check_number(upper, "upper", least=lower, strict=True)
        with np.errstate(over="ignore"):
            if self(upper) > _LARGEST_LOSS:
                raise InputError(f"{self!r} overflows at {upper:g}. Use an interval the size of the returns.")
        return np.linspace(start, stop, points)

    def _lines_through(self, nodes: Array, slopes: Array) -> PiecewiseLinear:
        """Return the maximum of the lines with these slopes, each of which meets the loss at its node."""
        intercepts = self(nodes) - slopes * nodes
        return PiecewiseLinear(slopes.tolist(), intercepts.tolist())


@dataclass(frozen=True)
class Exponential(_Smooth):
    """The loss exp(beta z). On daily returns a beta of 1 is nearly risk-neutral; try 20 to 50."""

    beta: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "beta", check_number(self.beta, "beta", least=0, strict=True))

    def describe(self) -> str:
        return f"an exponential loss with a beta of {self.beta:g}"

    def __call__(self, z: ArrayLike) -> Array:
        return np.exp(self.beta * np.asarray(z, dtype=float))

    def _derivative(self, z: Array) -> Array:
        return self.beta * self(z)

    def inverse(self, level: float) -> float:
        return math.log(level) / self.beta

    def curve(self, level: float, scale: float) -> Curve:
        return Exp(k=self.beta * scale)  # the level moves only the risk of cash


@dataclass(frozen=True)
class Power(_Smooth):
    """The loss max(z, 0) ** exponent, for an exponent of at least 1.

    The level is a tolerated loss to that power: with exponent 2, level 1e-4 stands for 1%.
    """

    exponent: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "exponent", check_number(self.exponent, "exponent", least=1))

    def describe(self) -> str:
        return f"a power loss with an exponent of {self.exponent:g}"

    def __call__(self, z: ArrayLike) -> Array:
        return np.maximum(np.asarray(z, dtype=float), 0) ** self.exponent

    def _derivative(self, z: Array) -> Array:
        slopes = self.exponent * np.maximum(z, 0) ** (self.exponent - 1)
        return np.where(z > 0, slopes, 0.0)  # with an exponent of 1, the flat side would get 0 ** 0 = 1

    def inverse(self, level: float) -> float:
        return level ** (1 / self.exponent)

    def curve(self, level: float, scale: float) -> Curve:
        if self.exponent == 1:  # as two lines, it goes with every set
            return PiecewiseLinear(slopes=[0, 1], intercepts=[0, 0]).curve(level, scale)
        return Pow(k=scale / self.inverse(level), exponent=self.exponent)
