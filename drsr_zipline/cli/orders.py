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

_ROUNDING = 0.01  # of the account: what whole shares may add to the turnover without a warning
_PRICE_GAP = 1.3  # between a broker's price and a close: more than a few days' move, and less than a split


@click.command()
@solving_options
@click.option(
    "--holdings",
    "file",
    type=click.Path(exists=True, path_type=Path),
    help="A broker's export of positions, or a CSV file or workbook of tickers and shares.",
)
@click.option(
    "--account",
    "accounts",
    multiple=True,
    metavar="NAME",
    help="Which of the file's accounts, by a part of its name or number. Repeat it to add up several, or "
    "give '*' for all.",
)
@click.option(
    "--ignore",
    "ignored",
    multiple=True,
    metavar="NAME",
    help="Leave out a holding that has no price: its name, a kind such as option or bond, or '*' for all.",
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
    accounts: tuple[str, ...],
    ignored: tuple[str, ...],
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
    import pandas as pd

    from drsr_zipline.report.export import csv_text

    if file is None and (accounts or ignored):
        raise InputError("--account and --ignore are about a file of holdings. Give that with --holdings.")
    optimizer = request.optimizer()
    optimizer.cost = optimizer.cost if cost is None else dz.TradingCost(cost, 21)
    prices = dz.read_prices(list(paths), **reading)
    closes = prices.close.loc[: request.as_of].dropna(axis=1, how="all")
    shares = pd.Series(dtype=float)
    if file is not None and not closes.empty:
        shares = dz.read_holdings(file, tickers=closes.columns, account=accounts, ignore=ignored)
    returns, _ = request.window(prices, held=list(shares.index))

    # As in a backtest, a holding with no close today cannot trade. If it has no window, it stays outside.
    last = closes.ffill().iloc[-1]
    halted = shares.index[closes.iloc[-1][shares.index].isna()]
    _warn_of_age(closes.index[-1], request.as_of or datetime.now())
    _warn_of_holdings(shares, closes, halted, returns.columns)
    with quiet():
        before = dz.orders({}, last, holdings=shares, cash=cash, frozen=halted)["before"]
    outside = halted.difference(returns.columns)
    capital = 1 - before[outside].sum()
    if capital <= 1e-9:
        raise InputError("All of the account is in holdings that have no price today. Get newer prices.")

    solution = optimizer.solve(
        returns,
        holdings=before.drop(outside) / capital,
        frozen=list(halted.difference(outside)),
        universe=list(closes),
        constraints=[] if max_turnover is None else [dz.MaxTurnover(max_turnover)],
    )
    table = dz.orders(
        capital * solution.weights, last, holdings=shares, cash=cash, lot_size=lot_size, frozen=halted
    )
    turnover = (table["after"] - table["before"]).abs().sum()
    if max_turnover is not None and len(shares) and turnover > max_turnover + _ROUNDING:
        _warn(f"in whole lots, the orders turn over {turnover:.1%}, which is more than --max-turnover.")
    shown = table[table[["held", "order"]].any(axis=1) | (table["wanted"].abs() >= 5e-5)].sort_values(
        "order", kind="stable"
    )
    if shown.empty:
        raise InputError("The portfolio is all cash, and nothing is held: there is nothing to order.")
    echo(csv_text(shown).rstrip("\n") if form == "csv" else _text(shown, closes.index[-1]))


def _warn_of_age(last_day: datetime, today: datetime) -> None:
    from drsr_zipline.inputs.spacing import HOLIDAY_WEEKEND

    age = (today - last_day).days
    if age > HOLIDAY_WEEKEND.days:
        _warn(f"the last close is {age:,} days old, from {last_day:%Y-%m-%d}. Get newer prices to trade on.")


def _warn_of_holdings(
    shares: "pd.Series", closes: "pd.DataFrame", halted: "pd.Index", modelled: "pd.Index"
) -> None:
    """Name the holdings that are kept or sold for want of prices, or whose price is not the broker's."""
    for ticker in shares.index:
        known = closes[ticker].dropna()
        if ticker in halted:
            _warn(f"{ticker} has no close after {known.index[-1]:%Y-%m-%d}, so it is kept as it is.")
        elif ticker not in modelled:
            _warn(f"{ticker} has too few prices for the window, so it is sold. Try a smaller --lookback.")
        quoted = shares.attrs["prices"].get(ticker)
        if quoted and not 1 / _PRICE_GAP < quoted / known.iloc[-1] < _PRICE_GAP:
            _warn(
                f"{ticker} is at {quoted:,.6g} in the holdings and {known.iloc[-1]:,.6g} in the prices. "
                "Check for a split, another currency or another security."
            )


def _warn(text: str) -> None:
    click.echo(f"Warning: {printable(text)}", err=True)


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
