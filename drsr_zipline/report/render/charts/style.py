"""What all charts share: colours, the figure with its axis of dates, labels, and the legend.

Sizes are in points, each of which is a pixel on the page.
"""

import colorsys
import io
import itertools
import math
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from drsr_zipline.console import printable
from drsr_zipline.typing import Record

INK = "#1c2430"
MUTED = "#5d6878"
BASELINE_COLOURS = {"saa": INK, "equal_weight": "#9aa4b1"}
FONT_SIZE = 11.5

_GRID_COLOUR = "#e3e7ec"
_STRATEGY_COLOURS = (
    "#1f6fd0",
    "#e8730c",
    "#0f9d77",
    "#c8377e",
    "#7c52c7",
    "#b8960c",
    "#22b1d4",
    "#8c5632",
    "#7cae23",
    "#d93a2f",
)
_GOLDEN_ANGLE = 0.381966  # as a share of the circle. Hues that are this far apart in turn never bunch up.

_POINTS_PER_INCH = 72
_WIDEST_PHONE_CHART = 500  # between the page's charts for a phone and those for a desk
_VALUE_AXIS_WIDTH = 90  # what the labels of the vertical axis may take from the axis of dates
_LEGEND_KEY_WIDTH = 34  # a key, with the space on both sides of it
_LEGEND_ROW_HEIGHT = 1.5 * FONT_SIZE
_LAST_LATIN_LETTER = "\u024f"  # later scripts, such as Chinese, may be as wide as they are high


class _DateStep(NamedTuple):
    """A spacing of ticks on the axis of dates: pandas' frequency, and each label's format and width."""

    frequency: str
    date_format: str
    label_width: int


_DATE_STEPS = [  # from the finest to the coarsest
    *(_DateStep(frequency, "%d %b %Y", 100) for frequency in ("1D", "2D", "7D", "14D")),
    *(_DateStep(frequency, "%b %Y", 76) for frequency in ("MS", "2MS", "QS", "2QS")),
    *(_DateStep(f"{years}YS", "%Y", 48) for years in (1, 2, 4, 5, 10, 20, 100)),
]


class Chart(Figure):
    """A figure that shows in a notebook, whether or not pyplot was ever imported."""

    readout: Record | None = None  # for a chart of lines: dates, and each line's values on them

    def _repr_png_(self) -> bytes:
        """Return the chart as an image. A notebook calls this to show it."""
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def strategy_colours() -> Iterator[str]:
    """Yield colours for strategies without end: the chosen ones, and then dark and light hues in turn."""
    yield from _STRATEGY_COLOURS
    for step in itertools.count():
        hue = step * _GOLDEN_ANGLE % 1
        lightness = 0.3 if step % 2 == 0 else 0.62
        yield to_hex(colorsys.hls_to_rgb(h=hue, l=lightness, s=0.55))


def is_wide(width: int) -> bool:
    """Tell whether a chart of this width is for a desk's screen, and not a phone's."""
    return width > _WIDEST_PHONE_CHART


def new_chart(width: int, panel_heights: list[int], days: pd.DatetimeIndex) -> tuple[Chart, list[Axes]]:
    """Return an empty chart and its panels, which stand above each other and share an axis over `days`."""
    size_in_inches = (width / _POINTS_PER_INCH, sum(panel_heights) / _POINTS_PER_INCH)
    chart = Chart(figsize=size_in_inches, layout="constrained", facecolor="white")
    grid = chart.subplots(nrows=len(panel_heights), sharex=True, height_ratios=panel_heights, squeeze=False)
    panels = list(grid[:, 0])
    for axes in panels:
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.spines["bottom"].set_color(_GRID_COLOUR)
        axes.tick_params(which="both", length=0, pad=5, labelsize=FONT_SIZE, labelcolor=MUTED)
        axes.tick_params(axis="x", pad=9)  # clear of a label at the foot of the other axis
        axes.grid(axis="y", color=_GRID_COLOUR, linewidth=0.8)
        axes.set_axisbelow(True)

    # The margin is 1% of the dates, and at least half a day, so that even a single day has an axis.
    first = days.min()
    last = days.max()
    margin = max((last - first) / 100, timedelta(hours=12))
    panels[-1].set_xlim(first - margin, last + margin)
    _set_date_ticks(panels[-1], first, last, axis_width=width - _VALUE_AXIS_WIDTH)
    return chart, panels


