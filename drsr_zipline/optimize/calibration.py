"""Limits that follow realised returns, by rolling risk control (Feldman, Ringel, Bates and Romano, 2022).

A promise of g is solved with the limit g exp(-theta). Each realised row gives an error e, whose mean is at
most 0 just when the promise is kept, and

    theta <- max(theta + eta e, FLOOR),    theta = 0 at the start.

So the errors add up to at most theta / eta, whatever the returns. If the limit cannot be met, theta is set
back to what could be, and the sum starts again from there.
"""

import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import times_of
from drsr_zipline.inputs.numbers import check_flag, check_number
from drsr_zipline.optimize.alignment import on_rows
from drsr_zipline.optimize.benchmark import is_series, read_benchmark
from drsr_zipline.optimize.constraints.base import Constraint, Promise, Setting
from drsr_zipline.optimize.realised import check_size, check_spacing, read_realised, row_labels
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import BenchmarkLike, Returns
from drsr_zipline.warning import warn

FLOOR = -0.3  # a calm spell can loosen a limit by 35%, and no more
_TIGHTEST = 1e-3  # of the promise: a smaller limit leaves a solver no room


class LimitState(NamedTuple):
    """Where a limit on risk stood at one solve.

    Attributes
    ----------
    promised, in_force
        The limit as it was given, and as it was solved. A risk is over cash, and a volatility is a year.
    calibrated, theta
        Whether it follows realised returns, and the log of how much they have tightened it.
    through
        The date of the last realised return that has been counted, if any.
    benchmark
        For a limit against a benchmark, its return on each realised row that this solve counted.
    """

    promised: float
    in_force: float
    calibrated: bool
    theta: float
    through: pd.Timestamp | None = None
    benchmark: dict[Hashable, float] | None = None


class Calibration:
    """The limits of one solve, by name, given the returns that were realised since the `previous` ones."""

    def __init__(
        self,
        constraints: Sequence[Constraint],
        setting: Setting,
        realised: Returns | None,
        previous: Mapping[str, LimitState] | None,
    ) -> None:
        before = _read_previous(previous)
        promises = {id(each): promise for each in constraints if (promise := each.promise(setting))}
        self._names = _name(promises, before)
        window = setting.sample.window
        earned = read_realised(realised, window) if promises else pd.Series(dtype=float)
        self._states = {
            name: _advance(promises[key], before.get(name), earned, setting)
            for key, name in self._names.items()
        }
        for name, state in before.items():
            if state.theta and not (name in self._states and self._states[name].calibrated):
                warn(
                    "calibration ended",
                    f"The calibrated limit of {state.promised:g} on the {name} is not in this solve, and "
                    "will start afresh if it returns. To keep what it has learnt, change its level instead.",
                )

    def apply(self, problem: Problem) -> Problem:
        """The problem with the limits in force."""
        limits, sources = list(problem.limits), list(problem.sources)
        for at, source in enumerate(sources):
            if name := self._names.get(id(source.constraint)):
                tightening = self._states[name].promised - self._states[name].in_force
                limits[at] = limits[at].widened(-tightening / limits[at].unit)
                sources[at] = source._replace(tightening=tightening)
        return replace(problem, limits=tuple(limits), sources=tuple(sources)) if self._states else problem

    def states(self, solved: Problem) -> dict[str, LimitState]:
        """The limits as they were solved, which may have been eased."""
        states = dict(self._states)
        for limit, source in zip(solved.limits, solved.sources, strict=True):
            if (name := self._names.get(id(source.constraint))) and limit.cap:
                state, level = states[name], limit.cap.level * limit.unit
                if level > state.in_force + 1e-7:
                    reached = math.log(state.promised / level) if 0 < level < state.promised else 0.0
                    states[name] = state._replace(in_force=level, theta=min(state.theta, reached))
        return states


def _read_previous(previous: object) -> dict[str, LimitState]:
    """Return the states of the last solve, which may have been through JSON or a backtest's results."""
    if previous is None:
        return {}
    if not isinstance(previous, Mapping):
        raise InputError(f"previous takes the last solution's `limits`, not a {type(previous).__name__}.")
    states = {}
    for name, saved in previous.items():
        try:
            states[name] = saved if isinstance(saved, LimitState) else _restored(saved)
        except (TypeError, ValueError):
            raise InputError(
                f"previous[{name!r}] is not the state of a limit: it needs a `theta`, among others. "
                "Pass the last solution's `limits`, or leave previous out and give all the realised returns."
            ) from None
    return states


