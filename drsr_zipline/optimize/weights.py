"""The weights that are held before a solve, and those that a user wants after it."""

from typing import NamedTuple

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import by_asset, by_name, check_tickers, spelling
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array, ByAsset, Tickers
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing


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
        frozen = list(map(spelling(sample.assets), frozen))
        check_tickers(frozen, sample.assets, "frozen")
        mask = sample.assets.isin(frozen)
    if holdings is None:
        return Holdings(None, mask, 0.0)
    weights, leaving = by_asset(holdings, sample.assets, "holdings", 0.0, sample.absent), 0.0
    if len(sample.absent) and (given := by_name(holdings, "holdings", sample.known)):
        leaving = sum(abs(weight) for ticker, weight in given.items() if ticker not in sample.assets)
    if not (np.isfinite(weights).all() and np.isfinite(leaving)):
        raise InputError("holdings must be finite weights.")
    return Holdings(weights, mask, leaving)


def read_weights(given: ByAsset, sample: Sample, name: str) -> Array:
    """The weights that a user wants. An asset that they leave out gets 0."""
    weights = by_asset(given, sample.assets, name, 0.0, sample.absent)
    if not np.isfinite(weights).all():
        raise InputError(f"{name} holds an infinite weight. Give shares of the capital, such as 0.05.")
    named = (len(sample.absent) and by_name(given, name, sample.known)) or {}
    if lost := [ticker for ticker, weight in named.items() if weight and ticker not in sample.assets]:
        warn("lost", f"{name} asks for {listing(lost)}, left out of this window: none is held.", lost)
    return weights
