"""Scenario models: steps that turn a window of past returns into a view of the next period.

In their formulas r[t] is an asset's return in row t, and p[t] is that row's probability. Means are under p.
"""

from drsr_zipline.optimize.scenarios.compression import Aggregate
from drsr_zipline.optimize.scenarios.means import ForecastMeans, Mirror, ShrinkMeans
from drsr_zipline.optimize.scenarios.volatility import AgeWeights, CurrentVolatility, ShrinkCorrelations

__all__ = [
    "AgeWeights",
    "Aggregate",
    "CurrentVolatility",
    "ForecastMeans",
    "Mirror",
    "ShrinkCorrelations",
    "ShrinkMeans",
]
