"""Kantorovich (Wasserstein-1) balls (section 3.3).

The ball (3.36) holds every distribution that can be reached by moving the scenarios' mass, where the mean
length of the moves is at most the radius. Its risk is worked out in `transport.py`, or in
`supported_transport.py` if the moves must stay within a support.
"""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.risk.ambiguity.base import (
    Ambiguity,
    RadiusRule,
    check_radius,
    describe_radius,
    require_pieces,
)
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.ambiguity.support import Faces, Support
from drsr_zipline.risk.ambiguity.supported_transport import SupportedTransport
from drsr_zipline.risk.ambiguity.transport import Transport
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Surface

# The unit of an asset that must not move. It is not 0, since moves are divided by their units.
_IMMOVABLE_UNIT = 1e-12

# In volatilities, a radius that barely matters and one that swamps the data.
_SMALL_RADIUS = 0.005
_LARGE_RADIUS = 5


@dataclass(frozen=True)
class Kantorovich(Ambiguity):
    """The distributions that result from moving the scenarios themselves, by at most `radius` on average.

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
        object.__setattr__(self, "radius", check_radius(self.radius))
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
        if self.radius == 0:
            return  # the sample itself takes any loss
        if self.support is None:
            reason = (
                "The worst case over a Kantorovich ball is infinite for a loss that outgrows any line: "
                "a little mass can move very far."
            )
        else:
            reason = "A smooth loss over a Kantorovich ball with a support has no exact convex program."
        require_pieces(curve, reason)

    def useful_radii(self, sample: Sample) -> tuple[float, float]:
        one_volatility = sample.scale if self.units == "returns" else 1.0
        return _SMALL_RADIUS * one_volatility, _LARGE_RADIUS * one_volatility

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        assert isinstance(self.radius, float)
        faces = self._faces(sample)  # data outside the support is refused even at a radius of 0
        if self.radius == 0:
            return Empirical().surface(sample, curve)

        # The surface sees returns in units of the window's scale.
        if self.units == "volatility":
            units = np.maximum(sample.volatility / sample.scale, _IMMOVABLE_UNIT)
            radius = self.radius
        else:
            units = np.ones(len(sample.assets))
            radius = self.radius / sample.scale
        if sample.anchored:
            units[-1] = _IMMOVABLE_UNIT  # a benchmark's returns stay as they are

        pieces = require_pieces(curve)
        ball = Transport(sample, pieces, radius=radius, norm=self.order, units=units, faces=faces)
        if faces is None:
            return ball
        return SupportedTransport(ball)

    def _faces(self, sample: Sample) -> Faces | None:
        """Return the support's faces on this window, or None if nothing limits the moves."""
        if self.support is None:
            return None
        faces = self.support.room(sample.tradable())
        if len(faces.normals) == 0:  # a Box with no finite limit on these assets
            return None
        if not sample.anchored:
            return faces
        # The support says nothing of a benchmark, so the normals get a last column of zeros.
        return faces._replace(normals=np.pad(faces.normals, ((0, 0), (0, 1))))
