"""Constraints on the mean return and the risk. Numbers such as (4.59) are those of the paper's equations."""

from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import label_dates
from drsr_zipline.inputs.numbers import check_flag, check_number
from drsr_zipline.inputs.spacing import TRADING_DAYS, periods_per_year
from drsr_zipline.optimize.constraints.base import Constraint, Promise, Setting
from drsr_zipline.optimize.scenarios.base import require_means
from drsr_zipline.optimize.solver.limits import Cap, Limit, Rows
from drsr_zipline.risk.annual_means import look_annual, warn_if_annual
from drsr_zipline.typing import Array
from drsr_zipline.warning import warn

# The rate of calibration: how far theta, the log of a limit's tightening, moves in a year in which every row
# has an error of 1. An expectile's error falls about 2.5 times as fast as theta rises, so a breach fades in
# eight months. That is slow because a tail is seen on few rows, and a quicker limit would follow their noise.
_CALIBRATION_RATE = 0.6

# A budget is taken for an annual figure if it is far above both the answer's risk and the window's
# volatility.
_SUSPECT_MULTIPLE_OF_RISK = 2
_SUSPECT_MULTIPLE_OF_VOLATILITY = 2.5
# A budget of this size or more is not questioned, since that is a way to say that there is no limit.
_HUGE_BUDGET = 0.5


@dataclass(frozen=True)
class MinMeanReturn(Constraint):
    """A floor on the portfolio's mean return over one period::

        E_P[return] >= target

    P is the sample (5.71), or each group of a mixture (5.70). With `robust`, it is every distribution in
    the ambiguity set.
    """

    target: float
    robust: bool = False
    can_relax: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_number(self.target, "target")

    def limit(self, setting: Setting) -> Limit:
        sample = setting.sample
        if self.target > 0:
            require_means(sample, repr(self))
        warn_if_annual(self._floor_by_asset(setting), sample, "MinMeanReturn")

        group_means = setting.surface.means  # one row, unless the set is a mixture
        group_count = len(group_means)
        is_mixture = group_count > 1
        floor = self.target / sample.scale

        # The worst mean of a mixture is that of one of its groups, so a robust floor on it is linear too.
        is_linear = setting.measure.payoff is None and (is_mixture or not self.robust)
        if is_linear:
            floors = np.full(group_count, floor)
            no_caps = np.full(group_count, np.inf)
            return Rows(group_means, floors, no_caps, unit=sample.scale)

        ambiguity = setting.risk.ambiguity if is_mixture or self.robust else None
        return Cap(setting.measure.minus_mean(sample, ambiguity), -floor, unit=sample.scale)

    def reachable(self, miss: float, setting: Setting) -> str:
        if len(setting.surface.means) > 1:
            subject = "the best mean in every group"
        elif self.robust:
            subject = "the best mean in the worst case"
        else:
            subject = "the best mean"

        decimals = 5 if miss > 1e-5 else 8  # so that a near miss does not print as the floor itself
        clause = f"{subject} is {self.target - miss:.{decimals}f}"
        if look_annual(self._floor_by_asset(setting), setting.sample):
            clause += " a row, and the target looks annual"
        return clause

    def _floor_by_asset(self, setting: Setting) -> Array:
        """Return the floor once for each asset, which is the form that the checks for annual figures take."""
        asset_count = setting.surface.means.shape[1]
        return np.full(asset_count, self.target)


@dataclass(frozen=True)
class MaxRisk(Constraint):
    """A cap on the optimizer's own risk (4.59), to use with `Optimizer(maximize=...)`::

        risk(x) <= gamma

    With `over_cash`, gamma counts from the risk of cash: 0.003 is a budget of 30 bp. With `calibrated`,
    the budget follows the realised returns, so that their risk keeps to gamma in the long run.
    """

    gamma: float
    _: KW_ONLY
    over_cash: bool = False
    calibrated: bool = False
    can_relax: ClassVar[bool] = True
    in_folds: ClassVar[bool] = False  # a fold seeks the least risk already

    def __post_init__(self) -> None:
        check_number(self.gamma, "gamma")
        check_flag(self.calibrated, "calibrated")

    def limit(self, setting: Setting) -> Limit:
        scale = setting.sample.scale
        return Cap(setting.surface, self._budget(setting) / scale, unit=scale)

    def promise(self, setting: Setting) -> Promise | None:
        unmet_need = self._unmet_need(setting)
        if unmet_need and self.calibrated:
            raise InputError(f"{self} needs {unmet_need}. Change that, or leave out calibrated.")
        if unmet_need:
            return None

        budget = self._budget(setting)
        return Promise(
            what="shortfall risk",
            level=budget,
            benchmark=setting.measure.benchmark,
            steps=partial(shortfall_steps, setting) if self.calibrated else None,
            row_size=budget,
        )

    def review(self, risk_over_cash: float, setting: Setting) -> None:
        largest_likely_budget = max(
            _SUSPECT_MULTIPLE_OF_RISK * risk_over_cash, _SUSPECT_MULTIPLE_OF_VOLATILITY * setting.sample.scale
        )
        if largest_likely_budget < self._budget(setting) < _HUGE_BUDGET:
            warn(
                "MaxRisk",
                f"{self} limits nothing: the risk is {risk_over_cash:.2g}. The budget is for one row, not "
                "an annual one, and 30 bp is 0.003.",
            )

    def reachable(self, miss: float, setting: Setting) -> str:
        subject = "the least risk over cash" if self.over_cash else "the least risk"
        return f"{subject} is {self.gamma + miss:.6f}"

    def __repr__(self) -> str:
        calibrated = ", calibrated=True" if self.calibrated else ""
        return f"MaxRisk(gamma={self.gamma!r}, over_cash={self.over_cash}{calibrated})"

    def _budget(self, setting: Setting) -> float:
        """Return the cap as a risk over cash."""
        if self.over_cash:
            return self.gamma
        return self.gamma - setting.risk.cash

    def _unmet_need(self, setting: Setting) -> str:
        """Return what calibration needs and this solve lacks, in words, or "" if it lacks nothing."""
        if self._budget(setting) <= 0:
            return "a budget above the risk of cash, such as MaxRisk(0.005, over_cash=True)"
        if setting.sample.origin.horizon > 1:
            return "scenarios one row long, as realised returns are"
        if setting.measure.payoff is not None:
            return "plain returns, and not a payoff"
        return ""


def shortfall_steps(setting: Setting, returns: Array, budget: float, *, unit: float | None = None) -> Array:
    """Return how far each realised return r moves theta, under a budget g over cash.

    Calibration solves with the budget g exp(-theta), and adds eta e to theta for each realised row (see
    `optimize/calibration.py`). With f the loss less its acceptable level, centred on cash, the error e is

        e = f(-r - g) / -f(-g)

    Its mean is at most 0 just when the returns' risk is within g, and a row in cash has an error of -1.
    A `unit` takes the place of g in the denominator.
    """
    dates = label_dates(setting.sample.origin.window)
    rows_a_year = TRADING_DAYS if dates is None else periods_per_year(dates.sort_values())
    eta = _CALIBRATION_RATE / rows_a_year

    unscaled = 1.0  # the returns are as they were earned, and not in units of the window's volatility
    curve = setting.risk.loss.curve(setting.risk.level, unscaled)  # f
    if unit is None:
        unit = budget
    room_in_cash = -curve.value(np.array([-unit]))
    return eta * curve.value(-returns - budget) / room_in_cash