def add_legend(chart: Chart, handles: Sequence[Artist], names: list[str]) -> None:
    """Add a legend above the panels, and make the chart taller by the room that it takes."""
    width, height = chart.get_size_inches() * _POINTS_PER_INCH
    labels = [fit_label(name, room=width - _LEGEND_KEY_WIDTH) for name in names]
    column_width = max(_text_width(label) for label in labels) + _LEGEND_KEY_WIDTH
    columns_that_fit = max(int(width // column_width), 1)
    columns = min(columns_that_fit, len(names))

    # matplotlib may drop a label that starts with an underscore, so the real ones are put in afterwards.
    placeholders = ["-" for _ in names]
    legend = chart.legend(
        handles,
        placeholders,
        loc="outside upper left",
        ncols=columns,
        frameon=False,
        fontsize=FONT_SIZE,
        labelcolor=INK,
        handlelength=1.2,
        handletextpad=0.5,
        columnspacing=1.2,
        borderaxespad=0,
    )
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)

    height += _LEGEND_ROW_HEIGHT * math.ceil(len(names) / columns)
    chart.set_size_inches(width / _POINTS_PER_INCH, height / _POINTS_PER_INCH)


def fit_label(name: str, room: float) -> str:
    """Return a name as a label that matplotlib shows literally, cut in the middle to fit in `room` points."""
    name = printable(name)
    label = name
    kept_at_each_end = min(len(name) // 2, int(room / FONT_SIZE))
    while _text_width(label) > room and kept_at_each_end > 0:
        label = f"{name[:kept_at_each_end]}…{name[-kept_at_each_end:]}"
        kept_at_each_end -= 1
    # matplotlib reads text between dollar signs as a formula.
    return label.replace("$", r"\$")


def set_spaced_ticks(axes: Axes, candidates: list[float], most_gaps: float) -> None:
    """Tick the vertical axis at each candidate, in order of preference, that is not close to an earlier one.

    Ticks are at least 1 / `most_gaps` of the candidates' range apart, as drawn on the axis's own scale.
    """
    places = axes.yaxis.get_transform().transform(np.array(candidates, dtype=float))
    smallest_gap = np.ptp(places) / most_gaps
    place_by_tick: dict[float, float] = {}
    for value, place in zip(candidates, places, strict=True):
        if all(abs(place - taken) >= smallest_gap for taken in place_by_tick.values()):
            place_by_tick[value] = place
    axes.set_yticks(sorted(place_by_tick))


def _text_width(text: str) -> float:
    """Return about the most points that the text takes, in whichever font a browser has."""
    return FONT_SIZE * sum(_character_width(character) for character in text)


def _character_width(character: str) -> float:
    """Return a generous width for a character, as a share of the font's size."""
    if character in "mwMW@%" or character > _LAST_LATIN_LETTER:
        return 1
    if character.isupper():
        return 0.75
    return 0.58


def _set_date_ticks(axes: Axes, first: pd.Timestamp, last: pd.Timestamp, axis_width: int) -> None:
    """Label the axis with the finest round dates that fit."""
    finer_ticks = pd.DatetimeIndex([])
    finer_format = ""
    for frequency, date_format, label_width in _DATE_STEPS:
        ticks = pd.date_range(first, last, freq=frequency)
        if len(ticks) * label_width > axis_width:
            finer_ticks = ticks
            finer_format = date_format
            continue

        if len(ticks) < 2 and len(finer_ticks) >= 2:
            # One date gives no scale, so take two of the finer ones that were too many to fit.
            stride = math.ceil(len(finer_ticks) / 2)
            ticks = finer_ticks[::stride]
            date_format = finer_format
        axes.set_xticks(dates.date2num(ticks), labels=list(ticks.strftime(date_format)))
        return
