"""Limits that follow realised returns, by rolling risk control (Feldman, Ringel, Bates and Romano, 2022).

A promise of g is solved with the limit g exp(-theta). Each realised row gives an error e, whose mean is at
most 0 just when the promise is kept, and

    theta <- max(theta + eta e, FLOOR),    theta = 0 at the start.

So the errors add up to at most theta / eta, whatever the returns. If the limit cannot be met, theta is set
back to what could be, and the sum starts again from there.
"""

import math
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.benchmark import is_series, read_benchmark
from drsr_zipline.optimize.constraints.base import Constraint, Promise, Setting
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.risk.dates import days_of, row_name
from drsr_zipline.risk.sample import Sample, read_sample
from drsr_zipline.typing import Returns, Yardstick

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
        if not isinstance(previous := previous or {}, Mapping):
            raise InputError(f"previous takes the last solution's `limits`, not a {type(previous).__name__}.")
        self._names: dict[int, str] = {}
        self._states: dict[str, LimitState] = {}
        seen = Counter[str]()
        for constraint in constraints:
            if (promise := constraint.promise(setting)) and id(constraint) not in self._names:
                seen[promise.what] += 1
                name = promise.what + f" {seen[promise.what]}" * (seen[promise.what] > 1)
                self._names[id(constraint)] = name
                self._states[name] = _advance(promise, previous.get(name), realised, setting.sample.window)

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


def _advance(
    promise: Promise, before: LimitState | None, realised: Returns | None, window: Sample
) -> LimitState:
    before = before or LimitState(promise.level, promise.level, False, 0.0)
    rows = _read(realised, window)
    through, theta, benchmark = before.through, 0.0, None
    if isinstance(rows.index, pd.DatetimeIndex):
        rows = rows if through is None else rows[rows.index > through]
        through = rows.index[-1] if len(rows) else through
    if promise.benchmark is not None:
        over = _benchmark(promise.benchmark, window).reindex(rows.index)
        if promise.steps and over.hasnans:
            window.doubt(
                "calibration",
                f"The benchmark's return is not known on {over.isna().sum():,} realised rows, which do not "
                "count toward the calibrated limit. Give it as a Series, or solve at least once a window.",
            )
        rows, benchmark = (rows - over).dropna(), over.dropna().to_dict()
    if promise.steps:
        with np.errstate(over="ignore"):
            theta, steps = before.theta, np.minimum(promise.steps(rows.to_numpy(), before.promised), 1e6)
        for step in steps.tolist():
            theta = max(theta + step, FLOOR)
    in_force = promise.level * max(math.exp(-theta), _TIGHTEST)
    return LimitState(promise.level, in_force, promise.steps is not None, theta, through, benchmark)


def _read(realised: Returns | None, window: Sample) -> pd.Series:
    """The returns by date. If they or the window have no dates, they are numbered back from its end."""
    if realised is None or not np.size(realised):  # type: ignore[arg-type]
        return pd.Series(dtype=float)
    try:
        sample = read_sample(realised, payoffs=True).oldest_first()
    except InputError as error:
        raise InputError(f"realised: {error}") from None
    if len(sample.assets) > 1 or (len(sample.returns) > 4 and np.median(np.abs(sample.returns)) > 0.25):
        raise InputError("realised takes one series: the portfolio's simple returns, with 1% as 0.01.")
    dates, known = days_of(sample.index), days_of(window.index)
    if known is None:
        return pd.Series(sample.returns[:, 0], np.arange(-len(sample.returns), 0))
    if dates is None:
        raise InputError(
            "The window has dates, so realised needs them too. Give a Series of returns by date."
        )
    if dates.has_duplicates:
        raise InputError(f"realised has two returns for {row_name(dates[dates.duplicated()][0])}. Keep one.")
    if dates[-1] > known.max():
        raise InputError(
            f"realised runs to {row_name(dates[-1])}, and the window only to {row_name(known.max())}. "
            "Give the returns that were known at its end."
        )
    return pd.Series(sample.returns[:, 0], dates)


def _benchmark(given: Yardstick, window: Sample) -> pd.Series:
    """Its returns, labelled as by `_read`. Those of weights are known only within the window."""
    if (days := days_of(window.index)) is None:
        return pd.Series(read_benchmark(given, window).returns, np.arange(-len(window.index), 0))
    if isinstance(given, pd.Series) and is_series(given, window):
        return given.set_axis(days_of(given.index))
    return pd.Series(read_benchmark(given, window).returns, days)
