"""Solve one window at a known radius."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, SolverError
from ..risk.ambiguity.base import Surface
from ..risk.arguments import by_asset, listing
from ..risk.sample import Sample
from ..risk.shortfall import ShortfallRisk
from . import paths
from .constraints import Constraint, Setting
from .costs import TradingCost
from .doubts import review_holdings, review_weights
from .feasibility import MARGINS, reconcile
from .holdings import Holdings
from .problem import ACCEPT, AIM, Guess, Problem, Proof
from .region import Outline, Region
from .solution import Solution
from .steps import require_means
from .terms import Affine
from .written import Negated, build


class Task(NamedTuple):
    """What is asked on a window, apart from the risk."""

    constraints: Sequence[Constraint]
    holdings: Holdings
    maximize: Any = None
    relax: bool = False
    fast: bool = True
    aim: float = AIM
    cost: TradingCost | None = None


class Start(NamedTuple):
    """All that a solve takes from an earlier one: its weights and its risk over cash."""

    assets: pd.Index
    x: np.ndarray
    risk: float

    @staticmethod
    def after(solution: Solution) -> "Start":
        return Start(solution.weights.index, solution.weights.to_numpy(copy=True), solution.risk_over_cash)


def solve_window(risk: ShortfallRisk, sample: Sample, task: Task, start: Start | None) -> Solution:
    surface, held = risk.surface(sample), task.holdings
    outline = Outline(sample.assets)
    for constraint in task.constraints:
        constraint.shape(outline, sample)
    region = outline.region(held.frozen, held.or_cash)
    setting = Setting(sample, risk, surface, held.weights, held.leaving, region)
    review_holdings(held, region, sample)
    if unmet := outline.broken_by(held.frozen, held.or_cash):
        sample.doubt("frozen", f"Held outside their Bounds, as they cannot trade: {listing(unmet)}.", unmet)
    limits = [(c, limit) for c in task.constraints if (limit := c.limit(setting)) is not None]
    goal, unit = (surface, sample.scale) if task.maximize is None else _reward(task.maximize, sample)
    guess, accept = _guess(start, sample, region) if task.fast else None, max(ACCEPT, task.aim)
    cost = task.cost.term(sample, held.or_cash, unit) if task.cost else None

    proof, relaxed = Proof(Problem(goal, region, tuple(limit for _, limit in limits), cost), task.aim), ""
    path = paths.solve(proof, guess)
    for margin in MARGINS if proof.gap > accept and limits else ():
        eased, relaxed = reconcile(region, limits, setting, task.relax, margin, guess)
        proof = Proof(replace(proof.problem, limits=eased), task.aim)
        path = paths.solve(proof, guess)
        if proof.gap <= accept or not relaxed:
            break
    if proof.x is None:
        anywhere = Proof(replace(proof.problem, goal=Affine(np.zeros(len(sample.assets)))))
        paths.solve(anywhere, None)
        if anywhere.x is not None:
            risk.finite(surface.evaluate(anywhere.x)[0])
            proof.rescue(anywhere.x)
    if proof.x is None or proof.gap > accept:
        raise SolverError(
            f"No solver setting proved a portfolio optimal (the best gap was {proof.gap * unit:.2g}). "
            + _remedy(sample)
        )
    value, cut = (proof.value, proof.witness()) if task.maximize is None else surface.evaluate(proof.x)
    assert isinstance(risk.radius, float)
    review_weights(proof.x, risk.loss.curve(risk.level, sample.scale), sample)
    for constraint in task.constraints:
        constraint.review(sample.scale * value, setting)
    return Solution(
        weights=pd.Series(proof.x, sample.assets, name="weight"),
        risk=risk.cash + sample.scale * risk.finite(value),
        gap=proof.gap * unit,
        radius=risk.radius,
        path=path,
        relaxed=relaxed,
        _cash=risk.cash,
        _sample=sample,
        _cut=cut,
        cost=cost.evaluate(proof.x)[0] * unit if cost else 0.0,
    )


def _remedy(sample: Sample) -> str:
    row, column = np.unravel_index(np.abs(sample.returns).argmax(), sample.returns.shape)
    if (size := sample.returns[row, column]) > max(1, 100 * sample.scale):
        asset = sample.assets.tolist()[column]
        return f"Check a wild return: {size:g} for {asset!r} at row {sample.index[row]}."
    return "Try another radius, a less steep loss, or constraints that leave more room."


def _guess(start: Start | None, sample: Sample, region: Region) -> Guess:
    if start is not None:
        x = start.x
        if not start.assets.equals(sample.assets):
            x = np.append(x, 0)[start.assets.get_indexer(sample.assets)]
        if x.any():
            return Guess(region.clip(x), start.risk / sample.scale)
    return Guess(region.clip(np.full(len(sample.assets), 1 / len(sample.assets))), None)


def _reward(maximize: Any, sample: Sample) -> tuple[Surface, float]:
    """Minus what is to be maximised, scaled to about 1, and that scale."""
    if isinstance(maximize, str):
        require_means(sample, 'maximize="mean"')
        return Affine(-sample.mean / sample.scale), sample.scale
    if callable(maximize):
        goal = Negated(build(maximize, sample))
        return goal, goal.unit
    scores = by_asset(maximize, sample.assets, "The scores to maximize", absent=sample.absent)
    if not np.isfinite(unit := float(np.abs(scores).max()) or 1.0):
        raise InputError("The scores to maximize must be finite.")
    return Affine(-scores / unit), unit
