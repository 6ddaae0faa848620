"""Promises that follow realised returns, by rolling risk control (Feldman, Ringel, Bates and Romano, 2022).

Each realised row gives an error e, whose mean is at most 0 just when the promise is kept, and

    theta <- max(theta + eta e, floor),    theta = 0 at the start.

A limit of g is then solved as g exp(-theta), and a calibrated radius r as r exp(theta): see `certificate.py`.

The errors add up to at most theta / eta, whatever the returns. If a limit cannot be met, theta is set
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
from drsr_zipline.inputs.dates import label_times
from drsr_zipline.inputs.numbers import check_flag, check_number
from drsr_zipline.optimize.alignment import returns_on_rows
from drsr_zipline.optimize.benchmark import is_returns, read_benchmark
from drsr_zipline.optimize.certificate import CERTIFICATE, certificate_promise, check_certifiable, error_unit
from drsr_zipline.optimize.constraints.base import Constraint, Promise, Setting
from drsr_zipline.optimize.realised import (
    check_complete,
    check_magnitude,
    check_spacing,
    read_realised,
    row_labels,
)
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array, BenchmarkLike, Returns
from drsr_zipline.warning import warn
from drsr_zipline.wording import unused_name

_TIGHTEST = 1e-3  # of the promise: a smaller limit leaves a solver no room
_WIDEST = 1e3  # times the starting radius, beyond which the data no longer count at all
_LARGEST_STEP = 1e6  # in theta, so that a loss which overflows still leaves a number
_SETBACK = 0.2  # in theta. A smaller one would end nearer the widest radius, after more failed solves.
_NO_RETURN = 1e-12  # what an account in cash earns, by rounding error
_EASED = 1e-7  # a level above the one in force by more than this was relaxed, and is not rounding error


class LimitState(NamedTuple):
    """Where a limit on risk, or the certificate under a `CalibratedRadius`, stood at one solve.

    Attributes
    ----------
    promised, in_force
        The limit as it was given, and as it was solved. A risk is over cash, and a volatility is a year.
        For a certificate, the risk that was certified, and the risk that its errors are relative to.
    calibrated, theta
        Whether it follows realised returns, and the log of how much they have tightened the limit or
        widened the radius.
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
    """The promises of one solve, by name, given the returns that were realised since the `previous` ones.

    With `calibrates_radius` the certificate is one of them, and `setting` has the rule's starting radius.
    """

    def __init__(
        self,
        constraints: Sequence[Constraint],
        setting: Setting,
        realised: Returns | None,
        previous: Mapping[str, LimitState] | None,
        *,
        calibrates_radius: bool = False,
    ) -> None:
        previous_states = _read_previous(previous)
        # Constraints need not be hashable, and two may be equal, so each is known by its id.
        promises = {}
        for constraint in constraints:
            promise = constraint.promise(setting)
            if promise:
                promises[id(constraint)] = promise
        self._names = _name_promises(promises, previous_states)

        has_promises = bool(promises) or calibrates_radius
        self._states: dict[str, LimitState] = {}
        if has_promises:
            earned = read_realised(realised, setting.sample.window)
            for key, name in self._names.items():
                self._states[name] = _advance(promises[key], previous_states.get(name), earned, setting)
            if calibrates_radius:
                check_certifiable(constraints, setting)
                last_certificate = previous_states.get(CERTIFICATE)
                self._states[CERTIFICATE] = _advance_certificate(last_certificate, earned, setting)
        _warn_of_ended(previous_states, self._states)

    def with_radius_in_force(self, setting: Setting) -> Setting:
        """Return the setting with its radius as realised returns have moved it, if that is calibrated."""
        state = self._states.get(CERTIFICATE)
        if state is None or state.theta == 0:
            return setting
        if state.theta > math.log(_WIDEST):
            warn(
                "calibrated radius",
                "Realised risk was so far over the certificate that the radius is at its most, "
                f"{_WIDEST:,.0f} times its start. If a return was wrong, start afresh with no state.",
            )
        assert isinstance(setting.risk.radius, float)  # the rule has chosen it
        risk = setting.risk.with_radius(setting.risk.radius * math.exp(_radius_theta(state)))
        return setting._replace(risk=risk, surface=setting.measure.surface(risk, setting.sample))

    def narrow_radius(self) -> bool:
        """Set theta back by a step, after its radius gave an infinite risk. Tell whether there was room to.

        Only a loss with a flat piece has such a radius. As for a limit that cannot be met, the sum of the
        errors starts again from what could be reached.
        """
        state = self._states.get(CERTIFICATE)
        if state is None or state.theta <= 0:
            return False
        warn(
            "calibrated radius",
            "The radius could not widen further, since the worst case of a loss with a flat piece would be "
            "infinite. The certificate may be too low. Use a higher level, or an Expectile.",
        )
        self._states[CERTIFICATE] = state._replace(theta=max(_radius_theta(state) - _SETBACK, 0.0))
        return True

    def apply(self, problem: Problem) -> Problem:
        """Return the problem with each limit at the level in force."""
        if not self._states:
            return problem
        limits = []
        sources = []
        for limit, source in zip(problem.limits, problem.sources, strict=True):
            name = self._names.get(id(source.constraint))
            if name:
                tightening = self._states[name].promised - self._states[name].in_force
                limit = limit.widened(-tightening / limit.unit)
                source = source._replace(tightening=tightening)
            limits.append(limit)
            sources.append(source)
        return replace(problem, limits=tuple(limits), sources=tuple(sources))

    def states(
        self, solved: Problem, setting: Setting, weights: Array, certified: float
    ) -> dict[str, LimitState]:
        """Return the promises as they were solved, given the answer and its risk over cash.

        `relax` may have eased a limit, and only now is the certificate known.
        """
        states = dict(self._states)
        for limit, source in zip(solved.limits, solved.sources, strict=True):
            name = self._names.get(id(source.constraint))
            if name and limit.cap:
                states[name] = _as_solved(states[name], limit.cap.level * limit.unit)
        if CERTIFICATE in states:
            unit = error_unit(weights, certified, setting)
            states[CERTIFICATE] = states[CERTIFICATE]._replace(promised=certified, in_force=unit)
        return states


