"""Constraints on each position, and on how many there are."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from drsr_zipline.inputs.by_ticker import align_to_assets, all_numbers_in
from drsr_zipline.inputs.numbers import check_count, check_number
from drsr_zipline.optimize.constraints.base import Constraint, Setting, warn_of_percent_caps
from drsr_zipline.optimize.solver.region import RegionBuilder
from drsr_zipline.optimize.weights import weights_left_out
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array, ByAsset
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing


@dataclass(frozen=True)
class Bounds(Constraint):
    """Limits on each weight, as numbers, sequences, or mappings by ticker::

        lower[asset] <= x[asset] <= upper[asset]

    A negative `lower` allows short positions. Where no constraint gives a lower bound it is 0, unless an
    `Exposure` gives a gross limit.
    """

    lower: ByAsset | None = None
    upper: ByAsset | None = None

    def shape(self, outline: RegionBuilder, sample: Sample) -> None:
        if self.lower is not None:
            # NaN marks a lower bound that nobody has given, and which will get the default. `fmax` skips it.
            lower = align_to_assets(
                self.lower, sample.assets, "Bounds lower", default=np.nan, absent=sample.absent
            )
            outline.lower = np.fmax(outline.lower, lower)
        if self.upper is not None:
            upper = align_to_assets(
                self.upper, sample.assets, "Bounds upper", default=np.inf, absent=sample.absent
            )
            outline.upper = np.minimum(outline.upper, upper)

    def limit(self, setting: Setting) -> None:
        """Warn of bounds that will have no effect. There is no limit to add: `shape` has set the bounds."""
        warn_of_percent_caps(setting, "Bounds", self.upper)
        tickers = self._required_but_left_out(setting.sample)
        if tickers:
            text = f"Bounds ask for a position in {listing(tickers)}, left out of this window: none is held."
            warn("floor", text, tickers)

    def _required_but_left_out(self, sample: Sample) -> list[Hashable]:
        """Return the tickers that are not in the window, and whose bounds rule out a weight of 0."""
        floors = weights_left_out(self.lower, sample, "Bounds")
        caps = weights_left_out(self.upper, sample, "Bounds")
        must_be_long = [ticker for ticker, floor in floors.items() if floor > 0]
        must_be_short = [ticker for ticker, cap in caps.items() if cap < 0]
        return must_be_long + must_be_short


@dataclass(frozen=True)
class MaxPositions(Constraint):
    """A limit on the number of holdings::

        count_nonzero(x) <= count

    The solve is then a search over holdings, which ends at the optimizer's `time_limit`.
    """

    count: int
    in_folds: ClassVar[bool] = False  # each fold and radius would need a search of its own

    def __post_init__(self) -> None:
        check_count(self.count, "MaxPositions")

    def counting(self, setting: Setting) -> tuple[int, Array]:
        no_least_sizes = np.zeros(len(setting.sample.assets))
        return self.count, no_least_sizes


@dataclass(frozen=True)
class MinPosition(Constraint):
    """A least size for each position, long or short, as one number or one for each asset::

        x[asset] == 0   or   abs(x[asset]) >= size[asset]

    The solve is then a search over holdings, which ends at the optimizer's `time_limit`.
    """

    size: ByAsset
    in_folds: ClassVar[bool] = False  # each fold and radius would need a search of its own

    def __post_init__(self) -> None:
        for size in all_numbers_in(self.size, "MinPosition"):
            check_number(size, "MinPosition, a share of the capital such as 0.02,", least=0, most=1)

    def counting(self, setting: Setting) -> tuple[int, Array]:
        sample = setting.sample
        sizes = align_to_assets(self.size, sample.assets, "MinPosition", default=0.0, absent=sample.absent)
        # A frozen position stays as it is, however small.
        least_sizes = np.where(setting.holdings.frozen, 0, sizes)
        return len(sample.assets), least_sizes
