"""What an optimizer seeks."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import cvxpy as cp
import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.constraints.base import Setting
from drsr_zipline.optimize.scenarios.base import require_means
from drsr_zipline.optimize.snapshots import snapshot
from drsr_zipline.optimize.solver.terms import Polyhedral
from drsr_zipline.optimize.solver.written import UserGoal, build, frozen
from drsr_zipline.risk.arguments import by_asset
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Build, ByAsset


class Objective(ABC):
    """Pass one as `maximize`."""

    words = "highest objective, with"
    """What comes before "shortfall risk" in a description."""

    @abstractmethod
    def goal(self, setting: Setting) -> tuple[Surface, float]:
        """What to minimise, scaled to about 1, and that scale."""

    def snapshot(self, sample: Sample) -> "Objective":
        """The objective as it is now: no later change by the user reaches it."""
        return snapshot(self)


Maximize: TypeAlias = (
    Literal["mean"] | ByAsset | Callable[[cp.Variable, pd.DataFrame], cp.Expression] | Objective
)


class LeastRisk(Objective):
    words = "least"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        return setting.surface, setting.sample.scale


class Mean(Objective):
    words = "highest mean return, with"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        require_means(sample := setting.sample, 'maximize="mean"')
        return Polyhedral.score(-sample.mean / sample.scale), sample.scale


@dataclass(frozen=True)
class Scores(Objective):
    scores: ByAsset
    words = "highest alpha, with"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        sample = setting.sample
        scores = by_asset(self.scores, sample.assets, "The scores to maximize", absent=sample.absent)
        if not np.isfinite(unit := float(np.abs(scores).max()) or 1.0):
            raise InputError("The scores to maximize must be finite.")
        return Polyhedral.score(-scores / unit), unit


@dataclass(frozen=True)
class Expression(Objective):
    function: Build

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        goal = UserGoal(build(self.function, setting.sample))
        return goal, goal.unit

    def snapshot(self, sample: Sample) -> Objective:
        return Expression(frozen(self.function, sample))


def read_objective(given: Maximize | None) -> Objective:
    """The objective that an argument stands for."""
    if given is None or isinstance(given, Objective):
        return given or LeastRisk()
    if not isinstance(given, str):
        return Expression(given) if callable(given) else Scores(given)
    if given != "mean":
        raise InputError(f'maximize must be "mean", scores by ticker or a function, not {given!r}.')
    return Mean()
