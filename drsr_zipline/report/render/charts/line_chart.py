"""A chart with a line for each run, and its readout.

The *readout* is the text under a chart on the page, which gives each line's value on the date that is pointed
at. The script `lines.js` shows it.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from drsr_zipline.report.render.charts.style import Chart, add_legend, is_wide, new_chart
from drsr_zipline.typing import Record

# The readout has at most this many dates. More would make the page larger, and be too close to point at.
_MOST_READOUT_DATES = 500
# A line with fewer points than this also gets markers, or it would hardly show.
_FEWEST_UNMARKED_POINTS = 3

# By the ratio of the highest value to the lowest: when a scale may be logarithmic, and when that has room
# for ticks only at the powers of ten.
_RATIO_FOR_LOG_SCALE = 5
_RATIO_FOR_POWERS_ONLY = 300


class AxisUnit(NamedTuple):
    """How a chart's values are shown: multiplied by `scale`, and in a format for ticks or for the readout."""

    scale: int
    tick_format: str
    readout_format: str

    def format_tick(self, value: float, position: float) -> str:
        """Return a tick's label. matplotlib also passes its `position`, which is not needed."""
        # A tick at zero can come as 1e-17 or as -0.0. Rounding mends the first, and adding 0.0 the second.
        shown = round(value * self.scale, 8) + 0.0
        return self.tick_format.format(shown)

    def format_readout(self, value: float) -> str:
        """Return a value as the readout shows it."""
        return self.readout_format.format(value * self.scale)


AS_NUMBER = AxisUnit(scale=1, tick_format="{:,g}", readout_format="{:,.2f}")
AS_PERCENT = AxisUnit(scale=100, tick_format="{:g}%", readout_format="{:z.2f}%")
AS_BASIS_POINTS = AxisUnit(scale=1, tick_format="{:,g} bp", readout_format="{:,.2f} bp")  # given in bp


def draw_lines(
    lines: Mapping[str, pd.Series],
    colours: Mapping[str, str],
    width: int,
    *,
    unit: AxisUnit,
    allow_log_scale: bool = False,
) -> Chart:
    """Return a chart with a line for each series by date. `lines` and `colours` are by the same names."""
    days = pd.concat(list(lines.values())).index
    height = 270 if is_wide(width) else 220
    chart, (axes,) = new_chart(width, [height], days)

    handles = []
    for rank, (name, values) in enumerate(lines.items()):
        handles += axes.plot(
            values.index,
            values.to_numpy(),
            linewidth=1.2,
            color=colours[name],
            marker="o" if len(values) < _FEWEST_UNMARKED_POINTS else "",
            zorder=3 - rank / len(lines),  # the first line lies on top
            gid=_line_id(rank),
        )
    _set_value_axis(axes, unit, allow_log_scale=allow_log_scale)

    add_legend(chart, handles, list(lines))
    legend = chart.legends[0]
    for rank, (key, text) in enumerate(zip(legend.get_lines(), legend.get_texts(), strict=True)):
        # A key is thicker than its line, to show the colour. It is the name beside it that picks the line.
        key.set(linewidth=3, gid=None)
        text.set_gid(_line_id(rank))

    chart.readout = _build_readout(lines, colours, unit)
    return chart


def _line_id(rank: int) -> str:
    """Return the id by which `svg` knows the parts of a line."""
    return f"line-{rank}"


def _set_value_axis(axes: Axes, unit: AxisUnit, *, allow_log_scale: bool) -> None:
    """Tick the vertical axis, and make it logarithmic if that is allowed and the values span enough."""
    low, high = axes.dataLim.intervaly
    if allow_log_scale and low > 0 and high > _RATIO_FOR_LOG_SCALE * low:
        axes.set_yscale("log")
        axes.minorticks_off()
        multiples = (1, 2, 5) if high < _RATIO_FOR_POWERS_ONLY * low else (1,)
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=multiples))
    else:
        axes.yaxis.set_major_locator(ticker.MaxNLocator(nbins=5, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(unit.format_tick)


def _build_readout(lines: Mapping[str, pd.Series], colours: Mapping[str, str], unit: AxisUnit) -> Record:
    """Return what `lines.js` reads: some dates, and each line's name, colour and values on them as text."""
    days = _readout_days(list(lines.values()))
    readings = []
    for name, values in lines.items():
        # A line shows its latest value, and nothing before its start or after its end.
        shown_values = values.asof(days).where(days <= values.index[-1])
        texts = shown_values.map(unit.format_readout, na_action="ignore").fillna("")
        readings.append({"name": name, "colour": colours[name], "values": texts.tolist()})
    return {"dates": list(days.strftime("%Y-%m-%d")), "lines": readings}


def _readout_days(lines: list[pd.Series]) -> pd.DatetimeIndex:
    """Return an even sample of the longest line's days, and of those on which any line starts or ends."""
    longest = max(lines, key=len)
    end_days = [day for line in lines for day in (line.index[0], line.index[-1])]
    days = longest.index.union(end_days).unique()
    rows = np.linspace(0, len(days) - 1, _MOST_READOUT_DATES).round().astype(int)
    return days[np.unique(rows)]
