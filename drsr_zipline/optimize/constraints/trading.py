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
    """A cap on purchases plus sales, as a share of the capital::

        sum(abs(x - holdings)) <= turnover

    The first purchase, from cash, is free.
    """

    turnover: float
    can_relax: ClassVar[bool] = True

    def __post_init__(self) -> None:
        check_number(self.turnover, "turnover", least=0)

    def limit(self, setting: Setting) -> Limit | None:
        holdings = setting.holdings
        if holdings.weights is None:
            raise InputError(
                "MaxTurnover needs the current weights: solve(returns, holdings=...), 0 for cash."
            )
        warn_of_percent_caps(setting, "MaxTurnover", self.turnover)

        is_first_purchase = not holdings.weights.any() and not holdings.leaving
        if is_first_purchase:
            return None
        # Positions in assets that have left the window must be closed, which uses up part of the turnover.
        return Cap(Polyhedral.distance(holdings.weights), self.turnover - holdings.leaving)

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least turnover is {self.turnover + miss:.4g}"
