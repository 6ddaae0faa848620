"""Which charts a report has, and the colour of each run."""

from collections.abc import Callable
from functools import partial

import empyrical
import numpy as np
import pandas as pd

from drsr_zipline.report.render import charts, style
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.results.runs import Rule, Run
from drsr_zipline.report.stats.metrics import BASIS_POINTS

_ROLLING_POINTS = 250


class Gallery:
    """Charts that wait for a width, by title.

    Attributes
    ----------
    colours
        By label of a run or rule. A baseline that was stored for only some strategies has none, and is
        left out of the charts.
    overview, promises, holdings
        The charts of all runs by title, and those of each rule by its label.
    """

    def __init__(self, lineup: Lineup, periods: pd.DataFrame) -> None:
        self.colours = _colours(lineup)
        self.overview = self._overview(lineup)
        self.promises = {
            label: partial(charts.promises, rows, self.colours[label])
            for label, rows in periods.groupby("strategy", sort=False)
        }
        self.holdings: dict[str, Callable[[int], style.Chart]] = {}
        for label, run, rule in portfolios(lineup):
            weights = rule.weights if rule else run.positions
            if weights is not None and not weights.empty:
                radius = rule.log["radius"] if rule else pd.Series(dtype=float)
                end = run.daily.index[-1]
                self.holdings[label] = partial(charts.holdings, weights, radius, end, self.colours[label])

    def figures(self, width: int = 720) -> dict[str, style.Chart]:
        """Every chart, with its title on it."""
        titled = dict(self.overview)
        titled |= {f"Certificate of {label}": draw for label, draw in self.promises.items()}
        titled |= {f"Weights of {label}": draw for label, draw in self.holdings.items()}
        made = {title: draw(width) for title, draw in titled.items()}
        for title, chart in made.items():
            chart.axes[0].set_title(style.label(title, width / 2), loc="left", fontsize=13, color=style.INK)
        return made

    def _overview(self, lineup: Lineup) -> dict[str, Callable[[int], style.Chart]]:
        returns = {label: days["returns"] for label, days in lineup.days.items() if label in self.colours}
        wealth = {label: empyrical.cum_returns(days, starting_value=1) for label, days in returns.items()}
        drawdown = {label: value / value.cummax().clip(lower=1) - 1 for label, value in wealth.items()}
        found: dict[str, Callable[[int], style.Chart]] = {
            "Wealth": partial(charts.lines, wealth, self.colours, form="{:,g}", log=True),
            "Drawdown": partial(charts.lines, drawdown, self.colours, form="{:g}%"),
        }
        if window := rolling_window(lineup):
            risks = {
                label: _rolling(days, window, lineup)
                for label, days in returns.items()
                if len(days) >= window
            }
            found["Rolling risk"] = partial(charts.lines, risks, self.colours, form="{:,g} bp")
        return found


def portfolios(lineup: Lineup) -> list[tuple[str, Run, Rule | None]]:
    """Each rule of each backtest under its label, and each backtest that has none."""
    found: list[tuple[str, Run, Rule | None]] = []
    for run in filter(lineup.given.__contains__, lineup.runs):
        found += [(rule.label, run, rule) for rule in run.rules] or [(run.label, run, None)]
    return found


def rolling_window(lineup: Lineup) -> int:
    """Half a year, a month for a short run, or 0 if even that is too long."""
    longest = max(map(len, lineup.days.values()))
    return next((window for window in (126, 21) if longest >= 2 * window), 0)


def _rolling(returns: pd.Series, window: int, lineup: Lineup) -> pd.Series:
    ends = np.unique(np.linspace(window, len(returns), _ROLLING_POINTS).round().astype(int))
    values = returns.to_numpy()
    risks = [lineup.risk.realised(values[end - window : end]) - lineup.risk.cash for end in ends]
    return pd.Series(risks, returns.index[ends - 1]) * BASIS_POINTS


def _colours(lineup: Lineup) -> dict[str, str]:
    palette, plain = style.palette(), dict(style.BASELINE_COLOURS)
    colours = {}
    for run in lineup.runs:
        if run.kind in plain:
            colours[run.label] = plain.pop(run.kind)
        elif run in lineup.given:
            colours[run.label] = next(palette)
    return {label: colours[run.label] for label, run, _ in portfolios(lineup)} | colours
