"""The weights held before a solve."""

from typing import NamedTuple

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.risk.arguments import by_asset, by_name, check_tickers
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array, ByAsset, Tickers


class Holdings(NamedTuple):
    """Weights by asset (None if not given), which of them cannot trade, and the size of those outside."""

    weights: Array | None
    frozen: np.ndarray
    leaving: float

    @property
    def or_cash(self) -> Array:
        return np.zeros(len(self.frozen)) if self.weights is None else self.weights


def read_holdings(holdings: ByAsset | None, frozen: Tickers, sample: Sample) -> Holdings:
    mask = np.zeros(len(sample.assets), dtype=bool)
    if isinstance(frozen, str):
        raise InputError(f"frozen takes a list of tickers: write [{frozen!r}].")
    if len(frozen):
        if holdings is None:
            raise InputError("frozen assets stay at their current weights, so pass holdings=... too.")
        check_tickers(frozen, sample.assets, "frozen")
        mask = sample.assets.isin(list(frozen))
    if holdings is None:
        return Holdings(None, mask, 0.0)
    weights, leaving = by_asset(holdings, sample.assets, "holdings", 0.0, sample.absent), 0.0
    if len(sample.absent) and (given := by_name(holdings, "holdings")):
        leaving = sum(abs(weight) for ticker, weight in given.items() if ticker not in sample.assets)
    if not (np.isfinite(weights).all() and np.isfinite(leaving)):
        raise InputError("holdings must be finite weights.")
    return Holdings(weights, mask, leaving)
