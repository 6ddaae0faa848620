"""Which charts a report has, the series that they show, and the colour of each run."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple, TypeAlias

import empyrical
import numpy as np
import pandas as pd

from drsr_zipline.report import records
from drsr_zipline.report.render.charts import style
from drsr_zipline.report.render.charts.certificate_chart import draw_certificates
from drsr_zipline.report.render.charts.holdings_chart import draw_holdings
from drsr_zipline.report.render.charts.line_chart import (
    AS_BASIS_POINTS,
    AS_NUMBER,
    AS_PERCENT,
    AxisUnit,
    draw_lines,
)
from drsr_zipline.report.render.charts.promise_chart import Panel, draw_promises
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.sections.promise_checks import RATIO, PromiseCheck, format_figure
from drsr_zipline.report.sections.promises import LimitTrack
from drsr_zipline.report.sections.scorecard import Card
from drsr_zipline.report.stats.metrics import BASIS_POINTS
from drsr_zipline.risk.shortfall import ShortfallRisk

# Draws a chart whose data it already has, given a width in points.
ChartDrawer: TypeAlias = Callable[[int], style.Chart]

# The lengths of rolling windows, in sessions.
_MONTH = 21
_QUARTER = 63
_HALF_YEAR = 126
# A rolling line is computed on at most this many days, since each takes a search for a root.
_MOST_ROLLING_POINTS = 250

_FIGURE_WIDTH = 720  # in points, for a chart outside the page
_LIMIT_COLOURS = {"promised": "#d93a2f", "limit in force": "#b9c1cc"}


class _Scales(NamedTuple):
    """The unit of a promise's chart, and the factors to it from a rolling figure and from the promise."""

    unit: AxisUnit
    realised: float
    promised: float


class Gallery:
    """The charts of a report, each ready to be drawn at any width.

    Attributes
    ----------
    colours
        By the label of a run or rule. Of the SAA and equal weights that runs stored, only the first of each
        has a colour. The others are left out of the charts.
    overview
        The charts of all runs together, by title.
    promises
        By a strategy's label, the chart of its promised and realised risk beside SAA's.
    certificates, holdings
        The charts of each portfolio, by its label.
    limits
        The chart of each limit, by the label of its rule and its own name.
    """

    def __init__(
        self, lineup: Lineup, periods: pd.DataFrame, tracks: Mapping[str, list[LimitTrack]], cards: list[Card]
    ) -> None:
        self.colours = _assign_colours(lineup)
        self.overview = _overview_charts(lineup, self.colours)
        self.promises = {card.label: _promise_chart(card) for card in cards if promise_window(card)}
        self.certificates = _certificate_charts(periods, self.colours)
        self.limits = _limit_charts(tracks, self.colours)
        self.holdings = _holdings_charts(lineup, self.colours)

    def draw_all(self) -> dict[str, style.Chart]:
        """Return every chart by its title. The title is also drawn on it, since no page stands around it."""
        drawers = dict(self.overview)
        for label, draw in self.certificates.items():
            drawers[f"Certificate of {label}"] = draw
        for (label, limit_name), draw in self.limits.items():
            drawers[f"Limit on {limit_name} of {label}"] = draw
        for label, draw in self.holdings.items():
            drawers[f"Weights of {label}"] = draw

        charts = {}
        for label, draw in self.promises.items():
            charts[f"Promise of {label}"] = draw(_FIGURE_WIDTH)  # each of its panels has a title already
        for title, draw in drawers.items():
            chart = draw(_FIGURE_WIDTH)
            shown_title = style.fit_label(title, room=_FIGURE_WIDTH / 2)
            chart.axes[0].set_title(shown_title, loc="left", fontsize=13, color=style.INK)
            charts[title] = chart
        return charts


def rolling_window(lineup: Lineup) -> int:
    """Return the window of the chart of rolling risk: half a year, a month for short runs, or 0 for none."""
    longest_run = max(len(daily) for daily in lineup.daily.values())
    return _first_window_that_fits([_HALF_YEAR, _MONTH], longest_run)


def limit_window(track: LimitTrack) -> int:
    """Return the window of a limit's chart: a year, less for a short run, or 0 for none."""
    return _first_window_that_fits([track.rows_per_year, _QUARTER, _MONTH], len(track.levels))


