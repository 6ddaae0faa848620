"""What an optimizer seeks."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import cvxpy as cp
import numpy as np
import pandas as pd

from drsr_zipline.errors import InfeasibleError, InputError
from drsr_zipline.inputs.by_ticker import by_asset
from drsr_zipline.optimize.benchmark import read_benchmark
from drsr_zipline.optimize.constraints.base import Setting
from drsr_zipline.optimize.scenarios.base import require_means
from drsr_zipline.optimize.snapshots import snapshot
from drsr_zipline.optimize.solver.feasibility import SolveOptions, prove
from drsr_zipline.optimize.solver.limits import Cap
from drsr_zipline.optimize.solver.problem import Problem, Source
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.relative import Relative
from drsr_zipline.optimize.solver.terms import Length, Polyhedral, Sum
from drsr_zipline.optimize.solver.written import UserGoal, build, frozen
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, Build, ByAsset
from drsr_zipline.warning import warn

_ZERO = 1e-6  # of the volatility
_UNBOUNDED_RATIO = (
    'Some portfolios have less risk than cash on this window, so maximize="ratio" has no bound. It chose the '
    "highest mean among them. Expectile(0.9) seldom puts a risk below that of cash."
)
ALPHA_OR_TARGET = "Give alpha or target, not both: each takes the place of the objective."


class Objective(ABC):
    """Pass one as `maximize`."""

    words = "highest objective, with"
    """What comes before "shortfall risk" in a description."""

    @abstractmethod
    def goal(self, setting: Setting) -> tuple[Surface, float]:
        """What to minimise, scaled to about 1, and that scale."""

    def prove(self, problem: Problem, setting: Setting, guess: Guess, search: SolveOptions) -> Proof:
        """Solve the problem that has this objective's goal."""
        return prove(problem, guess, search)

    def snapshot(self, sample: Sample) -> "Objective":
        """The objective as it is now: no later change by the user reaches it."""
        return snapshot(self)


Maximize: TypeAlias = (
    Literal["mean", "ratio"] | ByAsset | Callable[[cp.Variable, pd.DataFrame], cp.Expression] | Objective
)


class LeastRisk(Objective):
    words = "least"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        return setting.surface, setting.sample.scale


class Mean(Objective):
    words = "highest mean return, with"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        require_means(sample := setting.sample, f'maximize="{type(self).__name__.lower()}"')
        return setting.measure.minus_mean(sample), sample.scale


class Diversified(Objective):
    """The sum of weight times volatility. Under a cap on volatility, it diversifies the most."""

    words = "most diversified portfolio, with"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        return Polyhedral.score(-setting.sample.volatility / setting.sample.scale), setting.sample.scale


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


@dataclass(frozen=True)
class Nearest(Objective):
    """The least sum of squared differences from `target`. A gap is in the root of that sum."""

    target: Array
    words = "nearest portfolio to a target, with"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        return Relative(Length(), self.target, len(self.target)), 1.0

    def prove(self, problem: Problem, setting: Setting, guess: Guess, search: SolveOptions) -> Proof:
        if problem.cost:
            warn("target cost", "A trading cost is not charged under a target. Use MaxTurnover.")
        proof = Proof(problem := replace(problem, cost=None))
        proof.lower, proof.method = 0.0, "target"
        proof.offer(self.target)
        return proof if proof.done else prove(problem, guess, search)


@dataclass(frozen=True)
class RiskAverse(Objective):
    """A reward less `aversion` times the risk."""

    reward: Objective
    aversion: float
    words = "highest reward less a multiple of"

    def goal(self, setting: Setting) -> tuple[Surface, float]:
        return self.reward.goal(setting)

    def prove(self, problem: Problem, setting: Setting, guess: Guess, search: SolveOptions) -> Proof:
        return prove(_with_risk(problem, setting, self.aversion), guess, search)


