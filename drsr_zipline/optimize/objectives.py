"""The objectives that an optimizer can have, and the reading of `maximize` as one of them.

Each states its program in the weights x. The constraints apply to all of them, and are left unsaid.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import cvxpy as cp
import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import align_to_assets
from drsr_zipline.optimize.constraints.base import Setting
from drsr_zipline.optimize.scenarios.base import require_means
from drsr_zipline.optimize.snapshots import snapshot
from drsr_zipline.optimize.solver.feasibility import SolveOptions, prove
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.relative import Relative
from drsr_zipline.optimize.solver.terms import Length, Polyhedral
from drsr_zipline.optimize.solver.user_cvxpy import UserGoal, build_on_sample, freeze
from drsr_zipline.optimize.tradeoff import add_risk_to_goal, prove_best_ratio
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, Build, ByAsset
from drsr_zipline.warning import warn

BOTH_ALPHA_AND_TARGET = "Give alpha or target, not both: each takes the place of the objective."


class Objective(ABC):
    """The base class of objectives. A subclass writes `goal`, and is passed to an optimizer as `maximize`."""

    words = "highest objective, with"
    """What comes before "shortfall risk" in a description of the optimizer."""

    @abstractmethod
    def goal(self, setting: Setting) -> tuple[Surface, float]:
        """Return the function to minimise, and the factor that converts it to the user's units.

        The solver's tolerances are absolute, so the function should be scaled to a size of about 1.
        """

    def prove(self, problem: Problem, setting: Setting, guess: Guess, search: SolveOptions) -> Proof:
        """Solve the problem that has this objective's goal. Override it if one plain solve will not do."""
        return prove(problem, guess, search)

    def snapshot(self, sample: Sample) -> "Objective":
        """Return a copy for these scenarios, which nothing that the user changes later can reach."""
        return snapshot(self)


Maximize: TypeAlias = (
    Literal["mean", "ratio"] | ByAsset | Callable[[cp.Variable, pd.DataFrame], cp.Expression] | Objective
)


class LeastRisk(Objective):
    """Minimise risk(x) + cost(x). With no cost, this is the paper's problem (5.66)."""

    words = "least"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        return setting.surface, setting.sample.scale


class Mean(Objective):
    """Maximise mean(x) - cost(x), where the mean return is that on the scenarios."""

    words = "highest mean return, with"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        sample = setting.sample
        keyword = type(self).__name__.lower()  # "mean", or "ratio" for that subclass
        require_means(sample, f'maximize="{keyword}"')
        return setting.measure.minus_mean(sample), sample.scale


class Ratio(Mean):
    """Maximise (mean(x) - cost(x) - the benchmark's mean) / (risk(x) - the risk of cash).

    A ratio is not convex, so it takes several solves: see `tradeoff.py`. The goal is only its numerator.
    """

    words = "highest ratio of mean return to"

    def prove(self, problem: Problem, setting: Setting, guess: Guess, search: SolveOptions) -> Proof:
        return prove_best_ratio(problem, setting, guess, search)


class Diversified(Objective):
    """Maximise volatilities @ x - cost(x).

    The first term is the volatility that a long-only portfolio would have if its assets all moved together.
    Under a cap on its real volatility, the best portfolio is thus the one that gains most by diversifying.
    """

    words = "most diversified portfolio, with"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        sample = setting.sample
        return Polyhedral.score(-sample.volatility / sample.scale), sample.scale


@dataclass(frozen=True)
class Scores(Objective):
    """Maximise scores @ x - cost(x)."""

    scores: ByAsset
    words = "highest alpha, with"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        sample = setting.sample
        scores = align_to_assets(self.scores, sample.assets, "The scores to maximize", absent=sample.absent)
        largest = float(np.abs(scores).max())
        if not np.isfinite(largest):
            raise InputError("The scores to maximize must be finite.")
        unit = largest if largest > 0 else 1.0
        return Polyhedral.score(-scores / unit), unit


@dataclass(frozen=True)
class Expression(Objective):
    """Maximise function(x, returns) - cost(x), where the user's function builds a concave cvxpy scalar."""

    function: Build

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        goal = UserGoal(build_on_sample(self.function, setting.sample))
        return goal, goal.unit

    def snapshot(self, sample: Sample) -> Objective:
        # A function cannot be copied with the state that it reads, so keep what it last built instead.
        return Expression(freeze(self.function, sample))


@dataclass(frozen=True)
class Nearest(Objective):
    """Minimise the l2 distance ||x - target||. The gap is in that distance, and no cost is charged."""

    target: Array
    words = "nearest portfolio to a target, with"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        distance = Relative(Length(), self.target, len(self.target))
        return distance, 1.0

    def prove(self, problem: Problem, setting: Setting, guess: Guess, search: SolveOptions) -> Proof:
        if problem.cost:  # a cost is a return, which cannot be weighed against a distance between weights
            warn("target cost", "A trading cost is not charged under a target. Use MaxTurnover.")
        problem = replace(problem, cost=None)

        # No distance is below 0, so a target that meets the constraints is the answer, exactly as it is.
        proof = Proof(problem)
        proof.lower = 0.0
        proof.method = "target"
        proof.offer(self.target)
        if proof.done:
            return proof
        return prove(problem, guess, search)


@dataclass(frozen=True)
class RiskAverse(Objective):
    """Maximise reward(x) - aversion * risk(x) - cost(x), where the reward is another objective's."""

    reward: Objective
    aversion: float
    words = "highest reward less a multiple of"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        return self.reward.goal(setting)

    def prove(self, problem: Problem, setting: Setting, guess: Guess, search: SolveOptions) -> Proof:
        return prove(add_risk_to_goal(problem, setting, self.aversion), guess, search)


def read_objective(maximize: Maximize | None, aversion: float | None = None) -> Objective:
    """Return the objective that an optimizer's `maximize` and `risk_aversion` stand for."""
    objective = _read_maximize(maximize)
    if aversion is None:
        return objective
    if maximize is None or isinstance(objective, Ratio):
        raise InputError('risk_aversion needs a reward to set the risk against: maximize="mean", or scores.')
    return RiskAverse(objective, aversion)


def _read_maximize(maximize: Maximize | None) -> Objective:
    """Return the objective that `maximize` stands for, before any aversion to risk."""
    if maximize is None:
        return LeastRisk()
    if isinstance(maximize, Objective):
        return maximize
    if isinstance(maximize, str):
        if maximize == "mean":
            return Mean()
        if maximize == "ratio":
            return Ratio()
        raise InputError(
            f'maximize must be "mean", "ratio", scores by ticker or a function, not {maximize!r}.'
        )
    if callable(maximize):
        return Expression(maximize)
    return Scores(maximize)
