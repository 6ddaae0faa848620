"""A benchmark, given as weights or as a series of returns, on one window's scenarios."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError, WindowError
from drsr_zipline.inputs.by_ticker import align_to_assets, values_by_ticker
from drsr_zipline.inputs.dates import label_dates, row_name
from drsr_zipline.inputs.numbers import check_floats
from drsr_zipline.optimize.alignment import returns_on_rows
from drsr_zipline.optimize.solver.relative import Relative
from drsr_zipline.risk.sample import Sample, read_sample
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, BenchmarkLike, ByAsset
from drsr_zipline.warning import ignore_warnings, warn
from drsr_zipline.wording import listing

_SUM_TOLERANCE = 0.01  # weights that were rounded for print still add up to 1 within this
_LARGEST_LIKELY_SUM = 3  # a benchmark may be levered, but weights that add up to more may be in percent
_TRACKED_EXACTLY = 1e-6  # a residual below this share of the benchmark's volatility is only rounding


class Benchmark(NamedTuple):
    """A benchmark as a portfolio: some scenarios, and its weights on their columns.

    A benchmark that was given as returns is added to the sample as a last column, with all the weight on it.
    """

    sample: Sample
    weights: Array

    @property
    def returns(self) -> Array:
        """The benchmark's return in each scenario."""
        return self.sample.returns @ self.weights

    def relative(self, surface: Surface) -> Surface:
        """Return the function x -> surface(x - the benchmark's weights), for a surface on its `sample`."""
        asset_count = len(self.weights)
        if self.sample.anchored:  # the last column is the benchmark itself, which cannot be bought
            asset_count -= 1
        return Relative(surface, self.weights, asset_count)


def read_benchmark(benchmark: BenchmarkLike, sample: Sample) -> Benchmark:
    """Return the user's benchmark on these scenarios.

    It may be "equal", weights by ticker or in column order, or returns by date or in the order of the rows.
    """
    if isinstance(benchmark, str):
        if benchmark != "equal":
            raise InputError(
                f'A benchmark is "equal", weights by ticker or a Series of returns, not {benchmark!r}.'
            )
        asset_count = len(sample.assets)
        return Benchmark(sample, np.full(asset_count, 1 / asset_count))
    if not is_returns(benchmark, sample.window):
        return Benchmark(sample, _read_benchmark_weights(benchmark, sample))
    window_returns = _returns_on_window(benchmark, sample.window)
    return add_benchmark_column(sample, _apply_scenario_models(window_returns, sample))


def add_benchmark_column(sample: Sample, returns: Array) -> Benchmark:
    """Return the benchmark that has these returns in the scenarios."""
    label = object()  # equal to no ticker
    with_column = replace(
        sample,
        returns=np.column_stack([sample.returns, returns]),
        assets=sample.assets.append(pd.Index([label])),
        anchored=True,
    )
    only_last_column = np.append(np.zeros(len(sample.assets)), 1.0)
    return Benchmark(with_column, only_last_column)


def is_returns(benchmark: ByAsset, window: Sample) -> bool:
    """Tell whether a benchmark is given as returns, and not as weights. Raise if it could be either."""
    if isinstance(benchmark, pd.DataFrame):
        raise InputError("A benchmark is one Series of returns, or weights by ticker. Pick one column.")

    if isinstance(benchmark, pd.Series):
        if isinstance(benchmark.index, pd.DatetimeIndex) and not isinstance(window.assets, pd.DatetimeIndex):
            return True
        labels = set(benchmark.index)
        fits_assets = labels <= set(window.known)
        fits_rows = labels >= set(window.origin.window)
        if not fits_assets:
            return fits_rows or label_dates(benchmark.index) is not None
    elif values_by_ticker(benchmark, "benchmark") is not None:
        return False  # any other mapping is by ticker
    else:
        shape = np.shape(benchmark)  # type: ignore[arg-type]
        fits_assets = shape == (len(window.assets),)
        fits_rows = shape == (len(window.origin.window),)

    if fits_rows and fits_assets:
        _check_adds_up_to_one(benchmark)
        return False
    return fits_rows


def _check_adds_up_to_one(benchmark: ByAsset) -> None:
    """Raise unless numbers that fit both the rows and the assets show by their sum that they are weights."""
    total = check_floats(benchmark, "The benchmark").sum()
    if abs(total - 1) > _SUM_TOLERANCE:
        raise InputError(
            "The benchmark may be a return for each row or a weight for each asset, and it does not add up "
            "to 1. Give weights as a dict, or label the rows and the benchmark with dates."
        )


