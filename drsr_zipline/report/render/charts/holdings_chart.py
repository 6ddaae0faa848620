"""A heat map of a portfolio's weights over time, above the radius of its ambiguity set."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage

from drsr_zipline.report.render.charts.style import (
    FONT_SIZE,
    INK,
    MUTED,
    Chart,
    fit_label,
    is_wide,
    new_chart,
    set_spaced_ticks,
)

_MOST_TICKERS = 12  # with a row of their own; more would make the chart too tall for its card

# Heights, in points.
_ROW_HEIGHT = 17
_HEIGHT_AROUND_ROWS = 70  # for the colour bar and the dates
_RADIUS_PANEL_HEIGHT = 80

# A solver leaves tiny weights where it means 0. Those neither earn a row nor count as short sales.
_LEAST_MEAN_WEIGHT = 1e-6
_LEAST_SHORT_WEIGHT = 1e-4
# The colours span at least this weight, so that a portfolio of cash has a scale too.
_LEAST_FULL_WEIGHT = 0.01

_ZERO_COLOUR = "#f6f8fa"
_SHORT_COLOUR_BESIDE_INK = "#5b1010"  # shorts are in INK, unless that is the run's own colour, as for SAA

# The radius gets a logarithmic scale if its largest value is over this many times its smallest.
_RATIO_FOR_LOG_SCALE = 20


class _WeightScale(NamedTuple):
    """The weight that has the full colour, and whether the scale goes as far below zero."""

    full_weight: float
    has_shorts: bool


def draw_holdings(
    weights: pd.DataFrame, radius: pd.Series, last_day: pd.Timestamp, colour: str, width: int
) -> Chart:
    """Return a heat map of the largest holdings up to the run's `last_day`, over the radius if it had one."""
    shown_weights = _largest_holdings(weights)
    days = pd.date_range(weights.index[0], max(last_day, weights.index[-1]))
    has_radius = (radius > 0).any()

    panel_heights = [_ROW_HEIGHT * len(shown_weights.columns) + _HEIGHT_AROUND_ROWS]
    if has_radius:
        panel_heights.append(_RADIUS_PANEL_HEIGHT)
    chart, panels = new_chart(width, panel_heights, days)

    scale = _choose_scale(shown_weights)
    image = _plot_weights(panels[0], shown_weights.reindex(days, method="ffill"), scale, colour)
    label_room = 130 if is_wide(width) else 76
    labels = [fit_label(ticker, label_room) for ticker in shown_weights.columns]
    panels[0].set_yticks(np.arange(len(labels)) + 0.5, labels=labels)
    _add_colour_bar(chart, image, scale, largest_weight=shown_weights.to_numpy().max())

    if has_radius:
        _plot_radius(panels[1], radius.dropna().reindex(days, method="ffill"), colour)
    return chart


def _largest_holdings(weights: pd.DataFrame) -> pd.DataFrame:
    """Return the columns with the largest mean weight, long or short, and one with the sum of the others."""
    sizes = weights.abs().mean().sort_values(ascending=False, kind="stable")
    held_count = (sizes > _LEAST_MEAN_WEIGHT).sum()
    held = sizes.index[: max(held_count, 1)]  # a portfolio of cash still needs a row
    if len(held) <= _MOST_TICKERS:
        return weights[held]

    others = held[_MOST_TICKERS:]
    sum_of_others = weights[others].sum(axis=1).rename(f"{len(others)} more")
    return pd.concat([weights[held[:_MOST_TICKERS]], sum_of_others], axis=1)


def _choose_scale(shown_weights: pd.DataFrame) -> _WeightScale:
    """Return the scale on which the largest weight of a single asset has the full colour."""
    # The sum of the others is left out, since it could dwarf every single asset.
    single_assets = shown_weights.iloc[:, :_MOST_TICKERS]
    largest_size = float(single_assets.abs().to_numpy().max())
    return _WeightScale(
        full_weight=max(largest_size, _LEAST_FULL_WEIGHT),
        has_shorts=bool((shown_weights.to_numpy() < -_LEAST_SHORT_WEIGHT).any()),
    )


def _plot_weights(axes: Axes, daily_weights: pd.DataFrame, scale: _WeightScale, colour: str) -> AxesImage:
    """Draw the heat map, with a row for each column of weights. Those must have every calendar day."""
    shades = [_ZERO_COLOUR, colour]
    lowest_weight = 0.0
    if scale.has_shorts:
        short_colour = _SHORT_COLOUR_BESIDE_INK if colour == INK else INK
        shades.insert(0, short_colour)
        lowest_weight = -scale.full_weight

    # Each day's cell is centred on its date.
    first_day, last_day = dates.date2num(daily_weights.index[[0, -1]])
    left = first_day - 0.5
    right = last_day + 0.5
    row_count = len(daily_weights.columns)
    image = axes.imshow(
        daily_weights.to_numpy().T,
        cmap=LinearSegmentedColormap.from_list("weights", shades),
        vmin=lowest_weight,
        vmax=scale.full_weight,
        aspect="auto",
        interpolation="nearest",
        extent=(left, right, row_count, 0),
    )
    axes.grid(visible=False)
    axes.hlines(range(1, row_count), left, right, color="white", linewidth=1.5)  # between the rows
    return image


def _add_colour_bar(chart: Chart, image: AxesImage, scale: _WeightScale, largest_weight: float) -> None:
    """Add the key to the heat map's colours above it, with a tick at zero and at each end."""
    ticks = [0.0, scale.full_weight]
    if scale.has_shorts:
        ticks.insert(0, -scale.full_weight)

    # Below 10%, whole percents would be too coarse.
    if scale.full_weight < 0.1:
        labels = [f"{100 * tick:.2g}%" for tick in ticks]
    else:
        labels = [f"{tick:.0%}" for tick in ticks]
    if largest_weight > scale.full_weight:
        labels[-1] += "+"  # the sum of the others is off the scale

    bar = chart.colorbar(image, ax=image.axes, location="top", shrink=0.5, aspect=24, anchor=(1, 0), pad=0.02)
    bar.set_ticks(ticks, labels=labels)
    bar.ax.tick_params(length=0, labelsize=FONT_SIZE, labelcolor=MUTED)
    bar.outline.set_visible(False)  # type: ignore[operator]


def _plot_radius(axes: Axes, radius: pd.Series, colour: str) -> None:
    """Draw the radius on each day as steps, with a dot on the last."""
    axes.plot(radius.index, radius.to_numpy(), color=colour, linewidth=1.6, drawstyle="steps-post")
    axes.plot(radius.index[-1:], radius.to_numpy()[-1:], "o", color=colour, markersize=3)
    axes.set_title("Radius", loc="left", fontsize=FONT_SIZE, color=MUTED, pad=6)

    # The limits leave a margin below zero and above the largest radius, on either scale.
    smallest = radius[radius > 0].min()
    largest = radius.max()
    if largest > _RATIO_FOR_LOG_SCALE * smallest:
        # Unlike a plain logarithmic scale, this one can show a radius of 0.
        axes.set_yscale("symlog", linthresh=smallest)
        axes.minorticks_off()
        limits = (-smallest / 5, largest * 1.6)
    else:
        limits = (-largest / 10, largest * 1.15)

    commonest_first = radius.value_counts().index
    set_spaced_ticks(axes, [0, largest, *commonest_first], most_gaps=3.5)
    axes.set_ylim(limits)
    axes.yaxis.set_major_formatter("{x:.2g}")
