"""What an ambiguity set and a radius rule must provide, and the checks that several sets share."""

from abc import ABC, abstractmethod
from typing import ClassVar, Protocol

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.risk.curves import Curve, Pieces
from drsr_zipline.risk.losses import Loss
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Law, Program, Surface, multiplier

# A user's own set may import the parts of a surface from here.
__all__ = ["Ambiguity", "Cut", "Law", "Program", "RadiusRule", "Surface", "multiplier"]


class RiskLike(Protocol):
    """What a radius rule sees of a `ShortfallRisk`."""

    @property
    def loss(self) -> Loss: ...
    @property
    def level(self) -> float: ...
    @property
    def ambiguity(self) -> "Ambiguity": ...


class RadiusRule(ABC):
    """A way to choose a ball's radius from the window."""

    calibrated: ClassVar[bool] = False
    """Whether an optimizer widens or narrows its choice by the realised returns."""

    @abstractmethod
    def choose(self, risk: RiskLike, sample: Sample) -> float:
        """Return the radius for this risk's ball on this window."""

    def check(self, risk: RiskLike) -> None:  # noqa: B027
        """Raise if the rule cannot size this risk's ball, on any window. By default it can."""

    def describe(self) -> str:
        """Return the rule in a few words."""
        return f"radius by {type(self).__name__}"


class Ambiguity(ABC):
    """A set of distributions around a window of returns. One with a field `radius` is a ball."""

    @abstractmethod
    def surface(self, sample: Sample, curve: Curve) -> Surface:
        """Return the risk surface on this window. A radius rule has been replaced by its number by now."""

    @property
    def is_point(self) -> bool:
        """Whether the set holds one distribution, and so has no robustness."""
        return getattr(self, "radius", None) == 0

    @property
    def moves_rows(self) -> bool:
        """Whether its distributions have other returns than the window's."""
        return False

    def describe(self) -> str:
        """Return the set in a few words."""
        return f"a {type(self).__name__} set"

    def check(self, curve: Curve) -> None:  # noqa: B027
        """Raise if the set cannot take this loss. By default it takes any."""

    def useful_radii(self, sample: Sample) -> tuple[float, float]:
        """Return, for a ball, a radius that barely matters and one that swamps the data."""
        return 1e-4, 1.0


def describe_radius(radius: float | RadiusRule) -> str:
    """Return a radius, or its rule, in a few words."""
    if isinstance(radius, RadiusRule):
        return radius.describe()
    return f"radius {radius:g}"


def check_radius(radius: object) -> float | RadiusRule:
    """Return a radius as a rule or a float of at least 0, and raise if it is neither."""
    if isinstance(radius, RadiusRule):
        return radius
    return check_number(radius, "radius", least=0)


def require_pieces(curve: Curve, reason: str = "") -> Pieces:
    """Return the curve as a maximum of lines. If it is smooth, raise with the `reason` that it cannot be."""
    if curve.pieces is None:
        raise InputError(
            f"{reason} Use a PiecewiseLinear or Expectile loss, or this loss's .inner(lower, upper, pieces) "
            "or .outer(...) approximation, or a Divergence or Mixture set."
        )
    return curve.pieces
