"""The constraints on a portfolio, with a file for each kind. `base.py` says what a constraint is.

In their formulas x is the vector of weights, as shares of the capital.
"""

from drsr_zipline.optimize.constraints.custom import Custom
from drsr_zipline.optimize.constraints.exposures import Exposure, FactorLimits, GroupLimits
from drsr_zipline.optimize.constraints.positions import Bounds, MaxPositions, MinPosition
from drsr_zipline.optimize.constraints.risk import MaxRisk, MinMeanReturn
from drsr_zipline.optimize.constraints.trading import MaxTurnover
from drsr_zipline.optimize.constraints.volatility import MaxTrackingError, MaxVolatility

__all__ = [
    "Bounds",
    "Custom",
    "Exposure",
    "FactorLimits",
    "GroupLimits",
    "MaxPositions",
    "MaxRisk",
    "MaxTrackingError",
    "MaxTurnover",
    "MaxVolatility",
    "MinMeanReturn",
    "MinPosition",
]
