"""How charts look: colours, axes and labels, and their form inside a page."""

import colorsys
import io
import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

from drsr_zipline.console import filters, printable
from drsr_zipline.typing import Record

INK, MUTED, RULE = "#1c2430", "#5d6878", "#e3e7ec"
BASELINE_COLOURS = {"saa": INK, "equal_weight": "#9aa4b1"}
FONT = 11.5  # points, each of which is a pixel on the page
_PALETTE = "#1f6fd0 #e8730c #0f9d77 #c8377e #7c52c7 #b8960c #22b1d4 #8c5632 #7cae23 #d93a2f".split()  # noqa: SIM905


class Chart(Figure):
    """A figure that shows in a notebook, whether or not pyplot was ever imported."""

    readout: Record | None = None  # for a chart of lines: dates, and each line's values on them

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png")
        return image.getvalue()


def palette() -> Iterator[str]:
    """Colours for strategies, without end."""
    yield from _PALETTE
    for step in itertools.count():
        yield to_hex(colorsys.hls_to_rgb(step * 0.381966 % 1, (0.3, 0.62)[step % 2], 0.55))


def label(text: str, room: float) -> str:
    """A name as matplotlib shows it literally, cut in the middle to fit in `room` points."""
    shown = text = printable(text)
    keep = min(len(text) // 2, int(room / FONT))
    while _width(shown) > room and keep:
        shown, keep = f"{text[:keep]}…{text[-keep:]}", keep - 1
    return shown.replace("$", r"\$")


def canvas(width: int, heights: list[int], days: pd.DatetimeIndex) -> tuple[Chart, list[Axes]]:
    """A figure, sized in points, with panels that share a time axis over `days`."""
    chart = Chart(figsize=(width / 72, sum(heights) / 72), layout="constrained", facecolor="white")
    panels = list(chart.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False)[:, 0])
    for axes in panels:
        axes.spines[["top", "right", "left"]].set_visible(False)
        axes.spines["bottom"].set_color(RULE)
        axes.tick_params(which="both", length=0, pad=5, labelsize=FONT, labelcolor=MUTED)
        axes.tick_params(axis="x", pad=9)  # clear of a label at the foot of the other axis
        axes.grid(axis="y", color=RULE, linewidth=0.8)
        axes.set_axisbelow(True)
    first, last = days.min(), days.max()
    margin = max((last - first) / 100, timedelta(hours=12))
    panels[-1].set_xlim(first - margin, last + margin)
    _date_ticks(panels[-1], first, last, width - 90)
    return chart, panels


def legend(chart: Chart, handles: Sequence[Artist], names: list[str]) -> None:
    """Add a legend above the panels, and the room that it takes."""
    width, height = chart.get_size_inches() * 72
    texts = [label(name, 230) for name in names]
    columns = min(max(int(width // (max(map(_width, texts)) + 34)), 1), len(names))
    made = chart.legend(
        handles,
        ["-"] * len(names),  # matplotlib may drop a label that starts with an underscore
        loc="outside upper left",
        ncols=columns,
        frameon=False,
        fontsize=FONT,
        labelcolor=INK,
        handlelength=1.2,
        handletextpad=0.5,
        columnspacing=1.2,
        borderaxespad=0,
    )
    for shown, text in zip(made.get_texts(), texts, strict=True):
        shown.set_text(text)
    chart.set_size_inches(width / 72, (height + 1.5 * FONT * -(-len(names) // columns)) / 72)


def svg(chart: Chart, salt: str) -> str:
    """The chart as an element of a page, with its text as text. `salt` keeps its ids apart from others'."""
    text = io.StringIO()
    options: Any = {"svg.fonttype": "none", "svg.hashsalt": salt, "svg.image_inline": True}
    with mpl.rc_context(options), filters():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        chart.savefig(
            text, format="svg", dpi=144, metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    element = text.getvalue()[text.getvalue().index("<svg") :]
    element = re.sub(
        r'<g id="(?:line-(\d+)|[^"]*)"', lambda id: f'<g data-line="{id[1]}"' if id[1] else "<g", element
    )
    return re.sub(r'<path d="[^"]*"', lambda path: re.sub(r"(\.\d)\d+| (?=\n)", r"\1", path[0]), element)


def span(chart: Chart) -> str:
    """Where the readout's first and last dates lie in a chart that has been drawn, as shares of its width."""
    assert chart.readout
    axes, days = chart.axes[0], dates.date2num(pd.to_datetime(chart.readout["dates"])[[0, -1]])
    places = np.interp(days, axes.get_xlim(), axes.get_position().intervalx)
    return f"{places[0]:.4f} {places[1]:.4f}"


def _width(text: str) -> float:
    """About the most points that the text takes, in whichever font a browser has."""
    return FONT * sum(1 if c in "mwMW@%" or c > "\u024f" else 0.75 if c.isupper() else 0.58 for c in text)


def _date_ticks(axes: Axes, first: pd.Timestamp, last: pd.Timestamp, width: int) -> None:
    """Label the finest round dates that fit."""
    steps = [(f"{n}D", "%d %b %Y", 100) for n in (1, 2, 7, 14)]
    steps += [(step, "%b %Y", 76) for step in ("MS", "2MS", "QS", "2QS")]
    steps += [(f"{n}YS", "%Y", 48) for n in (1, 2, 4, 5, 10, 20, 100)]
    finer, finer_form = pd.DatetimeIndex([]), ""
    for step, form, room in steps:
        ticks = pd.date_range(first, last, freq=step)
        if len(ticks) * room <= width:
            if len(ticks) < 2 <= len(finer):  # one date gives no scale
                ticks, form = finer[:: -(-len(finer) // 2)], finer_form
            axes.set_xticks(dates.date2num(ticks), list(ticks.strftime(form)))
            return
        finer, finer_form = ticks, form
