"""What sets an optimizer apart from SAA, and the baselines that it is compared with."""

import copy
from contextlib import nullcontext
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.allocation import Function
from drsr_zipline.optimize.certificate import without_certificate
from drsr_zipline.optimize.equal_weight import EqualWeight
from drsr_zipline.optimize.objectives import Nearest, read_objective
from drsr_zipline.optimize.optimizer import Optimizer
from drsr_zipline.optimize.snapshots import remembering, snapshot
from drsr_zipline.optimize.solver.user_cvxpy import freeze
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.losses import PiecewiseLinear
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import OptimizerLike, SolutionLike

_PART_NAMES = {"scenarios": "scenario models", "cost": "trading cost", "calibration": "calibrated limit"}
BuiltIn = TypeVar("BuiltIn", Optimizer, EqualWeight, Function)


def parts(optimizer: OptimizerLike, solution: SolutionLike | None = None) -> list[str]:
    """Return which of "ambiguity", "scenarios", "cost" and "calibration" are at work. SAA has none.

    For equal weights the one part is "equal_weight", and for a user's own optimizer it is "own".
    """
    if _built_in(EqualWeight, optimizer):
        return ["equal_weight"]
    built_in = _built_in(Optimizer, optimizer)
    if built_in is None:
        return ["own"]

    ambiguity = built_in.risk.ambiguity
    solved_at_radius_0 = hasattr(ambiguity, "radius") and solution is not None and solution.radius == 0
    is_point = ambiguity.is_point or solved_at_radius_0
    # A set of radius 0 that groups the rows into cells still changes the distribution, as a model would.
    groups_rows = is_point and bool(getattr(ambiguity, "cells", 0))
    # A calibrated radius is a part of the ambiguity set, and goes when that does.
    solved_limits = without_certificate(getattr(solution, "limits", {}))
    limits = [*built_in.constraints, *solved_limits.values()]
    is_at_work = {
        "ambiguity": not is_point,
        "scenarios": groups_rows or not all(step.idle for step in built_in.scenarios),
        "cost": built_in.cost is not None and not built_in.cost.idle,
        "calibration": any(limit.calibrated for limit in limits),
    }
    return [part for part in is_at_work if is_at_work[part]]


def describe(optimizer: OptimizerLike, *, has_alpha: bool = False, has_target: bool = False) -> str:
    """Say in a few words what an optimizer does."""
    if _built_in(EqualWeight, optimizer):
        return "the same weight in each asset"
    built_in = _built_in(Optimizer, optimizer)
    if built_in is None:
        source = repr(optimizer) if isinstance(optimizer, Function) else type(optimizer).__name__
        return f"weights by {source}"

    if has_target:
        words = [Nearest.words]
    else:
        maximize = 0.0 if has_alpha else built_in.maximize  # any number stands for scores
        words = [read_objective(maximize, built_in.risk_aversion).words]
    if built_in.risk.loss != PiecewiseLinear():
        words.append(type(built_in.risk.loss).__name__)
    words.append("shortfall risk")
    if built_in.benchmark is not None:
        words.append("against a benchmark")

    at_work = parts(optimizer)
    words.append(f"over {built_in.risk.ambiguity.describe()}" if "ambiguity" in at_work else "on the sample")
    other_parts = [name for part, name in _PART_NAMES.items() if part in at_work]
    return ", ".join([" ".join(words), *other_parts])


def risk_of(optimizer: OptimizerLike) -> ShortfallRisk:
    """Return the optimizer's own risk, or the default for one that has none."""
    risk = getattr(optimizer, "risk", None)
    return risk if isinstance(risk, ShortfallRisk) else ShortfallRisk()


def horizon_of(optimizer: object) -> int:
    """Return how many rows the optimizer's risk spans."""
    periods = [getattr(step, "periods", 1) for step in getattr(optimizer, "scenarios", ())]
    return max(periods, default=1)


def is_relative(optimizer: object) -> bool:
    """Tell whether the optimizer's risk is of something else than the portfolio's plain return."""
    return any(getattr(optimizer, name, None) is not None for name in ("benchmark", "payoff"))


def replica(optimizer: OptimizerLike, returns: pd.DataFrame, saa: bool) -> OptimizerLike:
    """Return the optimizer as it is now, for this window, but with no ambiguity.

    Nothing that the user changes later can reach it. With `saa`, it has no scenario models or cost either.
    """
    allocation = _built_in(EqualWeight, optimizer) or _built_in(Function, optimizer)
    if allocation:
        return Optimizer(allocation.risk) if saa else allocation
    original = _built_in(Optimizer, optimizer)
    if original is None:
        raise InputError(
            f"{type(optimizer).__name__} has its own `solve`, so what it knew cannot be replayed."
        )

    sample = read_sample(returns)
    twin = original.baseline() if saa else copy.copy(original)
    twin.risk = replace(twin.risk, ambiguity=Empirical())
    twin.scenarios = tuple(step.snapshot(sample) for step in twin.scenarios)
    twin.constraints = tuple(constraint.snapshot(sample) for constraint in twin.constraints)
    twin.benchmark = copy.copy(twin.benchmark)
    if twin.cost:
        twin.cost = snapshot(twin.cost)
    if twin.maximize is not None:
        twin.maximize = read_objective(twin.maximize).snapshot(sample)
    if twin.payoff:
        # The payoff's last answer was about the original's scenarios. For other rows it must be asked again.
        has_other_rows = len(twin.scenarios) < len(original.scenarios)
        with remembering() if has_other_rows else nullcontext():
            twin.payoff = freeze(twin.payoff, sample)
    return twin


def _built_in(kind: type[BuiltIn], optimizer: OptimizerLike) -> BuiltIn | None:
    """Return the optimizer if it is of this kind. A subclass with a `solve` of its own may do anything."""
    if isinstance(optimizer, kind) and getattr(optimizer.solve, "__func__", None) is kind.solve:
        return optimizer
    return None
