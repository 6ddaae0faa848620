"""What a portfolio's return is, and what it is measured against."""

from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError, WindowError
from drsr_zipline.optimize.solver.relative import Relative
from drsr_zipline.optimize.solver.written import Payoff, build
from drsr_zipline.risk import expressions
from drsr_zipline.risk.arguments import by_asset, by_name, listing
from drsr_zipline.risk.dates import dates_of, days_of, row_name
from drsr_zipline.risk.sample import Sample, read_sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, Build, ByAsset, Yardstick

MOVES_ROWS = (
    "A payoff needs a set that only reweights the rows. {!r} makes other returns, at which the payoff is not "
    "known. Use Empirical, Divergence with no cells, Mixture or MomentConditions."
)


class Benchmark(NamedTuple):
    """Scenarios that hold a benchmark, and its weights in them. Returns are a further column."""

    sample: Sample
    weights: Array

    @property
    def returns(self) -> Array:
        return self.sample.returns @ self.weights

    def relative(self, surface: Surface) -> Surface:
        return Relative(surface, self.weights, len(self.weights) - self.sample.anchored)


class Measure(NamedTuple):
    """An optimizer's benchmark and payoff."""

    benchmark: Yardstick | None = None
    payoff: "Build | None" = None

    def surface(self, risk: ShortfallRisk, sample: Sample) -> Surface:
        """The risk of the portfolio's return, so measured."""
        over = None if self.benchmark is None else read_benchmark(self.benchmark, sample)
        surface = risk.surface(over.sample if over else sample)
        if self.payoff is None:
            return over.relative(surface) if over else surface
        if (inner := surface.reweighting) is None or inner.regulariser or inner.rows is None:
            raise InputError(MOVES_ROWS.format(risk.ambiguity))
        weights, returns = self._payoff(sample)
        found = Payoff(inner, weights, (returns - (over.returns if over else 0))[inner.rows] / sample.scale)
        found.means = inner.means[:, : weights.size]
        return found

    def returns(self, sample: Sample, portfolios: Array) -> Array:
        """The return of each portfolio in each scenario, so measured."""
        found = portfolios @ sample.returns.T
        if self.payoff is not None:
            weights, returns = self._payoff(sample)
            for at, x in enumerate(portfolios):
                weights.value = x
                found[at] = returns.value
        return found if self.benchmark is None else found - read_benchmark(self.benchmark, sample).returns

    def _payoff(self, sample: Sample) -> tuple[cp.Variable, cp.Expression]:
        assert self.payoff
        built, rows = build(self.payoff, sample), len(sample.returns)
        if not (isinstance(built.result, cp.Expression) and built.result.shape == (rows,)):
            raise InputError(
                f"The payoff must return a cvxpy vector, with one return for each of {rows} rows."
            )
        if any(variable is not built.weights for variable in built.result.variables()):
            raise InputError(
                "The payoff must depend on the weights alone. Rewrite it with no other variable."
            )
        return built.weights, expressions.concave(built.result, built.weights, "The payoff")[0]


def read_benchmark(given: Yardstick, sample: Sample) -> Benchmark:
    """Weights by ticker, in column order or "equal"; or returns by date or in the order of the rows."""
    if isinstance(given, str):
        if given != "equal":
            raise InputError(
                f'A benchmark is "equal", weights by ticker or a Series of returns, not {given!r}.'
            )
        return Benchmark(sample, np.full(len(sample.assets), 1 / len(sample.assets)))
    if not is_series(given, window := sample.window):
        return Benchmark(sample, _weights(given, sample))
    series = _on_rows(given, window)
    stages = [*(before for _, before in sample.trail), sample]
    for (step, before), after in zip(sample.trail, stages[1:], strict=True):
        if len(after.returns) != len(before.returns):
            series = step(replace(before, returns=series[:, None], assets=pd.Index([0]))).returns[:, 0]
        elif after.returns is not before.returns:  # it changes as the portfolio that tracks it best does
            series = series + (after.returns - before.returns) @ np.linalg.lstsq(before.returns, series)[0]
    assets = sample.assets.append(pd.Index([object()]))
    whole = replace(sample, returns=np.column_stack([sample.returns, series]), assets=assets, anchored=True)
    return Benchmark(whole, np.append(np.zeros(len(sample.assets)), 1.0))


def is_series(given: ByAsset, window: Sample) -> bool:
    """Whether a benchmark is returns, and not weights."""
    if isinstance(given, pd.DataFrame):
        raise InputError("A benchmark is one Series of returns, or weights by ticker. Pick one column.")
    if isinstance(given, pd.Series):
        if given.index.isin(window.known).all():
            return False
        return dates_of(given.index) is not None or bool(window.index.isin(given.index).all())
    shape = () if by_name(given, "benchmark") is not None else np.shape(given)  # type: ignore[arg-type]
    return shape == (len(window.origin.window),) != (len(window.assets),)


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
        sample.doubt("benchmark", f"{text} Its other weights are scaled up.", missing)
    if weights.sum() > 3:
        sample.doubt("benchmark", f"The benchmark's weights add up to {weights.sum():g}. Write 5% as 0.05.")
    return weights


def _on_rows(given: ByAsset, window: Sample) -> Array:
    if not isinstance(given, pd.Series):
        order = window.origin.order
        return read_sample(given).returns[:, 0][
            window.origin.rows if order is None else order[window.origin.rows]
        ]
    labels, rows = days_of(given.index), days_of(window.index)
    if labels is None or rows is None:
        labels, rows = given.index, window.index
    if not labels.is_unique:
        raise InputError(
            f"The benchmark has two returns for {row_name(labels[labels.duplicated()][0])}. Keep one."
        )
    series = given.set_axis(labels).reindex(rows)
    if (holes := series.index[series.isna()]).size:
        known = labels[given.notna()]
        span = (
            f"It covers {row_name(known.min())} to {row_name(known.max())}" if known.size else "It is empty"
        )
        raise WindowError(
            f"The benchmark has no return on {len(holes):,} of the window's {len(rows):,} dates, the first "
            f"being {row_name(holes[0])}. {span}: give it a return for every date of the window."
        )
    return read_sample(series.rename("benchmark")).returns[:, 0]
