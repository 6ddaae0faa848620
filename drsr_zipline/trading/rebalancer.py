"""The rule that trades an optimizer's weights inside a zipline algorithm."""

import copy
from collections import Counter
from collections.abc import Callable, Hashable, Mapping

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.protocol import BarData
from zipline.utils.algo_instance import get_algo_instance
from zipline.utils.events import Always, EventRule

from drsr_zipline.backtest.baselines import describe, following, parts, risk_of
from drsr_zipline.backtest.mandate import target_left_out
from drsr_zipline.backtest.policies import UNCHANGED, Outcome, Policies, as_optimizer, check_mandate
from drsr_zipline.backtest.track_record import TrackRecord
from drsr_zipline.engine.internals import read_ahead
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.allocation import Untouched
from drsr_zipline.optimize.constraints.base import Constraint, read_constraints
from drsr_zipline.optimize.equal_weight import EqualWeight
from drsr_zipline.optimize.snapshots import remembering
from drsr_zipline.report import records
from drsr_zipline.trading.account.book import read_book
from drsr_zipline.trading.account.sleeves import Sleeve
from drsr_zipline.trading.account.trader import Trader
from drsr_zipline.trading.market.selection import (
    Alpha,
    Assets,
    Limits,
    Selection,
    Selector,
    check_assets,
    check_signal,
)
from drsr_zipline.trading.market.universe import Universe
from drsr_zipline.trading.market.window import build_window, first_full_session
from drsr_zipline.trading.replay.history import Decision, History, Moment
from drsr_zipline.trading.request import decide
from drsr_zipline.trading.schedule import OncePerSession, last_bar
from drsr_zipline.trading.startup import progress
from drsr_zipline.trading.startup.checks import check_run, describe_run
from drsr_zipline.trading.startup.parameters import switch
from drsr_zipline.typing import Chooser, OnFailure, OnInfeasible, Record
from drsr_zipline.warning import WarningMessage, log_new_warnings