class Ratio(Mean):
    """The greatest mean, less any cost and a benchmark's mean, over the risk over cash.

    Dinkelbach's method maximises mean - k risk, sets k to the answer's ratio, and repeats. A proof that this
    is at most d bounds every ratio by k + d / (the least risk).

    If some portfolios earn something at less risk than cash has, the ratio has no bound. The answer is then
    the highest mean among those, which is where the best ratio tends to as the least risk falls to 0.
    """

    words = "highest ratio of mean return to"

    def prove(self, problem: Problem, setting: Setting, guess: Guess, search: SolveOptions) -> Proof:
        sample, given, unit = setting.sample, setting.measure.benchmark, problem.unit
        hurdle = (
            0.0
            if given is None
            else float(sample.probabilities @ read_benchmark(given, sample).returns) / unit
        )
        search = search._replace(aim=1e-8)
        safest = prove(replace(problem, goal=setting.surface, cost=None), guess, search)
        if safest.x is None or not safest.acceptable:
            return safest
        problem = replace(problem, limits=safest.problem.limits, sources=safest.problem.sources)
        last = prove(problem, Guess(safest.x, None), search)
        if last.x is None or not last.acceptable:
            return last
        mean = -last.upper - hurdle
        if mean <= _ZERO:
            over = " over the benchmark's" * (given is not None) + " after costs" * bool(problem.cost)
            fault = f'maximize="ratio" needs a positive mean, and the best mean{over} is {mean * unit:z.3g}'
            if not search.relax:
                raise InfeasibleError(f"{fault}. Change the constraints or the objective.")
            safest.relaxed = f"{safest.relaxed} {fault}: the least risk was chosen.".strip()
            return safest
        if safest.upper < -_ZERO:
            riskless = prove(_without_risk(problem, setting), Guess(safest.x, None), search)
            if riskless.x is None or not riskless.acceptable:
                return riskless
            if -riskless.upper - hurdle > _ZERO:  # after costs, it may not be
                warn("ratio", _UNBOUNDED_RATIO)
                return riskless.restated(problem, riskless.gap * unit, safest, riskless)

        def ratio_at(x: Array) -> float:
            return (-problem.value(x) - hurdle) / max(setting.surface.evaluate(x)[0], _ZERO)

        if safest.upper > _ZERO and ratio_at(safest.x) > ratio_at(last.x):
            last = safest
        best, ratio, risk, gain = last, 0.0, 1.0, np.inf
        for _ in range(50):
            assert last.x is not None
            value, net = setting.surface.evaluate(last.x)[0], -problem.value(last.x) - hurdle
            if value <= _ZERO or net <= (ratio + 1e-9) * value:
                break
            best, ratio, risk = last, net / value, value
            last = prove(_with_risk(problem, setting, ratio), Guess(last.x, value), search)
            if last.x is None or not last.acceptable:
                return last
            gain = -last.lower * last.problem.unit / unit - hurdle
        # Near a riskless portfolio that earns nothing, such as the benchmark, a ratio is rounding error.
        return best.restated(problem, max(gain, 0) / max(safest.lower, risk / 100), safest, last)


def _without_risk(problem: Problem, setting: Setting) -> Problem:
    """Return the problem among the portfolios that have no more risk than cash."""
    cap = Cap(setting.surface, 0.0, setting.sample.scale)
    source = Source('maximize="ratio"', False, "the least risk over cash is {:.3g}".format)
    return replace(problem, limits=(*problem.limits, cap), sources=(*problem.sources, source))


def _with_risk(problem: Problem, setting: Setting, aversion: float) -> Problem:
    """The problem with `aversion` times the risk added to its goal."""
    weight, cost, slope = aversion * setting.sample.scale / problem.unit, problem.cost, problem.goal.gradient
    if not weight:
        return problem
    if slope is not None and weight > 0.01:  # a risk plus a cost, which the fast methods take
        cost = cost or Polyhedral.score(slope)
        cost = replace(cost, slope=slope / weight, rates=cost.rates / weight)
        return replace(problem, goal=setting.surface, cost=cost, unit=problem.unit * weight)
    size = max(weight, 1)
    goal = Sum([(1 / size, problem.goal), (weight / size, setting.surface)])
    return replace(
        problem, goal=goal, cost=cost and replace(cost, rates=cost.rates / size), unit=problem.unit * size
    )


def read_objective(given: Maximize | None, aversion: float | None = None) -> Objective:
    """The objective that the arguments stand for."""
    if aversion is not None:
        if given is None or isinstance(reward := read_objective(given), Ratio):
            raise InputError(
                'risk_aversion needs a reward to set the risk against: maximize="mean", or scores.'
            )
        return RiskAverse(reward, aversion)
    if given is None or isinstance(given, Objective):
        return given or LeastRisk()
    if not isinstance(given, str):
        return Expression(given) if callable(given) else Scores(given)
    if given not in ("mean", "ratio"):
        raise InputError(f'maximize must be "mean", "ratio", scores by ticker or a function, not {given!r}.')
    return Mean() if given == "mean" else Ratio()
