"""A chart of the risk that was promised and the risk that was realised, for a strategy and for its SAA."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd
from matplotlib import ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from drsr_zipline.report.render.charts.line_chart import AxisUnit
from drsr_zipline.report.render.charts.style import (
    FONT_SIZE,
    INK,
    Chart,
    add_legend,
    fit_label,
    is_wide,
    new_chart,
)

_PANEL_HEIGHT = 150
_PROMISED_COLOUR = "#1f6fd0"
_OVERRUN_COLOUR = "#f3b5ae"
_SPARE_COLOUR = "#cfe0f5"
_TITLE_MARGIN = 70  # what the labels of the vertical axis take from a panel's title


class Panel(NamedTuple):
    """One run's risks on a rolling window, by its last day, and their summary for a desk and for a phone."""

    promised: pd.Series
    realised: pd.Series
    summary: str
    short_summary: str


def draw_promises(panels: Mapping[str, Panel], width: int, *, promised_name: str, unit: AxisUnit) -> Chart:
    """Return a chart with a panel for each run, by its label. All panels have one scale."""
    days = pd.concat([panel.realised for panel in panels.values()]).index
    chart, all_axes = new_chart(width, [_PANEL_HEIGHT] * len(panels), days)

    for axes, (label, panel) in zip(all_axes, panels.items(), strict=True):
        handles = _plot_panel(axes, panel)
        summary = panel.summary if is_wide(width) else panel.short_summary
        title = fit_label(f"{label}: {summary}", room=width - _TITLE_MARGIN)
        axes.set_title(title, loc="left", fontsize=FONT_SIZE, fontweight="bold", color=INK)
        axes.yaxis.set_major_locator(ticker.MaxNLocator(nbins=4, steps=[1, 2, 5, 10]))
        axes.yaxis.set_major_formatter(unit.format_tick)

    lowest = min(0, *(axes.get_ylim()[0] for axes in all_axes))
    highest = max(axes.get_ylim()[1] for axes in all_axes)
    for axes in all_axes:
        axes.set_ylim(lowest, highest)
    add_legend(chart, handles, [promised_name, "realised", "overrun", "to spare"])
    return chart


def _plot_panel(axes: Axes, panel: Panel) -> list[Artist]:
    """Plot both risks and shade between them, and return what the legend shows."""
    promised = panel.promised
    realised = panel.realised
    days = realised.index
    handles: list[Artist] = [
        *axes.plot(days, promised, color=_PROMISED_COLOUR, linewidth=1.6),
        *axes.plot(days, realised, color=INK, linewidth=1.1),
    ]
    for is_shaded, colour in [(realised > promised, _OVERRUN_COLOUR), (realised <= promised, _SPARE_COLOUR)]:
        area = axes.fill_between(
            days, promised, realised, where=is_shaded, interpolate=True, color=colour, linewidth=0
        )
        handles.append(area)
    return handles
