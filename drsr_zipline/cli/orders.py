"""`drsr orders`."""

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import drsr_zipline as dz
from drsr_zipline.cli.reading import reading_options
from drsr_zipline.cli.solving import Request, solving_options
from drsr_zipline.console import echo, printable, quiet
from drsr_zipline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_FRESH = 5  # days: a weekend between two holidays


@click.command()
@solving_options
@click.option(
    "--holdings",
    "file",
    type=click.Path(exists=True, path_type=Path),
    help="A CSV file or workbook of tickers and shares.",
)
@click.option("--cash", default=0.0, metavar="N", help="In the currency of the prices. By default 0.")
@click.option(
    "--lot-size", default=1, type=click.IntRange(1), metavar="N", help="Trade multiples of N shares."
)
@click.option(
    "--max-turnover",
    type=float,
    help="A cap on purchases plus sales, as a share of the account. A first purchase is free.",
)
@click.option("--cost", type=float, help="What the solve charges for a trade: 0.002 in recommended, else 0.")
@click.option("--format", "form", type=click.Choice(["table", "csv"]), default="table", show_default=True)
@reading_options
def orders(
    paths: tuple[Path, ...],
    request: Request,
    file: Path | None,
    cash: float,
    lot_size: int,
    max_turnover: float | None,
    cost: float | None,
    form: str,
    reading: dict[str, Any],
) -> None:
    """Print the orders that lead from your holdings to today's weights.

    They are whole shares, valued at the last close as traded. Notes and warnings go to standard error.
    """
    from drsr_zipline.data.holdings import read_holdings
    from drsr_zipline.report.export import csv_text

    optimizer = request.optimizer()
    optimizer.cost = optimizer.cost if cost is None else dz.TradingCost(cost, 21)
    prices = dz.read_prices(list(paths), **reading)
    returns, _ = request.window(prices)
    closes = prices.close.loc[: request.as_of]
    shares, notes = read_holdings(file, list(closes)) if file else ({}, [])
    for note in notes:
        click.echo(f"In the holdings, {note}", err=True)
    last = closes.ffill().iloc[-1]
    with quiet():
        now = dz.orders({}, last, holdings=shares, cash=cash)
    _warn_of_age(
        closes[now.index.union(returns.columns)].dropna(axis=1, how="all"), request.as_of or datetime.now()
    )
    limits = [] if max_turnover is None else [dz.MaxTurnover(max_turnover)]
    solution = optimizer.solve(returns, holdings=now["before"], universe=list(closes), constraints=limits)
    table = dz.orders(solution.weights, last, holdings=shares, cash=cash, lot_size=lot_size)
    shown = table[table[["held", "order"]].any(axis=1) | (table["wanted"].abs() >= 5e-5)].sort_values(
        "order", kind="stable"
    )
    if shown.empty:
        raise InputError("The portfolio is all cash, and nothing is held: there is nothing to order.")
    echo(csv_text(shown).rstrip("\n") if form == "csv" else _text(shown, closes.index[-1]))


def _warn_of_age(closes: "pd.DataFrame", today: datetime) -> None:
    from drsr_zipline.risk.arguments import listing

    if (age := (today - closes.index[-1]).days) > _FRESH:
        text = f"the last close is {age:,} days old, from {closes.index[-1]:%Y-%m-%d}"
        click.echo(f"Warning: {text}. Get newer prices before you trade.", err=True)
    if older := [
        f"{name} {closes[name].last_valid_index():%Y-%m-%d}"
        for name in closes.columns[closes.iloc[-1].isna()]
    ]:
        click.echo(
            f"Warning: sold at an old close, so check that it still trades: {listing(older)}.", err=True
        )


def _text(table: "pd.DataFrame", day: datetime) -> str:
    forms = {"price": "{:,.6g}", "held": "{:,.10g}", "order": "{:+,}"} | dict.fromkeys(
        ["before", "wanted", "after"], "{:z.2%}"
    )
    cells = table[list(forms)].apply(lambda column: column.map(forms[column.name].format)).replace("+0", "0")
    body = cells.rename(index=printable).rename_axis(None).to_string(col_space=10)
    left = table["cash_left"].iloc[0]
    return (
        f"Orders at the closes of {day:%Y-%m-%d}, sales first\n{body}\nCash left: {left:,.2f}, before costs."
    )
