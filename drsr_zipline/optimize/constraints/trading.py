"""Constraints on what is bought and sold."""

from dataclasses import dataclass
from typing import ClassVar

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.constraints.base import Constraint, Setting, warn_of_percent_caps
from drsr_zipline.optimize.solver.limits import Cap, Limit
from drsr_zipline.optimize.solver.terms import Polyhedral


@dataclass(frozen=True)
class MaxTurnover(Constraint):
    """Purchases plus sales are at most `turnover` of the capital. The first purchase, from cash, is free."""

    turnover: float
    is_target: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_number(self.turnover, "turnover", 0)

    def limit(self, setting: Setting) -> Limit | None:
        held, leaving = setting.holdings.weights, setting.holdings.leaving
        if held is None:
            raise InputError(
                "MaxTurnover needs the current weights: solve(returns, holdings=...), 0 for cash."
            )
        warn_of_percent_caps(setting, "MaxTurnover", self.turnover)
        if not held.any() and not leaving:
            return None
        return Cap(Polyhedral.distance(held), self.turnover - leaving)

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least turnover is {self.turnover + miss:.4g}"
