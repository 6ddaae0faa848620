"""The 1/n baseline."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.holdings import read_holdings
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import ByAsset, Probabilities, Returns, Tickers


class EqualWeight:
    """Stands in for an `Optimizer` and holds every asset equally.

    Its certificate is the sample's own risk under the loss and level of `risk`. Its gap is NaN.
    """

    constraints = ()

    def __init__(self, risk: ShortfallRisk | None = None) -> None:
        if not isinstance(risk, ShortfallRisk | None):
            raise InputError(f"EqualWeight takes a ShortfallRisk or nothing, not {risk!r}.")
        self.risk = replace(risk or ShortfallRisk(), ambiguity=Empirical())

    def __repr__(self) -> str:
        return "EqualWeight()"

    def solve(
        self,
        returns: Returns,
        *,
        probabilities: Probabilities | None = None,
        holdings: ByAsset | None = None,
        frozen: Tickers = (),
        universe: Tickers = (),
        alpha: ByAsset | None = None,
        relax: bool = False,
    ) -> Solution:
        """As `Optimizer.solve`. What frozen assets do not hold is shared among the others."""
        sample = read_sample(returns, probabilities, universe)
        held = read_holdings(holdings, frozen, sample)
        share = max(1 - held.or_cash[held.frozen].sum(), 0) / max((~held.frozen).sum(), 1)
        x = np.where(held.frozen, held.or_cash, share)
        value, cut = self.risk.surface(sample).evaluate(x)
        weights, cash = pd.Series(x, sample.assets, name="weight"), self.risk.cash
        return Solution(weights, cash + sample.scale * value, math.nan, 0.0, "equal", "", cash, sample, cut)
