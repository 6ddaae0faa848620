"""The report as one HTML page."""

import base64
import hashlib
import itertools
import json
import math
from collections.abc import Callable, Mapping
from importlib import metadata, resources

import jinja2
import pandas as pd
from markupsafe import Markup

from drsr_zipline.report.findings import Findings
from drsr_zipline.report.render import gallery, style
from drsr_zipline.report.results.lineup import Lineup, period
from drsr_zipline.report.results.runs import Rule
from drsr_zipline.report.sections import audit, certificate, promises, verdict
from drsr_zipline.report.stats import metrics
from drsr_zipline.typing import Record

_PHONE = 330


def render(report: Findings, lineup: Lineup, tracks: Mapping[str, list[promises.Track]]) -> str:
    """The page. Everything but the charts' own markup is escaped."""
    serial = itertools.count()

    def draw(chart: Callable[[int], style.Chart], width: int) -> Markup:
        drawn = chart(width)
        picture = Markup(style.svg(drawn, str(next(serial))))
        if drawn.readout is None:
            return picture
        values = (
            Markup(' data-values="{}"').format(json.dumps(drawn.readout, separators=(",", ":")))
            if width != _PHONE
            else ""
        )
        return Markup('<div data-span="{}"{}>{}</div>').format(style.span(drawn), values, picture)

    script = resources.files(__package__).joinpath("templates/lines.js").read_text()
    portfolios = gallery.portfolios(lineup)
    filled = {
        "verdict": len(report.differences) or not all(run.plain for run in lineup.given),
        "performance": True,
    }
    filled |= dict.fromkeys(["certificate", "holdings", "trust"], bool(portfolios))

    names = {
        "report": report,
        "found": report,
        "lineup": lineup,
        "charts": gallery.Gallery(lineup, report.periods, tracks),
        "portfolios": portfolios,
        "sections": [name for name, shown in filled.items() if shown],
        "script": Markup(script),
        "script_hash": "sha256-" + base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        "rolling_window": gallery.rolling_window(lineup),
        "limit_window": gallery.limit_window,
        "period": period(report.returns.index),
        "cells": metrics.formatted(report.performance),
        "groups": metrics.GROUPS,
        "comparisons": _comparisons(report.differences),
        "versions": {name: metadata.version(name) for name in ("drsr-zipline", "empyrical-reloaded")},
        "phone": _PHONE,
        "draw": draw,
        "shade": _shade,
        "worst_days": _worst_days,
        "audit": audit,
        "certificate": certificate,
        "limits": promises,
        "tracks": tracks,
        "verdict": verdict,
    }
    return fill("page.html", names)


def fill(template: str, names: Mapping[str, object]) -> str:
    """A template's page. `names["found"]` has the failures and notes at its top."""
    loader = jinja2.PackageLoader("drsr_zipline.report.render")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"number": metrics.number, "day": lambda day: f"{day:%Y-%m-%d}"}
    environment.globals |= names
    return environment.get_template(template).render()


def _comparisons(differences: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By strategy, its differences, placed in percent on a bar whose middle is zero."""
    values = differences[["difference", "low", "high"]].astype(float)
    reach = (
        values.abs().max(axis=1).groupby([differences["strategy"], differences["measure"]]).transform("max")
    )
    places = 50 + 46 * values.div(reach.where(reach > 0, 1.0), axis=0)
    return dict(list(differences.join(places.round(1).add_suffix("_at")).groupby("strategy", sort=False)))


def _shade(value: float) -> str:
    """The background of a year's return."""
    if math.isnan(value):
        return "transparent"
    return f"rgba({'24,138,92' if value > 0 else '200,54,44'},{min(abs(value), 0.4):.2f})"


def _worst_days(rule: Rule | None) -> Record | None:
    """The last solved window's most up-weighted days or, if there are none, its days of largest loss."""
    if rule is None or rule.weights.empty:
        return None
    last = rule.log.loc[rule.weights.index[-1]]
    kind = next((kind for kind in ("worst_days", "worst_returns") if isinstance(last[kind], dict)), None)
    days = last[kind] if kind else {}
    return {"kind": kind, "days": days, "largest": max(map(abs, days.values()), default=0) or 1}
