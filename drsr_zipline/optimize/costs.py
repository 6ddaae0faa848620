"""The cost of trading, as a part of the objective."""

from dataclasses import dataclass

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import all_numbers_in, pick_asset_values
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.optimize.solver.terms import Polyhedral
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array, ByAsset

_MAX_RATE = 0.5  # half of each trade. A larger number is surely in basis points or percent.


@dataclass(frozen=True)
class TradingCost:
    """A proportional cost on purchases and sales, spread over the time for which the weights x are held::

        cost(x) = sum(rate * abs(x - holdings)) * (rows that a scenario spans) / holding_period

    It is a sure loss, so it adds to the risk, or comes off what is maximised, which must then be a return.

    Parameters
    ----------
    rate
        The share of each trade's value that is lost: 0.001 is 10 bp. One number, or one for each asset.
        Tickers that are not in the window are ignored.
    holding_period
        Rows of the window between rebalances: 21 for daily returns and monthly trades.
    """

    rate: ByAsset
    holding_period: float

    def __post_init__(self) -> None:
        check_number(self.holding_period, "holding_period", least=0, strict=True)
        rates = all_numbers_in(self.rate, "rate")
        wrong_rates = rates[(rates < 0) | (rates > _MAX_RATE)]
        if wrong_rates.size:
            raise InputError(
                f"A cost rate is a share of the trade, from 0 to {_MAX_RATE}, not {wrong_rates[0]:g}. "
                "Write 10 bp as 0.001."
            )

    @property
    def idle(self) -> bool:
        """Whether trading is free."""
        return not all_numbers_in(self.rate, "rate").any()

    def term(self, sample: Sample, holdings: Array, unit: float) -> Polyhedral | None:
        """Return the cost over one scenario's span, in multiples of `unit`, or None if trading is free."""
        rates = pick_asset_values(self.rate, sample.assets, "TradingCost rate")
        if not np.any(rates):
            return None
        share_of_holding_period = sample.origin.horizon / self.holding_period
        return Polyhedral.distance(holdings, rates * share_of_holding_period / unit)
