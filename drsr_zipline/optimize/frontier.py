"""The frontier of mean return against risk."""

import copy
from dataclasses import dataclass
from typing import TypedDict, Unpack

import numpy as np
import pandas as pd

from drsr_zipline.console import progress
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_count
from drsr_zipline.optimize.constraints.base import Constraint, Setting
from drsr_zipline.optimize.optimizer import Optimizer
from drsr_zipline.optimize.scenarios.base import model, require_means
from drsr_zipline.optimize.solver.limits import Cap
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.typing import ByAsset, Probabilities, Returns, Tickers

_MARGIN = 1e-6  # of the largest asset's mean: a target at the very highest mean leaves the solver no interior
_FIGURES = ("mean", "risk", "risk_over_cash", "gap")


class _Options(TypedDict, total=False):
    probabilities: Probabilities | None
    holdings: ByAsset | None
    frozen: Tickers
    universe: Tickers


@dataclass(frozen=True)
class _MeanAtLeast(Constraint):
    """A floor on the mean of the whole window. `MinMeanReturn` would hold in every group of a mixture."""

    mean: float

    def limit(self, setting: Setting) -> Cap:
        return Cap(setting.measure.minus_mean(setting.sample), -self.mean / setting.sample.scale)


def frontier(
    returns: Returns, optimizer: Optimizer, points: int = 20, **solve_options: Unpack[_Options]
) -> pd.DataFrame:
    """The least risk at evenly spaced mean returns, from the least-risk portfolio to the highest mean.

    Parameters
    ----------
    returns
        Simple returns, dates by assets.
    optimizer
        Gives the risk, constraints and scenario models; its `maximize` and `cost` are not used. A radius
        rule chooses once, for the least-risk portfolio, and the whole curve has that radius.
    points
        At least 2. They coincide if the least-risk portfolio also has the highest mean.
    **solve_options
        As for `Optimizer.solve`, such as `probabilities` or `holdings`, but not `alpha` or `relax`.

    Returns
    -------
    DataFrame
        A row for each point. `["mean"]` (on the scenarios), `["risk"]`, `["risk_over_cash"]` and `["gap"]`
        are Series, `["weights"]` has a column for each asset, and `.attrs["radius"]` is the radius.
    """
    if not isinstance(optimizer, Optimizer):
        raise InputError(
            f"frontier takes the returns and then an Optimizer, not a {type(optimizer).__name__}. "
            "Call frontier(returns, Optimizer(risk))."
        )
    check_count(points, "points", 2)
    if solve_options.get("alpha") is not None or solve_options.get("relax"):
        raise InputError(
            "A frontier trades the mean against the risk under one set of constraints. "
            "Leave out alpha and relax."
        )
    sample = model(optimizer.scenarios, read_sample(returns, solve_options.get("probabilities")))
    require_means(sample, "A frontier")

    solver = copy.copy(optimizer)
    solver.maximize = solver.cost = solver.risk_aversion = None
    safest = solver.solve(returns, **solve_options)
    solver.risk = solver.risk.with_radius(safest.radius)
    solver.maximize = "mean"
    richest = solver.solve(returns, **solve_options)
    solver.maximize = None

    low = safest.mean
    high = richest.mean - _MARGIN * np.abs(sample.mean).max()
    solutions = [safest]
    for target in progress(np.linspace(low, high, points)[1:], "Frontier", "points"):
        solver.constraints = (*optimizer.constraints, _MeanAtLeast(float(target)))
        solutions.append(solver.solve(returns, **solve_options) if high > low else safest)

    weights = np.array([solution.weights.to_numpy() for solution in solutions])
    figures = [[getattr(solution, name) for name in _FIGURES] for solution in solutions]
    columns = [(name, "") for name in _FIGURES]
    columns += [("weights", asset) for asset in safest.weights.index]
    curve = pd.DataFrame(
        np.column_stack([figures, weights]),
        pd.RangeIndex(points, name="point"),
        pd.MultiIndex.from_tuples(columns),
    )
    curve.attrs["radius"] = safest.radius
    return curve
