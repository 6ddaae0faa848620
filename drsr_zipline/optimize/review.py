"""Warnings about a solve whose input may mean something else, or whose answer may not be the one meant.

Each threshold trades false alarms against missed mistakes. `docs/guides/warnings.md` states them for users.
"""

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from drsr_zipline.optimize.constraints.base import Constraint, Setting, collect_bounds
from drsr_zipline.optimize.leverage import leverage_warning
from drsr_zipline.optimize.measure import Measure
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.user_cvxpy import UserGoal
from drsr_zipline.optimize.staleness import MAX_MISSING, stale, ticks_slowly
from drsr_zipline.risk.annual_means import look_annual
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing

# Returns of exactly 0.
_FEWEST_ZEROS = 10  # fewer show no pattern. The window must have twice as many rows.
_FEWEST_ASSETS = 3  # one or two assets may well stand still together on a trading day
_STILL_ROWS_SHARE = 0.1  # weekends are 2 in 7 of a calendar's rows, well above this
_ZEROS_SHARE = 0.25  # of one asset's returns. A traded asset closes unchanged now and then, but not so often.
_CASH_NAME = re.compile(
    r"""
    .* (cash | risk.?free | money) .*     # any name with one of these words in it
    | rf                                  # the usual short name of the risk-free rate
    | usd | eur | gbp | jpy | chf         # a currency
    """,
    re.IGNORECASE | re.VERBOSE,
)

# Holdings that are not weights. Weights drift between rebalances, so these leave plenty of room.
_MOST_GROSS_MULTIPLE = 3  # of the leverage allowed
_MOST_EXCESS_NET = 0.9  # over the highest net exposure. Under 1, to catch a share each of two assets.
_LARGEST_WEIGHT = 10  # ten times the capital in one asset, whatever leverage is allowed

_TARGET_SUM_TOLERANCE = 0.01  # weights that were rounded for print still add up to 1 within this
_NO_EXPOSURE = 1e-4  # a portfolio whose gross exposure is under 1 bp holds nothing

# Returns that seldom reach the loss's kink.
_FEWEST_ROWS_FOR_VOLATILITY = 30  # a shorter window is too often calm by chance
_CALM_SHARE_OF_KINK = 0.8  # with a lower volatility, most returns fall short of the kink
_RISKLESS_DIVISOR = 100  # with a volatility this many times below the kink, there is no risk to ignore
_DIVERSIFICATION = 2  # those two suit single assets, so a whole portfolio's volatility counts double