class Rebalancer:
    """Solve on a rolling window of daily returns, and trade to the weights.

    Parameters
    ----------
    optimizer : Optimizer or callable
        Chooses the weights. Any function from a window of returns to weights will do.
    assets : list, callable, Filter or Pipeline, optional
        The universe: tickers or assets, a function of (context, data) that returns them, or a Pipeline
        screen. By default every equity of the bundle. What leaves it is sold; other positions are left alone.
    alpha : callable, DataFrame, Factor or str, optional
        Scores to maximise in place of the optimizer's objective: a function of (context, data) that returns
        them by asset, a table of dates by assets, a Pipeline factor, or a column of the Pipeline in `assets`.
        Cap the risk with `MaxRisk`. An asset with no score is left out.
    target : callable, DataFrame, Factor or str, optional
        Weights of your own, given as `alpha` is. The rule trades the nearest portfolio that meets the
        constraints. An asset that they leave out has a target of 0. A function's None means no change.
    constraints : callable, optional
        A function of (context, data) that gives further constraints for that rebalance.
    capital : float, optional
        The rule's share of the account, if others trade beside it. By default it takes all the free cash.
    lookback : int
        Daily returns in a window. The rule stays in cash until it has that many.
    on_infeasible : {"hold", "relax", "raise"}
        When no portfolio meets the constraints: keep the positions, lower the target to the best
        reachable, or stop the run.
    on_failure : {"hold", "raise"}
        When the solver fails, or one window's data cannot be used.
    cash_reserve : float
        Share of capital kept in cash, for costs and for price moves before the fill.
    min_trade : float
        Trades under this share of capital are skipped, unless they close a position.
    name : str
        Prefix of the columns recorded in the results.

    Attributes
    ----------
    log : list of Decision
        One entry for each call of `rebalance`.
    algorithm : TradingAlgorithm or None
        The algorithm that the rule runs in.
    """

    def __init__(
        self,
        optimizer: Chooser,
        assets: Assets = None,
        *,
        alpha: Alpha = None,
        lookback: int = 500,
        on_infeasible: OnInfeasible = "hold",
        on_failure: OnFailure = "hold",
        cash_reserve: float = 0.005,
        min_trade: float = 0.0002,
        name: str = "drsr",
        target: Alpha = None,
        constraints: Limits = (),
        capital: float | None = None,
    ) -> None:
        if (solver := as_optimizer(optimizer)) is None:
            raise InputError(f"Rebalancer needs an optimizer, such as Optimizer(risk), not {optimizer!r}.")
        if not isinstance(lookback, int | np.integer) or lookback < 2:
            raise InputError(f"lookback must be a whole number of sessions, at least 2, not {lookback!r}.")
        Policies(on_infeasible, on_failure)
        for label, share in (("cash_reserve", cash_reserve), ("min_trade", min_trade)):
            if not isinstance(share, int | float | np.number) or not 0 <= share < 1:
                raise InputError(
                    f"{label} must be a share of capital in [0, 1), such as 0.01, not {share!r}."
                )
        if not isinstance(name, str) or not name:
            raise InputError(f"name must be some text to start the recorded columns with, not {name!r}.")
        if capital is not None and not 0 < check_number(capital, "capital") <= 1:
            raise InputError(
                f"capital is a share of the account, above 0 and at most 1, such as 0.7, not {capital:g}."
            )
        check_mandate(solver, alpha, target, constraints)
        self.optimizer, self.capital = solver, capital
        self.assets = check_assets(assets)
        self.alpha = check_signal(alpha, self.assets, "alpha")
        self.target = check_signal(target, self.assets, "target")
        self.constraints = constraints if callable(constraints) else read_constraints(constraints)
        self.lookback, self.name = int(lookback), name
        self.on_infeasible, self.on_failure = on_infeasible, on_failure
        self.cash_reserve, self.min_trade = float(cash_reserve), float(min_trade)
        self.log: list[Decision] = []
        self.algorithm: TradingAlgorithm = None
        self._ready: pd.Timestamp | None = None  # the first session with a full window
        self._handled_until: pd.Timestamp | None = None  # the close of the last session acted on
        self._history, self._risk = History(), risk_of(solver)
        self._replay: dict[pd.Timestamp, Moment] | None = None  # of a twin
        self._baseline = ""  # the key of the optimizers that a twin takes from those moments

    @property
    def counts(self) -> Counter[str]:
        """How many decisions had each status."""
        return Counter(decision.status for decision in self.log)

    def schedule(self, date_rule: EventRule | None = None, time_rule: EventRule | None = None) -> None:
        """Rebalance on zipline's `date_rule` (default: every day) and `time_rule`. Call in `initialize`."""
        algorithm = get_algo_instance()
        if algorithm is None:
            raise InputError("No zipline algorithm is running. Call schedule() inside initialize(context).")
        for rule in (date_rule, time_rule):
            if rule is not None and not isinstance(rule, EventRule):
                raise InputError(f"schedule() takes rules such as date_rules.week_start(), not {rule!r}.")
        if self._replay is None:
            algorithm.add_event(OncePerSession(algorithm, date_rule, time_rule), self.rebalance)
        elif date_rule is not None or time_rule is not None:
            raise InputError("A twin replays the dates of its original. Call schedule() with no rules.")
        else:
            algorithm.add_event(Always(), self._replay_bar)
        self._attach(algorithm)

    def rebalance(self, context: TradingAlgorithm, data: BarData) -> None:
        """Decide and order now. `schedule` calls this, and so may `handle_data` or a scheduled function."""
        self._attach(context)
        now = context.get_datetime()
        calendar = context.trading_calendar
        session = calendar.minute_to_session(now)
        self._mark()
        selection = self._select(data, session)
        self._history.moments[now] = Moment(self._settings(), selection)
        assets: tuple[Asset, ...] = ()
        doubts: list[WarningMessage] = []
        if selection is None:
            outcome = Outcome("warmup", self._warmup_note(session))
        elif selection.unchanged:
            outcome = UNCHANGED
            self._trader.follow_up(data)  # as on any day between rebalances
        else:
            outcome, assets, doubts = self._trade(data, session, selection)
        outcome = outcome.noting(doubt.text for doubt in doubts)
        if self._replay is None:
            outcome.log(self.name, session, self.log[-1].status if self.log else None)
        status, note, solution = outcome
        self.log.append(Decision(now, assets, status, note))
        model = records.model(self.name, self.optimizer, parts(self.optimizer, solution))
        context.record(
            **records.columns(self.name, solution, status, note, brief=bool(self._baseline)) | model
        )
        self._warn(session, doubts, getattr(solution, "warnings", {}))
        self._handled_until = last_bar(calendar, session)

    def twin(self, optimizer: Chooser) -> "Rebalancer":
        """A rule whose `schedule()` replays this one's times, settings, assets, signals and constraints.

        It solves with a copy of `optimizer`, so it neither uses nor changes what that one remembers.
        """
        solver = copy.copy(as_optimizer(optimizer, self._risk) or optimizer)
        twin = Rebalancer(solver, self._fixed(), name=self.name, **self._settings())
        twin._replay = dict(self._history.moments)
        return twin

    def summary(
        self, perf: pd.DataFrame, *, baselines: Mapping[str, Chooser] | None = None
    ) -> pd.DataFrame | None:
        """Compare the finished run with SAA and equal weights on the same dates, assets and costs.

        An untouched `target` is a further column, as is each of `baselines`: optimizers or functions, by
        label.
        """
        from drsr_zipline.trading.replay.summary import Finished, summarize

        what = describe(self.optimizer, self.alpha is not None, self.target is not None)
        if self.log and repr(self.optimizer) != self._first_repr:
            what = f"changed during the run, and ended as {what}"
        assets = {asset for decision in self.log for asset in decision.assets}
        title = f"{what}; {len(assets):,} asset{'s' * (len(assets) != 1)}, {self.lookback}-day windows"
        title += f", {self.capital:.0%} of the account as {self.name!r}." if self.capital else "."
        rule = Finished(
            name=self.name,
            algorithm=self.algorithm,
            title=title,
            assets=assets,
            risk=self._risk,
            orders=self._sleeve.orders if self.algorithm else set(),
            is_sleeve=bool(self.capital),
            schedule=self._schedule_baseline,
        )
        return summarize(rule, perf, Untouched(self._risk) if self.target is not None else None, baselines)

    def _select(self, data: BarData, session: pd.Timestamp) -> Selection | None:
        """Return what the rule is told today, or None in the warm-up."""
        if self._replay is not None:
            moment = self._replay.get(self.algorithm.get_datetime())
            return moment.told(self._baseline, self.optimizer) if moment else None
        if self._ready is None or session < self._ready:
            return None
        own = [each for each in getattr(self.optimizer, "constraints", ()) if isinstance(each, Constraint)]
        selection = self._selector.select(data, session, own)
        if selection is None or selection.unchanged:
            return selection
        return self._sleeve.claim(selection)

    def _trade(
        self, data: BarData, session: pd.Timestamp, selection: Selection
    ) -> tuple[Outcome, tuple[Asset, ...], list[WarningMessage]]:
        """Solve and order. Return how that went, the assets that had a window, and any warnings."""
        algorithm, earnings = self.algorithm, self._sleeve.earnings
        doubts = self._trader.unfilled()
        self._trader.cancel()
        earnings.select(selection.assets)
        window = build_window(data, selection, algorithm.trading_calendar.sessions, session, self.lookback)
        no_window = {
            asset: weight for asset, weight in selection.target.items() if asset not in window.assets
        }
        # The "Target" baseline solves nothing, so it alone can hold an asset that has no window.
        held_as_given = no_window if isinstance(self.optimizer, Untouched) else {}
        if self._replay is None and not isinstance(self.optimizer, Untouched):
            doubts += [*selection.doubts, *target_left_out([asset.symbol for asset in no_window])]

        allotted = self._sleeve.allot()
        book = read_book(algorithm, data, self._universe, [*window.assets, *held_as_given], allotted)
        if not self._following:
            earnings.begin()
        earnings.fund(book.capital if allotted is None else allotted)
        if allotted is not None:
            algorithm.record(**{f"{self.name}_capital": allotted})

        with remembering():
            policies = Policies(self.on_infeasible, self.on_failure)
            outcome, weights = decide(
                self.optimizer, policies, window, book, selection, self._universe, self._track
            )
            if self._keeps_baselines and window.assets:
                self._history.keep(algorithm.get_datetime(), self.optimizer, window.returns)
        if held_as_given and book.capital > 0:
            weights = (weights or {}) | {
                asset: weight for asset, weight in held_as_given.items() if asset in book.quotes
            }
        if weights is None:  # the rest is kept, but what is left out is still sold
            self._trader.close(book, self._universe.selected if outcome.status == "empty" else window.assets)
        else:
            doubts += self._trader.trade(book, weights, self.cash_reserve, self.min_trade)
        return outcome, window.assets, doubts

    def _schedule_baseline(self, key: str, optimizer: Chooser | None) -> Callable[[pd.Timestamp], bool]:
        if key in self._history.faults:
            raise InputError(self._history.faults[key])
        twin = self.twin(EqualWeight(self._risk) if optimizer is None else optimizer)
        twin._baseline = key
        twin.schedule()
        return twin._needed

    def _needed(self, close: pd.Timestamp) -> bool:
        """Whether a twin has work at this close. No limit of SAA's depends on its returns."""
        follows = self.capital or (self._following and self._baseline != "saa")
        return bool(follows or self._trader.busy or close in (self._replay or ()))

    def _fixed(self) -> tuple[str | Asset, ...] | None:
        """The list of assets, if the rule was given one."""
        return self.assets if isinstance(self.assets, tuple) else None

    def _settings(self) -> Record:
        names = ("lookback", "on_infeasible", "on_failure", "cash_reserve", "min_trade")
        return {name: getattr(self, name) for name in (*names, *["capital"] * bool(self.capital))}

    def _attach(self, algorithm: TradingAlgorithm) -> None:
        """Start afresh in `algorithm`, unless the rule is already running there."""
        if algorithm is self.algorithm:
            return
        self._universe = Universe(algorithm, self._fixed())
        self._selector = Selector(
            algorithm, self._universe, self.assets, self.alpha, self.target, self.constraints
        )
        known = self._replay is None and isinstance(self.assets, tuple | None)
        self._sleeve = Sleeve(
            algorithm, self.name, self.capital, self._universe, self._universe.assets * known
        )
        self._trader = Trader(algorithm, self._sleeve)
        self._track = TrackRecord(lag=int(algorithm.data_frequency == "daily"))
        self._ready = first_full_session(algorithm, self._universe.first_session, self.lookback)
        self._handled_until = None
        self.algorithm, self.log, self._history = algorithm, [], History()
        self._keeps_baselines = self._replay is None and switch("baselines")
        self._risk, self._first_repr = risk_of(self.optimizer), repr(self.optimizer)
        self._said: frozenset[Hashable] = frozenset()
        check_run(algorithm, self._universe, self.name)
        read_ahead(algorithm)
        self._last_close = last_bar(algorithm.trading_calendar, algorithm.sim_params.end_session)
        info = records.info(self.name, self.optimizer, **self._settings())
        info[f"{self.name}_info"] |= describe_run(algorithm)
        algorithm.record(**records.blank(self.name) | info)
        algorithm.add_event(Always(), self._between_rebalances)
        progress.track(algorithm)

    def _replay_bar(self, context: TradingAlgorithm, data: BarData) -> None:
        if self._replay and (moment := self._replay.get(context.get_datetime())):
            vars(self).update(moment.settings)
            if (optimizer := moment.optimizers.get(self._baseline)) is not None:
                self.optimizer = following(self.optimizer, optimizer)
            self.rebalance(context, data)

    @property
    def _following(self) -> bool:
        """Whether the rule's own returns are needed."""
        return bool(self._track.limits or self.capital)

    def _mark(self) -> None:
        """At a session's last bar, record what the rule has earned in it."""
        calendar, now = self.algorithm.trading_calendar, self.algorithm.get_datetime()
        session, earnings = calendar.minute_to_session(now), self._sleeve.earnings
        if now != last_bar(calendar, session):
            return
        earned = earnings.close(session, self._following)
        if earned is None:
            return
        # The day of the first fill is spent in cash, so a limit learns nothing from it. The saved returns
        # leave it out too, and so give a live user the same limit. A sleeve's must add up to the account's.
        in_cash = self._track.awaits_first_fill
        self._track.earn(session, 0.0 if in_cash else earned)
        self.algorithm.record(**{f"{self.name}_capital": earnings.capital})
        if self.capital or not in_cash:
            self.algorithm.record(**{f"{self.name}_returns": earned})

    def _between_rebalances(self, context: TradingAlgorithm, data: BarData) -> None:
        if self._following:
            self._mark()
        now = context.get_datetime()
        if self._handled_until is None or now <= self._handled_until:
            return
        if context.data_frequency != "daily":  # a daily bar is its session's only one
            calendar = context.trading_calendar
            self._handled_until = last_bar(calendar, calendar.minute_to_session(now))
        context.record(**records.blank(self.name))  # or zipline would repeat the last decision every day
        if now == self._last_close:
            self._warn(context.sim_params.end_session, self._trader.unfilled(), {})
        self._trader.follow_up(data)

    def _warn(self, session: pd.Timestamp, doubts: list[WarningMessage], logged: dict[str, str]) -> None:
        """Log the `doubts` that are new, and record them with those that the optimizer has `logged`."""
        self._said = log_new_warnings(doubts, self._said, f"{self.name} on {session.date()}: ")
        if found := logged | {doubt.kind: doubt.text for doubt in doubts}:
            self.algorithm.record(**{f"{self.name}_warnings": found})

    def _warmup_note(self, session: pd.Timestamp) -> str:
        if self._ready is not None and session >= self._ready:
            if self._replay is not None:
                return "in cash until the rule that it replays has started"
            return f"in cash until {self._selector.awaited(session)}"
        waiting = f"in cash until there are {self.lookback} daily returns"
        if self._ready is None or self._ready > self.algorithm.sim_params.end_session:
            return f"{waiting}, which is after this run ends: lower lookback, or end later"
        return f"{waiting}, on {self._ready.date()}"
