"""The public names. `__init__.py` loads each from here on first use."""

from drsr_zipline.backtest.walk_forward import walk_forward as walk_forward
from drsr_zipline.data.bundles.ingest import ingest as ingest
from drsr_zipline.data.example import example_prices as example_prices
from drsr_zipline.data.holdings import read_holdings as read_holdings
from drsr_zipline.data.prices import Prices as Prices
from drsr_zipline.data.reading import read_prices as read_prices
from drsr_zipline.decision.policy import Policy as Policy
from drsr_zipline.decision.record import Decision as Decision
from drsr_zipline.decision.state import State as State
from drsr_zipline.desk.estimator import Estimator as Estimator
from drsr_zipline.desk.order_table import orders as orders
from drsr_zipline.errors import (
    DRSRError as DRSRError,
    InfeasibleError as InfeasibleError,
    InputError as InputError,
    SolverError as SolverError,
)
from drsr_zipline.optimize.constraints import (
    Bounds as Bounds,
    Custom as Custom,
    Exposure as Exposure,
    FactorLimits as FactorLimits,
    GroupLimits as GroupLimits,
    MaxPositions as MaxPositions,
    MaxRisk as MaxRisk,
    MaxTrackingError as MaxTrackingError,
    MaxTurnover as MaxTurnover,
    MaxVolatility as MaxVolatility,
    MinMeanReturn as MinMeanReturn,
    MinPosition as MinPosition,
)
from drsr_zipline.optimize.constraints.base import Constraint as Constraint
from drsr_zipline.optimize.costs import TradingCost as TradingCost
from drsr_zipline.optimize.cross_validation import CrossValidated as CrossValidated
from drsr_zipline.optimize.equal_weight import EqualWeight as EqualWeight
from drsr_zipline.optimize.frontier import frontier as frontier
from drsr_zipline.optimize.optimizer import Optimizer as Optimizer
from drsr_zipline.optimize.presets import recommended as recommended, target_risk as target_risk
from drsr_zipline.optimize.scenarios import (
    AgeWeights as AgeWeights,
    Aggregate as Aggregate,
    CurrentVolatility as CurrentVolatility,
    ForecastMeans as ForecastMeans,
    Mirror as Mirror,
    ShrinkCorrelations as ShrinkCorrelations,
    ShrinkMeans as ShrinkMeans,
)
from drsr_zipline.optimize.scenarios.base import ScenarioModel as ScenarioModel
from drsr_zipline.optimize.solution import Solution as Solution
from drsr_zipline.report.report import Report as Report
from drsr_zipline.risk import guarantees as guarantees
from drsr_zipline.risk.ambiguity.conditions import MomentConditions as MomentConditions
from drsr_zipline.risk.ambiguity.divergence import Divergence as Divergence
from drsr_zipline.risk.ambiguity.empirical import Empirical as Empirical
from drsr_zipline.risk.ambiguity.kantorovich import Kantorovich as Kantorovich
from drsr_zipline.risk.ambiguity.mixture import Mixture as Mixture
from drsr_zipline.risk.ambiguity.moments import Moments as Moments
from drsr_zipline.risk.ambiguity.support import Box as Box, Polyhedron as Polyhedron
from drsr_zipline.risk.losses import (
    Expectile as Expectile,
    Exponential as Exponential,
    PiecewiseLinear as PiecewiseLinear,
    Power as Power,
)
from drsr_zipline.risk.radius import (
    CalibratedRadius as CalibratedRadius,
    Confidence as Confidence,
    NoiseRadius as NoiseRadius,
)
from drsr_zipline.risk.shortfall import ShortfallRisk as ShortfallRisk
from drsr_zipline.trading.rebalancer import Rebalancer as Rebalancer
from drsr_zipline.trading.startup.parameters import parameters as parameters
