"""What sets an optimizer apart from SAA, and the baselines that it is compared with."""

import copy
from dataclasses import replace
from typing import Any

import pandas as pd

from ..errors import InputError
from ..risk.ambiguity.empirical import Empirical
from ..risk.losses import PiecewiseLinear
from ..risk.sample import Sample, read_sample
from ..risk.shortfall import ShortfallRisk
from .equal_weight import EqualWeight
from .optimizer import Optimizer
from .snapshots import data, snapshot
from .written import frozen


def parts(optimizer: Any, solution: Any = None) -> list[str]:
    """Which of "ambiguity", "scenarios" and "cost" are at work (none in SAA), or "equal_weight" or "own"."""
    if not _is(optimizer, Optimizer):
        return ["equal_weight" if _is(optimizer, EqualWeight) else "own"]
    ball = optimizer.risk.ambiguity
    point = ball.is_point or (hasattr(ball, "radius") and solution is not None and solution.radius == 0)
    found = {
        "ambiguity": not point,
        "scenarios": not all(step.idle for step in optimizer.scenarios)
        or (point and getattr(ball, "cells", 0)),
        "cost": optimizer.cost is not None and not optimizer.cost.idle,
    }
    return [name for name, active in found.items() if active]


def describe(optimizer: Any, alpha: bool = False) -> str:
    """What an optimizer does, in a few words."""
    found = parts(optimizer)
    if not _is(optimizer, Optimizer):
        return (
            "the same weight in each asset"
            if found == ["equal_weight"]
            else f"weights by {type(optimizer).__name__}"
        )
    risk, goal = optimizer.risk, optimizer.maximize
    words = (
        "shortfall risk" if risk.loss == PiecewiseLinear() else f"{type(risk.loss).__name__} shortfall risk"
    )
    words += f" over {risk.ambiguity.describe()}" if "ambiguity" in found else " on the sample"
    if alpha or goal is not None:
        reward = "alpha" if alpha else "mean return" if isinstance(goal, str) else "objective"
        words = f"highest {reward}, with {words}"
    else:
        words = f"least {words}"
    return words + ", scenario models" * ("scenarios" in found) + ", trading cost" * ("cost" in found)


def risk_of(optimizer: Any) -> ShortfallRisk:
    """The optimizer's own risk, or the default for one that has none."""
    risk = getattr(optimizer, "risk", None)
    return risk if isinstance(risk, ShortfallRisk) else ShortfallRisk()


def saa(optimizer: Any, returns: pd.DataFrame) -> Optimizer:
    """SAA with what the optimizer knows now, for this window."""
    if _is(optimizer, EqualWeight):
        return Optimizer(optimizer.risk)
    _check_known(optimizer)
    return _frozen(optimizer.baseline(), read_sample(returns))


def nominal(optimizer: Any, returns: pd.DataFrame) -> Optimizer | EqualWeight:
    """The optimizer as it is now, for this window, with no ambiguity and all else kept."""
    if _is(optimizer, EqualWeight):
        return optimizer
    _check_known(optimizer)
    twin = copy.copy(optimizer)
    twin.risk = replace(twin.risk, ambiguity=Empirical())
    return _frozen(twin, read_sample(returns))


def _frozen(twin: Optimizer, sample: Sample) -> Optimizer:
    twin.scenarios = tuple(step.snapshot(sample) for step in twin.scenarios)
    twin.cost = twin.cost and snapshot(twin.cost)
    twin.constraints = tuple(constraint.snapshot(sample) for constraint in twin.constraints)
    twin.maximize = frozen(twin.maximize, sample) if callable(twin.maximize) else data(twin.maximize)
    return twin


def _check_known(optimizer: Any) -> None:
    if not _is(optimizer, Optimizer):
        raise InputError(
            f"{type(optimizer).__name__} has its own `solve`, so what it knew cannot be replayed."
        )


def _is(optimizer: Any, kind: Any) -> bool:
    """A subclass with a `solve` of its own may do anything."""
    return isinstance(optimizer, kind) and getattr(optimizer.solve, "__func__", None) is kind.solve