def promise_window(card: Card) -> int:
    """Return the window of the chart of a strategy's main promise, as `limit_window` does."""
    if card.promise is None:
        return 0
    return _first_window_that_fits([card.promise.rows_per_year, _QUARTER, _MONTH], len(card.promise.days))


def _first_window_that_fits(windows: list[int], days: int) -> int:
    """Return the first window that takes at most half of the days, so that the line covers the other half."""
    for window in windows:
        if days >= 2 * window:
            return window
    return 0


def _assign_colours(lineup: Lineup) -> dict[str, str]:
    """Return by label the colour of each run that is drawn, and of each rule.

    Of the standard baselines with one key, the first gets that key's colour. The others are not drawn, unless
    they are backtests that the user gave.
    """
    strategy_colours = style.strategy_colours()
    unused_baseline_colours = dict(style.BASELINE_COLOURS)
    run_colours = {}
    for run in lineup.runs:
        key = run.baseline_key or ""
        if key in unused_baseline_colours:
            run_colours[run.label] = unused_baseline_colours.pop(key)
        elif run in lineup.backtests or key.startswith(records.OWN):
            run_colours[run.label] = next(strategy_colours)

    # The rules of one account share its colour.
    rule_colours = {portfolio.label: run_colours[portfolio.run.label] for portfolio in lineup.portfolios}
    return rule_colours | run_colours


def _overview_charts(lineup: Lineup, colours: Mapping[str, str]) -> dict[str, ChartDrawer]:
    """Return by title the charts that compare runs: wealth, drawdown and, if it fits, rolling risk."""
    window = rolling_window(lineup)
    wealth = {}
    drawdown = {}
    rolling_risk = {}
    for label, daily in lineup.daily.items():
        if label not in colours:
            continue
        returns = daily["returns"]
        wealth[label] = empyrical.cum_returns(returns, starting_value=1)
        # The 1 that was invested counts as a peak, so a loss on the first day is a drawdown.
        peak = wealth[label].cummax().clip(lower=1)
        drawdown[label] = wealth[label] / peak - 1
        if window and len(returns) >= window:
            rolling_risk[label] = _rolling_risk(returns, window, lineup.risk) * BASIS_POINTS

    charts: dict[str, ChartDrawer] = {
        "Wealth": partial(draw_lines, wealth, colours, unit=AS_NUMBER, allow_log_scale=True),
        "Drawdown": partial(draw_lines, drawdown, colours, unit=AS_PERCENT),
    }
    if window:
        charts["Rolling risk"] = partial(draw_lines, rolling_risk, colours, unit=AS_BASIS_POINTS)
    return charts


def _promise_chart(card: Card) -> ChartDrawer:
    """Return a chart of what a strategy and its SAA promised and realised, on a rolling window."""
    assert card.promise  # or it would have no window
    window = promise_window(card)
    panels = {card.label: _promise_panel(card.promise, window)}
    if card.saa_promise and len(card.saa_promise.days) >= window:
        panels[card.saa_heading] = _promise_panel(card.saa_promise, window)
    promised_name = "certified" if card.promise.is_certificate else "promised"
    unit = _scales_of(card.promise).unit
    return partial(draw_promises, panels, promised_name=promised_name, unit=unit)


def _promise_panel(check: PromiseCheck, window: int) -> Panel:
    """Return the realised risk in each window, beside the mean of what was promised for the same days."""
    # The first windows are shorter, or an overrun at the start of a run would count and never be seen.
    shortest = min(window, _QUARTER)
    scales = _scales_of(check)
    realised = _rolling_risk(check.days["returns"], window, check.risk, shortest=shortest) * scales.realised
    mean_promises = check.days["promised"].rolling(window, min_periods=shortest).mean()
    promised = mean_promises[realised.index] * scales.promised

    figure = format_figure(check.measure, check.interval)
    if not figure:
        return Panel(promised, realised, summary="in cash", short_summary="in cash")
    relation = "times" if check.measure == RATIO else "above"
    return Panel(promised, realised, f"risk was {figure} {relation} the {check.name}", short_summary=figure)