def review_window(window: Sample) -> None:
    """Warn of returns of exactly 0, which pass for safety but often stand for closes carried forward."""
    row_count, asset_count = window.returns.shape
    zeros = np.flatnonzero(window.returns == 0)
    if row_count < 2 * _FEWEST_ZEROS or len(zeros) < _FEWEST_ZEROS:
        return

    zeros_by_row = np.bincount(zeros // asset_count, minlength=row_count)
    is_still = zeros_by_row == asset_count
    if is_still.all():  # there is nothing but cash
        return
    if asset_count >= _FEWEST_ASSETS and is_still.sum() >= max(_STILL_ROWS_SHARE * row_count, _FEWEST_ZEROS):
        text = f"No asset moves in {is_still.mean():.0%} of the rows, which understates risk."
        warn("still", f"{text} Drop weekends and holidays.")

    zeros_by_asset = np.bincount(zeros % asset_count)
    stale_tickers = _find_stale_tickers(window, ~is_still, zeros_by_asset)
    if stale_tickers:
        warn(
            "stale",
            f"Many returns of {listing(stale_tickers)} are exactly 0. Stale closes look safer than the asset "
            "is: leave it out, or use a longer period.",
            stale_tickers,
        )


def _find_stale_tickers(window: Sample, is_open: np.ndarray, zeros_by_asset: np.ndarray) -> list[Hashable]:
    """Return the tickers that too often stand still on the rows where `is_open` says that others move."""
    # This runs on every solve, so only the assets that have enough zeros get a closer look.
    enough_zeros = max(_FEWEST_ZEROS, MAX_MISSING * np.count_nonzero(is_open))
    suspects = np.flatnonzero(zeros_by_asset >= enough_zeros)
    if not suspects.size:
        return []

    returns = window.returns[np.ix_(is_open, suspects)]
    has_many_zeros = (returns == 0).mean(axis=0) > _ZEROS_SHARE
    has_long_runs = stale(returns).mean(axis=0) > MAX_MISSING
    looks_stale = has_many_zeros | has_long_runs

    tickers = window.assets[suspects[looks_stale]].tolist()
    return [
        ticker
        for ticker, column in zip(tickers, returns.T[looks_stale], strict=True)
        if not _is_like_cash(ticker, column)
    ]


def _is_like_cash(ticker: object, returns: Array) -> bool:
    """Tell whether an asset's zeros are real: it is a bill fund, or a column of zeros meant as cash."""
    if ticks_slowly(returns):
        return True
    if returns.any():
        return False
    # A column of an array has only a number for a name, and so cannot say that it is cash. Assume so.
    return not isinstance(ticker, str) or bool(_CASH_NAME.fullmatch(ticker))


def review_holdings(setting: Setting) -> None:
    """Warn of holdings so large that they must be share counts, sums of money or percentages."""
    weights = setting.holdings.weights
    if weights is None:
        return
    net = float(weights.sum())
    gross = float(np.abs(weights).sum()) + setting.holdings.leaving
    highest_net = max(setting.region.net[1], 1)
    if (
        gross > _MOST_GROSS_MULTIPLE * setting.region.leverage
        or net > highest_net + _MOST_EXCESS_NET
        or weights.max() > _LARGEST_WEIGHT
    ):
        warn(
            "holdings",
            f"The holdings come to {gross:,.6g} times the capital. They must be weights: divide the value of "
            "each position by the portfolio's.",
        )


def review_target(target: Array, constraints: Sequence[Constraint], setting: Setting) -> None:
    """Warn of a target that may be in percent, or that breaks a default which the user never wrote down.

    The defaults are that a portfolio is long-only and fully invested.
    """
    too_large = leverage_warning(target, "The target", allowed=setting.region.leverage)
    if too_large:
        warn("target size", too_large)

    outline = collect_bounds(constraints, setting.sample)
    has_default_net = outline.net is None
    if has_default_net and abs(target.sum() - 1) > _TARGET_SUM_TOLERANCE:
        text = f"The target adds up to {target.sum():.3g}, and the weights must add up to 1 by default."
        warn("target sum", f"{text} Add an Exposure, such as Exposure(net=(0, 1)).")

    has_gross_limit = outline.gross != np.inf  # which allows short positions
    has_default_floor = np.isnan(outline.lower)
    if not has_gross_limit and (target[has_default_floor] < 0).any():
        text = "The target sells short, and portfolios are long-only by default."
        warn("target shorts", f"{text} Add Exposure(net=..., gross=...).")


def review_cost(problem: Problem, setting: Setting) -> None:
    """Warn if a trading cost comes off scores that are far larger than a return, and so does nothing."""
    goal = problem.goal
    sample = setting.sample
    if problem.cost is None or goal is setting.surface:
        return

    if goal.gradient is not None:
        rewards = -goal.gradient * problem.unit
    elif isinstance(goal, UserGoal):  # it has no score for each asset, so its overall size stands in
        rewards = np.full(len(sample.assets), problem.unit)
    else:
        return
    if look_annual(rewards, sample):
        warn(
            "cost",
            f"The trading cost all but vanishes beside scores of up to {np.abs(rewards).max():.3g}, where a "
            f"row's volatility is about {sample.scale:.2g}. Give the expected returns of one row, or use "
            "MaxTurnover.",
        )


def review_solution(solution: Solution, setting: Setting, constraints: Iterable[Constraint]) -> None:
    """Warn of an answer that holds nothing or whose risk the loss ignores, and let each constraint warn."""
    weights = solution.weights.to_numpy()
    if setting.measure.benchmark is not None:
        _review_active_returns(weights, setting)
    elif solution.path != "target":  # a target that was left as it is was not chosen by its risk
        _review_weights(weights, setting)

    for constraint in constraints:
        constraint.review(solution.risk_over_cash, setting)


def _review_active_returns(weights: Array, setting: Setting) -> None:
    """Warn if the returns over the benchmark are too small for the loss to see their risk."""
    over_benchmark = Measure(setting.measure.benchmark)
    active_returns = over_benchmark.returns(setting.sample, weights[None])
    volatility = _DIVERSIFICATION * float(active_returns.std())
    _review_kink(volatility, "The returns over the benchmark are small", setting)


def _review_weights(weights: Array, setting: Setting) -> None:
    """Warn if the answer holds nothing, or holds assets too calm for the loss to see their risk."""
    sample = setting.sample
    sizes = np.abs(weights)
    gross = float(sizes.sum())
    if gross < _NO_EXPOSURE:
        warn(
            "nothing",
            "The best portfolio holds nothing, since the constraints allow that and it has the least risk. "
            "Add MinMeanReturn or an objective, or fix the net exposure.",
        )
    elif len(weights) > 1:
        volatility_of_held = float(sizes @ sample.volatility) / gross
        volatility = min(volatility_of_held, sample.scale)
        _review_kink(volatility, f"These assets move by about {volatility:.2%} a row", setting)


def _review_kink(volatility: float, cause: str, setting: Setting) -> None:
    """Warn if assets of this volatility seldom reach the kink of the loss that is nearest to cash.

    Short of its kinks a loss is a straight line, and under that the risk is only minus the mean.
    """
    sample = setting.sample
    if len(sample.returns) < _FEWEST_ROWS_FOR_VOLATILITY:
        return
    curve = setting.risk.loss.curve(setting.risk.level, sample.scale)
    kink = float(np.abs(curve.kinks).min(initial=np.inf)) * sample.scale
    if kink / _RISKLESS_DIVISOR < volatility < _CALM_SHARE_OF_KINK * kink:
        warn(
            "calm",
            f"{cause}, and seldom reach the loss's kink, {kink:.2%} from cash. So it all but ignores their "
            "risk. Use Expectile(0.9), which has no scale.",
        )
