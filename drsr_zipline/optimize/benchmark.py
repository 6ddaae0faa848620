"""A benchmark, given as weights or as a series of returns, on one window's scenarios."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError, WindowError
from drsr_zipline.inputs.by_ticker import by_asset, by_name
from drsr_zipline.inputs.dates import dates_of, row_name
from drsr_zipline.inputs.numbers import check_floats
from drsr_zipline.optimize.alignment import on_rows
from drsr_zipline.optimize.solver.relative import Relative
from drsr_zipline.risk.sample import Sample, read_sample
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, BenchmarkLike, ByAsset
from drsr_zipline.warning import ignore_warnings, warn
from drsr_zipline.wording import listing


class Benchmark(NamedTuple):
    """Scenarios that hold a benchmark, and its weights in them. Returns are a further column."""

    sample: Sample
    weights: Array

    @property
    def returns(self) -> Array:
        return self.sample.returns @ self.weights

    def relative(self, surface: Surface) -> Surface:
        return Relative(surface, self.weights, len(self.weights) - self.sample.anchored)


def read_benchmark(given: BenchmarkLike, sample: Sample) -> Benchmark:
    """Weights by ticker, in column order or "equal"; or returns by date or in the order of the rows."""
    if isinstance(given, str):
        if given != "equal":
            raise InputError(
                f'A benchmark is "equal", weights by ticker or a Series of returns, not {given!r}.'
            )
        return Benchmark(sample, np.full(len(sample.assets), 1 / len(sample.assets)))
    if not is_series(given, sample.window):
        return Benchmark(sample, _weights(given, sample))
    return as_column(sample, _modelled(_on_window(given, sample.window), sample))


def as_column(sample: Sample, series: Array) -> Benchmark:
    """Return the benchmark that has these returns in the scenarios."""
    assets = sample.assets.append(pd.Index([object()]))
    whole = replace(sample, returns=np.column_stack([sample.returns, series]), assets=assets, anchored=True)
    return Benchmark(whole, np.append(np.zeros(len(sample.assets)), 1.0))


def is_series(given: ByAsset, window: Sample) -> bool:
    """Tell whether a benchmark is returns, and not weights."""
    if isinstance(given, pd.DataFrame):
        raise InputError("A benchmark is one Series of returns, or weights by ticker. Pick one column.")
    if isinstance(given, pd.Series):
        if isinstance(given.index, pd.DatetimeIndex) and not isinstance(window.assets, pd.DatetimeIndex):
            return True
        labels = set(given.index)
        fits_assets = labels <= set(window.known)
        fits_rows = labels >= set(window.origin.window)
        if not fits_assets:
            return fits_rows or dates_of(given.index) is not None
    elif by_name(given, "benchmark") is None:
        shape = np.shape(given)  # type: ignore[arg-type]
        fits_assets = shape == (len(window.assets),)
        fits_rows = shape == (len(window.origin.window),)
    else:
        return False
    if fits_rows and fits_assets and abs(check_floats(given, "The benchmark").sum() - 1) > 0.01:
        raise InputError(
            "The benchmark may be a return for each row or a weight for each asset, and it does not add up "
            "to 1. Give weights as a dict, or label the rows and the benchmark with dates."
        )
    return fits_rows and not fits_assets


def _modelled(series: Array, sample: Sample) -> Array:
    """Return the benchmark as the scenario models would have it.

    It goes through each step as an asset of its own, but an index of the assets must stay their sum. With w
    the portfolio of the assets R that tracks the series b best, a step f gives f(R) w + f(b) - f(R w).
    """
    stages = [*(before for _, before in sample.trail), sample]
    for (step, before), after in zip(sample.trail, stages[1:], strict=True):
        if len(after.returns) != len(before.returns):
            series = _through(step, series, before)
        elif after.returns is not before.returns:
            tracking = np.linalg.lstsq(before.returns, series)[0]
            tracked = before.returns @ tracking
            untracked = np.zeros(len(series))
            if (series - tracked).std() > 1e-6 * series.std():
                untracked = _through(step, series, before) - _through(step, tracked, before)
            series = after.returns @ tracking + untracked
    return series


def _through(step: Callable[[Sample], Sample], series: Array, sample: Sample) -> Array:
    """Return what a step makes of one series on the sample's rows."""
    alone = replace(sample, returns=series[:, None], assets=pd.Index([0]))
    return step(alone).returns[:, 0]


def _weights(given: ByAsset, sample: Sample) -> Array:
    weights = by_asset(given, sample.assets, "The benchmark", 0.0, sample.absent)
    if not np.isfinite(weights).all():
        raise InputError("The benchmark's weights must be finite.")
    named = by_name(given, "The benchmark", sample.known) or {}
    if missing := [ticker for ticker, weight in named.items() if weight and ticker not in sample.assets]:
        if weights.sum() <= 0:
            raise WindowError(f"None of the benchmark is in this window, which lacks {listing(missing)}.")
        weights = weights * sum(named.values()) / weights.sum()
        text = f"The benchmark holds {listing(missing)}, left out of this window."
        warn("benchmark", f"{text} Its other weights are scaled up.", missing)
    if weights.sum() > 3:
        warn("benchmark", f"The benchmark's weights add up to {weights.sum():g}. Write 5% as 0.05.")
    return weights


def _on_window(given: ByAsset, window: Sample) -> Array:
    """Return the benchmark's return on each row of the window, which may be a fold of a longer one."""
    origin = window.origin
    if not isinstance(given, pd.Series):
        rows = origin.rows if origin.order is None else origin.order[origin.rows]
        return _checked_returns(given)[rows]
    series = on_rows(given, origin.window, partial(warn, "benchmark rows")).iloc[origin.rows]
    holes = series.index[series.isna()]
    if holes.size:
        known = given.index[given.notna()]
        span = (
            f"It covers {row_name(known.min())} to {row_name(known.max())}" if known.size else "It is empty"
        )
        raise WindowError(
            f"The benchmark has no return on {len(holes):,} of the window's {len(series):,} dates, the first "
            f"being {row_name(holes[0])}. {span}: give it a return for every date of the window."
        )
    return _checked_returns(series.rename("benchmark"))


def _checked_returns(series: ByAsset) -> Array:
    """Return a benchmark's returns as an array. Percentages are wrong on every date, so they stop a run."""
    try:
        with ignore_warnings():
            return read_sample(series).returns[:, 0]
    except WindowError as error:
        raise InputError(str(error)) from None
