"""Scenario models that join several rows into one."""

from dataclasses import dataclass, replace
from typing import ClassVar

from numpy.lib.stride_tricks import sliding_window_view

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_count
from drsr_zipline.optimize.scenarios.base import TickerBlind
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array


@dataclass(frozen=True)
class Aggregate(TickerBlind):
    """Compound every run of `periods` rows into one scenario, dated at its end. The runs overlap::

        new r[t] = (1 + r[t - periods + 1]) * ... * (1 + r[t]) - 1

    Risks, means, supports and a radius in returns are then those of that span. A scenario's probability is
    in proportion to the geometric mean of its rows'.
    """

    periods: int
    needs_series: ClassVar[bool] = True
    keeps_series: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_count(self.periods, "periods")

    @property
    def idle(self) -> bool:
        return self.periods == 1

    def apply(self, sample: Sample) -> Sample:
        if len(sample.returns) < self.periods:
            raise InputError(
                f"{self!r} needs at least {self.periods} rows, in each fold if the radius is "
                f"cross-validated, and has {len(sample.returns)}. Use a longer window or fewer folds."
            )
        returns = self._multiply_runs(1 + sample.returns) - 1
        # With a geometric mean, a row of probability 0 rules out every run that it is in.
        mass = self._multiply_runs(sample.probabilities ** (1 / self.periods))

        run_ends = slice(self.periods - 1, None)
        origin = sample.origin._replace(
            rows=sample.origin.rows[run_ends], horizon=self.periods, reuse=self.periods
        )
        runs = replace(
            sample, returns=returns, probabilities=mass, index=sample.index[run_ends], origin=origin
        )
        return runs.rows(slice(None))  # selecting rows, even all of them, makes the probabilities add up to 1

    def outcomes(self, sample: Sample) -> Sample:
        return self.apply(sample)

    def _multiply_runs(self, values: Array) -> Array:
        """Return the product of each run of `periods` rows."""
        return sliding_window_view(values, self.periods, axis=0).prod(axis=-1)