def _radius_theta(state: LimitState) -> float:
    """Return the log of the radius in force over its start. Theta itself may have gone further."""
    return min(state.theta, math.log(_WIDEST))


def _as_solved(state: LimitState, level: float) -> LimitState:
    """Return the state at the level that was solved. If that was eased, theta goes back to match it."""
    if level <= state.in_force + _EASED:
        return state
    reachable_theta = math.log(state.promised / level) if 0 < level < state.promised else 0.0
    return state._replace(in_force=level, theta=min(state.theta, reachable_theta))


def _warn_of_ended(previous: Mapping[str, LimitState], current: Mapping[str, LimitState]) -> None:
    """Warn of each promise that had learnt something, and is no longer calibrated."""
    for name, state in previous.items():
        goes_on = name in current and current[name].calibrated
        if goes_on or not state.theta:
            continue
        if name == CERTIFICATE:
            text = "The calibrated radius is not in this solve, and will start afresh if it returns."
        else:
            text = (
                f"The calibrated limit of {state.promised:g} on the {name} is not in this solve, and "
                "will start afresh if it returns. To keep what it has learnt, change its level instead."
            )
        warn("calibration ended", text)


def _read_previous(previous: object) -> dict[str, LimitState]:
    """Return the states of the last solve, which may have been through JSON or a backtest's results."""
    if previous is None:
        return {}
    if not isinstance(previous, Mapping):
        raise InputError(f"previous takes the last solution's `limits`, not a {type(previous).__name__}.")
    states = {}
    for name, saved in previous.items():
        try:
            states[name] = saved if isinstance(saved, LimitState) else restore_limit(saved)
        except (TypeError, ValueError):
            raise InputError(
                f"previous[{name!r}] is not the state of a limit: it needs a `theta`, among others. "
                "Pass the last solution's `limits`, or leave previous out and give all the realised returns."
            ) from None
    return states


def restore_limit(saved: Any) -> LimitState:
    """Return a limit's state from its fields, by name or in order. Raise TypeError or ValueError if unfit."""
    state = LimitState(**saved) if isinstance(saved, Mapping) else LimitState(*saved)
    return LimitState(
        promised=check_number(state.promised, "promised"),
        in_force=check_number(state.in_force, "in_force"),
        calibrated=check_flag(state.calibrated, "calibrated"),
        theta=check_number(state.theta, "theta"),
        through=None if state.through is None else pd.Timestamp(state.through),
    )


def _name_promises(promises: Mapping[int, Promise], previous: Mapping[str, LimitState]) -> dict[int, str]:
    """Give each promise the name of the earlier limit that it goes on from, or else a new one.

    Limits may come, go and change their level from one solve to the next, so a place in the list means
    nothing. A promise goes on from the limit of its kind that is calibrated as it is, and nearest in level.
    """

    def distance(pair: tuple[int, str]) -> tuple[bool, float]:
        key, name = pair
        is_calibrated = promises[key].steps is not None
        return is_calibrated != previous[name].calibrated, abs(promises[key].level - previous[name].promised)

    pairs_of_one_kind = [
        (key, name)
        for key, name in itertools.product(promises, previous)
        if _kind(name) == _kind(promises[key].what)
    ]
    names: dict[int, str] = {}
    for key, name in sorted(pairs_of_one_kind, key=distance):
        if key not in names and name not in names.values():
            names[key] = name
    for key, promise in promises.items():
        if key not in names:
            names[key] = unused_name(promise.what, names.values(), numbered="{name} {number}")
    return {key: names[key] for key in promises}  # in the order of the constraints


