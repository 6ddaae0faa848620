"""The two ends of a solve: from what the user asked to the solver's problem, and from its proof back."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple, NoReturn

import numpy as np
import pandas as pd

from drsr_zipline.errors import SolverError
from drsr_zipline.optimize.calibration import Calibration
from drsr_zipline.optimize.constraints.base import Constraint, Setting
from drsr_zipline.optimize.costs import TradingCost
from drsr_zipline.optimize.objectives import Objective
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.optimize.solver.problem import Cardinality, LimitSource, Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array
from drsr_zipline.warning import warn

# A failed solve is blamed on a gain of over 100%, if that is also this many times the window's volatility.
_WILD_MULTIPLE = 100


class WarmStart(NamedTuple):
    """An earlier answer to start a solve from: its weights `x` on its `assets`, and its risk over cash."""

    assets: pd.Index
    x: Array
    risk: float

    @staticmethod
    def after(solution: Solution) -> "WarmStart":
        """Return the start that a solution gives the next solve."""
        weights = solution.weights.to_numpy(copy=True)  # the user may change the solution's own
        return WarmStart(solution.weights.index, weights, solution.risk_over_cash)

    def weights_on(self, assets: pd.Index) -> Array:
        """Return the earlier weights on these assets, with 0 for a new one."""
        if self.assets.equals(assets):
            return self.x
        positions = self.assets.get_indexer(assets)  # -1 for a new asset
        return np.where(positions >= 0, self.x[positions], 0.0)


def initial_guess(start: WarmStart | None, setting: Setting) -> Guess:
    """Return where the solver should start: at the earlier answer, or else at equal weights."""
    sample = setting.sample
    if start is not None:
        earlier_weights = start.weights_on(sample.assets)
        if earlier_weights.any():
            return Guess(setting.region.clip(earlier_weights), start.risk / sample.scale)

    asset_count = len(sample.assets)
    equal_weights = np.full(asset_count, 1 / asset_count)
    return Guess(setting.region.clip(equal_weights), None)


def formulate(
    setting: Setting, constraints: Sequence[Constraint], objective: Objective, cost: TradingCost | None = None
) -> Problem:
    """Return the solver's problem on one window.

    In the weights x, it is

        minimise    the objective's goal(x) + cost(x)
        subject to  x in the region, from each constraint's `shape`
                    each constraint's `limit`
                    the number and sizes of the positions, from each constraint's `counting`.
    """
    limits = []
    sources = []
    for constraint in constraints:
        limit = constraint.limit(setting)
        if limit is not None:
            describe_reachable = partial(constraint.reachable, setting=setting)
            limits.append(limit)
            sources.append(LimitSource(constraint, constraint.can_relax, describe_reachable))

    goal, unit = objective.goal(setting)
    cost_term = cost.term(setting.sample, setting.holdings.or_cash, unit) if cost else None
    return Problem(
        goal=goal,
        region=setting.region,
        limits=tuple(limits),
        cost=cost_term,
        unit=unit,
        sources=tuple(sources),
        counting=_combine_cardinality(constraints, setting),
    )


def _combine_cardinality(constraints: Sequence[Constraint], setting: Setting) -> Cardinality | None:
    """Return the strictest of the limits on the number and sizes of positions, or None if there are none."""
    names = []
    counts = []
    sizes = []
    for constraint in constraints:
        counting = constraint.counting(setting)
        if counting:
            most_positions, least_sizes = counting
            names.append(str(constraint))
            counts.append(most_positions)
            sizes.append(least_sizes)
    if not names:
        return None

    joint_name = " with ".join(dict.fromkeys(names))  # constraints that hold tables may share a name
    return Cardinality(min(counts), np.max(sizes, axis=0), joint_name, setting.sample.returns)


def certify(proof: Proof, setting: Setting, calibration: Calibration | None = None) -> Solution:
    """Return the solution, in the user's units, or raise if the proof is not good enough."""
    weights = proof.x
    if weights is None or not proof.acceptable:
        _raise_unproven(proof, setting)

    risk = setting.risk
    sample = setting.sample
    problem = proof.problem
    gap = proof.gap * problem.unit
    if proof.timed_out:
        text = f"The time limit ended the search over holdings at a gap of {gap:.2g}"
        warn("time limit", f"{text}, so a better portfolio may exist. Raise time_limit to narrow it.")

    if problem.goal is setting.surface:  # the goal was the risk, so the proof has evaluated it already
        scaled_risk = proof.value
        cut = proof.witness()
    else:
        scaled_risk, cut = setting.surface.evaluate(weights)
    risk_over_cash = sample.scale * risk.finite(scaled_risk)
    payoff_mean = _mean_of_payoff(weights, setting)

    assert isinstance(risk.radius, float)  # any rule has chosen it by now
    return Solution(
        weights=pd.Series(weights, sample.assets, name="weight", copy=False),
        risk=risk.cash + risk_over_cash,
        gap=gap,
        radius=risk.radius,
        path=proof.method,
        relaxed=proof.relaxed,
        _cash=risk.cash,
        _sample=sample,
        _cut=cut,
        cost=problem.cost.distance_at(weights) * problem.unit if problem.cost else 0.0,
        optimal=not proof.timed_out,
        limits=calibration.states(problem, setting, weights, risk_over_cash) if calibration else {},
        _payoff_mean=payoff_mean,
    )


def _mean_of_payoff(weights: Array, setting: Setting) -> float | None:
    """Return the payoff's mean at these weights, or None if there is no payoff."""
    if setting.measure.payoff is None:
        return None
    minus_scaled_mean, _ = setting.measure.minus_mean(setting.sample).evaluate(weights)
    return -setting.sample.scale * minus_scaled_mean


def _raise_unproven(proof: Proof, setting: Setting) -> NoReturn:
    """Raise the error that best explains why no portfolio was proved optimal."""
    if proof.inside is not None:
        # Some weights do meet the constraints. If their risk is infinite, that is the likely cause.
        scaled_risk, _ = setting.surface.evaluate(proof.inside)
        setting.risk.finite(scaled_risk)  # raises if it is infinite
    if proof.timed_out:
        raise SolverError("The time ran out before any holdings met the constraints. Raise time_limit.")
    gap = proof.gap * proof.problem.unit
    remedy = _suggest_remedy(setting.sample)
    raise SolverError(f"No solver proved a portfolio optimal (the best gap was {gap:.2g}). {remedy}")


def _suggest_remedy(sample: Sample) -> str:
    """Return advice for a failed solve, which names a wild return if there is one."""
    row, column = np.unravel_index(np.abs(sample.returns).argmax(), sample.returns.shape)
    largest_return = sample.returns[row, column]
    if largest_return > max(1, _WILD_MULTIPLE * sample.scale):
        asset = sample.assets.tolist()[column]
        return f"Check a wild return: {largest_return:g} for {asset!r} at row {sample.index[row]}."
    return "Try another radius, a less steep loss, or constraints that leave more room."
