"""Constraints on a portfolio, by kind."""

from drsr_zipline.optimize.constraints.custom import Custom
from drsr_zipline.optimize.constraints.exposures import Exposure, FactorLimits, GroupLimits
from drsr_zipline.optimize.constraints.positions import Bounds
from drsr_zipline.optimize.constraints.risk import MaxRisk, MinMeanReturn
from drsr_zipline.optimize.constraints.trading import MaxTurnover

__all__ = [
    "Bounds",
    "Custom",
    "Exposure",
    "FactorLimits",
    "GroupLimits",
    "MaxRisk",
    "MaxTurnover",
    "MinMeanReturn",
]
