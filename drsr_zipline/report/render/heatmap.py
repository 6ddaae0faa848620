"""A sweep's page. Its heat maps are HTML tables, so that labels stay text and never overlap."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors

from drsr_zipline.report.render.templating import fill_template
from drsr_zipline.report.stats import metrics
from drsr_zipline.report.sweep import SHARPE, SHOWN, Sweep

# Cells use this much of a colour map, around this point, so that the darkest end is left out.
_SHADE_RANGE = 0.75
_MIDDLE_SHADE = 0.45

# A colour's luminance is the sum of its red, green and blue, raised to a display's gamma and weighted as in
# ITU-R BT.709. Below about 0.2, white text has more contrast than dark.
_GAMMA = 2.2
_LUMINANCE_WEIGHTS = (0.2126, 0.7152, 0.0722)
_DARK_LUMINANCE = 0.2


class _HeatCell(NamedTuple):
    """One run in a heat map: its label, its value as text, its background, and its CSS classes."""

    run: str
    text: str
    fill: str | None
    classes: str


class _HeatPanel(NamedTuple):
    """One table of a heat map. Its rows are by the value of the parameter that runs down."""

    title: str
    rows: dict[str, list[_HeatCell]]


class _HeatMap(NamedTuple):
    """One statistic over the whole grid.

    The first parameter runs `down`, and the second, if there is one, `across` the `columns`. Each combination
    of the others has a panel.
    """

    title: str
    caption: str
    down: str
    across: str | None
    columns: list[str]
    panels: list[_HeatPanel]


def render(sweep: Sweep) -> str:
    """Return the page, which loads nothing from elsewhere."""
    heat_maps = [
        _lay_out(sweep, SHARPE, colour_map="Blues", caption="Darker is higher, and better."),
        _lay_out(sweep, metrics.RISK, colour_map="Oranges", caption="Darker is riskier."),
    ]
    names = {
        "sweep": sweep,
        "failures": sweep.failures,
        "notes": sweep.notes,
        "heat_maps": heat_maps,
        "cells": sweep.format_cells(),
    }
    return fill_template("sweep.html", names)


def _lay_out(sweep: Sweep, statistic: str, *, colour_map: str, caption: str) -> _HeatMap:
    """Return the heat map of one statistic."""
    grid = sweep.parameters
    down = grid.columns[0]
    across = grid.columns[1] if len(grid.columns) > 1 else None
    cells = _colour_cells(sweep, statistic, colour_map)

    panels = []
    for title, panel_grid in _split_into_panels(grid):
        rows = {}
        for value, row_grid in panel_grid.groupby(down, sort=False):
            rows[value] = [cells[run] for run in row_grid.index]
        panels.append(_HeatPanel(title, rows))

    columns = [""] if across is None else list(grid[across].unique())
    return _HeatMap(
        title=statistic, caption=caption, down=down, across=across, columns=columns, panels=panels
    )


def _split_into_panels(grid: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    """Return a title and the grid's rows for each combination of the parameters after the first two."""
    further_names = list(grid.columns[2:])
    if not further_names:
        return [("", grid)]
    panels = []
    for _, panel_grid in grid.groupby(further_names, sort=False):
        title = ", ".join(f"{name} = {panel_grid[name].iloc[0]}" for name in further_names)
        panels.append((title, panel_grid))
    return panels


def _colour_cells(sweep: Sweep, statistic: str, colour_map: str) -> dict[str, _HeatCell]:
    """Return the cell of each run, by its label."""
    values = sweep.table[statistic]
    number_format = SHOWN[statistic].number_format
    middle = (values.min() + values.max()) / 2

    # The colours span at least ten steps of the last digit shown, so as not to dramatise a rounding error.
    decimals = int(number_format.strip(".f"))
    span = max(values.max() - values.min(), 10.0 ** (1 - decimals))

    cells = {}
    for run, value in values.items():
        if math.isnan(value):
            text = "failed" if run in sweep.failures else "n/a"
            cells[run] = _HeatCell(run, text, fill=None, classes="none")
            continue
        rgba = colormaps[colour_map](_MIDDLE_SHADE + _SHADE_RANGE * (value - middle) / span)
        classes = "dark" if _is_dark(rgba) else ""
        if run == sweep.best:
            classes += " best"
        cells[run] = _HeatCell(run, format(value, number_format), fill=colors.to_hex(rgba), classes=classes)
    return cells


def _is_dark(rgba: tuple[float, ...]) -> bool:
    """Tell whether a background is dark enough to need light text."""
    luminance = np.dot(np.power(rgba[:3], _GAMMA), _LUMINANCE_WEIGHTS)
    return luminance < _DARK_LUMINANCE
