"""Optimizers that are ready to use."""

from collections.abc import Iterable

from drsr_zipline.optimize.constraints.base import Constraint
from drsr_zipline.optimize.costs import TradingCost
from drsr_zipline.optimize.optimizer import Optimizer
from drsr_zipline.optimize.scenarios import CurrentVolatility, Mirror, ShrinkCorrelations, ShrinkMeans
from drsr_zipline.risk.ambiguity.base import RadiusRule
from drsr_zipline.risk.ambiguity.kantorovich import Kantorovich
from drsr_zipline.risk.radius import NoiseRadius
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import ByAsset


def recommended(
    constraints: Constraint | Iterable[Constraint] = (),
    *,
    cost: ByAsset = 0.002,
    holding_period: float = 21,
    radius: float | RadiusRule | None = None,
) -> Optimizer:
    """Our best optimizer for low risk out of sample. Give it about a year of daily returns.

    It drops what a window measures badly, its means and its skew, rescales the rest to current volatility
    and shrinks its correlations. The worst case is over an l2 Kantorovich ball, in volatilities.

    Parameters
    ----------
    constraints
        As for `Optimizer`.
    cost, holding_period
        As for `TradingCost`. Give about twice the rate that you pay, since a part of each gain that a
        window promises is noise. The defaults suit 10 bp a trade, once a month.
    radius
        In volatilities. By default `NoiseRadius()`.
    """
    ball = Kantorovich(NoiseRadius() if radius is None else radius, norm=2, units="volatility")
    return Optimizer(
        ShortfallRisk(ambiguity=ball),
        constraints,
        scenarios=[ShrinkMeans(), CurrentVolatility(), ShrinkCorrelations(), Mirror()],
        cost=TradingCost(cost, holding_period),
    )
