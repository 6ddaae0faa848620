"""What an ambiguity set and a radius rule provide."""

from abc import ABC, abstractmethod
from typing import Protocol

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.risk.curves import Curve, Pieces
from drsr_zipline.risk.losses import Loss
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Law, Program, Surface, _no_law, multiplier

__all__ = ["Ambiguity", "Cut", "Law", "Program", "RadiusRule", "Surface", "_no_law", "multiplier"]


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

    @abstractmethod
    def choose(self, risk: RiskLike, sample: Sample) -> float: ...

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

    @property
    def moves_rows(self) -> bool:
        """Whether its distributions have other returns than the window's."""
        return False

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


def checked_radius(radius: object) -> "float | RadiusRule":
    return radius if isinstance(radius, RadiusRule) else check_number(radius, "radius", 0)


def needs_pieces(curve: Curve, reason: str) -> Pieces:
    if curve.pieces is None:
        raise InputError(
            f"{reason} Use a PiecewiseLinear or Expectile loss, or this loss's .inner(lower, upper, pieces) "
            "or .outer(...) approximation, or a Divergence or Mixture set."
        )
    return curve.pieces
