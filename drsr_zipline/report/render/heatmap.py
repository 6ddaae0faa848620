"""A sweep's page. Its heat maps are HTML tables, so that labels stay text and never overlap."""

import math

import numpy as np
import pandas as pd
from matplotlib import colormaps, colors

from drsr_zipline.report.render.page import fill
from drsr_zipline.report.stats import metrics
from drsr_zipline.report.sweep import SHARPE, SHOWN, Sweep
from drsr_zipline.typing import Record

_MAPPED = {
    SHARPE: ("Blues", "Darker is higher, and better."),
    metrics.RISK: ("Oranges", "Darker is riskier."),
}


def render(sweep: Sweep) -> str:
    """The page, which loads nothing from elsewhere."""
    maps = [_map(sweep, column) for column in _MAPPED]
    return fill("sweep.html", {"sweep": sweep, "found": sweep, "maps": maps, "cells": sweep.cells()})


def _map(sweep: Sweep, column: str) -> Record:
    """The first parameter runs down, the second across, and each combination of the rest has a panel."""
    values, form = sweep.table[column], SHOWN[column][1]
    palette, reading = _MAPPED[column]
    low, high = values.min(), values.max()
    # At least ten steps of the last digit shown, so that colour does not dramatise a rounding error.
    span = max(high - low, 10.0 ** (1 - int(form[1])))

    def cell(run: str) -> Record:
        if math.isnan(values[run]):
            text = "failed" if run in sweep.failures else "n/a"
            return {"run": run, "text": text, "fill": None, "classes": "none"}
        fill = colormaps[palette](0.45 + 0.75 * (values[run] - (low + high) / 2) / span)
        luminance = np.dot(np.power(fill[:3], 2.2), (0.2126, 0.7152, 0.0722))
        classes = ("dark" if luminance < 0.2 else "") + (" best" if run == sweep.best else "")
        return {
            "run": run,
            "text": format(values[run], form),
            "fill": colors.to_hex(fill),
            "classes": classes,
        }

    grid = sweep.parameters
    down, across, rest = grid.columns[0], list(grid.columns[1:2]), list(grid.columns[2:])
    panels = [
        {
            "title": ", ".join(f"{name} = {part[name].iloc[0]}" for name in rest),
            "rows": {
                value: [cell(run) for run in row.index] for value, row in part.groupby(down, sort=False)
            },
        }
        for _, part in (grid.groupby(rest, sort=False) if rest else [(None, grid)])
    ]
    return {
        "title": column,
        "reading": reading,
        "down": down,
        "across": across[0] if across else None,
        "columns": pd.unique(grid[across[0]]) if across else [""],
        "panels": panels,
    }
