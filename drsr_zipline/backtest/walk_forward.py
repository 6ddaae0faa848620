"""The rolling backtest without zipline."""

import copy
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.backtest.account import Account
from drsr_zipline.backtest.baselines import horizon_of, is_relative, parts, risk_of
from drsr_zipline.backtest.financing import free_loan
from drsr_zipline.backtest.mandate import Limits, Mandate, Signal, target_left_out
from drsr_zipline.backtest.policies import UNCHANGED, Outcome, Policies, as_optimizer, check_mandate
from drsr_zipline.backtest.result import WalkForward
from drsr_zipline.backtest.track_record import TrackRecord
from drsr_zipline.console import logger, progress
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import dates_of, row_name
from drsr_zipline.inputs.numbers import check_count, check_number
from drsr_zipline.optimize.calibration import LimitState
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.sample import ACROSS, MAX_VALUES, read_sample
from drsr_zipline.typing import Array, Chooser, OnFailure, OnInfeasible, OptimizerLike, Record, Returns
from drsr_zipline.warning import WarningMessage, log_new_warnings
from drsr_zipline.wording import listing


class _Entry(NamedTuple):
    risk: float = math.nan
    gap: float = math.nan
    radius: float = math.nan
    path: str = ""
    status: str = ""
    note: str = ""

    @staticmethod
    def of(outcome: Outcome) -> "_Entry":
        """All that is kept of it: a solution holds its whole window."""
        if (found := outcome.solution) is None:
            return _Entry(status=outcome.status, note=outcome.note)
        return _Entry(found.risk, found.gap, found.radius, found.path, outcome.status, outcome.note)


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
    on_missing: Literal["raise", "exclude"] = "raise",
    alpha: Signal = None,
    target: Signal = None,
    constraints: Limits = (),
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
        NaN is an error, unless "exclude": then an asset is left out of each window in which it has one,
        and a position in it earns 0 on that row.
    alpha, target
        Scores to maximise, or weights to come near to: a function of the window, or a table of dates by
        assets, whose last row at or before the decision counts. An asset with NaN is left out.
        A target function that returns None means no change.
    constraints
        A function of the window that gives further constraints for that decision.
    """
    if (solver := as_optimizer(optimizer)) is None:
        raise InputError(
            f"walk_forward takes the returns and then an optimizer, not a {type(optimizer).__name__}. "
            "Call walk_forward(returns, Optimizer(risk))."
        )
    check_mandate(solver, alpha, target, constraints)
    policies = Policies(on_infeasible, on_failure)
    lookback, lag, cost = (
        check_count(lookback, "lookback", 2),
        check_count(lag, "lag", 0),
        check_number(cost, "cost", 0, 0.5),
    )
    frame, missing = _read(returns, on_missing)
    due = _schedule(every, frame.index, lookback)
    first = min((row for row in due if row >= lookback - 1), default=len(frame)) + lag
    if first >= len(frame) - 1:
        raise InputError(
            f"No row is left to earn a return: there are {len(frame)}, a window takes {lookback} and the lag "
            f"{lag}. Give more rows, a shorter lookback, or a decision between those ends."
        )

    account = Account(frame.shape[1], cost)
    values, wealth, gaps = frame.to_numpy(), np.ones(len(frame)), missing.any()
    weights, turnover = np.zeros((len(due), frame.shape[1])), np.zeros(len(due))
    entries: list[_Entry] = []
    fills: dict[int, int] = {}  # the decision whose order fills on each row
    blind, track, mark = 0, TrackRecord(lag), 1.0
    limits: list[Mapping[str, LimitState]] = []
    active: list[list[str]] = []
    mandate = Mandate(frame, alpha, target, constraints)
    decide = partial(_decide, copy.copy(solver), policies, mandate, track)
    said: frozenset[Hashable] = frozenset()
    for row in progress(range(min(due), len(frame)), "walk_forward", "rows"):
        blind += int(np.count_nonzero(missing[row] & (account.positions != 0))) if gaps else 0
        account.grow(values[row])
        wealth[row] = account.wealth
        if wealth[row] <= 0 < wealth[row - 1]:
            logger.warning("walk_forward on %s: all wealth is lost", row_name(frame.index[row]))
            account.close()
            fills.clear()
        if row in fills:
            turnover[fills.pop(row)] = account.fill()
        if track.limits and mark > 0:
            track.earn(frame.index[row], account.wealth / mark - 1)
        mark = account.wealth
        if row in due:
            at, rows = len(entries), slice(max(row + 1 - lookback, 0), row + 1)
            weights[at] = account.committed
            if row < lookback - 1:
                chosen, outcome = None, Outcome("warmup", f"in cash until there are {lookback} rows")
            elif account.wealth <= 0:
                chosen, outcome = None, Outcome("empty", "all wealth is lost")
            else:
                unusable = np.asarray(missing[rows].any(axis=0)) if gaps else missing[row]
                doubts: list[WarningMessage] = []
                chosen, outcome = decide(frame.iloc[rows], unusable, weights[at], doubts)
                outcome = outcome.noting(doubt.text for doubt in doubts)
                said = log_new_warnings(doubts, said, f"walk_forward on {row_name(frame.index[row])}: ")
            outcome.log("walk_forward", frame.index[row], entries[-1].status if entries else None)
            entries.append(_Entry.of(outcome))
            limits.append(getattr(outcome.solution, "limits", {}))
            active.append(parts(solver, outcome.solution))
            del outcome  # or its window would live through the next solve
            if chosen is not None:
                weights[at] = chosen
                account.order(chosen)
                turnover[at] = math.nan if lag else account.fill()
                if lag:
                    fills[row + lag] = at
        wealth[row] = account.wealth or min(wealth[row], 0.0)
    if blind:
        logger.warning("walk_forward: %d missing returns of held assets counted as 0", blind)
    if loan := free_loan(weights):
        logger.warning("walk_forward: %s", loan)

    wealth[first] = 1.0  # so that the first return bears the cost of the first purchase
    before, after = wealth[first:-1], wealth[first + 1 :]
    earned = np.divide(after, before, out=np.ones_like(after), where=before > 0) - 1
    dates = frame.index[sorted(due)]
    return WalkForward(
        pd.Series(earned, frame.index[first + 1 :], name="returns"),
        pd.DataFrame(weights, dates, frame.columns),
        pd.Series(turnover, dates, name="turnover"),
        pd.DataFrame(entries, dates),
        limits,
        replace(risk_of(solver), ambiguity=Empirical()),
        {
            "optimizer": repr(solver),
            "horizon": horizon_of(solver),
            "relative": is_relative(solver),
            "settings": {"lookback": lookback, "lag": lag, "cost": cost},
        },
        active,
    )


def _decide(
    optimizer: OptimizerLike,
    policies: Policies,
    mandate: Mandate,
    track: TrackRecord,
    window: pd.DataFrame,
    unusable: np.ndarray,
    held: Array,
    doubts: list[WarningMessage],
) -> tuple[Array | None, Outcome]:
    """Return the weights of every asset (None to hold), and how they came about. Add to the `doubts`."""
    assets, notes = window.columns, []
    options: Record = {"holdings": pd.Series(held, assets, copy=True), "frozen": (), "universe": ()}
    if mandate.starts_after(window.index[-1]):
        return None, Outcome("warmup", f"in cash until the {mandate.name} table has a row")
    if unusable.all():
        return None, Outcome("empty", "no asset has a full window")
    if unusable.any():
        window = window.loc[:, ~unusable]
        notes.append(f"left out for missing returns: {listing(assets[unusable].tolist())}")
    if constraints := mandate.constraints(window):
        options["constraints"] = constraints
    if mandate.has_signal:
        values = mandate.values(window)
        if values is None:
            return None, UNCHANGED
        doubts += mandate.staleness(window)
        if mandate.name == "target":
            doubts += target_left_out(assets[unusable & (values.abs() > 0).to_numpy()].tolist())
        lacking = ~unusable & ~np.isfinite(values.to_numpy())
        notes += (
            [f"left out, no {mandate.name}: {listing(assets[lacking].tolist())}"] if lacking.any() else []
        )
        if (unusable := unusable | lacking).all():
            return None, Outcome("empty").noting(notes)
        window, options[mandate.name] = window[assets[~unusable]], values[~unusable]
    if unusable.any():
        options["universe"] = assets.tolist()
    outcome = policies.solve(optimizer, window, track, **options).noting(notes)
    if outcome.solution is None:  # the rest is kept, but what was left out is still sold
        return np.where(unusable, 0, held) if held[unusable].any() else None, outcome
    chosen = outcome.solution.weights
    chosen = chosen if chosen.index.equals(assets) else chosen.reindex(assets, fill_value=0.0)
    return chosen.to_numpy(float), outcome


def _read(returns: Returns, on_missing: str) -> tuple[pd.DataFrame, np.ndarray]:
    """The checked table with 0 for each NaN, and where those were."""
    if on_missing not in ("raise", "exclude"):
        raise InputError(f"on_missing must be 'raise' or 'exclude', not {on_missing!r}.")
    try:
        frame = _in_order(pd.DataFrame(returns))
        values = np.array(frame.to_numpy(float, na_value=np.nan), order="C")
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"The returns must be a table of numbers ({error}). Keep dates in the index, a column an asset."
        ) from None
    missing = np.isnan(values)
    if missing.any() and on_missing == "raise":
        row, column = np.argwhere(missing)[0]
        raise InputError(
            f"The returns hold NaN, first for {frame.columns.tolist()[column]!r} on "
            f"{row_name(frame.index[row])}. After pct_change(), drop the first row. For assets that come "
            "and go, pass on_missing='exclude'."
        )
    values[missing] = 0.0
    frame = pd.DataFrame(values, frame.index, frame.columns)
    for rows in np.array_split(np.arange(len(frame)), 1 + 2 * frame.size // MAX_VALUES):
        read_sample(frame.iloc[rows])  # prices or percentages are refused at once, not window by window
    return frame, missing


def _in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Text can be sorted and its dates not, or the reverse. The dates count."""
    dates, labels = dates_of(frame.index), frame.index
    if labels.is_unique and dates is not None and dates.is_monotonic_increasing:
        return frame
    if not (labels.is_unique and labels.is_monotonic_increasing):
        if dates is None and dates_of(frame.columns) is not None:
            raise InputError(ACROSS)
        raise InputError("The rows must be oldest first, each date once. Use sort_index(), and drop repeats.")
    if dates is None:
        return frame
    logger.warning("walk_forward: the rows were sorted as text, and have been put oldest first")
    return frame.iloc[dates.argsort(kind="stable")]


def _schedule(every: int | Iterable[Hashable], index: pd.Index, lookback: int) -> set[int]:
    """The rows of the decisions."""
    if isinstance(every, str) or not isinstance(every, Iterable):
        step = check_count(every, "every, unless it is a list of dates,")
        return set(range(lookback - 1, len(index), step))
    dates = list(every)
    rows = index.get_indexer(dates)
    if unknown := [str(date) for date, row in zip(dates, rows, strict=True) if row < 0]:
        raise InputError(
            f"every names {listing(unknown)}, not among the rows. Take dates from returns.index."
        )
    return set(rows.tolist())
