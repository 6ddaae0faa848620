"""Optimizers that are ready to use."""

from collections.abc import Iterable, Sequence

from drsr_zipline.optimize.constraints import Exposure, MaxVolatility
from drsr_zipline.optimize.constraints.base import Constraint, read_constraints
from drsr_zipline.optimize.costs import TradingCost
from drsr_zipline.optimize.objectives import Diversified
from drsr_zipline.optimize.optimizer import Optimizer
from drsr_zipline.optimize.scenarios import (
    AgeWeights,
    CurrentVolatility,
    Mirror,
    ShrinkCorrelations,
    ShrinkMeans,
)
from drsr_zipline.risk.ambiguity.base import RadiusRule
from drsr_zipline.risk.ambiguity.kantorovich import Kantorovich
from drsr_zipline.risk.losses import Expectile, Loss, PiecewiseLinear
from drsr_zipline.risk.radius import NoiseRadius
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import ByAsset


def recommended(
    constraints: Constraint | Iterable[Constraint] = (),
    *,
    cost: ByAsset = 0.002,
    holding_period: float = 21,
    radius: float | RadiusRule | None = None,
    loss: Loss | None = None,
) -> Optimizer:
    """Return our best optimizer for low risk out of sample. Give it about a year of daily returns.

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
    loss
        By default the paper's. `Expectile(0.9)` suits calm assets, such as bond funds.
    """
    if radius is None:
        radius = NoiseRadius()
    if loss is None:
        loss = PiecewiseLinear()
    ball = Kantorovich(radius, norm=2, units="volatility")
    # `docs/explanations/recommended.md` gives the reason for each part, and what they gain together.
    return Optimizer(
        ShortfallRisk(loss, ambiguity=ball),
        constraints,
        scenarios=[ShrinkMeans(), CurrentVolatility(), ShrinkCorrelations(), Mirror()],
        cost=TradingCost(cost, holding_period),
    )


def target_risk(
    volatility: float = 0.06,
    constraints: Constraint | Iterable[Constraint] = (),
    *,
    periods_per_year: float | None = None,
) -> Optimizer:
    """Return an optimizer for diversified long positions and cash, at an annual volatility: 0.06 is 6%.

    Give it about a year of daily returns, and rebalance weekly. It maximises the sum of weight times
    volatility under a calibrated `MaxVolatility`, on a covariance that mostly reflects the last few weeks.

    Parameters
    ----------
    constraints
        As for `Optimizer`. An `Exposure` replaces the default, under which the weights add up to at most 1.
        Under `relax`, any other limit gives way before the volatility does.
    periods_per_year
        As for `MaxVolatility`.
    """
    constraints = list(read_constraints(constraints))
    if not any(isinstance(constraint, Exposure) for constraint in constraints):
        constraints.insert(0, Exposure(net=(0, 1)))

    # Of two limits that conflict, `relax` eases the later. The volatility is the promise, so it goes first.
    volatility_cap = MaxVolatility(volatility, periods_per_year=periods_per_year, calibrated=True)
    constraints.insert(_first_relaxable(constraints), volatility_cap)

    return Optimizer(
        ShortfallRisk(Expectile(0.9)),
        constraints,
        maximize=Diversified(),
        scenarios=[AgeWeights(half_life=10, share=0.75), ShrinkCorrelations()],
    )


def _first_relaxable(constraints: Sequence[Constraint]) -> int:
    """Return the position of the first constraint that `relax` may ease, or their number if none may be."""
    for position, constraint in enumerate(constraints):
        if constraint.can_relax:
            return position
    return len(constraints)
