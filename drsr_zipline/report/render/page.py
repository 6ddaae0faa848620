"""The report as one HTML page, which is `templates/page.html` and a template for each section."""

import base64
import hashlib
import itertools
import json
import math
from collections.abc import Mapping
from importlib import metadata, resources

import pandas as pd
from markupsafe import Markup

from drsr_zipline.report.findings import Findings
from drsr_zipline.report.phrases import LOOK_ALIKES, date_span, describe_loss
from drsr_zipline.report.render.charts import gallery, svg
from drsr_zipline.report.render.templating import fill_template
from drsr_zipline.report.results.lineup import Lineup
from drsr_zipline.report.sections import (
    audit,
    certificate,
    comparison,
    last_weights,
    promise_checks,
    promises,
    scorecard,
    verdict,
)
from drsr_zipline.report.stats import metrics

# Each chart is drawn a second time at this width, in points, so that its labels stay readable on a phone.
_PHONE_WIDTH = 330

# In percent of the width of an interval's bar: where zero is, and how far from it the farthest end lies.
# The rest is a margin.
_BAR_MIDDLE = 50
_BAR_REACH = 46

# A year's return is shaded with an opacity equal to its size, up to a limit that keeps the text readable.
_GAIN_RGB = "24,138,92"
_LOSS_RGB = "200,54,44"
_MOST_OPACITY = 0.4


def render(
    report: Findings,
    lineup: Lineup,
    tracks: Mapping[str, list[promises.LimitTrack]],
    cards: list[scorecard.Card],
) -> str:
    """Return the page. Everything but the charts' own markup and the script is escaped."""
    script = resources.files(__package__).joinpath("templates/lines.js").read_text()
    data = {
        "report": report,
        "failures": report.failures,
        "notes": report.notes,
        "lineup": lineup,
        "tracks": tracks,
        "cards": cards,
        "sections": _choose_sections(report, lineup),
        "dates": date_span(report.returns.index),
        "statistics": metrics.format_table(report.performance[lineup.shown_labels]),
        "loss": describe_loss(lineup.risk),
        "look_alikes": LOOK_ALIKES if lineup.stand_ins else "",
        "statistic_groups": metrics.GROUPS,
        "differences_by_strategy": _place_on_bars(verdict.as_shown(lineup, report.differences)),
        "charts": gallery.Gallery(lineup, report.periods, tracks, cards),
        "rolling_window": gallery.rolling_window(lineup),
        "phone_width": _PHONE_WIDTH,
        "script": Markup(script),
        "script_hash": _policy_hash(script),
        "versions": {name: metadata.version(name) for name in ("drsr-zipline", "empyrical-reloaded")},
    }
    # The functions and modules that the templates call.
    helpers = {
        "embed_chart": _ChartEmbedder().embed,
        "limit_window": gallery.limit_window,
        "promise_window": gallery.promise_window,
        "shade_of_return": _shade_of_return,
        "audit": audit,
        "certificate": certificate,
        "comparison": comparison,
        "last_weights": last_weights,
        "promises": promises,
        "scorecard": scorecard,
        "verdict": verdict,
        "promise_checks": promise_checks,
    }
    return fill_template("page.html", data | helpers)


class _ChartEmbedder:
    """Draws the charts of one page as markup, and numbers them to keep their SVG ids apart."""

    def __init__(self) -> None:
        self._serial_numbers = itertools.count()

    def embed(self, draw: gallery.ChartDrawer, width: int) -> Markup:
        """Return a chart as SVG. A chart of lines also gets what `lines.js` needs to read out its values."""
        chart = draw(width)
        picture = Markup(svg.to_element(chart, id_salt=str(next(self._serial_numbers))))
        if chart.readout is None:
            return picture

        # Both drawings of a chart share one readout, so only the wide one carries the values.
        values_attribute = Markup()
        if width != _PHONE_WIDTH:
            values = json.dumps(chart.readout, separators=(",", ":"))
            values_attribute = Markup(' data-values="{}"').format(values)
        return Markup('<div data-span="{span}"{values}>{picture}</div>').format(
            span=svg.readout_span(chart), values=values_attribute, picture=picture
        )


def _choose_sections(report: Findings, lineup: Lineup) -> list[str]:
    """Return the names of the sections that have something to show, which are also their templates'."""
    sections = []
    # A zipline backtest is expected to have baselines, so the verdict says so if it has none.
    has_findings = not (report.differences.empty and report.scorecard.empty)
    if has_findings or any(run.is_from_zipline for run in lineup.backtests):
        sections.append("verdict")
    sections.append("performance")
    if lineup.portfolios:
        sections += ["certificate", "holdings", "trust"]
    return sections


def _policy_hash(script: str) -> str:
    """Return the hash by which the page's Content-Security-Policy allows this script and no other."""
    digest = hashlib.sha256(script.encode()).digest()
    return "sha256-" + base64.b64encode(digest).decode()


def _place_on_bars(differences: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Return each strategy's differences, with `difference_at`, `low_at` and `high_at` added.

    Those are places on a bar, in percent from its left. A strategy's bars for one measure share a scale.
    """
    values = differences[["difference", "low", "high"]].astype(float)
    farthest_in_row = values.abs().max(axis=1)
    scale = farthest_in_row.groupby([differences["strategy"], differences["measure"]]).transform("max")
    scale = scale.where(scale > 0, 1.0)
    places = _BAR_MIDDLE + _BAR_REACH * values.div(scale, axis=0)
    placed = differences.join(places.round(1).add_suffix("_at"))
    return dict(list(placed.groupby("strategy", sort=False)))


def _shade_of_return(yearly_return: float) -> str:
    """Return the CSS colour behind a year's return: green for a gain, and red for a loss."""
    if math.isnan(yearly_return):
        return "transparent"
    rgb = _GAIN_RGB if yearly_return > 0 else _LOSS_RGB
    opacity = min(abs(yearly_return), _MOST_OPACITY)
    return f"rgba({rgb},{opacity:.2f})"
