"""What sets an optimizer apart from SAA, and the baselines that it is compared with."""

import copy
from dataclasses import replace
from typing import TypeVar

import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.allocation import Function
from drsr_zipline.optimize.equal_weight import EqualWeight
from drsr_zipline.optimize.objectives import Nearest, read_objective
from drsr_zipline.optimize.optimizer import Optimizer
from drsr_zipline.optimize.snapshots import remembering, snapshot
from drsr_zipline.optimize.solver.written import frozen
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.losses import PiecewiseLinear
from drsr_zipline.risk.sample import read_sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import OptimizerLike, SolutionLike

PARTS = {"scenarios": "scenario models", "cost": "trading cost", "calibration": "calibrated limit"}
Known = TypeVar("Known", Optimizer, EqualWeight, Function)


def parts(optimizer: OptimizerLike, solution: SolutionLike | None = None) -> list[str]:
    """Which of "ambiguity", "scenarios", "cost" and "calibration" are at work, or "equal_weight" or "own"."""
    if not (ours := _as(Optimizer, optimizer)):
        return ["equal_weight" if _as(EqualWeight, optimizer) else "own"]
    ball = ours.risk.ambiguity
    point = ball.is_point or (hasattr(ball, "radius") and solution is not None and solution.radius == 0)
    found = {
        "ambiguity": not point,
        "scenarios": not all(step.idle for step in ours.scenarios)
        or (point and bool(getattr(ball, "cells", 0))),
        "cost": ours.cost is not None and not ours.cost.idle,
        "calibration": any(
            each.calibrated for each in (*ours.constraints, *getattr(solution, "limits", {}).values())
        ),
    }
    return [name for name, active in found.items() if active]


def describe(optimizer: OptimizerLike, alpha: bool = False, target: bool = False) -> str:
    """What an optimizer does, in a few words."""
    found = parts(optimizer)
    if not (ours := _as(Optimizer, optimizer)):
        source = repr(optimizer) if isinstance(optimizer, Function) else type(optimizer).__name__
        return f"weights by {source}" if "own" in found else "the same weight in each asset"
    loss, ball = ours.risk.loss, ours.risk.ambiguity
    words = (
        Nearest.words if target else read_objective(0.0 if alpha else ours.maximize, ours.risk_aversion).words
    )
    words += f" {type(loss).__name__}" * (loss != PiecewiseLinear()) + " shortfall risk"
    words += " against a benchmark" * (ours.benchmark is not None)
    words += f" over {ball.describe()}" if "ambiguity" in found else " on the sample"
    return ", ".join([words, *(text for part, text in PARTS.items() if part in found)])


def risk_of(optimizer: OptimizerLike) -> ShortfallRisk:
    """The optimizer's own risk, or the default for one that has none."""
    risk = getattr(optimizer, "risk", None)
    return risk if isinstance(risk, ShortfallRisk) else ShortfallRisk()


def horizon_of(optimizer: object) -> int:
    """The rows that its risk spans."""
    return max([1, *(getattr(step, "periods", 1) for step in getattr(optimizer, "scenarios", ()))])


def is_relative(optimizer: object) -> bool:
    """Whether its risk is of something else than the portfolio's plain return."""
    return any(getattr(optimizer, name, None) is not None for name in ("benchmark", "payoff"))


def replica(optimizer: OptimizerLike, returns: pd.DataFrame, saa: bool) -> OptimizerLike:
    """The optimizer as it is now, for this window, with no ambiguity. SAA drops scenarios and cost too."""
    if plain := _as(EqualWeight, optimizer) or _as(Function, optimizer):
        return Optimizer(plain.risk) if saa else plain
    if not (ours := _as(Optimizer, optimizer)):
        raise InputError(
            f"{type(optimizer).__name__} has its own `solve`, so what it knew cannot be replayed."
        )
    twin, sample = ours.baseline() if saa else copy.copy(ours), read_sample(returns)
    twin.risk = replace(twin.risk, ambiguity=Empirical())
    twin.scenarios = tuple(step.snapshot(sample) for step in twin.scenarios)
    twin.cost = twin.cost and snapshot(twin.cost)
    twin.constraints = tuple(constraint.snapshot(sample) for constraint in twin.constraints)
    twin.maximize = None if twin.maximize is None else read_objective(twin.maximize).snapshot(sample)
    twin.benchmark = copy.copy(twin.benchmark)
    if twin.payoff and len(twin.scenarios) < len(ours.scenarios):  # its last answer is about other rows
        with remembering():
            twin.payoff = frozen(twin.payoff, sample)
    elif twin.payoff:
        twin.payoff = frozen(twin.payoff, sample)
    return twin


def following(previous: OptimizerLike, optimizer: OptimizerLike) -> OptimizerLike:
    """A copy of `optimizer` that starts from the last answer of another."""
    twin = copy.copy(optimizer)
    vars(twin)["_start"] = getattr(previous, "_start", None)
    return twin


def _as(kind: type[Known], optimizer: OptimizerLike) -> Known | None:
    """A subclass with a `solve` of its own may do anything."""
    plain = isinstance(optimizer, kind) and getattr(optimizer.solve, "__func__", None) is kind.solve
    return optimizer if plain and isinstance(optimizer, kind) else None