def _certificate_charts(periods: pd.DataFrame, colours: Mapping[str, str]) -> dict[str, ChartDrawer]:
    """Return by strategy a chart of its promised and realised risk in each holding period."""
    return {
        label: partial(draw_certificates, own_periods, colours[label])
        for label, own_periods in periods.groupby("strategy", sort=False)
    }


def _holdings_charts(lineup: Lineup, colours: Mapping[str, str]) -> dict[str, ChartDrawer]:
    """Return by label a chart of the holdings of each portfolio that has any."""
    charts: dict[str, ChartDrawer] = {}
    for portfolio in lineup.portfolios:
        weights = portfolio.weights
        if weights is None or weights.empty:
            continue
        radius = portfolio.rule.log["radius"] if portfolio.rule else pd.Series(dtype=float)
        last_day = portfolio.run.daily.index[-1]
        charts[portfolio.label] = partial(draw_holdings, weights, radius, last_day, colours[portfolio.label])
    return charts


def _limit_charts(
    tracks: Mapping[str, list[LimitTrack]], colours: Mapping[str, str]
) -> dict[tuple[str, str], ChartDrawer]:
    """Return a chart of each limit that was held for long enough, by its rule's label and its name."""
    charts = {}
    for label, own_tracks in tracks.items():
        for track in own_tracks:
            if limit_window(track):
                charts[label, track.name] = _limit_chart(track, colours[label])
    return charts


def _limit_chart(track: LimitTrack, colour: str) -> ChartDrawer:
    """Return a chart of what the rule and SAA realised on a rolling window, beside the limit."""
    rule_label, *baseline_labels = track.returns.columns
    run_colours = {rule_label: colour}
    if "SAA" in baseline_labels:
        run_colours["SAA"] = style.BASELINE_COLOURS["saa"]

    scales = _scales_of(track)
    lines = {}
    for label in run_colours:
        active_returns = track.returns[label] - track.levels["benchmark"]
        lines[label] = _rolling_risk(active_returns, limit_window(track), track.risk) * scales.realised
    for label, steps in _limit_steps(track.levels).items():
        lines[label] = steps * scales.promised
    return partial(draw_lines, lines, _LIMIT_COLOURS | run_colours, unit=scales.unit)


def _scales_of(promise: LimitTrack | PromiseCheck) -> _Scales:
    """Return how to draw a promise on risk or on volatility."""
    # A rolling figure is a row's. A promised risk is too, but a promised volatility is a year's.
    if promise.risk:
        return _Scales(AS_BASIS_POINTS, realised=BASIS_POINTS, promised=BASIS_POINTS)
    return _Scales(AS_PERCENT, realised=promise.rows_per_year**0.5, promised=1.0)


def _limit_steps(levels: pd.DataFrame) -> dict[str, pd.Series]:
    """Return the promise as a line, and also the limit in force if that ever differed from it.

    The lines are flat between rebalances, so they need only their ends and the days on both sides of a step.
    """
    has_changed = levels[["promised", "in_force"]].diff().any(axis=1)
    is_before_change_or_last = has_changed.shift(-1, fill_value=True)
    is_first = levels.index == levels.index[0]
    corners = levels[has_changed | is_before_change_or_last | is_first]

    lines = {"promised": corners["promised"]}
    if (levels["in_force"] != levels["promised"]).any():
        lines["limit in force"] = corners["in_force"]
    return lines


def _rolling_risk(
    returns: pd.Series, window: int, risk: ShortfallRisk | None, *, shortest: int | None = None
) -> pd.Series:
    """Return a row's risk over cash, or with no `risk` its volatility, in windows by their last days.

    The first window has the `shortest` number of days, if that is given.
    """
    evenly_spaced = np.linspace(shortest or window, len(returns), _MOST_ROLLING_POINTS)
    window_ends = np.unique(evenly_spaced.round().astype(int))
    values = returns.fillna(0).to_numpy()

    figures = []
    for end in window_ends:
        in_window = values[max(end - window, 0) : end]
        if risk:
            figures.append(risk.realised(in_window) - risk.cash)
        else:
            figures.append(in_window.std(ddof=1))
    return pd.Series(figures, index=returns.index[window_ends - 1])
