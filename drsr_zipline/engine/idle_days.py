"""A backtest that skips the days on which nothing happens, which makes the replay of a baseline quick."""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC

import pandas as pd
from zipline.gens.sim_engine import BAR, SESSION_END, SESSION_START

from drsr_zipline.engine.internals import AlgorithmWithOwnClock, ClockEvent, PrivateLedger


class IdleDaySkipper(AlgorithmWithOwnClock):
    """An algorithm that, on a day when nothing can happen, does no more than value its positions.

    It runs zipline's whole day if it has open orders, a split, a delisting or a change of capital, or is
    `has_work_at`. zipline's results have rows for those days alone.

    Attributes
    ----------
    has_work_at
        Returns whether the algorithm has work to do at a close. Set it in `initialize`.
    skipped_values
        The account's value at each close that was skipped.
    """

    has_work_at: Callable[[pd.Timestamp], bool]
    skipped_values: dict[pd.Timestamp, float]

    def choose_clock_events(self) -> Iterable[ClockEvent] | None:
        """Return the events of the busy days, or None if no day can be skipped."""
        self.skipped_values = {}
        if self.data_frequency != "daily":
            return None
        if self.trading_calendar.name == "us_futures":  # there, zipline's bars are not at the closes
            return None
        if self.account_controls:  # they are checked at the end of every day
            return None
        return self._simulate_days()

    def _simulate_days(self) -> Iterator[ClockEvent]:
        """Yield the events of each busy day to zipline, and value the account on the idle days between."""
        ledger = PrivateLedger(self)
        busy_rows = self._rows_always_busy()
        dividend_rows = self._rows_with_dividends()

        sessions = self.sim_params.sessions
        midnights = sessions.tz_localize(UTC)
        closes = self.trading_calendar.closes[sessions].dt.tz_convert(UTC)
        for row, (midnight, close) in enumerate(zip(midnights, closes, strict=True)):
            if row in busy_rows or self.blotter.open_orders or self.has_work_at(close):
                yield midnight, SESSION_START
                yield close, BAR
                yield close, SESSION_END
            else:
                if row in dividend_rows:
                    ledger.process_dividends(midnight, self)
                self.skipped_values[close] = self._value_at(close, ledger)

    def _value_at(self, close: pd.Timestamp, ledger: PrivateLedger) -> float:
        """Mark the positions to their prices at a close, and return the account's value."""
        tracker = self.metrics_tracker
        tracker.sync_last_sale_prices(close, self.data_portal)
        invested = sum(position.amount * position.last_sale_price for position in tracker.positions.values())
        return ledger.cash + invested

    def _rows_always_busy(self) -> set[int]:
        """Return the rows of the sessions that run whole, whatever the algorithm holds or orders."""
        first_and_last = {0, len(self.sim_params.sessions) - 1}
        splits = self._rows_of_adjustments("splits", "effective_date")

        equities = self.asset_finder.retrieve_all(self.asset_finder.equities_sids)
        delistings = [equity.auto_close_date for equity in equities if equity.auto_close_date]
        return first_and_last | splits | self._rows_of([*delistings, *self.capital_changes])

    def _rows_with_dividends(self) -> set[int]:
        """Return the rows of the sessions on which any asset's dividend goes ex or is paid."""
        rows = set()
        for table in ("dividend_payouts", "stock_dividend_payouts"):
            rows |= self._rows_of_adjustments(table, "ex_date")
            rows |= self._rows_of_adjustments(table, "pay_date")
        return rows

    def _rows_of_adjustments(self, table: str, column: str) -> set[int]:
        """Return the rows of the sessions that a column of dates in the bundle's adjustments names."""
        adjustments = self.data_portal.adjustment_reader
        if adjustments is None:
            return set()
        records = adjustments.conn.execute(f"SELECT DISTINCT {column} FROM {table}")
        # Dates are stored as seconds since 1970. A missing one, such as a pay date in zipline's csvdir
        # bundle, is null or negative.
        known_seconds = [seconds for (seconds,) in records if seconds is not None and seconds > 0]
        return self._rows_of(pd.to_datetime(known_seconds, unit="s"))

    def _rows_of(self, dates: Iterable[object]) -> set[int]:
        """Return, for each date, the row of the run's first session that is on or after it."""
        days = pd.to_datetime(list(dates), utc=True).tz_localize(None).normalize()
        return set(self.sim_params.sessions.searchsorted(days))
