"""The loop of `walk_forward`: on each row prices move, orders fill, and a decision may be due.

With r the row's returns, v the positions and c the cash, all as sums of money:

    v <- v (1 + r)                                     prices move
    u  = ordered - v,   c <- c - sum(u) - cost |u|_1   an order that is due fills
    ordered = w (c + sum(v))                           a decision for the weights w orders them

`ordered` moves with prices too, until it fills `lag` rows later.
"""

import math
from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from drsr_zipline.backtest.account import Account
from drsr_zipline.backtest.baselines import horizon_of, is_relative, parts, risk_of
from drsr_zipline.backtest.dated_mandate import DatedMandate
from drsr_zipline.backtest.financing import free_loan
from drsr_zipline.backtest.market import Market
from drsr_zipline.backtest.result import WalkForward
from drsr_zipline.backtest.track_record import TrackRecord, log_status
from drsr_zipline.console import logger, progress
from drsr_zipline.decision.facts import Facts
from drsr_zipline.decision.policy import Policy
from drsr_zipline.decision.record import Decision
from drsr_zipline.inputs.dates import row_name
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.typing import Array, Record, Status
from drsr_zipline.warning import log_new_warnings

_NAME = "walk_forward"
_FACTS = Facts(computed_holdings=True)
_NO_CERTIFICATE = {"risk": math.nan, "gap": math.nan, "radius": math.nan, "path": ""}


