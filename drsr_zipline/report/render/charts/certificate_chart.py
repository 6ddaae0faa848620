"""A chart of the risk that was promised for each holding period, and of the risk that was realised."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from drsr_zipline.report.render.charts.style import (
    INK,
    Chart,
    add_legend,
    is_wide,
    new_chart,
    set_spaced_ticks,
)

_HEIGHT = 210
_HELD_DOT_EDGE = "#8793a3"
# With more periods than this, the dots are tiny and are drawn as one image, which keeps the page small.
_MOST_VECTOR_DOTS = 400
# From this many periods on, dots of the usual size would crowd a phone's chart.
_CROWDED_ON_A_PHONE = 60
# The scale is linear up to the typical promise, and at least this far, since a promise can be near 0.
_LEAST_LINEAR_RANGE = 1.0  # in basis points


def draw_certificates(periods: pd.DataFrame, colour: str, width: int) -> Chart:
    """Return a chart with each period's promise as a step, and its realised risk as a dot."""
    days = pd.DatetimeIndex([*periods["start"], periods["end"].iloc[-1]])
    chart, (axes,) = new_chart(width, [_HEIGHT], days)

    handles = [
        _plot_promises(axes, periods, colour),
        *_plot_realised_risks(axes, periods, width),
    ]
    typical_promise = periods["promised"].abs().median()
    _compress_scale(axes, linear_range=max(typical_promise, _LEAST_LINEAR_RANGE))
    add_legend(chart, handles, ["promised", "held", "overran"])
    return chart


def _plot_promises(axes: Axes, periods: pd.DataFrame, colour: str) -> Line2D:
    """Plot each period's promise as a level step, and return the line for the legend."""
    # A step reaches half a day beyond its first and last day, so that a period of one day has a width.
    half_day = np.timedelta64(12, "h")
    step_ends = np.column_stack([periods["start"] - half_day, periods["end"] + half_day]).ravel()
    (line,) = axes.plot(step_ends, periods["promised"].repeat(2), color=colour, linewidth=2, zorder=3)
    return line


def _plot_realised_risks(axes: Axes, periods: pd.DataFrame, width: int) -> list[Line2D]:
    """Plot hollow dots for the periods whose promise held, and then solid ones for the others."""
    middles = periods["start"] + (periods["end"] - periods["start"]) / 2
    held = periods["held"]
    handles = []
    for is_drawn, face_colour, edge_colour in [(held, "white", _HELD_DOT_EDGE), (~held, INK, INK)]:
        handles += axes.plot(
            middles[is_drawn],
            periods["realised"][is_drawn],
            "o",
            markersize=_dot_size(len(periods), width),
            markeredgewidth=0.8,
            markerfacecolor=face_colour,
            markeredgecolor=edge_colour,
            rasterized=len(periods) > _MOST_VECTOR_DOTS,
        )
    return handles


def _dot_size(dot_count: int, width: int) -> float:
    """Return the size of a dot, which is smaller in a crowded chart."""
    if dot_count > _MOST_VECTOR_DOTS:
        return 1.5
    if dot_count >= _CROWDED_ON_A_PHONE and not is_wide(width):
        return 2.6
    return 3.6


def _compress_scale(axes: Axes, linear_range: float) -> None:
    """Make the scale linear near zero and logarithmic far out, so that a crash does not flatten the rest."""
    axes.set_yscale("asinh", linear_width=linear_range)
    axes.minorticks_off()
    axes.autoscale_view()

    low, high = axes.get_ylim()
    candidates = [value for value in _round_numbers() if low <= value <= high]
    if len(candidates) > 2:
        set_spaced_ticks(axes, candidates, most_gaps=8)
    else:
        # The range is too narrow to hold several round numbers.
        axes.yaxis.set_major_locator(ticker.MaxNLocator(nbins=4))
    axes.yaxis.set_major_formatter("{x:,g} bp")


def _round_numbers() -> list[float]:
    """Return 0, 0.1, -0.1, 0.2, -0.2, 0.5, -0.5, 1 and so on, to beyond any risk in basis points."""
    numbers = [0.0]
    for power in range(-1, 6):
        for digit in (1, 2, 5):
            number = digit * 10.0**power
            numbers += [number, -number]
    return numbers
