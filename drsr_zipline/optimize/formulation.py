"""From what the user asked to the solver's problem, and from its proof to a solution."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.errors import SolverError
from drsr_zipline.optimize.calibration import Calibration
from drsr_zipline.optimize.constraints.base import Constraint, Setting
from drsr_zipline.optimize.costs import TradingCost
from drsr_zipline.optimize.objectives import Objective
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.optimize.solver.problem import Cardinality, Problem, Source
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array
from drsr_zipline.warning import warn


class WarmStart(NamedTuple):
    """All that a solve takes from an earlier one: its weights and its risk over cash."""

    assets: pd.Index
    x: Array
    risk: float

    @staticmethod
    def after(solution: Solution) -> "WarmStart":
        return WarmStart(
            solution.weights.index, solution.weights.to_numpy(copy=True), solution.risk_over_cash
        )


def guess(start: WarmStart | None, setting: Setting) -> Guess:
    """The earlier answer on this window's assets, or else equal weights."""
    assets = setting.sample.assets
    if start is not None:
        x = (
            start.x
            if start.assets.equals(assets)
            else np.append(start.x, 0)[start.assets.get_indexer(assets)]
        )
        if x.any():
            return Guess(setting.region.clip(x), start.risk / setting.sample.scale)
    return Guess(setting.region.clip(np.full(len(assets), 1 / len(assets))), None)


def formulate(
    setting: Setting, constraints: Sequence[Constraint], objective: Objective, cost: TradingCost | None = None
) -> Problem:
    """The problem on one window."""
    pairs = [(each, limit) for each in constraints if (limit := each.limit(setting)) is not None]
    sources = tuple(
        Source(each, each.is_target, partial(each.reachable, setting=setting)) for each, _ in pairs
    )
    goal, unit = objective.goal(setting)
    charge = cost.term(setting.sample, setting.holdings.or_cash, unit) if cost else None
    counting = None
    if counts := {str(each): found for each in constraints if (found := each.counting(setting))}:
        most, least = zip(*counts.values(), strict=True)
        counting = Cardinality(
            min(most), np.max(least, axis=0), " with ".join(counts), setting.sample.returns
        )
    return Problem(goal, setting.region, tuple(limit for _, limit in pairs), charge, unit, sources, counting)


def certify(proof: Proof, setting: Setting, calibration: Calibration | None = None) -> Solution:
    """The solution, if the proof is good enough."""
    risk, sample, problem = setting.risk, setting.sample, proof.problem
    if proof.x is None or not proof.acceptable:
        if proof.inside is not None:
            risk.finite(setting.surface.evaluate(proof.inside)[0])
        if proof.timed_out:
            raise SolverError("The time ran out before any holdings met the constraints. Raise time_limit.")
        raise SolverError(
            f"No solver proved a portfolio optimal (the best gap was {proof.gap * problem.unit:.2g}). "
            + _remedy(sample)
        )
    optimal = not proof.timed_out
    if not optimal:
        text = f"The time limit ended the search over holdings at a gap of {proof.gap * problem.unit:.2g}"
        warn("time limit", f"{text}, so a better portfolio may exist. Raise time_limit to narrow it.")
    least_risk = problem.goal is setting.surface
    value, cut = (proof.value, proof.witness()) if least_risk else setting.surface.evaluate(proof.x)
    assert isinstance(risk.radius, float)
    payoff_mean = None
    if setting.measure.payoff is not None:
        payoff_mean = -sample.scale * setting.measure.minus_mean(sample).evaluate(proof.x)[0]
    return Solution(
        weights=pd.Series(proof.x, sample.assets, name="weight", copy=False),
        risk=risk.cash + sample.scale * risk.finite(value),
        gap=proof.gap * problem.unit,
        radius=risk.radius,
        path=proof.method,
        relaxed=proof.relaxed,
        _cash=risk.cash,
        _sample=sample,
        _cut=cut,
        cost=problem.cost.distance_at(proof.x) * problem.unit if problem.cost else 0.0,
        optimal=optimal,
        limits=calibration.states(problem) if calibration else {},
        _payoff_mean=payoff_mean,
    )


def _remedy(sample: Sample) -> str:
    row, column = np.unravel_index(np.abs(sample.returns).argmax(), sample.returns.shape)
    if (size := sample.returns[row, column]) > max(1, 100 * sample.scale):
        asset = sample.assets.tolist()[column]
        return f"Check a wild return: {size:g} for {asset!r} at row {sample.index[row]}."
    return "Try another radius, a less steep loss, or constraints that leave more room."
