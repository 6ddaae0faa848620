"""Constraints on the standard deviation of returns, stated a year."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import dates_of
from drsr_zipline.inputs.numbers import check_flag, check_number
from drsr_zipline.inputs.spacing import spacing_of
from drsr_zipline.optimize.constraints.base import Constraint, Promise, Setting
from drsr_zipline.optimize.solver.limits import Cap, Limit
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, BenchmarkLike
from drsr_zipline.warning import warn

# Theta's step for a year of errors of 1. The error falls as fast as theta rises, so a miss fades in four
# months: about as long as a spell of high volatility lasts.
RATE = 3.0


class _Annual(Constraint):
    """A cap on a deviation under the scenarios."""

    periods_per_year: float | None
    what: ClassVar[str]
    is_target: ClassVar[bool] = True

    @property
    def level(self) -> float:
        raise NotImplementedError

    def __post_init__(self) -> None:
        check_number(self.level, f"The {self.what}", 0)
        if check_flag(self.calibrated, "calibrated"):
            check_number(self.level, f"A calibrated {self.what}", 0, strict=True)
        if self.periods_per_year is not None:
            check_number(self.periods_per_year, "periods_per_year", 0, strict=True)

    def against(self, setting: Setting) -> BenchmarkLike | None:
        return None

    def surface(self, setting: Setting) -> Surface:
        measure = setting.measure._replace(benchmark=self.against(setting))
        return measure.deviation(setting.sample, type(self).__name__)

    def promise(self, setting: Setting) -> Promise | None:
        if not setting.measure.moves_as_plain_returns(setting.sample, type(self).__name__):
            if self.calibrated:
                raise InputError(
                    f"{self} follows plain returns, and this payoff has another volatility. "
                    "Leave out one of calibrated and payoff."
                )
            return None

        def steps(returns: Array, promised: float) -> Array:
            year = self.year(setting.sample)
            return RATE / year * (year * (returns / promised) ** 2 - 1) / 2

        row_size = self.level / math.sqrt(self.year(setting.sample))
        return Promise(
            self.what, self.level, self.against(setting), steps if self.calibrated else None, row_size
        )

    def year(self, sample: Sample) -> float:
        """The window's rows in a year."""
        if self.periods_per_year is not None:
            return self.periods_per_year
        if (dates := dates_of(sample.origin.window)) is None or not dates.normalize().is_unique:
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
        unit = sample.scale * math.sqrt(self.year(sample) / sample.origin.horizon)
        if self.level >= max(1, 2 * unit):
            warn(self.what, f"A {self.what} of {self.level:g} is {self.level:.0%} a year. Write 10% as 0.1.")
        return Cap(self.surface(setting), self.level / unit, unit)

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least {self.what} is {self.level + miss:.4g} a year"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.level:g}{', calibrated=True' * self.calibrated})"


@dataclass(frozen=True, repr=False)
class MaxVolatility(_Annual):
    """The volatility on the scenarios is at most `volatility` a year: 0.1 is 10%.

    The rows in a year come from the window's dates, unless `periods_per_year` gives them. With `calibrated`,
    the limit follows the realised returns, so that their volatility keeps to it in the long run.
    """

    volatility: float
    _: KW_ONLY
    periods_per_year: float | None = None
    calibrated: bool = False
    what: ClassVar[str] = "volatility"

    @property
    def level(self) -> float:
        return self.volatility


@dataclass(frozen=True, repr=False)
class MaxTrackingError(_Annual):
    """The volatility of the return over a benchmark is at most `error` a year.

    The benchmark is weights by ticker, "equal", or a Series of returns by date. By default it is the
    optimizer's.
    """

    error: float
    benchmark: BenchmarkLike | None = None
    _: KW_ONLY
    periods_per_year: float | None = None
    calibrated: bool = False
    what: ClassVar[str] = "tracking error"

    @property
    def level(self) -> float:
        return self.error

    def against(self, setting: Setting) -> BenchmarkLike:
        if (given := setting.measure.benchmark if self.benchmark is None else self.benchmark) is None:
            raise InputError("MaxTrackingError needs a benchmark: weights by ticker, or a Series of returns.")
        return given
