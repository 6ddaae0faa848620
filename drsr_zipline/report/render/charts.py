"""The report's charts. Each takes its data and then a width in points, so that phones get their own."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from drsr_zipline.report.render.style import FONT, INK, MUTED, Chart, canvas, label, legend
from drsr_zipline.typing import Record

_TICKERS = 12
_READINGS = 500


def lines(
    series: Mapping[str, pd.Series], colours: Mapping[str, str], width: int, *, form: str, log: bool = False
) -> Chart:
    """A line for each run. `form` formats the values on the axis."""
    days = pd.concat(list(series.values())).index
    chart, (axes,) = canvas(width, [270 if width > 500 else 220], days)
    handles = []
    for rank, (name, values) in enumerate(series.items()):
        look: Record = {
            "color": colours[name],
            "marker": "o" if len(values) < 3 else "",
            "zorder": 3 - rank / len(series),
            "gid": f"line-{rank}",
        }
        handles += axes.plot(values.index, values.to_numpy(), linewidth=1.2, **look)
    low, high = axes.dataLim.intervaly
    if log and 0 < 5 * low < high:
        axes.set_yscale("log")
        axes.minorticks_off()
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    else:
        axes.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    scale = 100 if form.endswith("%") else 1
    axes.yaxis.set_major_formatter(lambda value, _: form.format(round(value * scale, 8) + 0.0))
    legend(chart, handles, list(series))
    for rank, (key, text) in enumerate(
        zip(chart.legends[0].get_lines(), chart.legends[0].get_texts(), strict=True)
    ):
        key.set(linewidth=3, gid=None)
        text.set_gid(f"line-{rank}")
    chart.readout = _readout(
        series,
        colours,
        lambda value: form.replace(":,g", ":,.2f").replace(":g", ":z.2f").format(value * scale),
    )
    return chart


def _readout(
    series: Mapping[str, pd.Series], colours: Mapping[str, str], text: Callable[[float], str]
) -> Record:
    """The lines' values as text, on about as many dates as a chart has room for."""
    days = (
        max(series.values(), key=len)
        .index.union([day for each in series.values() for day in each.index[[0, -1]]])
        .unique()
    )
    days = days[np.unique(np.linspace(0, len(days) - 1, _READINGS).round().astype(int))]
    found = []
    for name, values in series.items():
        known = values.asof(days).where(days <= values.index[-1])
        found.append(
            {"name": name, "colour": colours[name], "values": known.map(text, "ignore").fillna("").tolist()}
        )
    return {"dates": list(days.strftime("%Y-%m-%d")), "lines": found}


def promises(periods: pd.DataFrame, colour: str, width: int) -> Chart:
    """Each holding period's promised risk as a step, and its realised risk as a dot."""
    edges = pd.DatetimeIndex([*periods["start"], periods["end"].iloc[-1]])
    chart, (axes,) = canvas(width, [210], edges)
    half_day = np.timedelta64(12, "h")
    ends = np.column_stack([periods["start"] - half_day, periods["end"] + half_day]).ravel()
    handles = axes.plot(ends, periods["promised"].repeat(2), color=colour, linewidth=2, zorder=3)
    middles = periods["start"] + (periods["end"] - periods["start"]) / 2
    many = len(periods) > 400
    for held, face, edge in ((True, "white", "#8793a3"), (False, INK, INK)):
        rows = periods["held"] == held
        size = 1.5 if many else 3.6 if width > 500 or len(periods) < 60 else 2.6
        handles += axes.plot(
            middles[rows],
            periods["realised"][rows],
            "o",
            ms=size,
            mew=0.8,
            rasterized=many,
            mfc=face,
            mec=edge,
        )
    _compress(axes, max(periods["promised"].abs().median(), 1.0))
    legend(chart, handles, ["promised", "held", "overran"])
    return chart


