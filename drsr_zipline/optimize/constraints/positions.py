"""Constraints on each position."""

from dataclasses import dataclass

import numpy as np

from drsr_zipline.optimize.constraints.base import Constraint, Setting, doubt_percent
from drsr_zipline.optimize.solver.region import Outline
from drsr_zipline.risk.arguments import by_asset, by_name, listing
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import ByAsset


@dataclass(frozen=True)
class Bounds(Constraint):
    """Limits on each weight: numbers, sequences, or mappings by ticker. A negative `lower` allows shorts.

    Where no constraint gives a lower bound it is 0, unless an `Exposure` gives a gross limit.
    """

    lower: ByAsset | None = None
    upper: ByAsset | None = None

    def shape(self, outline: Outline, sample: Sample) -> None:
        if self.lower is not None:
            lower = by_asset(self.lower, sample.assets, "Bounds lower", np.nan, sample.absent)
            outline.lower = np.fmax(outline.lower, lower)
        if self.upper is not None:
            upper = by_asset(self.upper, sample.assets, "Bounds upper", np.inf, sample.absent)
            outline.upper = np.minimum(outline.upper, upper)

    def limit(self, setting: Setting) -> None:
        sample = setting.sample
        doubt_percent(setting, "Bounds", self.upper)
        required = [
            ticker
            for side, sign in ((self.lower, 1), (self.upper, -1))
            for ticker, bound in (by_name(side, "Bounds") or {}).items()
            if ticker not in sample.assets and sign * bound > 0
        ]
        if required:
            text = f"Bounds ask for a position in {listing(required)}, left out of this window: none is held."
            sample.doubt("floor", text, required)
