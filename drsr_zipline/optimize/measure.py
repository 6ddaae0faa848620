"""What a portfolio's return is: that of its weights or a payoff, less any benchmark's."""

from dataclasses import replace
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.benchmark import Benchmark, as_column, read_benchmark
from drsr_zipline.optimize.solver.terms import Deviation, Polyhedral
from drsr_zipline.optimize.solver.written import Payoff, build
from drsr_zipline.risk import expressions
from drsr_zipline.risk.ambiguity.base import Ambiguity
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.curves import LINEAR
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, BenchmarkLike, Build

MOVES_ROWS = (
    "A payoff needs a set that only reweights the rows. {!r} makes other returns, at which the payoff is not "
    "known. Use Empirical, Divergence with no cells, Mixture or MomentConditions."
)


class Measure(NamedTuple):
    """An optimizer's benchmark and payoff. Whatever needs the portfolio's return gets it from here."""

    benchmark: BenchmarkLike | None = None
    payoff: "Build | None" = None

    def surface(self, risk: ShortfallRisk, sample: Sample) -> Surface:
        """Return the risk of the portfolio's return, so measured."""
        over = None if self.benchmark is None else read_benchmark(self.benchmark, sample)
        surface = risk.surface(over.sample if over else sample)
        if self.payoff is not None:
            return self._of_payoff(surface, risk.ambiguity, sample, over)
        return over.relative(surface) if over else surface

    def minus_mean(self, sample: Sample, ambiguity: Ambiguity | None = None) -> Surface:
        """Return minus the scaled mean return, at its worst over any `ambiguity`. No benchmark comes off."""
        if self.payoff is None and ambiguity is None:
            return Polyhedral.score(-sample.mean / sample.scale)
        ambiguity = ambiguity or Empirical()
        surface = ambiguity.surface(sample, LINEAR)
        return surface if self.payoff is None else self._of_payoff(surface, ambiguity, sample, None)

    def deviation(self, sample: Sample, name: str) -> Surface:
        """Return the standard deviation of the scaled return, so measured. `name` is for an error."""
        over = None if self.benchmark is None else read_benchmark(self.benchmark, sample)
        if self.payoff is not None:
            slopes, offset = self._linear_payoff(sample, name)
            over = as_column(replace(sample, returns=slopes), (over.returns if over else 0) - offset)
        if over is None:
            return Deviation(sample, sample.scale)
        return over.relative(Deviation(over.sample, sample.scale))

    def moves_as_plain_returns(self, sample: Sample, name: str) -> bool:
        """Tell whether any payoff differs from the plain return only by the same sum in each row."""
        if self.payoff is None:
            return True
        slopes, offset = self._linear_payoff(sample, name)
        differences = np.column_stack([slopes - sample.returns, offset])
        return bool(np.ptp(differences, axis=0).max() < 1e-12)

    def returns(self, sample: Sample, portfolios: Array) -> Array:
        """Return what each portfolio earns in each scenario, so measured."""
        found = portfolios @ sample.returns.T
        if self.payoff is not None:
            weights, returns = self._payoff(sample)
            found = _values(returns, weights, portfolios)
        return found if self.benchmark is None else found - read_benchmark(self.benchmark, sample).returns

    def _of_payoff(
        self, surface: Surface, ambiguity: Ambiguity, sample: Sample, over: Benchmark | None
    ) -> Surface:
        """Return a surface of the plain returns, with the payoff in their place."""
        inner = surface.reweighting
        if inner is None or inner.regulariser or inner.rows is None:
            raise InputError(MOVES_ROWS.format(ambiguity))
        weights, returns = self._payoff(sample)
        returns = expressions.concave(returns, weights, "The payoff")[0]
        if over:
            returns = returns - over.returns
        found = Payoff(inner, weights, returns[inner.rows] / sample.scale)
        found.means = inner.means[:, : weights.size]
        return found

    def _linear_payoff(self, sample: Sample, name: str) -> tuple[Array, Array]:
        """Return A and b, where the payoff of the weights x is A x + b, plus the same sum in each row."""
        weights, returns = self._payoff(sample)
        varying = expressions.varying_part(returns)
        if not varying.is_affine():
            raise InputError(
                f"{name} cannot limit this payoff, whose volatility is not convex in the weights. Use "
                "MaxRisk, or a payoff that is linear but for a fee that is the same in every row."
            )
        offset = _values(varying, weights, np.zeros((1, weights.size)))[0]
        slopes = _values(varying, weights, np.eye(weights.size)) - offset
        return slopes.T, offset

    def _payoff(self, sample: Sample) -> tuple[cp.Variable, cp.Expression]:
        assert self.payoff
        built = build(self.payoff, sample)
        rows = len(sample.returns)
        if not (isinstance(built.result, cp.Expression) and built.result.shape == (rows,)):
            raise InputError(
                f"The payoff must return a cvxpy vector, with one return for each of {rows} rows."
            )
        if any(variable is not built.weights for variable in built.result.variables()):
            raise InputError(
                "The payoff must depend on the weights alone. Rewrite it with no other variable."
            )
        return built.weights, built.result


def _values(expression: cp.Expression, weights: cp.Variable, portfolios: Array) -> Array:
    """Return the expression's value at each of the portfolios, a row each."""
    values = []
    for portfolio in portfolios:
        weights.value = portfolio
        values.append(expression.value)
    return np.array(values)
