"""The rolling backtest without zipline."""

import copy
from collections.abc import Hashable, Iterable
from typing import Literal

import pandas as pd

from drsr_zipline.backtest.dated_mandate import DatedMandate, Signal
from drsr_zipline.backtest.market import Market
from drsr_zipline.backtest.result import WalkForward
from drsr_zipline.backtest.simulation import Simulation
from drsr_zipline.decision.mandate import ConstraintsArgument, check_mandate
from drsr_zipline.decision.optimizers import as_optimizer
from drsr_zipline.decision.policy import Policy
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_count, check_number
from drsr_zipline.typing import Chooser, OnFailure, OnInfeasible, Returns
from drsr_zipline.wording import listing


def walk_forward(
    returns: Returns,
    optimizer: Chooser,
    *,
    lookback: int = 500,
    every: int | Iterable[Hashable] = 1,
    lag: int = 0,
    cost: float = 0.0,
    on_infeasible: OnInfeasible = "hold",
    on_failure: OnFailure = "hold",
    on_missing: Literal["raise", "exclude", "fill"] = "raise",
    alpha: Signal = None,
    target: Signal = None,
    constraints: ConstraintsArgument = (),
) -> WalkForward:
    """Solve on a rolling window and hold the weights, which drift with prices until the next fill.

    Parameters
    ----------
    returns
        Simple returns, oldest first: a DataFrame of dates by assets, or an array.
    optimizer
        An `Optimizer`, of which the run uses a copy, or any function from a window to weights.
    lookback
        Rows in a window. A decision's window ends with its own row.
    every
        Rows between decisions, starting at the first full window, or the dates of the decisions.
    lag
        Rows from a decision to its fill; zipline's daily mode has 1. Share counts are fixed at the decision.
    cost
        Paid on each purchase and sale, as a share of its value: 0.001 is 10 bp.
    on_infeasible, on_failure
        As for `Rebalancer`.
    on_missing
        By default NaN is an error. With "exclude", an asset is left out of each window in which it has one,
        and a position in it earns 0 on that row. With "fill", NaN is a day with no close, and the next return
        spans the gap. Gaps, halts, listings and delistings are then treated as in zipline.
    alpha, target
        Scores to maximise, or weights to come near to: a function of the window, or a table of dates by
        assets, whose last row at or before the decision counts. An asset with NaN is left out.
        A target function that returns None means no change.
    constraints
        A function of the window that gives further constraints for that decision.
    """
    solver = as_optimizer(optimizer)
    if solver is None:
        raise InputError(
            f"walk_forward takes the returns and then an optimizer, not a {type(optimizer).__name__}. "
            "Call walk_forward(returns, Optimizer(risk))."
        )
    check_mandate(solver, alpha, target, constraints)
    policy = Policy(
        copy.copy(solver),
        lookback=lookback,
        on_infeasible=on_infeasible,
        on_failure=on_failure,
        on_missing="fill" if on_missing == "fill" else "exclude",  # under "raise", nothing is missing
    )
    lag = check_count(lag, "lag", least=0)
    cost = check_number(cost, "cost", least=0, most=0.5)

    market = Market(returns, on_missing)
    dates = market.returns.index
    decision_rows = _decision_rows(every, dates, policy.lookback)
    first_fill = _first_fill(decision_rows, len(dates), policy.lookback, lag)
    mandate = DatedMandate(dates, alpha, target, constraints)
    return Simulation(market, policy, mandate, lag=lag, cost=cost).run(decision_rows, first_fill)


def _decision_rows(every: int | Iterable[Hashable], dates: pd.Index, lookback: int) -> set[int]:
    """Return the positions of the rows on which a decision is made."""
    if isinstance(every, str) or not isinstance(every, Iterable):
        step = check_count(every, "every, unless it is a list of dates,")
        return set(range(lookback - 1, len(dates), step))

    wanted_dates = list(every)
    rows = dates.get_indexer(wanted_dates)
    unknown = [str(date) for date, row in zip(wanted_dates, rows, strict=True) if row < 0]
    if unknown:
        raise InputError(
            f"every names {listing(unknown)}, not among the rows. Take dates from returns.index."
        )
    return set(rows.tolist())


def _first_fill(decision_rows: set[int], row_count: int, lookback: int, lag: int) -> int:
    """Return the row on which the first decision with a full window is due to fill."""
    with_full_window = [row for row in decision_rows if row >= lookback - 1]
    first_fill = min(with_full_window, default=row_count) + lag
    if first_fill >= row_count - 1:
        raise InputError(
            f"No row is left to earn a return: there are {row_count}, a window takes {lookback} and the lag "
            f"{lag}. Give more rows, a shorter lookback, or a decision between those ends."
        )
    return first_fill
