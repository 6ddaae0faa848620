"""`drsr weights`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import drsr_zipline as dz
from drsr_zipline.cli.reading import reading_options
from drsr_zipline.cli.solving import Request, solving_options
from drsr_zipline.console import echo

if TYPE_CHECKING:
    import pandas as pd


@click.command()
@solving_options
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
    returns, notes = request.window(dz.read_prices(list(paths), **reading))
    solution = optimizer.solve(returns)
    facts = {
        "as_of": f"{returns.index[-1]:%Y-%m-%d}",
        "days": len(returns),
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
    echo(_render(solution.weights, facts, notes, form))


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
    if "volatility" in facts:
        lines[-2:] = [
            f"Cash is {facts['cash']:.2%}, for a volatility of at most {facts['volatility']:.2%} a year.",
            "One solve has no realised returns, so the limit is not calibrated.",
        ]
    return "\n".join(filter(None, lines))
