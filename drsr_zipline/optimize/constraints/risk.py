"""Constraints on the mean return and the risk."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from drsr_zipline.optimize.constraints.base import Constraint, Setting
from drsr_zipline.optimize.scenarios.base import require_means
from drsr_zipline.optimize.solver.limits import Cap, Limit, Rows
from drsr_zipline.risk.arguments import number
from drsr_zipline.risk.curves import LINEAR


@dataclass(frozen=True)
class MinMeanReturn(Constraint):
    """The mean return a period is at least `target` on the sample, and in every group of a mixture.

    With `robust`, it is so under every distribution in the ambiguity set.
    """

    target: float
    robust: bool = False
    is_target: ClassVar[bool] = True

    def __post_init__(self) -> None:
        number(self.target, "target")

    def limit(self, setting: Setting) -> Limit:
        scale, means = setting.sample.scale, setting.surface.means
        if self.target > 0:
            require_means(setting.sample, repr(self))
        setting.sample.check_means(np.full(means.shape[1], self.target), "MinMeanReturn")
        if self.robust and len(means) == 1:  # the worst mean of a mixture is that of one of its groups
            return Cap(setting.risk.ambiguity.surface(setting.sample, LINEAR), -self.target / scale, scale)
        return Rows(means, np.full(len(means), self.target / scale), np.full(len(means), np.inf), scale)

    def reachable(self, miss: float, setting: Setting) -> str:
        best = self.target - miss
        where = " in every group" if len(setting.surface.means) > 1 else " in the worst case" * self.robust
        annual = " a row, and the target looks annual" * ("MinMeanReturn" in setting.sample.doubts)
        return f"the best mean{where} is {best:.{5 if miss > 1e-5 else 8}f}{annual}"


@dataclass(frozen=True)
class MaxRisk(Constraint):
    """The optimizer's risk is at most `gamma` (4.59). Use it with `Optimizer(maximize=...)`.

    With `over_cash`, gamma counts from the risk of cash: 0.003 is a budget of 30 bp.
    """

    gamma: float
    _: KW_ONLY
    over_cash: bool = False
    is_target: ClassVar[bool] = True
    in_folds: ClassVar[bool] = False

    def __post_init__(self) -> None:
        number(self.gamma, "gamma")

    def limit(self, setting: Setting) -> Limit:
        budget = self.gamma - (0 if self.over_cash else setting.risk.cash)
        return Cap(setting.surface, budget / setting.sample.scale, setting.sample.scale)

    def review(self, risk_over_cash: float, setting: Setting) -> None:
        budget, sample = self.gamma - (0 if self.over_cash else setting.risk.cash), setting.sample
        if max(2 * risk_over_cash, 2.5 * sample.scale) < budget < 0.5:
            sample.doubt(
                "MaxRisk",
                f"{self} limits nothing: the risk is {risk_over_cash:.2g}. The budget is for one row, not "
                "an annual one, and 30 bp is 0.003.",
            )

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least risk{' over cash' * self.over_cash} is {self.gamma + miss:.6f}"
