"""Which assets are in today's window, and what is said of those that are not."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.decision.facts import Facts
from drsr_zipline.decision.gaps import fill_gaps, find_gaps, most_gaps
from drsr_zipline.decision.table import as_numbers
from drsr_zipline.inputs.by_ticker import mask_of
from drsr_zipline.inputs.dates import row_name
from drsr_zipline.optimize.staleness import MAX_MISSING
from drsr_zipline.typing import OnMissing
from drsr_zipline.wording import listing


def note(what: str, names: Iterable[object]) -> tuple[str, ...]:
    """Return one note that names the first few of some assets or days, or no note if there are none."""
    names = list(names)
    return (f"{what}: {listing(names)}",) if names else ()


class Window(NamedTuple):
    """Returns with no gap, and notes on the repairs that this took."""

    returns: pd.DataFrame
    repairs: tuple[str, ...] = ()


class Shortlist:
    """The last `lookback` rows of the returns, from which assets are struck off, one reason after another.

    It starts without the assets that the engine has ruled out, and those whose returns cannot be modelled.

    Attributes
    ----------
    is_in
        For each column of the returns, whether it is still in.
    today, has_no_close
        The last row's label, and which assets have no close on it. Under "exclude" a NaN does not mean that.
    notes
        Which assets were struck off, and why. Each is named under the first reason that it met.
    """

    def __init__(self, returns: pd.DataFrame, lookback: int, on_missing: OnMissing, facts: Facts) -> None:
        self._rows = returns if len(returns) == lookback else returns.iloc[-lookback:]
        self._skipped_days: list[object] = []
        if on_missing == "fill":
            self._pass_over_blank_days(returns, lookback)
        self._values = as_numbers(self._rows)
        self._window: Window | None = None
        self.assets = returns.columns
        self.is_in = np.ones(len(self.assets), dtype=bool)
        self.today = returns.index[-1]
        self.notes: tuple[str, ...] = ()

        ruled_out = {reason: mask_of(self.assets, tickers) for reason, tickers in facts.left_out.items()}
        if on_missing == "fill":
            self.has_no_close = np.isnan(self._values[-1])
            self._gaps = find_gaps(self._values, is_pegged=mask_of(self.assets, facts.pegged))
            self._strike_off_new(returns, ruled_out.values())
            gaps_reason = f"left out, over {MAX_MISSING:.0%} of closes missing or stale"
            has_gaps = self._gaps.sum(axis=0) > most_gaps(lookback)
        else:
            self.has_no_close = np.zeros(len(self.assets), dtype=bool)
            self._gaps = np.isnan(self._values)
            gaps_reason = "left out for missing returns"
            has_gaps = self._gaps.sum(axis=0) > 0
        for reason, is_out in ruled_out.items():
            self.strike_off(f"left out, {reason}", is_out)
        self.strike_off(gaps_reason, has_gaps)

    def strike_off(self, reason: str, is_out: np.ndarray) -> None:
        """Take some assets out, and note why."""
        newly_out = is_out & self.is_in
        if newly_out.any():
            self.notes += note(reason, self.assets[newly_out].tolist())
            self.is_in = self.is_in & ~newly_out
            self._window = None

    def window(self) -> Window:
        """Return the window of the assets that are still in."""
        if self._window is None:
            self._window = self._repair()
        return self._window

    def _pass_over_blank_days(self, returns: pd.DataFrame, lookback: int) -> None:
        """Let older rows take the place of a few on which nothing has a close. Today's always stays.

        Such a session is a blank row in zipline, and no row at all in most price files. Both must
        give one window.
        """
        recent = returns.iloc[-(lookback + most_gaps(lookback)) :]
        is_blank = np.asarray(np.isnan(as_numbers(recent)).all(axis=1))
        is_blank[-1] = False
        usable_positions = np.flatnonzero(~is_blank)
        if not is_blank[-lookback:].any() or len(usable_positions) < lookback:
            return

        window_positions = usable_positions[-lookback:]
        self._rows = recent.iloc[window_positions]
        is_blank[: window_positions[0]] = False  # those before the window were not passed over
        self._skipped_days = recent.index[is_blank].tolist()

    def _strike_off_new(self, returns: pd.DataFrame, ruled_out: Iterable[np.ndarray]) -> None:
        """Take out the assets that have no return yet on the window's first row, nor on any before it."""
        is_new = np.isnan(self._values[0])
        for is_unfetched in ruled_out:
            is_new &= ~is_unfetched  # all NaN, but not for want of a history
        if is_new.any():
            first_row = returns.index.get_loc(self._rows.index[0])
            earlier = returns.iloc[:first_row, is_new]
            is_new[is_new] = earlier.isna().all().to_numpy()
            self.strike_off("too new for a full window", is_new)

    def _repair(self) -> Window:
        """Drop the days on which no asset has a return, and fill the other gaps."""
        is_whole = self.is_in.all()
        gaps = self._gaps if is_whole else self._gaps[:, self.is_in]
        if not gaps.any():
            returns = self._rows if is_whole else self._rows.loc[:, self.is_in]
            return Window(returns, _note_dropped(self._skipped_days))

        assets = self.assets[self.is_in]
        is_blank_day = gaps.all(axis=1)
        gaps = gaps[~is_blank_day]
        filled = fill_gaps(self._values[np.ix_(~is_blank_day, self.is_in)], gaps)
        repairs = (
            *note("missing or stale returns filled by rank", assets[gaps.any(axis=0)].tolist()),
            *_note_dropped([*self._skipped_days, *self._rows.index[is_blank_day]]),
        )
        return Window(pd.DataFrame(filled, self._rows.index[~is_blank_day], assets), repairs)


def _note_dropped(days: list[object]) -> tuple[str, ...]:
    return note("days dropped, with no return at all", map(row_name, days))
