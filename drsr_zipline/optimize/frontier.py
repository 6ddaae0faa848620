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
from drsr_zipline.optimize.scenarios.base import apply_scenario_models, require_means
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.optimize.solver.limits import Cap
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.typing import ByAsset, Probabilities, Returns, Tickers

# A floor at the very highest mean leaves the solver no interior, so the last point stops short of it by this
# share of the largest asset's mean.
_MARGIN = 1e-6
_FIGURES = ("mean", "risk", "risk_over_cash", "gap")  # the attributes of a Solution that become columns


class _Options(TypedDict, total=False):
    """The arguments of `Optimizer.solve` that a frontier passes on."""

    probabilities: Probabilities | None
    holdings: ByAsset | None
    frozen: Tickers
    universe: Tickers


@dataclass(frozen=True)
class _MeanAtLeast(Constraint):
    """A floor on the mean of the whole window. `MinMeanReturn` would hold in every group of a mixture."""

    mean: float

    def limit(self, setting: Setting) -> Cap:
        sample = setting.sample
        return Cap(setting.measure.minus_mean(sample), -self.mean / sample.scale)


def frontier(
    returns: Returns, optimizer: Optimizer, points: int = 20, **solve_options: Unpack[_Options]
) -> pd.DataFrame:
    """Return the least risk at evenly spaced means, from the least-risk portfolio to the highest mean.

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
    check_count(points, "points", least=2)
    if solve_options.get("alpha") is not None or solve_options.get("relax"):
        raise InputError(
            "A frontier trades the mean against the risk under one set of constraints. "
            "Leave out alpha and relax."
        )
    window = read_sample(returns, solve_options.get("probabilities"))
    scenarios = apply_scenario_models(optimizer.scenarios, window)
    require_means(scenarios, "A frontier")

    # One copy makes every solve, so that each starts from the answer before it.
    twin = copy.copy(optimizer)
    twin.maximize = None
    twin.cost = None
    twin.risk_aversion = None
    safest = twin.solve(returns, **solve_options)
    # All points share a radius. A calibrated one is the same at each anyway, and must keep its state.
    if not twin.risk.has_calibrated_radius:
        twin.risk = twin.risk.with_radius(safest.radius)

    twin.maximize = "mean"
    richest = twin.solve(returns, **solve_options)
    twin.maximize = None

    lowest_mean = safest.mean
    highest_mean = richest.mean - _MARGIN * np.abs(scenarios.mean).max()
    floors = np.linspace(lowest_mean, highest_mean, points)[1:]
    solutions = [safest]
    for floor in progress(floors, "Frontier", "points"):
        if highest_mean > lowest_mean:
            twin.constraints = (*optimizer.constraints, _MeanAtLeast(float(floor)))
            solutions.append(twin.solve(returns, **solve_options))
        else:
            solutions.append(safest)
    return _tabulate(solutions)


def _tabulate(solutions: list[Solution]) -> pd.DataFrame:
    """Return the table that `frontier` describes, with a row for each solution."""
    figures = [[getattr(solution, name) for name in _FIGURES] for solution in solutions]
    weights = np.array([solution.weights.to_numpy() for solution in solutions])

    # With "" as its second level, a column comes out as a Series when it is picked by its first.
    figure_columns = [(name, "") for name in _FIGURES]
    weight_columns = [("weights", asset) for asset in solutions[0].weights.index]
    table = pd.DataFrame(
        np.column_stack([figures, weights]),
        index=pd.RangeIndex(len(solutions), name="point"),
        columns=pd.MultiIndex.from_tuples(figure_columns + weight_columns),
    )
    table.attrs["radius"] = solutions[0].radius
    return table
