"""`drsr weights`."""

import json
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import drsr_zipline as dz
from drsr_zipline.cli.reading import reading_options
from drsr_zipline.console import echo
from drsr_zipline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_MODELS = ["recommended", "kantorovich", "kl", "mixture", "moments", "saa"]
_FEWEST = 20


@click.command()
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--model",
    type=click.Choice(_MODELS),
    default=_MODELS[0],
    show_default=True,
    help="The optimizer: our preset, a plain ambiguity set, or none (saa).",
)
@click.option(
    "--radius",
    type=float,
    help="In volatilities for recommended, in returns for kantorovich, or as a divergence for kl. "
    "By default the window decides it.",
)
@click.option(
    "--lookback",
    type=click.IntRange(2),
    metavar="N",
    help="Daily returns to use. By default up to 250 for recommended, else 500.",
)
@click.option("--max-weight", type=float, default=1.0, help="A cap on each weight, such as 0.2.")
@click.option(
    "--as-of",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="DATE",
    help="Use no prices after this day, such as 2024-06-28.",
)
@click.option(
    "--format", "form", type=click.Choice(["table", "csv", "json"]), default="table", show_default=True
)
@reading_options
def weights(
    paths: tuple[Path, ...],
    model: str,
    radius: float | None,
    lookback: int | None,
    max_weight: float,
    as_of: datetime | None,
    form: str,
    reading: dict[str, Any],
) -> None:
    """Print today's target weights from price files.

    The portfolio is long-only and fully invested. What was read, repaired or left out goes to standard error.
    """
    optimizer = _optimizer(model, radius, [dz.Bounds(0, max_weight)])
    prices = dz.read_prices(list(paths), **reading)
    click.echo(prices.account(), err=True)
    usual = 250 if model == "recommended" else 500
    returns, notes = _window(prices.adjusted_close.loc[:as_of], lookback, usual)
    for note in notes:
        click.echo(f"In the window, {note}.", err=True)
    solution = optimizer.solve(returns)
    facts = {
        "as_of": f"{returns.index[-1]:%Y-%m-%d}",
        "days": len(returns),
        "model": model,
        "radius": solution.radius,
        "risk": solution.risk,
        "risk_over_cash": solution.risk_over_cash,
        "gap": solution.gap,
        "distribution": solution.distribution,
    }
    echo(_render(solution.weights, facts, notes, form))


def _optimizer(model: str, radius: float | None, constraints: list["dz.Constraint"]) -> "dz.Optimizer":
    if model == "recommended":
        return dz.recommended(constraints, radius=radius)
    if radius is not None and model not in ("kantorovich", "kl"):
        raise InputError(f"The {model} model takes no --radius. Leave it out, or use --model kantorovich.")
    size = dz.CrossValidated() if radius is None else radius
    sets = {
        "kantorovich": dz.Kantorovich(size),
        "kl": dz.Divergence("kl", size),
        "mixture": dz.Mixture(4),
        "moments": dz.Moments(),
        "saa": dz.Empirical(),
    }
    return dz.Optimizer(dz.ShortfallRisk(ambiguity=sets[model]), constraints)


def _window(closes: "pd.DataFrame", lookback: int | None, usual: int) -> tuple["pd.DataFrame", list[str]]:
    """The last returns of the assets that have the whole window and still trade."""
    from drsr_zipline.backtest.gaps import window_returns
    from drsr_zipline.risk.arguments import listing

    if len(closes) <= (lookback or _FEWEST):
        raise InputError(
            f"There are {max(len(closes) - 1, 0)} daily returns, and {lookback or _FEWEST} are needed. "
            "Give more prices, a later --as-of or a smaller --lookback."
        )
    closes, notes = closes.iloc[-(lookback or usual) - 1 :], []
    if (ended := closes.iloc[-1].isna()).any():
        notes.append(
            f"left out, no price on {closes.index[-1]:%Y-%m-%d}: {listing(list(closes.columns[ended]))}"
        )
    returns, more = window_returns(closes.loc[:, ~ended])
    if returns.empty:
        raise InputError(
            f"No asset has prices through the window ({'; '.join([*notes, *more])}). "
            "Use a smaller --lookback or an earlier --as-of."
        )
    return returns, [*notes, *more]


def _render(chosen: "pd.Series", facts: dict[str, Any], notes: list[str], form: str) -> str:
    from drsr_zipline.report.export import csv_text

    chosen = chosen.sort_values(ascending=False, kind="stable")
    if form == "json":
        return json.dumps({**facts, "weights": chosen.to_dict(), "notes": notes}, indent=2)
    if form == "csv":
        return csv_text(chosen.rename_axis("ticker").to_frame().assign(**facts)).rstrip("\n")
    held = chosen[chosen >= 5e-5]
    width = max(len(ticker) for ticker in ["ticker", *held.index])
    lines = [
        f"Target weights as of {facts['as_of']}, from {facts['days']} daily returns",
        f"{'ticker':{width}}   weight",
        *(f"{ticker:{width}}  {weight:7.2%}" for ticker, weight in held.items()),
        f"{len(chosen) - len(held)} more have no weight." if len(held) < len(chosen) else "",
        f"Certificate: a worst-case risk of {1e4 * facts['risk_over_cash']:.1f} bp over cash "
        f"({facts['model']}, radius {facts['radius']:.3g}), within {facts['gap']:.1g} of the least possible.",
        f"It is about distributions near {facts['distribution']}.",
    ]
    return "\n".join(filter(None, lines))
