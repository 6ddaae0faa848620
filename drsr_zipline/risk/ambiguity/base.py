"""What an ambiguity set provides: a risk surface that can be evaluated, bounded and handed to cvxpy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import cvxpy as cp
import numpy as np

from ...errors import InputError
from ..arguments import Array, number
from ..curves import Curve, Pieces
from ..sample import Sample

if TYPE_CHECKING:
    from ..shortfall import ShortfallRisk


class Law(NamedTuple):
    """A discrete distribution of scaled returns. `rows` are the window rows its points came from, if any."""

    points: Array
    probabilities: Array
    rows: Any = None


def _no_law() -> None:
    return None


@dataclass(frozen=True, eq=False)
class Cut:
    """An affine function that is nowhere above the risk, and the distribution in the set that proves it."""

    slope: Array
    offset: float
    law: Callable[[], Law | None] = _no_law

    def __call__(self, x: Array) -> float:
        return float(self.slope @ x + self.offset)


class Program(NamedTuple):
    """cvxpy constraints for risk(x) <= t, and how to read a cut from their multipliers after a solve."""

    constraints: list[cp.Constraint]
    cut: Callable[[], Cut]


class Surface(ABC):
    """A convex function of the weights. For a risk, it is over cash and in units of the window's scale."""

    means: Array
    """For a risk: the scaled mean returns under each nominal distribution, a row each."""

    @abstractmethod
    def evaluate(self, x: Array) -> tuple[float, Cut]:
        """The value at x, and a cut that touches it there."""

    @abstractmethod
    def program(self, x: cp.Expression, t: cp.Expression) -> Program: ...

    def shortcut(self) -> "Surface":
        """A cheaper surface to try first. It is nowhere below this one, and its cuts hold for this one."""
        return self

    def relaxation(self, points: Sequence[Array]) -> "Surface":
        """A better-conditioned surface that is nowhere above this one, and equals it at the `points`."""
        return self


class RadiusRule(ABC):
    """A way to choose a ball's radius from the window."""

    @abstractmethod
    def choose(self, risk: "ShortfallRisk", sample: Sample) -> float: ...

    def describe(self) -> str:
        """The rule in a few words."""
        return f"radius by {type(self).__name__}"


class Ambiguity(ABC):
    """A set of distributions around a window of returns."""

    @abstractmethod
    def surface(self, sample: Sample, curve: Curve) -> Surface:
        """The risk surface on this window. A radius rule has been replaced by its number by now."""

    @property
    def is_point(self) -> bool:
        """Whether the set holds one distribution, and so has no robustness."""
        return getattr(self, "radius", None) == 0

    def describe(self) -> str:
        """The set in a few words."""
        return f"a {type(self).__name__} set"

    def check(self, curve: Curve) -> None:  # noqa: B027
        """Refuse a loss that the set cannot take."""

    def useful_radii(self, sample: Sample) -> tuple[float, float]:
        """For a ball: from a radius that barely matters to one that swamps the data."""
        return 1e-4, 1.0


def describe_radius(radius: "float | RadiusRule") -> str:
    return radius.describe() if isinstance(radius, RadiusRule) else f"radius {radius:g}"


def checked_radius(radius: Any) -> "float | RadiusRule":
    return radius if isinstance(radius, RadiusRule) else number(radius, "radius", 0)


def needs_pieces(curve: Curve, reason: str) -> Pieces:
    if not isinstance(curve, Pieces):
        raise InputError(
            f"{reason} Use a PiecewiseLinear or Expectile loss, or this loss's .inner(lower, upper, pieces) "
            "or .outer(...) approximation, or a Divergence or Mixture set."
        )
    return curve


def multiplier(constraint: cp.Constraint) -> Array:
    """The multiplier of an inequality, with the solver's negative dust removed."""
    return np.maximum(np.asarray(constraint.dual_value, dtype=float), 0)