def holdings(weights: pd.DataFrame, radius: pd.Series, end: pd.Timestamp, colour: str, width: int) -> Chart:
    """The largest holdings as a heat map, over the radius if there was one. `end` is the run's last day."""
    rows = _largest(weights)
    days = pd.date_range(weights.index[0], max(end, weights.index[-1]))
    radial = bool((radius > 0).any())
    chart, panels = canvas(width, [17 * rows.shape[1] + 70, *[80] * radial], days)
    top = max(float(rows.iloc[:, :_TICKERS].abs().to_numpy().max()), 0.01)
    short = bool((rows.to_numpy() < -1e-4).any())
    shades = [*["#5b1010" if colour == INK else INK] * short, "#f6f8fa", colour]
    first, last = dates.date2num(days[[0, -1]])
    image = panels[0].imshow(
        rows.reindex(days, method="ffill").to_numpy().T,
        cmap=LinearSegmentedColormap.from_list("weights", shades),
        vmin=-top * short,
        vmax=top,
        aspect="auto",
        interpolation="nearest",
        extent=(first - 0.5, last + 0.5, rows.shape[1], 0),
    )
    panels[0].grid(False)
    panels[0].hlines(range(1, rows.shape[1]), first - 0.5, last + 0.5, color="white", linewidth=1.5)
    names = [label(name, 130 if width > 500 else 76) for name in rows.columns]
    panels[0].set_yticks(np.arange(len(names)) + 0.5, names)
    bar = chart.colorbar(image, ax=panels[0], location="top", shrink=0.5, aspect=24, anchor=(1, 0), pad=0.02)
    ticks = [side * top for side in range(-short, 2)]
    texts = [f"{100 * tick:.2g}%" if top < 0.1 else f"{tick:.0%}" for tick in ticks]
    texts[-1] += "+" * bool(rows.to_numpy().max() > top)  # the sum of the others can be off the scale
    bar.set_ticks(ticks, labels=texts)
    bar.ax.tick_params(length=0, labelsize=FONT, labelcolor=MUTED)
    bar.outline.set_visible(False)  # type: ignore[operator]
    if radial:
        _radius(panels[1], radius.dropna().reindex(days, method="ffill"), colour)
    return chart


def _largest(weights: pd.DataFrame) -> pd.DataFrame:
    """The assets with the largest mean weight, and the others summed."""
    sizes = weights.abs().mean().sort_values(ascending=False, kind="stable")
    held = sizes.index[: max((sizes > 1e-6).sum(), 1)]
    if len(held) <= _TICKERS:
        return weights[held]
    others = weights[held[_TICKERS:]].sum(axis=1).rename(f"{len(held) - _TICKERS} more")
    return pd.concat([weights[held[:_TICKERS]], others], axis=1)


def _radius(axes: Axes, radius: pd.Series, colour: str) -> None:
    axes.plot(radius.index, radius.to_numpy(), color=colour, linewidth=1.6, drawstyle="steps-post")
    axes.plot(radius.index[-1:], radius.to_numpy()[-1:], "o", color=colour, markersize=3)
    axes.set_title("Radius", loc="left", fontsize=FONT, color=MUTED, pad=6)
    least, most = radius[radius > 0].min(), radius.max()
    if most > 20 * least:
        axes.set_yscale("symlog", linthresh=least)
        axes.minorticks_off()
    _spaced_ticks(axes, [0, most, *radius.value_counts().index], 3.5)
    axes.set_ylim(
        -least / 5 if most > 20 * least else -most / 10, most * (1.6 if most > 20 * least else 1.15)
    )
    axes.yaxis.set_major_formatter("{x:.2g}")


def _compress(axes: Axes, typical: float) -> None:
    """A scale that is linear near zero and logarithmic far out, so that a crash does not flatten the rest."""
    axes.set_yscale("asinh", linear_width=typical)
    axes.minorticks_off()
    axes.autoscale_view()
    low, high = axes.get_ylim()
    rounds = [sign * step * 10.0**power for power in range(-1, 6) for step in (1, 2, 5) for sign in (1, -1)]
    inside = [value for value in [0, *rounds] if low <= value <= high]
    if len(inside) > 2:
        _spaced_ticks(axes, inside, 8)
    else:
        axes.yaxis.set_major_locator(ticker.MaxNLocator(4))
    axes.yaxis.set_major_formatter("{x:,g} bp")


def _spaced_ticks(axes: Axes, candidates: list[float], most: float) -> None:
    """Tick each candidate, in order of preference, that is not close to one already ticked."""
    places = axes.yaxis.get_transform().transform(np.array(candidates, float))
    kept: dict[float, float] = {}
    for value, place in zip(candidates, places, strict=True):
        if all(abs(place - other) >= np.ptp(places) / most for other in kept.values()):
            kept[value] = place
    axes.set_yticks(sorted(kept))
