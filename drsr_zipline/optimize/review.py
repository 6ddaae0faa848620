"""Warnings about a solve whose input may mean something else, or whose answer may not be the one meant."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from drsr_zipline.optimize.constraints.base import Constraint, Setting
from drsr_zipline.optimize.leverage import leverage_warning
from drsr_zipline.optimize.measure import Measure
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.region import RegionBuilder
from drsr_zipline.optimize.solver.written import UserGoal
from drsr_zipline.optimize.staleness import MAX_MISSING, stale, ticks_slowly
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing

_FEWEST = 10  # flat rows that can show a pattern
_CASH = re.compile(r"(?i).*(cash|risk.?free|money).*|rf|usd|eur|gbp|jpy|chf")


def review_window(window: Sample) -> None:
    """Returns of exactly 0 pass for safety, and often stand for closes that were carried forward."""
    zeros, (rows, assets) = np.flatnonzero(window.returns == 0), window.returns.shape
    if rows < 2 * _FEWEST or len(zeros) < _FEWEST:
        return
    still = np.bincount(zeros // assets, minlength=rows) == assets
    if assets > 2 and max(0.1 * rows, _FEWEST) <= still.sum() < rows:
        text = f"No asset moves in {still.mean():.0%} of the rows, which understates risk."
        warn("still", f"{text} Drop weekends and holidays.")
    enough = max(_FEWEST, MAX_MISSING * (rows - np.count_nonzero(still)))
    if still.all() or not (many := np.flatnonzero(np.bincount(zeros % assets) >= enough)).size:
        return
    returns = window.returns[np.ix_(~still, many)]
    often = ((returns == 0).mean(axis=0) > 0.25) | (stale(returns).mean(axis=0) > MAX_MISSING)
    names = [
        name
        for name, column in zip(window.assets[many[often]].tolist(), returns.T[often], strict=True)
        if not ticks_slowly(column) and (column.any() or not _is_cash(name))
    ]
    if names:
        warn(
            "stale",
            f"Many returns of {listing(names)} are exactly 0. Stale closes look safer than the asset is: "
            "leave it out, or use a longer period.",
            names,
        )


def review_solution(solution: Solution, setting: Setting, constraints: Iterable[Constraint]) -> None:
    curve = setting.risk.loss.curve(setting.risk.level, setting.sample.scale)
    x, sample = solution.weights.to_numpy(), setting.sample
    if setting.measure.benchmark is None and solution.path != "target":
        _review_weights(x, curve, sample)
    elif setting.measure.benchmark is not None:
        active = Measure(setting.measure.benchmark).returns(sample, x[None])
        _review_kink(2 * float(active.std()), "The returns over the benchmark are small", curve, sample)
    for constraint in constraints:
        constraint.review(solution.risk_over_cash, setting)


def review_target(target: Array, constraints: Sequence[Constraint], setting: Setting) -> None:
    """A target may break the defaults, long-only and fully invested, which nobody wrote down."""
    if text := leverage_warning(target, "The target", setting.region.leverage):
        warn("target size", text)
    outline = RegionBuilder(setting.sample.assets)
    for constraint in constraints:
        constraint.shape(outline, setting.sample)
    if outline.net is None and abs(target.sum() - 1) > 0.01:
        text = f"The target adds up to {target.sum():.3g}, and the weights must add up to 1 by default."
        warn("target sum", f"{text} Add an Exposure, such as Exposure(net=(0, 1)).")
    if outline.gross == np.inf and (target[np.isnan(outline.lower)] < 0).any():
        text = "The target sells short, and portfolios are long-only by default."
        warn("target shorts", f"{text} Add Exposure(net=..., gross=...).")


def review_cost(problem: Problem, setting: Setting) -> None:
    """A cost comes off the reward, so it does nothing against scores that are far larger than a return."""
    goal, sample = problem.goal, setting.sample
    if problem.cost is None or goal is setting.surface:
        return
    if goal.gradient is not None:
        rewards = -goal.gradient * problem.unit
    elif isinstance(goal, UserGoal):
        rewards = np.full(len(sample.assets), problem.unit)
    else:
        return
    if sample.too_large_for_means(rewards):
        warn(
            "cost",
            f"The trading cost all but vanishes beside scores of up to {np.abs(rewards).max():.3g}, where a "
            f"row's volatility is about {sample.scale:.2g}. Give the expected returns of one row, or use "
            "MaxTurnover.",
        )


def review_holdings(setting: Setting) -> None:
    """Share counts, sums of money and percentages add up to far more than weights can."""
    held, region = setting.holdings, setting.region
    if held.weights is None:
        return
    total, gross = float(held.weights.sum()), float(np.abs(held.weights).sum()) + held.leaving
    if gross > 3 * region.leverage or total > max(region.net[1], 1) + 0.9 or held.weights.max() > 10:
        warn(
            "holdings",
            f"The holdings come to {gross:,.6g} times the capital. They must be weights: divide the value of "
            "each position by the portfolio's.",
        )


def _review_weights(x: Array, curve: Curve, sample: Sample) -> None:
    """The answer may be to hold nothing, or come from a loss that is a straight line on these returns."""
    if (gross := float(np.abs(x).sum())) < 1e-4:
        warn(
            "nothing",
            "The best portfolio holds nothing, since the constraints allow that and it has the least risk. "
            "Add MinMeanReturn or an objective, or fix the net exposure.",
        )
    elif len(x) > 1:
        volatility = min(float(np.abs(x) @ sample.volatility) / gross, sample.scale)
        _review_kink(volatility, f"These assets move by about {volatility:.2%} a row", curve, sample)


def _review_kink(volatility: float, cause: str, curve: Curve, sample: Sample) -> None:
    kink = float(np.abs(curve.kinks).min(initial=np.inf)) * sample.scale
    if len(sample.returns) >= 30 and kink / 100 < volatility < 0.8 * kink:
        warn(
            "calm",
            f"{cause}, and seldom reach the loss's kink, {kink:.2%} from cash. So it all but ignores their "
            "risk. Use Expectile(0.9), which has no scale.",
        )


def _is_cash(name: object) -> bool:
    """Whether a column of zeros seems to be meant as cash."""
    return not isinstance(name, str) or bool(_CASH.fullmatch(name))
