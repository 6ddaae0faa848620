"""The weights that are held before a solve, and those that a user wants after it."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import (
    align_to_assets,
    check_not_one_ticker,
    mask_of_named,
    values_by_ticker,
)
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array, ByAsset, Tickers
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing


class Holdings(NamedTuple):
    """The portfolio as it is before a solve.

    Attributes
    ----------
    weights
        One for each asset of the window, or None if the user gave no holdings.
    frozen
        For each asset of the window, whether it cannot trade and so stays at its weight.
    leaving
        The total size of the positions in assets that are not in the window, which must be closed.
    """

    weights: Array | None
    frozen: np.ndarray
    leaving: float

    @property
    def or_cash(self) -> Array:
        """The weights, or zeros if none were given."""
        if self.weights is None:
            return np.zeros(len(self.frozen))
        return self.weights


def read_holdings(holdings: ByAsset | None, frozen: Tickers, sample: Sample) -> Holdings:
    """Return the user's holdings and frozen tickers, checked and matched to the window's assets."""
    check_not_one_ticker(frozen, "frozen")
    if holdings is None and len(frozen):
        raise InputError("frozen assets stay at their current weights, so pass holdings=... too.")
    is_frozen = mask_of_named(sample.assets, frozen, "frozen")
    if holdings is None:
        return Holdings(weights=None, frozen=is_frozen, leaving=0.0)

    weights = align_to_assets(holdings, sample.assets, "holdings", default=0.0, absent=sample.absent)
    left_out = weights_left_out(holdings, sample, "holdings")
    leaving = sum((abs(weight) for weight in left_out.values()), start=0.0)
    if not np.isfinite(weights).all() or not np.isfinite(leaving):
        raise InputError("holdings must be finite weights.")
    return Holdings(weights, is_frozen, leaving)


def read_weights(wanted: ByAsset, sample: Sample, name: str) -> Array:
    """Return the weights that a user wants, with 0 for an asset left out. `name` is for messages."""
    weights = align_to_assets(wanted, sample.assets, name, default=0.0, absent=sample.absent)
    if not np.isfinite(weights).all():
        raise InputError(f"{name} holds an infinite weight. Give shares of the capital, such as 0.05.")

    lost = [ticker for ticker, weight in weights_left_out(wanted, sample, name).items() if weight]
    if lost:
        warn("lost", f"{name} asks for {listing(lost)}, left out of this window: none is held.", lost)
    return weights


def weights_left_out(weights: object, sample: Sample, name: str) -> dict[Hashable, float]:
    """Return the weights that a mapping gives to tickers which are known, but are not in this window.

    Call it after `align_to_assets`, which refuses unknown tickers. A number or a sequence names none.
    """
    if len(sample.absent) == 0:
        return {}
    by_ticker = values_by_ticker(weights, name, sample.known) or {}
    return {ticker: weight for ticker, weight in by_ticker.items() if ticker not in sample.assets}
