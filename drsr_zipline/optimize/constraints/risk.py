"""Constraints on the mean return and the risk."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.dates import dates_of
from drsr_zipline.inputs.numbers import check_flag, check_number
from drsr_zipline.inputs.spacing import TRADING_DAYS, periods_per_year
from drsr_zipline.optimize.constraints.base import Constraint, Promise, Setting
from drsr_zipline.optimize.scenarios.base import require_means
from drsr_zipline.optimize.solver.limits import Cap, Limit, Rows
from drsr_zipline.typing import Array
from drsr_zipline.warning import warn

# Theta's step for a year of errors of 1. An expectile's error falls about 2.5 times as fast as theta rises,
# so a miss fades in eight months: a tail is seen on few rows, and a quicker limit would follow their noise.
RATE = 0.6


@dataclass(frozen=True)
class MinMeanReturn(Constraint):
    """The mean return a period is at least `target` on the sample, and in every group of a mixture.

    With `robust`, it is so under every distribution in the ambiguity set.
    """

    target: float
    robust: bool = False
    is_target: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_number(self.target, "target")

    def limit(self, setting: Setting) -> Limit:
        scale, means = setting.sample.scale, setting.surface.means
        if self.target > 0:
            require_means(setting.sample, repr(self))
        setting.sample.check_means(np.full(means.shape[1], self.target), "MinMeanReturn")
        groups = len(means) > 1  # the worst mean of a mixture is that of one of its groups
        if setting.measure.payoff is None and (groups or not self.robust):
            return Rows(means, np.full(len(means), self.target / scale), np.full(len(means), np.inf), scale)
        ambiguity = setting.risk.ambiguity if groups or self.robust else None
        return Cap(setting.measure.minus_mean(setting.sample, ambiguity), -self.target / scale, scale)

    def reachable(self, miss: float, setting: Setting) -> str:
        best = self.target - miss
        where = " in every group" if len(setting.surface.means) > 1 else " in the worst case" * self.robust
        looks_annual = setting.sample.too_large_for_means(
            np.full(setting.surface.means.shape[1], self.target)
        )
        annual = " a row, and the target looks annual" if looks_annual else ""
        return f"the best mean{where} is {best:.{5 if miss > 1e-5 else 8}f}{annual}"


@dataclass(frozen=True)
class MaxRisk(Constraint):
    """The optimizer's risk is at most `gamma` (4.59). Use it with `Optimizer(maximize=...)`.

    With `over_cash`, gamma counts from the risk of cash: 0.003 is a budget of 30 bp. With `calibrated`,
    the budget follows the realised returns, so that their risk keeps to gamma in the long run.
    """

    gamma: float
    _: KW_ONLY
    over_cash: bool = False
    calibrated: bool = False
    is_target: ClassVar[bool] = True
    in_folds: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_number(self.gamma, "gamma")
        check_flag(self.calibrated, "calibrated")

    def _budget(self, setting: Setting) -> float:
        return self.gamma - (0 if self.over_cash else setting.risk.cash)

    def limit(self, setting: Setting) -> Limit:
        return Cap(setting.surface, self._budget(setting) / setting.sample.scale, setting.sample.scale)

    def promise(self, setting: Setting) -> Promise | None:
        risk, sample, budget = setting.risk, setting.sample, self._budget(setting)
        fault = ""
        if budget <= 0:
            fault = "a budget above the risk of cash, such as MaxRisk(0.005, over_cash=True)"
        elif sample.origin.horizon > 1:
            fault = "scenarios one row long, as realised returns are"
        elif setting.measure.payoff is not None:
            fault = "plain returns, and not a payoff"
        if fault and self.calibrated:
            raise InputError(f"{self} needs {fault}. Change that, or leave out calibrated.")

        def steps(returns: Array, promised: float) -> Array:
            dates, loss = dates_of(sample.origin.window), risk.loss.curve(risk.level, 1.0).value
            year = TRADING_DAYS if dates is None else periods_per_year(dates.sort_values())
            return RATE / year * loss(-returns - promised) / -loss(np.array([-promised]))

        found = Promise(
            "shortfall risk", budget, setting.measure.benchmark, steps if self.calibrated else None, budget
        )
        return None if fault else found

    def review(self, risk_over_cash: float, setting: Setting) -> None:
        budget, sample = self._budget(setting), setting.sample
        if max(2 * risk_over_cash, 2.5 * sample.scale) < budget < 0.5:
            warn(
                "MaxRisk",
                f"{self} limits nothing: the risk is {risk_over_cash:.2g}. The budget is for one row, not "
                "an annual one, and 30 bp is 0.003.",
            )

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least risk{' over cash' * self.over_cash} is {self.gamma + miss:.6f}"

    def __repr__(self) -> str:
        calibrated = ", calibrated=True" * self.calibrated
        return f"MaxRisk(gamma={self.gamma!r}, over_cash={self.over_cash}{calibrated})"
