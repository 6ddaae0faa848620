"""The weights held at a decision: which can trade, which the solve sees, and what becomes of each."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.decision.facts import Facts
from drsr_zipline.decision.shortlist import Shortlist, note
from drsr_zipline.errors import InputError, WeightsError
from drsr_zipline.inputs.by_ticker import (
    align_to_assets,
    check_not_one_ticker,
    check_tickers,
    mask_of,
    mask_of_named,
    values_by_ticker,
)
from drsr_zipline.inputs.dates import row_name
from drsr_zipline.optimize.leverage import leverage_warning
from drsr_zipline.typing import Array, ByAsset, Record, Tickers
from drsr_zipline.wording import listing


class HeldWeights(NamedTuple):
    """The weight held in each column of the returns, and after those in each other ticker that was named."""

    tickers: pd.Index
    weights: Array

    def series(self) -> pd.Series:
        return pd.Series(self.weights, self.tickers, name="weight", copy=True)


def read_held_weights(holdings: ByAsset | None, columns: pd.Index, facts: Facts) -> HeldWeights:
    """Check the `holdings` of a decision, and match them to the columns of its returns."""
    if holdings is None:
        return HeldWeights(columns, np.zeros(len(columns)))
    tickers = columns
    if len(facts.universe):
        named = values_by_ticker(holdings, "holdings", [*columns, *facts.universe]) or {}
        check_tickers(named, columns, "holdings", facts.universe)
        others = [ticker for ticker in named if ticker not in columns]
        tickers = columns.append(pd.Index(others)) if others else columns

    weights = align_to_assets(holdings, tickers, "holdings", default=0.0)
    if not np.isfinite(weights).all():
        raise InputError("holdings must be finite weights.")
    if not facts.computed_holdings:
        # This raises on holdings that must be percentages, which a decision to hold would hand back as its
        # weights. The warning that it returns for a lesser excess is left to the solve, which has its own.
        leverage_warning(weights, "The sum of the holdings' sizes")
    return HeldWeights(tickers, weights)


@dataclass(frozen=True)
class CurrentHoldings:
    """The holdings, beside today's window. Every array has an entry for each of `tickers`.

    ==============  ===================================  ==========================================
    a holding       that can trade                       that is halted
    ==============  ===================================  ==========================================
    in the window   gets the weight that is solved       is frozen, and the rest solved around it
    not in it       is sold, which counts as turnover    is set aside, out of the solve's capital
    ==============  ===================================  ==========================================
    """

    tickers: pd.Index
    weights: Array
    is_halted: np.ndarray
    in_window: np.ndarray
    in_returns: np.ndarray  # False for a holding that has left the universe

    @property
    def can_trade(self) -> bool:
        """Whether any asset of the window can be traded."""
        return bool((self.in_window & ~self.is_halted).any())

    @property
    def is_aside(self) -> np.ndarray:
        """Which holdings can be neither sold nor modelled."""
        return self.is_halted & ~self.in_window & (self.weights != 0)

    @property
    def capital(self) -> float:
        """The share of the account that the solve is about: all but what is set aside."""
        return 1 - float(self.weights[self.is_aside].sum())

    def notes(self) -> tuple[str, ...]:
        """Return notes on the holdings that the solve does not choose."""
        if self.in_returns.all() and not self.is_halted.any():
            return ()
        by_note = {
            "sold on leaving the universe": ~self.in_returns & ~self.is_halted,
            "halted or restricted": self.in_window & self.is_halted,
            "held but not tradable, and outside the weights and the certificate": self.is_aside,
        }
        notes: tuple[str, ...] = ()
        for what, mask in by_note.items():
            notes += note(what, self.tickers[mask].tolist())
        return notes

    def solve_arguments(self, universe: Tickers) -> Record:
        """Return `holdings`, `frozen` and `universe` for a solve on the window."""
        frozen = tuple(self.tickers[self.is_halted & self.in_window]) if self.is_halted.any() else ()
        if self.in_window.all():
            holdings = pd.Series(self.weights, self.tickers, copy=True)
            return {"holdings": holdings, "frozen": frozen, "universe": tuple(universe)}

        if len(universe):
            # An engine's universe can be far wider than the window. Of the rest, name only what is sold.
            is_sold = ~self.in_window & ~self.is_halted & (self.weights != 0)
            shown = np.concatenate([np.flatnonzero(self.in_window), np.flatnonzero(is_sold)])
        else:
            shown = np.flatnonzero(~self.is_aside)
        return {
            "holdings": pd.Series(self.weights[shown] / self.capital, self.tickers[shown]),
            "frozen": frozen,
            "universe": tuple(dict.fromkeys([*universe, *self.tickers])),
        }

    def after_solving(self, solved: pd.Series) -> pd.Series:
        """Return the whole account's weights, from those of a solution."""
        if not solved.index.equals(self.tickers):
            is_unknown = ~solved.index.isin(self.tickers) & (solved.to_numpy() != 0)
            if is_unknown.any():
                raise WeightsError(
                    f"The optimizer gave a weight to {listing(solved.index[is_unknown].tolist())}, which the "
                    "returns do not have. Name the assets as the columns of its window do."
                )
            solved = solved.reindex(self.tickers, fill_value=0.0)
        weights = np.where(self.is_aside, self.weights, self.capital * solved.to_numpy(float))
        return pd.Series(weights, self.tickers, name="weight")

    def after_selling(self, is_unwanted: np.ndarray) -> pd.Series:
        """Return the holdings as they are, but for the unwanted ones that can be sold."""
        weights = np.where(is_unwanted & ~self.is_halted, 0.0, self.weights)
        return pd.Series(weights, self.tickers, name="weight")


def place_holdings(held: HeldWeights, shortlist: Shortlist, frozen: Tickers, facts: Facts) -> CurrentHoldings:
    """Set the holdings beside the window, from which any halted asset that is not held is first struck off.

    Such an asset has a weight of 0 anyway. In the window it could only sway the others' scenarios, and today
    nobody can tell it from one that has been delisted.
    """
    in_returns = np.arange(len(held.tickers)) < len(shortlist.assets)  # the columns come first
    is_halted = _frozen_mask(frozen, held.tickers)
    if facts.halted is None:
        is_halted[in_returns] |= shortlist.has_no_close
    else:
        is_halted |= mask_of(held.tickers, facts.halted)

    is_idle = (is_halted & (held.weights == 0))[in_returns]
    if is_idle.any():
        reason = f"left out, no price on {row_name(shortlist.today)}"
        shortlist.strike_off(reason, is_idle & shortlist.has_no_close)
        shortlist.strike_off("left out, halted or restricted", is_idle)

    in_window = np.zeros(len(held.tickers), dtype=bool)
    in_window[in_returns] = shortlist.is_in
    return CurrentHoldings(
        held.tickers, held.weights, is_halted=is_halted, in_window=in_window, in_returns=in_returns
    )


def _frozen_mask(frozen: Tickers | None, tickers: pd.Index) -> np.ndarray:
    """Check the `frozen` argument of a decision, and return which of the tickers it names."""
    check_not_one_ticker(frozen, "frozen")
    if not isinstance(frozen, Iterable | None):
        raise InputError(f"frozen takes a list of tickers, not {frozen!r}.")
    names = [] if frozen is None else list(frozen)
    if any(isinstance(name, bool | np.bool_) for name in names):
        raise InputError("frozen takes a list of tickers, not True or False for each. Use columns[mask].")
    return mask_of_named(tickers, names, "frozen")
