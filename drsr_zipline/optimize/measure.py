"""The definition of a portfolio's return, and the functions of the weights that follow from it.

With R the scenarios and x the weights, the *plain* return is R x. A user's payoff takes its place, and a
benchmark's return comes off either.
"""

from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.benchmark import Benchmark, add_benchmark_column, read_benchmark
from drsr_zipline.optimize.solver.terms import Deviation, Polyhedral
from drsr_zipline.optimize.solver.user_cvxpy import Payoff, build_on_sample
from drsr_zipline.risk import expressions
from drsr_zipline.risk.ambiguity.base import Ambiguity
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.curves import LINEAR
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, BenchmarkLike, Build

PAYOFF_NEEDS_FIXED_ROWS = (
    "A payoff needs a set that only reweights the rows. {!r} makes other returns, at which the payoff is not "
    "known. Use Empirical, Divergence with no cells, Mixture or MomentConditions."
)
_ROUNDING = 1e-12  # returns that differ by less than this are the same


class Measure(NamedTuple):
    """How a portfolio's return is measured: by an optimizer's payoff if it has one, less any benchmark's.

    Objectives and constraints get the risk, the mean and the volatility from here, and so need not know
    whether there is a payoff or a benchmark. "Scaled" means in units of the window's volatility.
    """

    benchmark: BenchmarkLike | None = None
    payoff: "Build | None" = None

    def surface(self, risk: ShortfallRisk, sample: Sample) -> Surface:
        """Return the scaled risk over cash of the measured return, as a function of the weights."""
        benchmark = self._benchmark_on(sample)
        plain_risk = risk.surface(sample if benchmark is None else benchmark.sample)
        if self.payoff is not None:
            return self._with_payoff(plain_risk, risk.ambiguity, sample, benchmark)
        if benchmark is not None:
            return benchmark.relative(plain_risk)
        return plain_risk

    def minus_mean(self, sample: Sample, ambiguity: Ambiguity | None = None) -> Surface:
        """Return minus the scaled mean return, at its worst over any `ambiguity`. No benchmark comes off."""
        if self.payoff is None and ambiguity is None:
            return Polyhedral.score(-sample.mean / sample.scale)

        # Under a linear loss, the shortfall risk is minus the mean.
        ambiguity = ambiguity or Empirical()
        minus_plain_mean = ambiguity.surface(sample, LINEAR)
        if self.payoff is None:
            return minus_plain_mean
        return self._with_payoff(minus_plain_mean, ambiguity, sample, benchmark=None)

    def deviation(self, sample: Sample, name: str) -> Surface:
        """Return the scaled standard deviation of the measured return. `name` is the limit's, for errors."""
        benchmark = self._benchmark_on(sample)
        if self.payoff is not None:
            # The payoff A x + b less a benchmark's returns y is the plain return of assets whose returns
            # are A, less a benchmark whose returns are y - b.
            slopes, offset = self._linear_payoff(sample, name)
            benchmark_returns = 0 if benchmark is None else benchmark.returns
            benchmark = add_benchmark_column(replace(sample, returns=slopes), benchmark_returns - offset)
        if benchmark is None:
            return Deviation(sample, sample.scale)
        return benchmark.relative(Deviation(benchmark.sample, sample.scale))

    def moves_as_plain_returns(self, sample: Sample, name: str) -> bool:
        """Tell whether any payoff differs from the plain return only by the same amount in each row."""
        if self.payoff is None:
            return True
        slopes, offset = self._linear_payoff(sample, name)
        differences = np.column_stack([slopes - sample.returns, offset])
        spread_over_rows = np.ptp(differences, axis=0)
        return bool(spread_over_rows.max() < _ROUNDING)

    def returns(self, sample: Sample, portfolios: Array) -> Array:
        """Return the measured return of each portfolio (a row) in each scenario (a column)."""
        if self.payoff is None:
            earned = portfolios @ sample.returns.T
        else:
            weights, payoff = self._build_payoff(sample)
            earned = _evaluate_at(payoff, weights, portfolios)

        benchmark = self._benchmark_on(sample)
        if benchmark is None:
            return earned
        return earned - benchmark.returns

    def _benchmark_on(self, sample: Sample) -> Benchmark | None:
        """Return the benchmark on these scenarios, or None if there is no benchmark."""
        if self.benchmark is None:
            return None
        return read_benchmark(self.benchmark, sample)

    def _with_payoff(
        self, plain_surface: Surface, ambiguity: Ambiguity, sample: Sample, benchmark: Benchmark | None
    ) -> Surface:
        """Return a surface of the plain returns with the payoff, less any benchmark, in their place."""
        # The payoff is known only at the scenarios. So the set may change their probabilities, but may not
        # move them (a regulariser is what such a move comes to), nor replace them by other points.
        reweighting = plain_surface.reweighting
        if reweighting is None or reweighting.regulariser or reweighting.rows is None:
            raise InputError(PAYOFF_NEEDS_FIXED_ROWS.format(ambiguity))

        weights, payoff = self._build_payoff(sample)
        returns, _ = expressions.scale_concave(payoff, weights, "The payoff")
        if benchmark is not None:
            returns = returns - benchmark.returns
        surface = Payoff(reweighting, weights, returns[reweighting.rows] / sample.scale)
        surface.means = reweighting.means[:, : weights.size]  # without a benchmark's column
        return surface

    def _linear_payoff(self, sample: Sample, name: str) -> tuple[Array, Array]:
        """Return A and b, where the payoff of the weights x is A x + b, plus the same amount in each row."""
        weights, payoff = self._build_payoff(sample)
        varying_part = expressions.varying_part(payoff)
        if not varying_part.is_affine():
            raise InputError(
                f"{name} cannot limit this payoff, whose volatility is not convex in the weights. Use "
                "MaxRisk, or a payoff that is linear but for a fee that is the same in every row."
            )
        all_cash = np.zeros((1, weights.size))
        single_assets = np.eye(weights.size)
        offset = _evaluate_at(varying_part, weights, all_cash)[0]
        slopes = _evaluate_at(varying_part, weights, single_assets) - offset
        return slopes.T, offset

    def _build_payoff(self, sample: Sample) -> tuple[cp.Variable, cp.Expression]:
        """Call the user's function, and return a variable for the weights and its payoff in each scenario."""
        assert self.payoff
        built = build_on_sample(self.payoff, sample)
        payoff = built.result
        rows = len(sample.returns)
        if not isinstance(payoff, cp.Expression) or payoff.shape != (rows,):
            raise InputError(
                f"The payoff must return a cvxpy vector, with one return for each of {rows} rows."
            )
        if any(variable is not built.weights for variable in payoff.variables()):
            raise InputError(
                "The payoff must depend on the weights alone. Rewrite it with no other variable."
            )
        return built.weights, payoff


def _evaluate_at(expression: cp.Expression, weights: cp.Variable, portfolios: Array) -> Array:
    """Return the expression's value at each of the portfolios, a row each."""
    values = []
    for portfolio in portfolios:
        weights.value = portfolio
        values.append(expression.value)
    return np.array(values)
