"""`drsr weights`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import drsr_zipline as dz
from drsr_zipline.cli.reading import reading_options
from drsr_zipline.cli.request import LEAST_SHOWN, Request, request_options
from drsr_zipline.console import echo

if TYPE_CHECKING:
    import pandas as pd


@click.command()
@request_options
@click.option(
    "--format", "form", type=click.Choice(["table", "csv", "json"]), default="table", show_default=True
)
@reading_options
def weights(paths: tuple[Path, ...], request: Request, form: str, reading: dict[str, Any]) -> None:
    """Print today's target weights from price files.

    The portfolio is long-only, and fully invested unless --volatility is given. What was read, repaired or
    left out goes to standard error.
    """
    optimizer = request.optimizer()
    market = request.market(dz.read_prices(list(paths), **reading))
    decision = request.decide(optimizer, market)
    solution = decision.solution
    window: pd.DataFrame = decision.window
    facts = {
        "as_of": f"{window.index[-1]:%Y-%m-%d}",
        "days": len(window),
        "model": request.model,
        "radius": solution.radius,
        "risk": solution.risk,
        "risk_over_cash": solution.risk_over_cash,
        "gap": solution.gap,
        "distribution": solution.distribution,
    }
    if request.volatility is not None:
        facts |= {
            "model": "target_risk",
            "volatility": request.volatility,
            "cash": max(1 - solution.weights.sum(), 0.0),
        }

    largest_first = solution.weights.sort_values(ascending=False, kind="stable")
    if form == "json":
        record = {**facts, "weights": largest_first.to_dict(), "notes": list(decision.asset_notes)}
        echo(json.dumps(record, indent=2))
    elif form == "csv":
        echo(_as_csv(largest_first, facts))
    else:
        echo("\n".join([*_table_lines(largest_first, facts), *_closing_lines(facts)]))


def _as_csv(weights: "pd.Series", facts: dict[str, Any]) -> str:
    """Return a row for each ticker, with the facts repeated on each."""
    from drsr_zipline.report.export import csv_text

    table = weights.rename_axis("ticker").to_frame().assign(**facts)
    return csv_text(table).rstrip("\n")


def _table_lines(weights: "pd.Series", facts: dict[str, Any]) -> list[str]:
    held = weights[weights >= LEAST_SHOWN]
    width = max(len(ticker) for ticker in ["ticker", *held.index])
    lines = [
        f"Target weights as of {facts['as_of']}, from {facts['days']} daily returns",
        f"{'ticker':{width}}   weight",
        *(f"{ticker:{width}}  {weight:7.2%}" for ticker, weight in held.items()),
    ]
    if len(held) < len(weights):
        lines.append(f"{len(weights) - len(held)} more have no weight.")
    return lines


def _closing_lines(facts: dict[str, Any]) -> list[str]:
    """Say what the weights promise: a volatility if one was asked for, or else their certificate."""
    if "volatility" in facts:
        return [
            f"Cash is {facts['cash']:.2%}, for a volatility of at most {facts['volatility']:.2%} a year.",
            "One solve has no realised returns, so the limit is not calibrated.",
        ]
    return [
        f"Certificate: a worst-case risk of {1e4 * facts['risk_over_cash']:.1f} bp over cash "
        f"({facts['model']}, radius {facts['radius']:.3g}), within {facts['gap']:.1g} of the least possible.",
        f"It is about distributions near {facts['distribution']}.",
    ]
