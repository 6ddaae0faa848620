"""Which charts a report has, and the colour of each run."""

from collections.abc import Callable, Mapping
from functools import partial

import empyrical
import numpy as np
import pandas as pd

from drsr_zipline.report.records import OWN
from drsr_zipline.report.render import charts, style
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.results.runs import Rule, Run
from drsr_zipline.report.sections.promises import Track
from drsr_zipline.report.stats.metrics import BASIS_POINTS
from drsr_zipline.risk.shortfall import ShortfallRisk

_ROLLING_POINTS = 250


class Gallery:
    """Charts that wait for a width, by title.

    Attributes
    ----------
    colours
        By label of a run or rule. A baseline that was stored for only some strategies has none, and is
        left out of the charts.
    overview, promises, limits, holdings
        The charts of all runs by title, and those of each rule by its label.
    """

    def __init__(self, lineup: Lineup, periods: pd.DataFrame, tracks: Mapping[str, list[Track]]) -> None:
        self.colours = _colours(lineup)
        self.overview = self._overview(lineup)
        self.promises = {
            label: partial(charts.promises, rows, self.colours[label])
            for label, rows in periods.groupby("strategy", sort=False)
        }
        self.limits = {
            (label, track.name): _limit(track, self.colours[label])
            for label, found in tracks.items()
            for track in found
            if limit_window(track)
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
        titled |= {f"Limit on {name} of {label}": draw for (label, name), draw in self.limits.items()}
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
                label: _rolling(days, window, lineup.risk) * BASIS_POINTS
                for label, days in returns.items()
                if len(days) >= window
            }
            found["Rolling risk"] = partial(charts.lines, risks, self.colours, form="{:,g} bp")
        return found


def portfolios(lineup: Lineup) -> list[tuple[str, Run, Rule | None]]:
    """Each rule of each backtest under its label, and each zipline run that has none."""
    found: list[tuple[str, Run, Rule | None]] = []
    for run in filter(lineup.given.__contains__, lineup.runs):
        found += [(rule.label, run, rule) for rule in run.rules] or [(run.label, run, None)] * (not run.plain)
    return found


def rolling_window(lineup: Lineup) -> int:
    """Half a year, a month for a short run, or 0 if even that is too long."""
    longest = max(map(len, lineup.days.values()))
    return next((window for window in (126, 21) if longest >= 2 * window), 0)


def limit_window(track: Track) -> int:
    """A year, less for a short run, or 0 if even a month is too long."""
    return next((window for window in (track.year, 63, 21) if len(track.levels) >= 2 * window), 0)


def _limit(track: Track, colour: str) -> Callable[[int], style.Chart]:
    """The rule's and SAA's realised risk on a rolling window, with the promise and the limit in force."""
    (own, *others), levels = track.returns, track.levels
    shown = {own: colour} | {label: style.INK for label in others if label == "SAA"}
    unit = BASIS_POINTS if track.risk else track.year**0.5
    lines = {
        label: _rolling(track.returns[label] - levels["benchmark"], limit_window(track), track.risk) * unit
        for label in shown
    }
    steps = levels[["promised", "in_force"]].set_axis(["promised", "limit in force"], axis=1)
    changed = steps.diff().any(axis=1)
    kept = changed | changed.shift(-1, fill_value=True) | (steps.index == steps.index[0])
    steps = steps[kept].iloc[:, : 1 + steps.diff(axis=1).any(axis=None)] * (BASIS_POINTS if track.risk else 1)
    colours = {"promised": "#d93a2f", "limit in force": "#b9c1cc"} | shown
    return partial(
        charts.lines, lines | dict(steps.items()), colours, form="{:,g} bp" if track.risk else "{:g}%"
    )


def _rolling(returns: pd.Series, window: int, risk: ShortfallRisk | None) -> pd.Series:
    """The risk over cash, or else the volatility, of a row."""
    ends = np.unique(np.linspace(window, len(returns), _ROLLING_POINTS).round().astype(int))
    values = returns.fillna(0).to_numpy()
    spans = [values[end - window : end] for end in ends]
    found = [risk.realised(span) - risk.cash if risk else span.std(ddof=1) for span in spans]
    return pd.Series(found, returns.index[ends - 1])


def _colours(lineup: Lineup) -> dict[str, str]:
    palette, plain = style.palette(), dict(style.BASELINE_COLOURS)
    colours = {}
    for run in lineup.runs:
        if run.kind in plain:
            colours[run.label] = plain.pop(run.kind)
        elif run in lineup.given or str(run.kind).startswith(OWN):
            colours[run.label] = next(palette)
    return {label: colours[run.label] for label, run, _ in portfolios(lineup)} | colours