def _kind(name: str) -> str:
    """Return "volatility" for "volatility 2", the name of a second limit of that kind."""
    return name.rstrip(" 0123456789")


def _advance_certificate(previous: LimitState | None, realised: pd.Series, setting: Setting) -> LimitState:
    """Return the last certificate's state, once it has counted the realised returns that it covered."""
    if previous is not None:
        promise = certificate_promise(setting, certified=previous.promised, unit=previous.in_force)
        return _advance(promise, previous, realised, setting)

    if not _is_in_cash(realised).all():
        warn(
            "calibrated radius",
            "No earlier certificate covers the realised returns, so CalibratedRadius starts afresh. "
            "To go on from an earlier solve, pass its `limits` as previous, or its decision's state.",
        )
    # The first certificate covers only the rows after its window, even if older ones are given later.
    rows = row_labels(setting.sample.window)
    through = rows.max() if isinstance(rows, pd.DatetimeIndex) else None
    return LimitState(promised=0.0, in_force=0.0, calibrated=True, theta=0.0, through=through)


def _advance(
    promise: Promise, previous: LimitState | None, realised: pd.Series, setting: Setting
) -> LimitState:
    """Return the promise's state, once it has counted the realised returns that are new to it."""
    window = setting.sample.window
    if previous is None:
        previous = LimitState(promised=promise.level, in_force=promise.level, calibrated=False, theta=0.0)
    new_returns = _uncounted(realised, previous)
    through = previous.through
    if len(new_returns) and isinstance(new_returns.index, pd.DatetimeIndex):
        through = new_returns.index[-1]

    benchmark_by_row = None
    if promise.benchmark is not None:
        benchmark = _benchmark_returns(promise.benchmark, window, new_returns.index)
        if promise.steps and benchmark.hasnans:
            warn(
                "calibration",
                f"The benchmark's return is not known on {benchmark.isna().sum():,} realised rows, which do "
                "not count toward the calibration. "
                "Give it as a Series, or solve at least once a window.",
            )
        new_returns = (new_returns - benchmark).dropna()
        benchmark_by_row = benchmark.dropna().to_dict()

    theta = 0.0
    if promise.steps:
        check_spacing(new_returns, window)
        check_complete(realised, window, previous.through)
        check_magnitude(new_returns, window, setting.region.leverage, promise.row_size)
        with np.errstate(over="ignore"):
            steps = promise.steps(new_returns.to_numpy(), previous.promised)  # eta e, for each row
        if not promise.counts_cash:
            own_returns = realised.loc[new_returns.index]  # as they were before any benchmark came off
            steps = steps[~_is_in_cash(own_returns)]
        theta = previous.theta
        for step in np.minimum(steps, _LARGEST_STEP).tolist():
            theta = max(theta + step, promise.floor)

    return LimitState(
        promised=promise.level,
        in_force=promise.level * max(math.exp(-theta), _TIGHTEST),
        calibrated=promise.steps is not None,
        theta=theta,
        through=through,
        benchmark=benchmark_by_row,
    )


def _uncounted(realised: pd.Series, previous: LimitState) -> pd.Series:
    """Return the realised returns that a limit has yet to count."""
    if previous.through is not None and isinstance(realised.index, pd.DatetimeIndex):
        return realised[realised.index > previous.through]
    if previous.theta == 0:
        # The rows in cash before a first purchase say nothing of the limit.
        has_invested = (~_is_in_cash(realised)).cummax()
        return realised[has_invested]
    return realised


def _is_in_cash(realised: pd.Series) -> pd.Series:
    """Tell for each row whether it earned nothing."""
    return realised.abs() <= _NO_RETURN


def _benchmark_returns(benchmark: BenchmarkLike, window: Sample, rows: pd.Index) -> pd.Series:
    """Return the benchmark's returns on some realised rows. Those of weights are known only in the window."""
    labels = row_labels(window)
    are_dated = isinstance(rows, pd.DatetimeIndex)
    if not (are_dated and isinstance(benchmark, pd.Series) and is_returns(benchmark, window)):
        in_window = pd.Series(read_benchmark(benchmark, window).returns, labels)
        return in_window.reindex(rows)

    dates = labels.unique().union(rows)  # with the window's, which show how long a row is
    times = label_times(window.index)
    spans = dates.to_period(times.freq) if isinstance(times, pd.PeriodIndex) else dates
    return returns_on_rows(benchmark, spans).set_axis(dates).reindex(rows)