def _restored(saved: Any) -> LimitState:
    state = LimitState(**saved) if isinstance(saved, Mapping) else LimitState(*saved)
    return LimitState(
        promised=check_number(state.promised, "promised"),
        in_force=check_number(state.in_force, "in_force"),
        calibrated=check_flag(state.calibrated, "calibrated"),
        theta=check_number(state.theta, "theta"),
        through=None if state.through is None else pd.Timestamp(state.through),
    )


def _name(promises: Mapping[int, Promise], before: Mapping[str, LimitState]) -> dict[int, str]:
    """Give each promise the name of the earlier limit that it goes on from, or else a new one.

    Limits may come, go and change their level from one solve to the next, so a place in the list means
    nothing. A promise goes on from the limit of its kind that is calibrated as it is, and nearest in level.
    """

    def distance(pair: tuple[int, str]) -> tuple[bool, float]:
        promise, state = promises[pair[0]], before[pair[1]]
        return (promise.steps is not None) != state.calibrated, abs(promise.level - state.promised)

    alike = [
        (key, name)
        for key, promise in promises.items()
        for name in before
        if _kind(name) == _kind(promise.what)
    ]
    names: dict[int, str] = {}
    for key, name in sorted(alike, key=distance):
        if key not in names and name not in names.values():
            names[key] = name
    for key, promise in promises.items():
        if key not in names:
            numbered = (f"{promise.what} {count}" for count in itertools.count(2))
            candidates = itertools.chain([promise.what], numbered)
            names[key] = next(name for name in candidates if name not in names.values())
    return {key: names[key] for key in promises}


def _kind(name: str) -> str:
    """Return "volatility" for "volatility 2", the name of a second limit of that kind."""
    return name.rstrip(" 0123456789")


def _advance(
    promise: Promise, before: LimitState | None, realised: pd.Series, setting: Setting
) -> LimitState:
    """Return the limit's state, once it has counted the realised returns that are new to it."""
    window = setting.sample.window
    before = before or LimitState(promise.level, promise.level, False, 0.0)
    rows = _uncounted(realised, before)
    through = rows.index[-1] if len(rows) and isinstance(rows.index, pd.DatetimeIndex) else before.through

    benchmark = None
    if promise.benchmark is not None:
        over = _benchmark(promise.benchmark, window, rows.index)
        if promise.steps and over.hasnans:
            warn(
                "calibration",
                f"The benchmark's return is not known on {over.isna().sum():,} realised rows, which do not "
                "count toward the calibrated limit. Give it as a Series, or solve at least once a window.",
            )
        rows = (rows - over).dropna()
        benchmark = over.dropna().to_dict()

    theta = 0.0
    if promise.steps:
        check_spacing(rows, window)
        check_size(rows, window, setting.region.leverage, promise.row_size)
        theta = before.theta
        with np.errstate(over="ignore"):
            steps = np.minimum(promise.steps(rows.to_numpy(), before.promised), 1e6)
        for step in steps.tolist():
            theta = max(theta + step, FLOOR)
    in_force = promise.level * max(math.exp(-theta), _TIGHTEST)
    return LimitState(promise.level, in_force, promise.steps is not None, theta, through, benchmark)


def _uncounted(realised: pd.Series, before: LimitState) -> pd.Series:
    if before.through is not None and isinstance(realised.index, pd.DatetimeIndex):
        return realised[realised.index > before.through]
    if before.theta == 0:  # the rows in cash before a first purchase say nothing of the limit
        return realised[(realised.abs() > 1e-12).cummax()]
    return realised


def _benchmark(given: BenchmarkLike, window: Sample, rows: pd.Index) -> pd.Series:
    """Return the benchmark's returns on some realised rows. Those of weights are known only in the window."""
    labels = row_labels(window)
    if isinstance(given, pd.Series) and isinstance(rows, pd.DatetimeIndex) and is_series(given, window):
        dates = labels.unique().union(rows)  # the window shows how long a row is
        times = times_of(window.index)
        spans = dates.to_period(times.freq) if isinstance(times, pd.PeriodIndex) else dates
        return on_rows(given, spans).set_axis(dates).reindex(rows)
    return pd.Series(read_benchmark(given, window).returns, labels).reindex(rows)