class Simulation:
    """One run of a policy through a market."""

    def __init__(
        self, market: Market, policy: Policy, mandate: DatedMandate, *, lag: int, cost: float
    ) -> None:
        self._market = market
        self._policy = policy
        self._mandate = mandate
        self._lag = lag
        self._cost = cost
        self._dates = market.returns.index
        self._assets = market.returns.columns

        self._account = Account(len(self._assets), cost)
        self._track_record = TrackRecord(lag)
        self._wealth = np.ones(len(self._dates))  # at each row's close
        self._marked_wealth = 1.0  # from which the next realised return is measured
        self._unseen_returns = 0
        self._logged_warnings: frozenset[Hashable] = frozenset()

        # An entry for each decision. The decisions themselves are not kept, since each holds its window.
        self._weights: list[np.ndarray] = []
        self._rebalances: list[Record] = []
        self._limits: list[Record] = []
        self._parts: list[list[str]] = []
        self._ordered: set[int] = set()  # the numbers of those that placed an order

    def run(self, decision_rows: Collection[int], first_fill: int) -> WalkForward:
        """Go through the rows, and return what was earned after the row of the `first_fill`."""
        for row in progress(range(min(decision_rows), len(self._dates)), _NAME, "rows"):
            self._move_prices(row)
            self._account.fill(row, self._market.halted(row))
            self._mark(row)
            if row in decision_rows:
                self._rebalance(row)
            self._close(row)
        self._warn_of_flattery()
        return self._result(self._dates[sorted(decision_rows)], first_fill)

    def _move_prices(self, row: int) -> None:
        """Let the account earn the row's returns, and close it if they ruin it."""
        if not self._market.has_halts:
            # A missing return is taken as 0, which hides a loss if the asset is held. Count those, to warn.
            is_held = self._account.positions != 0
            self._unseen_returns += int(np.count_nonzero(self._market.is_missing[row] & is_held))

        self._account.grow(self._market.price_moves[row])
        self._wealth[row] = self._account.wealth
        if self._wealth[row] <= 0 < self._wealth[row - 1]:
            logger.warning("%s on %s: all wealth is lost", _NAME, row_name(self._dates[row]))
            self._account.close()

    def _mark(self, row: int) -> None:
        """Tell the track record what the row has earned, so that today's decision can learn from it."""
        wealth = self._account.wealth
        if self._track_record.needs_returns and self._marked_wealth > 0:
            self._track_record.earn(self._dates[row], wealth / self._marked_wealth - 1)
        self._marked_wealth = wealth

    def _rebalance(self, row: int) -> None:
        """Decide, record the decision, and place its order if it has one."""
        holdings = self._account.committed_weights
        decision = self._decide(row, holdings)
        number = len(self._rebalances)
        self._record(decision)

        if decision.status not in ("warmup", "unchanged"):
            self._account.cancel_held_back()
        weights = decision.weights.to_numpy()
        if decision.solution is not None or not np.array_equal(weights, holdings):
            self._ordered.add(number)
            self._account.order(weights, number, due_row=row + self._lag)
            if not self._lag:
                self._account.fill(row, self._market.halted(row))

    def _decide(self, row: int, holdings: Array) -> Decision:
        if self._account.wealth <= 0:
            return self._idle(row, "empty", "all wealth is lost")
        returns = self._market.history(row, self._policy.lookback)
        if len(returns) < self._policy.lookback:  # the policy will wait, and needs no mandate for that
            return self._track_record.decide(self._policy, returns, holdings=holdings)
        if self._mandate.starts_after(row):
            return self._idle(row, "warmup", f"in cash until the {self._mandate.signal_name} table has a row")

        arguments = self._mandate.arguments(row)
        decision = self._track_record.decide(
            self._policy, returns, holdings=holdings, facts=_FACTS, **arguments
        )
        return decision.with_warnings([*self._mandate.staleness(row), *decision.warnings])

    def _idle(self, row: int, status: Status, reason: str) -> Decision:
        holdings = pd.Series(self._account.committed_weights, self._assets)
        return Decision.idle(
            self._dates[row], status, reason, holdings=holdings, state=self._track_record.state
        )

    def _record(self, decision: Decision) -> None:
        """Log what is news, and keep the decision's row of the result."""
        if decision.warnings:
            prefix = f"{_NAME} on {row_name(decision.date)}: "
            self._logged_warnings = log_new_warnings(decision.warnings, self._logged_warnings, prefix)
        previous_status = self._rebalances[-1]["status"] if self._rebalances else None
        log_status(_NAME, decision.date, decision, previous_status)

        solution = decision.solution
        certificate = _NO_CERTIFICATE
        if solution is not None:
            certificate = {field: getattr(solution, field) for field in _NO_CERTIFICATE}
        self._rebalances.append({**certificate, "status": decision.status, "note": decision.note})
        self._weights.append(decision.weights.to_numpy())
        self._limits.append(getattr(solution, "limits", {}))
        self._parts.append(parts(self._policy.optimizer, solution))

    def _close(self, row: int) -> None:
        """Pay out what has been delisted, and note the row's closing wealth."""
        is_delisted = self._market.delisted(row)
        if is_delisted.any():
            self._account.cash_out(is_delisted)
        wealth = self._account.wealth
        # On the row of a ruin the account has been emptied, but the return is that of the whole loss.
        self._wealth[row] = wealth if wealth else min(self._wealth[row], 0.0)

    def _warn_of_flattery(self) -> None:
        """Warn of what makes the returns better than they would have been."""
        if self._unseen_returns:
            logger.warning("%s: %d missing returns of held assets counted as 0", _NAME, self._unseen_returns)
        loan = free_loan(np.array(self._weights))
        if loan:
            logger.warning("%s: %s", _NAME, loan)

    def _result(self, decision_dates: pd.Index, first_fill: int) -> WalkForward:
        wealth = self._wealth[first_fill:].copy()
        wealth[0] = 1.0  # so that the first return bears the cost of the first purchase
        growth = np.divide(wealth[1:], wealth[:-1], out=np.ones(len(wealth) - 1), where=wealth[:-1] > 0)

        turnover = [
            self._account.turnover.get(number, math.nan) if number in self._ordered else 0.0
            for number in range(len(decision_dates))
        ]
        optimizer = self._policy.optimizer
        return WalkForward(
            returns=pd.Series(growth - 1, self._dates[first_fill + 1 :], name="returns"),
            weights=pd.DataFrame(np.array(self._weights), decision_dates, self._assets),
            turnover=pd.Series(turnover, decision_dates, name="turnover"),
            rebalances=pd.DataFrame(self._rebalances, decision_dates),
            _limits=self._limits,
            _risk=replace(risk_of(optimizer), ambiguity=Empirical()),
            _info={
                "optimizer": repr(optimizer),
                "horizon": horizon_of(optimizer),
                "relative": is_relative(optimizer),
                "settings": {"lookback": self._policy.lookback, "lag": self._lag, "cost": self._cost},
            },
            _parts=self._parts,
        )
