"""The rule that trades an optimizer's weights inside a zipline algorithm."""

import copy
from collections import Counter
from collections.abc import Mapping

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.protocol import BarData
from zipline.utils.algo_instance import get_algo_instance
from zipline.utils.events import Always, EventRule

from drsr_zipline.backtest.baselines import describe, risk_of
from drsr_zipline.decision.mandate import check_mandate
from drsr_zipline.decision.optimizers import as_optimizer
from drsr_zipline.decision.state import State
from drsr_zipline.errors import InputError
from drsr_zipline.optimize.constraints.base import read_constraints
from drsr_zipline.optimize.snapshots import remembering
from drsr_zipline.trading.arguments import (
    RuleAssets,
    RuleConstraints,
    RuleSettings,
    RuleSignal,
    check_assets,
    check_signal,
)
from drsr_zipline.trading.briefing import Briefer, Briefing
from drsr_zipline.trading.log_entry import LogEntry
from drsr_zipline.trading.market.selection import Selector
from drsr_zipline.trading.replay.baseline_run import ReplayRun
from drsr_zipline.trading.replay.history import History
from drsr_zipline.trading.rule_run import RuleRun
from drsr_zipline.trading.schedule import OncePerSession
from drsr_zipline.trading.startup.parameters import is_switched_on
from drsr_zipline.typing import Chooser, OnFailure, OnInfeasible
from drsr_zipline.wording import plural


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
        When no portfolio meets the constraints: keep the positions, ease a limit to the best that
        can be reached, or stop the run.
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
    log : list
        The `date`, `assets`, `status` and `note` of the decision at each call of `rebalance`.
    algorithm : TradingAlgorithm or None
        The algorithm that the rule runs in.
    """

    _run: RuleRun | None = None  # until it is scheduled

    def __init__(
        self,
        optimizer: Chooser,
        assets: RuleAssets = None,
        *,
        alpha: RuleSignal = None,
        lookback: int = 500,
        on_infeasible: OnInfeasible = "hold",
        on_failure: OnFailure = "hold",
        cash_reserve: float = 0.005,
        min_trade: float = 0.0002,
        name: str = "drsr",
        target: RuleSignal = None,
        constraints: RuleConstraints = (),
        capital: float | None = None,
    ) -> None:
        solver = as_optimizer(optimizer)
        if solver is None:
            raise InputError(f"Rebalancer needs an optimizer, such as Optimizer(risk), not {optimizer!r}.")
        if not isinstance(name, str) or not name:
            raise InputError(f"name must be some text to start the recorded columns with, not {name!r}.")
        settings = RuleSettings(
            lookback=lookback,
            on_infeasible=on_infeasible,
            on_failure=on_failure,
            cash_reserve=cash_reserve,
            min_trade=min_trade,
            capital=capital,
        )
        settings.check(solver)
        check_mandate(solver, alpha, target, constraints)

        self.optimizer = solver
        self.assets = check_assets(assets)
        self.alpha = check_signal(alpha, self.assets, "alpha")
        self.target = check_signal(target, self.assets, "target")
        self.constraints = constraints if callable(constraints) else read_constraints(constraints)
        self.name = name
        self.lookback = int(lookback)
        self.on_infeasible = on_infeasible
        self.on_failure = on_failure
        self.cash_reserve = float(cash_reserve)
        self.min_trade = float(min_trade)
        self.capital = capital

        self.log: list[LogEntry] = []
        self.algorithm: TradingAlgorithm = None
        self._history = History()
        self._risk = risk_of(solver)

    @property
    def counts(self) -> Counter[str]:
        """How many decisions had each status."""
        return Counter(entry.status for entry in self.log)

    @property
    def last_state(self) -> State:
        """What the rule had learnt at its last decision. A `Policy` can go on from there."""
        return State() if self._run is None else self._run.track_record.state

    def schedule(self, date_rule: EventRule | None = None, time_rule: EventRule | None = None) -> None:
        """Rebalance on zipline's `date_rule` (default: every day) and `time_rule`. Call in `initialize`."""
        algorithm = get_algo_instance()
        if algorithm is None:
            raise InputError("No zipline algorithm is running. Call schedule() inside initialize(context).")
        for rule in (date_rule, time_rule):
            if rule is not None and not isinstance(rule, EventRule):
                raise InputError(f"schedule() takes rules such as date_rules.week_start(), not {rule!r}.")
        self._add_event(algorithm, date_rule, time_rule)
        self._attach(algorithm)

    def rebalance(self, context: TradingAlgorithm, data: BarData) -> None:
        """Decide and order now. `schedule` calls this, and so may `handle_data` or a scheduled function."""
        run = self._attach(context)
        run.mark()
        now = context.get_datetime()
        briefing = self._brief(data)
        self._history.briefings[now] = briefing

        with remembering():  # the answers of the user's functions, for the baselines
            decision = run.rebalance(data, self.optimizer, briefing)
            if self._keeps_baselines and decision.assets:
                self._history.keep_baselines(now, self.optimizer, decision.window)
        self.log.append(LogEntry(now, decision.assets, decision.status, decision.note))

    def twin(self, optimizer: Chooser) -> "Rebalancer":
        """Return a rule whose `schedule()` replays this one's times, settings, assets and mandate.

        It solves with a copy of `optimizer`, so it neither uses nor changes what that one remembers.
        """
        solver = copy.copy(as_optimizer(optimizer, self._risk) or optimizer)
        twin = _Twin(solver, self._listed_assets, name=self.name, **self._settings._asdict())
        twin.original_history = History(dict(self._history.briefings))
        return twin

    def summary(
        self, perf: pd.DataFrame, *, baselines: Mapping[str, Chooser] | None = None
    ) -> pd.DataFrame | None:
        """Compare the finished run with SAA and equal weights on the same dates, assets and costs.

        An untouched `target` is a further column, as is each of `baselines`: optimizers or functions, by
        label.
        """
        # Here, since the report's statistics are slow to import and a run may never need them.
        from drsr_zipline.trading.replay.summary import FinishedRule, summarize

        if self._run is None:
            return summarize(None, perf, baselines)
        used_assets = {asset for entry in self.log for asset in entry.assets}
        rule = FinishedRule(
            run=self._run,
            history=self._history,
            settings=self._settings,
            title=self._title(len(used_assets)),
            listed_assets=self._listed_assets,
            used_assets=used_assets,
            risk=self._risk,
            has_target=self.target is not None,
        )
        return summarize(rule, perf, baselines)

    @property
    def _settings(self) -> RuleSettings:
        return RuleSettings(*(getattr(self, name) for name in RuleSettings._fields))

    @property
    def _listed_assets(self) -> tuple[str | Asset, ...] | None:
        """The list of assets, if the rule was given one."""
        return self.assets if isinstance(self.assets, tuple) else None

    def _title(self, asset_count: int) -> str:
        """Say in one line what the rule did."""
        model = describe(self.optimizer, has_alpha=self.alpha is not None, has_target=self.target is not None)
        if self.log and repr(self.optimizer) != self._first_repr:
            model = f"changed during the run, and ended as {model}"
        title = f"{model}; {plural(asset_count, 'asset')}, {self.lookback}-day windows"
        if self.capital:
            title += f", {self.capital:.0%} of the account as {self.name!r}"
        return f"{title}."

    def _attach(self, algorithm: TradingAlgorithm) -> RuleRun:
        """Return the rule's run in this algorithm. In another algorithm than the last, it starts afresh."""
        if self._run is None or algorithm is not self.algorithm:
            self._run = self._start(algorithm)
            self.algorithm = algorithm
            self.log = []
            self._history = History()
            self._keeps_baselines = is_switched_on("baselines")
            self._risk = risk_of(self.optimizer)
            self._first_repr = repr(self.optimizer)
        return self._run

    def _add_event(
        self, algorithm: TradingAlgorithm, date_rule: EventRule | None, time_rule: EventRule | None
    ) -> None:
        algorithm.add_event(OncePerSession(algorithm, date_rule, time_rule), self.rebalance)

    def _start(self, algorithm: TradingAlgorithm) -> RuleRun:
        run = RuleRun(
            algorithm,
            self.name,
            self.optimizer,
            self._settings,
            assets=self._listed_assets,
            claims_assets=isinstance(self.assets, tuple | None),
        )
        selector = Selector(
            algorithm,
            run.universe,
            assets=self.assets,
            alpha=self.alpha,
            target=self.target,
            constraints=self.constraints,
        )
        self._briefer = Briefer(algorithm, selector, run.sleeve, self.lookback)
        return run

    def _brief(self, data: BarData) -> Briefing:
        return self._briefer.brief(data, self.optimizer, self._settings)


class _Twin(Rebalancer):
    """What `Rebalancer.twin` returns: a rule that takes its times and briefings from another rule's past."""

    original_history: History

    def _add_event(
        self, algorithm: TradingAlgorithm, date_rule: EventRule | None, time_rule: EventRule | None
    ) -> None:
        if date_rule is not None or time_rule is not None:
            raise InputError("A twin replays the dates of its original. Call schedule() with no rules.")
        algorithm.add_event(Always(), self._rebalance_if_original_did)

    def _rebalance_if_original_did(self, context: TradingAlgorithm, data: BarData) -> None:
        if context.get_datetime() in self.original_history.briefings:
            self.rebalance(context, data)

    def _start(self, algorithm: TradingAlgorithm) -> RuleRun:
        return ReplayRun(algorithm, self.name, self.optimizer, self._settings, assets=self._listed_assets)

    def _brief(self, data: BarData) -> Briefing:
        now = self.algorithm.get_datetime()
        if now not in self.original_history.briefings:
            return Briefing(self._settings, None, awaited="the rule that it replays has started")
        return self.original_history.briefing_for(now, self.optimizer)
