"""Constraints on the annualised standard deviation of returns."""

import math
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import ClassVar

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import label_dates, midnights
from drsr_zipline.inputs.numbers import check_flag, check_number
from drsr_zipline.inputs.spacing import spacing_of
from drsr_zipline.optimize.constraints.base import Constraint, Promise, Setting
from drsr_zipline.optimize.solver.limits import Cap, Limit
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, BenchmarkLike
from drsr_zipline.warning import warn

# The rate of calibration: how far theta, the log of a limit's tightening, moves in a year in which every row
# has an error of 1. The error falls as fast as theta rises, so a breach fades in four months: about as long
# as a spell of high volatility lasts.
_CALIBRATION_RATE = 3.0

# A cap of 100% a year or more is taken for a percentage, unless the assets are so wild that it is under
# this multiple of their volatility.
_SUSPECT_MULTIPLE_OF_VOLATILITY = 2


class _AnnualDeviationCap(Constraint):
    """A cap on the annualised standard deviation of the portfolio's return less any benchmark's."""

    periods_per_year: float | None
    deviation_name: ClassVar[str]
    """The name of the deviation, for messages and `Solution.limits`."""
    can_relax: ClassVar[bool] = True

    @property
    def level(self) -> float:
        """The cap on the annualised deviation."""
        raise NotImplementedError

    def __post_init__(self) -> None:
        check_number(self.level, f"The {self.deviation_name}", least=0)
        check_flag(self.calibrated, "calibrated")
        if self.calibrated:  # calibration divides each return by the level
            check_number(self.level, f"A calibrated {self.deviation_name}", least=0, strict=True)
        if self.periods_per_year is not None:
            check_number(self.periods_per_year, "periods_per_year", least=0, strict=True)

    def benchmark_for(self, setting: Setting) -> BenchmarkLike | None:
        """Return the benchmark against which the deviation is measured, or None for plain volatility."""
        return None

    def surface(self, setting: Setting) -> Surface:
        """Return the deviation over one scenario's span, in units of the window's volatility."""
        measure = setting.measure._replace(benchmark=self.benchmark_for(setting))
        return measure.deviation(setting.sample, type(self).__name__)

    def rows_a_year(self, sample: Sample) -> float:
        """Return how many rows of the window make a year."""
        if self.periods_per_year is not None:
            return self.periods_per_year

        dates = label_dates(sample.origin.window)
        if dates is None or not midnights(dates).is_unique:
            raise InputError(
                f"{type(self).__name__} is stated a year, and these rows are not labelled with one date "
                "each. Give it periods_per_year=, such as 252 for trading days."
            )
        spacing = spacing_of(dates.sort_values())
        if spacing.uneven:
            warn(
                "spacing",
                f"The rows are unevenly spaced, and {spacing.per_year} of them were taken for a year. "
                f"Give {type(self).__name__} periods_per_year=, to say how long a row is.",
            )
        return spacing.per_year

    def limit(self, setting: Setting) -> Limit:
        sample = setting.sample
        rows_a_year = self.rows_a_year(sample)
        scenarios_a_year = rows_a_year / sample.origin.horizon
        annual_scale = sample.scale * math.sqrt(scenarios_a_year)
        if self.level >= max(1, _SUSPECT_MULTIPLE_OF_VOLATILITY * annual_scale):
            warn(
                self.deviation_name,
                f"A {self.deviation_name} of {self.level:g} is {self.level:.0%} a year. Write 10% as 0.1.",
            )
        return Cap(self.surface(setting), self.level / annual_scale, unit=annual_scale)

    def promise(self, setting: Setting) -> Promise | None:
        # Realised returns are plain ones, so they say nothing of a payoff that moves otherwise.
        if not setting.measure.moves_as_plain_returns(setting.sample, type(self).__name__):
            if self.calibrated:
                raise InputError(
                    f"{self} follows plain returns, and this payoff has another volatility. "
                    "Leave out one of calibrated and payoff."
                )
            return None

        rows_a_year = self.rows_a_year(setting.sample)
        return Promise(
            what=self.deviation_name,
            level=self.level,
            benchmark=self.benchmark_for(setting),
            steps=partial(_calibration_steps, rows_a_year) if self.calibrated else None,
            row_size=self.level / math.sqrt(rows_a_year),
        )

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least {self.deviation_name} is {self.level + miss:.4g} a year"

    def __repr__(self) -> str:
        calibrated = ", calibrated=True" if self.calibrated else ""
        return f"{type(self).__name__}({self.level:g}{calibrated})"


def _calibration_steps(rows_a_year: float, returns: Array, level: float) -> Array:
    """Return how far each realised return r moves theta, under an annualised cap g.

    Calibration solves with the cap g exp(-theta), and adds eta e to theta for each realised row (see
    `optimize/calibration.py`). The error is e = (rows_a_year (r / g)^2 - 1) / 2. Its mean is at most 0 just
    when the returns' annualised root mean square is within g.
    """
    eta = _CALIBRATION_RATE / rows_a_year
    variance_over_promised = rows_a_year * (returns / level) ** 2
    return eta * (variance_over_promised - 1) / 2


@dataclass(frozen=True, repr=False)
class MaxVolatility(_AnnualDeviationCap):
    """A cap on the annualised volatility of the scenarios' returns. 0.1 is 10%::

        std(return) * sqrt(scenarios in a year) <= volatility

    The rows in a year come from the window's dates, unless `periods_per_year` gives them. With `calibrated`,
    the limit follows the realised returns, so that their volatility keeps to it in the long run.
    """

    volatility: float
    _: KW_ONLY
    periods_per_year: float | None = None
    calibrated: bool = False
    deviation_name: ClassVar[str] = "volatility"

    @property
    def level(self) -> float:
        return self.volatility


@dataclass(frozen=True, repr=False)
class MaxTrackingError(_AnnualDeviationCap):
    """A cap on the annualised volatility of the return over a benchmark::

        std(return - benchmark's return) * sqrt(scenarios in a year) <= error

    The benchmark is weights by ticker, "equal", or a Series of returns by date. By default it is the
    optimizer's. The other arguments are as for `MaxVolatility`.
    """

    error: float
    benchmark: BenchmarkLike | None = None
    _: KW_ONLY
    periods_per_year: float | None = None
    calibrated: bool = False
    deviation_name: ClassVar[str] = "tracking error"

    @property
    def level(self) -> float:
        return self.error

    def benchmark_for(self, setting: Setting) -> BenchmarkLike:
        if self.benchmark is not None:
            return self.benchmark
        if setting.measure.benchmark is not None:
            return setting.measure.benchmark
        raise InputError("MaxTrackingError needs a benchmark: weights by ticker, or a Series of returns.")
