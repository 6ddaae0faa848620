"""Kantorovich (Wasserstein-1) balls (section 3.3)."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.risk.ambiguity.base import (
    Ambiguity,
    RadiusRule,
    checked_radius,
    describe_radius,
    needs_pieces,
)
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.ambiguity.support import Support
from drsr_zipline.risk.ambiguity.supported import SupportedTransport
from drsr_zipline.risk.ambiguity.transport import Transport
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Surface


@dataclass(frozen=True)
class Kantorovich(Ambiguity):
    """The scenarios themselves move, by at most `radius` on average.

    Parameters
    ----------
    radius
        A number, or a rule that chooses it.
    norm
        How a move is measured: 1, 2 or "max" (also `math.inf`).
    support
        A `Box` or `Polyhedron` that the returns cannot leave. By default they can go anywhere.
    units
        What a move is measured in: "returns", or each asset's own "volatility" in the window.
    """

    radius: float | RadiusRule
    norm: float | Literal["max", "inf"] = 1
    support: Support | None = None
    _: KW_ONLY
    units: Literal["returns", "volatility"] = "returns"

    def __post_init__(self) -> None:
        object.__setattr__(self, "radius", checked_radius(self.radius))
        if self.norm not in (1, 2, math.inf, "max", "inf"):
            raise InputError(f'norm must be 1, 2 or "max", not {self.norm!r}.')
        if self.support is not None and not isinstance(self.support, Support):
            raise InputError(f"support must be a Box, a Polyhedron or None, not {self.support!r}.")
        if self.units not in ("returns", "volatility"):
            raise InputError(f'units must be "returns" or "volatility", not {self.units!r}.')

    @property
    def order(self) -> float:
        """The norm as a number."""
        return math.inf if isinstance(self.norm, str) else float(self.norm)

    @property
    def moves_rows(self) -> bool:
        return not self.is_point

    def describe(self) -> str:
        return f"a Kantorovich ball ({describe_radius(self.radius)})"

    def check(self, curve: Curve) -> None:
        if self.radius != 0:
            needs_pieces(
                curve,
                "The worst case over a Kantorovich ball is infinite for a loss that outgrows any line: "
                "a little mass can move very far."
                if self.support is None
                else "A smooth loss over a Kantorovich ball with a support has no exact convex program.",
            )

    def useful_radii(self, sample: Sample) -> tuple[float, float]:
        unit = sample.scale if self.units == "returns" else 1.0
        return 0.005 * unit, 5 * unit

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        assert isinstance(self.radius, float)
        faces = self.support.room(sample.tradable()) if self.support else None
        if faces and sample.anchored:
            faces = np.pad(faces[0], ((0, 0), (0, 1))), faces[1]
        if self.radius == 0:
            return Empirical().surface(sample, curve)
        units, radius = np.ones(len(sample.assets)), self.radius / sample.scale
        if self.units == "volatility":  # the floor lets a constant asset's moves be divided by its unit
            units, radius = np.maximum(sample.volatility / sample.scale, 1e-12), self.radius
        if sample.anchored:
            units[-1] = 1e-12
        ball = Transport(sample, needs_pieces(curve, ""), radius, self.order, units, faces)
        return SupportedTransport(ball) if faces and len(faces[0]) else ball