def _read_benchmark_weights(benchmark: ByAsset, sample: Sample) -> Array:
    """Return the benchmark's weights on the window's assets, scaled up to stand in for any left out."""
    weights = align_to_assets(benchmark, sample.assets, "The benchmark", default=0.0, absent=sample.absent)
    if not np.isfinite(weights).all():
        raise InputError("The benchmark's weights must be finite.")

    by_ticker = values_by_ticker(benchmark, "The benchmark", sample.known) or {}
    left_out = [ticker for ticker, weight in by_ticker.items() if weight and ticker not in sample.assets]
    if left_out:
        if weights.sum() <= 0:
            raise WindowError(f"None of the benchmark is in this window, which lacks {listing(left_out)}.")
        weights = weights * sum(by_ticker.values()) / weights.sum()
        text = f"The benchmark holds {listing(left_out)}, left out of this window."
        warn("benchmark", f"{text} Its other weights are scaled up.", left_out)

    if weights.sum() > _LARGEST_LIKELY_SUM:
        warn("benchmark", f"The benchmark's weights add up to {weights.sum():g}. Write 5% as 0.05.")
    return weights


def _returns_on_window(benchmark: ByAsset, window: Sample) -> Array:
    """Return the benchmark's return on each row of the window, which may be a fold of a longer one."""
    origin = window.origin
    if not isinstance(benchmark, pd.Series):
        # Plain numbers are in the order in which the user gave the rows, which may since have been sorted.
        positions = origin.rows if origin.order is None else origin.order[origin.rows]
        return _check_returns(benchmark)[positions]

    on_whole_window = returns_on_rows(benchmark, origin.window, warn=partial(warn, "benchmark rows"))
    returns = on_whole_window.iloc[origin.rows]
    missing = returns.index[returns.isna()]
    if missing.size:
        raise WindowError(
            f"The benchmark has no return on {len(missing):,} of the window's {len(returns):,} dates, the "
            f"first being {row_name(missing[0])}. {_describe_span(benchmark)}: give it a return for every "
            "date of the window."
        )
    return _check_returns(returns.rename("benchmark"))


def _describe_span(benchmark: pd.Series) -> str:
    """Return a clause that gives the first and the last date on which a benchmark has a return."""
    dates = benchmark.index[benchmark.notna()]
    if not dates.size:
        return "It is empty"
    return f"It covers {row_name(dates.min())} to {row_name(dates.max())}"


def _check_returns(returns: ByAsset) -> Array:
    """Return a benchmark's returns as an array, after the same checks as an asset's."""
    try:
        with ignore_warnings():
            return read_sample(returns).returns[:, 0]
    except WindowError as error:
        # A benchmark in percent is wrong on every date, so it must stop a backtest, and not fail one solve.
        raise InputError(str(error)) from None


def _apply_scenario_models(returns: Array, scenarios: Sample) -> Array:
    """Return a benchmark's returns on the window, after the steps that made the `scenarios` of it."""
    # Each step's result is the sample that the next step took, and the last one's is the scenarios.
    stages = [before for _, before in scenarios.trail] + [scenarios]
    for (step, before), after in zip(scenarios.trail, stages[1:], strict=True):
        if len(after.returns) != len(before.returns):
            returns = _apply_alone(step, returns, before)
        elif after.returns is not before.returns:  # a step that only reweights the rows leaves it as it is
            returns = _apply_beside_assets(step, returns, before, after)
    return returns


def _apply_beside_assets(
    step: Callable[[Sample], Sample], returns: Array, before: Sample, after: Sample
) -> Array:
    """Return a benchmark's returns after a scenario model, given the assets' `before` and `after` it.

    The benchmark goes through the step as an asset of its own, but an index of the assets must stay their
    sum. With w the portfolio of the assets R that tracks the benchmark b best, a step f gives

        f(R) w + f(b) - f(R w).
    """
    tracking_weights = np.linalg.lstsq(before.returns, returns)[0]
    tracked = before.returns @ tracking_weights
    untracked = np.zeros(len(returns))
    # If the assets track it exactly, the step is not called, and so does not warn that it cannot reach it.
    if (returns - tracked).std() > _TRACKED_EXACTLY * returns.std():
        untracked = _apply_alone(step, returns, before) - _apply_alone(step, tracked, before)
    return after.returns @ tracking_weights + untracked


def _apply_alone(step: Callable[[Sample], Sample], returns: Array, sample: Sample) -> Array:
    """Return one series of returns on the sample's rows, after a scenario model."""
    alone = replace(sample, returns=returns[:, None], assets=pd.Index([0]))
    return step(alone).returns[:, 0]
