"""One rule at work in one zipline algorithm: the adapter between zipline and `Policy.decide`."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.protocol import BarData
from zipline.utils.events import Always

from drsr_zipline.backtest.baselines import parts
from drsr_zipline.backtest.track_record import TrackRecord, log_status
from drsr_zipline.decision.planner import Book
from drsr_zipline.decision.policy import UNCHANGED
from drsr_zipline.decision.record import Decision
from drsr_zipline.engine.price_cache import read_ahead
from drsr_zipline.report import records
from drsr_zipline.trading.account.book import read_book
from drsr_zipline.trading.account.sleeves import Sleeve
from drsr_zipline.trading.account.trader import Goal, Trader
from drsr_zipline.trading.arguments import RuleSettings
from drsr_zipline.trading.briefing import Briefing
from drsr_zipline.trading.market.closes import read_returns
from drsr_zipline.trading.market.selection import Selection
from drsr_zipline.trading.market.translation import Translation
from drsr_zipline.trading.market.universe import Universe
from drsr_zipline.trading.schedule import current_session, last_bar
from drsr_zipline.trading.startup import progress
from drsr_zipline.trading.startup.checks import check_run, describe_run
from drsr_zipline.typing import OptimizerLike, Status
from drsr_zipline.warning import WarningMessage, log_new_warnings, texts_by_kind


class RuleRun:
    """Fetches each decision's input from zipline, orders its answer, and records it in zipline's results.

    Parameters
    ----------
    optimizer, settings
        As they are at the start, for the description of the run. Each rebalance brings its own.
    assets
        The rule's list of assets, if it has one.
    claims_assets
        Whether those, or all the bundle's, are its universe throughout, so that no other sleeve has them.
    """

    records_in_brief = False  # without the worst days, which only a report reads

    def __init__(
        self,
        algorithm: TradingAlgorithm,
        name: str,
        optimizer: OptimizerLike,
        settings: RuleSettings,
        *,
        assets: Sequence[str | Asset] | None,
        claims_assets: bool = False,
    ) -> None:
        self.algorithm = algorithm
        self.name = name
        self.universe = Universe(algorithm, assets)
        claims = self.universe.assets if claims_assets else ()
        self.sleeve = Sleeve(algorithm, self.universe, name=name, share=settings.capital, claims=claims)
        self._trader = Trader(algorithm, self.sleeve)
        # In daily mode an order fills at the next close. In minute mode it fills within the session.
        self.track_record = TrackRecord(lag=1 if algorithm.data_frequency == "daily" else 0)
        self._last_status: Status | None = None
        self._logged_warnings: frozenset[Hashable] = frozenset()
        self._handled_until: pd.Timestamp | None = None  # the last bar of the last session acted on
        self._final_bar = last_bar(algorithm.trading_calendar, algorithm.sim_params.end_session)

        check_run(algorithm, self.universe, name)
        read_ahead(algorithm)
        info = records.info(name, optimizer, **settings.as_saved())
        info[f"{name}_info"] |= describe_run(algorithm)
        algorithm.record(**records.blank(name), **info)
        algorithm.add_event(Always(), self._between_rebalances)
        progress.track(algorithm)

    def rebalance(self, data: BarData, optimizer: OptimizerLike, briefing: Briefing) -> Decision:
        """Decide, order and record. Call `mark` first, so that the decision learns from today's return.

        The decision's `assets` are zipline's, and not tickers.
        """
        selection = briefing.selection
        if selection is None:
            decision = self._idle("warmup", f"in cash until {briefing.awaited}")
        elif selection.is_unchanged:
            decision = self._idle("unchanged", UNCHANGED)
            self._trader.follow_up(data)  # as on any day between rebalances
        else:
            decision = self._trade(data, optimizer, briefing.settings, selection)

        session = current_session(self.algorithm)
        self._log_status(session, decision)
        self._record(session, optimizer, decision)
        self._handled_until = last_bar(self.algorithm.trading_calendar, session)
        return decision

    def mark(self) -> None:
        """At a session's last bar, record what the rule has earned in it. Further calls do nothing."""
        session = current_session(self.algorithm)
        if self.algorithm.get_datetime() != last_bar(self.algorithm.trading_calendar, session):
            return
        earnings = self.sleeve.earnings
        earned = earnings.close(session, is_counted=self._needs_own_returns)
        if earned is None:
            return

        # The day of the first fill is spent in cash, so a limit learns nothing from it. The saved returns
        # leave it out too, and so give a live user the same limit. A sleeve's must add up to the account's.
        was_in_cash = self.track_record.awaits_first_fill
        self.track_record.earn(session, 0.0 if was_in_cash else earned)
        self._record_value("capital", earnings.capital)
        if self.sleeve.share or not was_in_cash:
            self._record_value("returns", earned)

    @property
    def _needs_own_returns(self) -> bool:
        return self.track_record.needs_returns or bool(self.sleeve.share)

    def _idle(self, status: Status, reason: str) -> Decision:
        """Return a decision for a day on which the rule does not so much as read its holdings."""
        today = current_session(self.algorithm)
        unread = pd.Series(dtype=float)
        return Decision.idle(today, status, reason, holdings=unread, state=self.track_record.state)

    def _trade(
        self, data: BarData, optimizer: OptimizerLike, settings: RuleSettings, selection: Selection
    ) -> Decision:
        unfilled = self._trader.unfilled()
        self._trader.cancel()
        self.sleeve.earnings.select(selection.assets)

        market = read_returns(self.algorithm, data, selection, settings.lookback)
        book = self._fund_and_read_book(data, wanted=[*market.fetched, *selection.target])
        translation = Translation(market, book, selection, self.universe)
        policy = settings.policy(optimizer)
        decision = self.track_record.decide(policy, translation.returns(), **translation.arguments())

        weights = translation.weights(decision)
        decision = replace(decision, assets=translation.usable_assets(decision))
        goal_weights = self._weights_to_trade(decision, weights, selection, book)
        out_of_reach = []
        if goal_weights is None:
            self._trader.close_all_but(book, kept=weights)
        else:
            goal = Goal(goal_weights, settings.cash_reserve, settings.min_trade)
            out_of_reach = self._trader.trade(book, goal)

        warnings = [*unfilled, *self._warnings_of_signal(selection, decision), *out_of_reach]
        return decision.with_asset_notes(selection.notes).with_warnings(warnings)

    def _fund_and_read_book(self, data: BarData, wanted: Sequence[Asset]) -> Book:
        """Give the rule its capital for this rebalance, and return its book."""
        earnings = self.sleeve.earnings
        allotted = self.sleeve.allot()
        book = read_book(self.algorithm, data, self.universe, wanted, allotted=allotted)
        if not self._needs_own_returns:
            earnings.begin()  # no close has been marked, and this solve may bring the first limit
        if allotted is None:
            earnings.fund(book.capital)
        else:
            earnings.fund(allotted)
            self._record_value("capital", allotted)
        return book

    def _weights_to_trade(
        self,
        decision: Decision,
        weights: dict[Asset, float],
        selection: Selection,
        book: Book,
    ) -> dict[Asset, float] | None:
        """Return the weights to order toward, or None to leave the kept positions as they are.

        The selection and the book are for `BaselineRun`, which overrides this.
        """
        return None if decision.solution is None else weights

    def _warnings_of_signal(self, selection: Selection, decision: Decision) -> list[WarningMessage]:
        return [*selection.warnings, *decision.warnings]

    def _log_status(self, session: pd.Timestamp, decision: Decision) -> None:
        log_status(self.name, session, decision, self._last_status)
        self._last_status = decision.status

    def _record(self, session: pd.Timestamp, optimizer: OptimizerLike, decision: Decision) -> None:
        solution = decision.solution
        columns = records.columns(
            self.name, solution, decision.status, decision.note, brief=self.records_in_brief
        )
        self.algorithm.record(**columns)
        self.algorithm.record(**records.model(self.name, optimizer, parts(optimizer, solution)))
        self._warn(session, decision.warnings, from_solve=getattr(solution, "warnings", {}))

    def _warn(
        self, session: pd.Timestamp, warnings: Sequence[WarningMessage], from_solve: dict[str, str]
    ) -> None:
        """Log the warnings that are new. Record them all, with those that the optimizer has logged itself."""
        prefix = f"{self.name} on {session.date()}: "
        self._logged_warnings = log_new_warnings(warnings, self._logged_warnings, prefix)
        texts = from_solve | texts_by_kind(warnings)
        if texts:
            self._record_value("warnings", texts)

    def _record_value(self, column: str, value: object) -> None:
        self.algorithm.record(**{f"{self.name}_{column}": value})

    def _between_rebalances(self, context: TradingAlgorithm, data: BarData) -> None:
        """On every bar: mark the close, and once in each session after a rebalance, follow up its orders."""
        if self._needs_own_returns:
            self.mark()
        now = context.get_datetime()
        if self._handled_until is None or now <= self._handled_until:
            return
        if context.data_frequency != "daily":  # a daily bar is its session's only one
            self._handled_until = last_bar(context.trading_calendar, current_session(context))

        context.record(**records.blank(self.name))  # or zipline would repeat the last decision every day
        if now == self._final_bar:
            self._warn(context.sim_params.end_session, self._trader.unfilled(), from_solve={})
        self._trader.follow_up(data)
