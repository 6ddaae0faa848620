"""A rule that repeats the rebalances of another, with an optimizer of its own."""

import copy
from collections.abc import Sequence

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.protocol import BarData
from zipline.utils.events import Always

from drsr_zipline.decision.planner import Book
from drsr_zipline.decision.record import Decision
from drsr_zipline.errors import InputError
from drsr_zipline.optimize.allocation import Untouched
from drsr_zipline.optimize.optimizer import pass_on_warm_start
from drsr_zipline.trading.arguments import RuleSettings
from drsr_zipline.trading.market.selection import Selection
from drsr_zipline.trading.replay.history import SAA, History
from drsr_zipline.trading.rule_run import RuleRun
from drsr_zipline.typing import OptimizerLike
from drsr_zipline.warning import WarningMessage


class ReplayRun(RuleRun):
    """A run on another rule's briefings. It does not repeat what that rule has said of them."""

    def _warnings_of_signal(self, selection: Selection, decision: Decision) -> list[WarningMessage]:
        return []

    def _log_status(self, session: pd.Timestamp, decision: Decision) -> None:
        """Log nothing."""


class BaselineRun(ReplayRun):
    """One of a summary's baselines. It rebalances whenever the `history` did, from the moment it is made.

    At each rebalance it takes the optimizer that the history has under its `key`, or else keeps its last.
    """

    records_in_brief = True

    def __init__(
        self,
        algorithm: TradingAlgorithm,
        name: str,
        optimizer: OptimizerLike,
        settings: RuleSettings,
        *,
        assets: Sequence[str | Asset] | None,
        history: History,
        key: str,
    ) -> None:
        if key in history.faults:
            raise InputError(history.faults[key])
        self._history = history
        self._key = key
        self._optimizer = copy.copy(optimizer)
        algorithm.add_event(Always(), self._repeat_rebalance)  # first, so that it comes before any follow-up
        super().__init__(algorithm, name, self._optimizer, settings, assets=assets)

    def has_work_at(self, close: pd.Timestamp) -> bool:
        """Tell whether zipline must run the whole of the day that ends then."""
        # No limit of SAA's is calibrated, so it has no use for its daily returns.
        marks_returns = self.track_record.needs_returns and self._key != SAA
        return (
            bool(self.sleeve.share)
            or marks_returns
            or self._trader.is_busy
            or close in self._history.briefings
        )

    def _repeat_rebalance(self, context: TradingAlgorithm, data: BarData) -> None:
        now = context.get_datetime()
        if now not in self._history.briefings:
            return
        replica = self._history.replicas.get(now, {}).get(self._key)
        if replica is not None:
            replica = copy.copy(replica)  # two baselines may share one
            pass_on_warm_start(self._optimizer, replica)
            self._optimizer = replica
        self.mark()
        self.rebalance(data, self._optimizer, self._history.briefing_for(now, self._optimizer, self._key))

    def _weights_to_trade(
        self,
        decision: Decision,
        weights: dict[Asset, float],
        selection: Selection,
        book: Book,
    ) -> dict[Asset, float] | None:
        solved = super()._weights_to_trade(decision, weights, selection, book)
        if not isinstance(self._optimizer, Untouched) or book.capital <= 0:
            return solved

        # The "Target" baseline solves nothing, so it alone can hold an asset that has no window.
        usable = set(decision.assets)
        no_window = [asset for asset in selection.target if asset not in usable]
        if not no_window:
            return solved
        as_given = {asset: selection.signal[asset] for asset in no_window if asset in book.quotes}
        return (solved or {}) | as_given
