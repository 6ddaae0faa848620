"""Constraints on each position."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from drsr_zipline.inputs.by_ticker import by_asset, by_name, every_value
from drsr_zipline.inputs.numbers import check_count, check_number
from drsr_zipline.optimize.constraints.base import Constraint, Setting, warn_of_percent_caps
from drsr_zipline.optimize.solver.region import RegionBuilder
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array, ByAsset
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing


@dataclass(frozen=True)
class Bounds(Constraint):
    """Limits on each weight: numbers, sequences, or mappings by ticker. A negative `lower` allows shorts.

    Where no constraint gives a lower bound it is 0, unless an `Exposure` gives a gross limit.
    """

    lower: ByAsset | None = None
    upper: ByAsset | None = None

    def shape(self, outline: RegionBuilder, sample: Sample) -> None:
        if self.lower is not None:
            lower = by_asset(self.lower, sample.assets, "Bounds lower", np.nan, sample.absent)
            outline.lower = np.fmax(outline.lower, lower)
        if self.upper is not None:
            upper = by_asset(self.upper, sample.assets, "Bounds upper", np.inf, sample.absent)
            outline.upper = np.minimum(outline.upper, upper)

    def limit(self, setting: Setting) -> None:
        sample = setting.sample
        warn_of_percent_caps(setting, "Bounds", self.upper)
        required = [
            ticker
            for side, sign in ((self.lower, 1), (self.upper, -1))
            for ticker, bound in (by_name(side, "Bounds", sample.known) or {}).items()
            if ticker not in sample.assets and sign * bound > 0
        ]
        if required:
            text = f"Bounds ask for a position in {listing(required)}, left out of this window: none is held."
            warn("floor", text, required)


@dataclass(frozen=True)
class MaxPositions(Constraint):
    """At most `count` weights are not 0. The search over holdings ends at the optimizer's `time_limit`."""

    count: int
    in_folds: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_count(self.count, "MaxPositions")

    def counting(self, setting: Setting) -> tuple[int, Array]:
        return self.count, np.zeros(len(setting.sample.assets))


@dataclass(frozen=True)
class MinPosition(Constraint):
    """Each weight is 0, or at least `size` long or short: one number, or one for each asset."""

    size: ByAsset
    in_folds: ClassVar[bool] = False

    def __post_init__(self) -> None:
        for size in every_value(self.size, "MinPosition"):
            check_number(size, "MinPosition, a share of the capital such as 0.02,", 0, 1)

    def counting(self, setting: Setting) -> tuple[int, Array]:
        sample = setting.sample
        sizes = by_asset(self.size, sample.assets, "MinPosition", 0.0, sample.absent)
        return len(sizes), np.where(setting.holdings.frozen, 0, sizes)
