"""A chart as an SVG element inside a page."""

import io
import re
import warnings
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib import dates

from drsr_zipline.console import guard_warning_filters
from drsr_zipline.report.render.charts.style import Chart

# For the parts that are images, such as a heat map: two dots to each pixel of the page.
_IMAGE_DPI = 144
# None leaves an entry out. A date would make two pages of the same results differ.
_NO_METADATA = {"Creator": None, "Date": None, "Format": None, "Type": None}

_GROUP_WITH_ID = re.compile(
    r"""
    <g\ id="
    (?: line-(?P<rank>\d+)    # a run's line or its name in the legend, as `line_chart` marks them
      | [^"]*                 # any other id
    )"
    """,
    re.VERBOSE,
)
_PATH_DATA = re.compile(r'<path d="[^"]*"')
_NEEDLESS_IN_PATH = re.compile(
    r"""
    (?P<first_decimal>\.\d) \d+    # the decimals after the first
    | \ (?=\n)                     # a space at the end of a line
    """,
    re.VERBOSE,
)


def to_element(chart: Chart, id_salt: str) -> str:
    """Return the chart as an element of a page, with its text as text.

    Each chart of a page needs its own `id_salt`, which keeps the ids of its markers and clip paths apart.
    """
    file = io.StringIO()
    options: Any = {"svg.fonttype": "none", "svg.hashsalt": id_salt, "svg.image_inline": True}
    with mpl.rc_context(options), guard_warning_filters():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser has its own fonts
        chart.savefig(file, format="svg", dpi=_IMAGE_DPI, metadata=_NO_METADATA)

    document = file.getvalue()
    element = document[document.index("<svg") :]  # without the prolog of an XML file
    element = _GROUP_WITH_ID.sub(_replace_group_id, element)
    return _PATH_DATA.sub(_shorten_path, element)


def readout_span(chart: Chart) -> str:
    """Return where the readout's first and last dates lie, as two shares of the chart's width.

    The chart must have been drawn, since its layout is settled only then.
    """
    assert chart.readout
    axes = chart.axes[0]
    first_and_last = pd.to_datetime(chart.readout["dates"])[[0, -1]]
    left, right = np.interp(dates.date2num(first_and_last), axes.get_xlim(), axes.get_position().intervalx)
    return f"{left:.4f} {right:.4f}"


def _replace_group_id(group: re.Match[str]) -> str:
    """Drop an id, which every chart of a page would repeat. A line keeps its rank, for `lines.js` to find."""
    if group["rank"]:
        return f'<g data-line="{group["rank"]}"'
    return "<g"


def _shorten_path(path: re.Match[str]) -> str:
    """Cut a path's coordinates to a tenth of a pixel, which looks the same and makes the page smaller."""
    return _NEEDLESS_IN_PATH.sub(r"\g<first_decimal>", path[0])
