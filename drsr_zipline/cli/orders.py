"""`drsr orders`."""

from collections.abc import Collection, Hashable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import drsr_zipline as dz
from drsr_zipline.cli.reading import reading_options
from drsr_zipline.cli.request import LEAST_SHOWN, Request, request_options
from drsr_zipline.console import echo, printable
from drsr_zipline.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_ROUNDING = 0.01  # of the account: what whole shares may add to the turnover without a warning
_PRICE_GAP = 1.3  # between a broker's price and a close: more than a few days' move, and less than a split
_HOLDING_PERIOD = 21  # sessions over which --cost is spread: the command is meant to be run monthly
_CELL_FORMATS = {
    "price": "{:,.6g}",
    "held": "{:,.10g}",
    "order": "{:+,}",
    "before": "{:z.2%}",
    "wanted": "{:z.2%}",
    "after": "{:z.2%}",
}


@click.command()
@request_options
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

    if file is None and (accounts or ignored):
        raise InputError("--account and --ignore are about a file of holdings. Give that with --holdings.")
    optimizer = request.optimizer()
    if cost is not None:
        optimizer.cost = dz.TradingCost(cost, _HOLDING_PERIOD)
    constraints = [] if max_turnover is None else [dz.MaxTurnover(max_turnover)]

    prices = dz.read_prices(list(paths), **reading)
    market = request.market(prices)
    closes = prices.close.loc[market.closes.index, market.closes.columns]  # as traded, to value the shares
    last_closes = closes.ffill().iloc[-1]
    today = closes.index[-1]
    _warn_of_age(today, request.as_of or datetime.now())

    shares = pd.Series(dtype=float)
    if file is not None:
        shares = dz.read_holdings(file, tickers=closes.columns, account=accounts, ignore=ignored)
    holdings = _as_weights(shares, last_closes, cash)
    decision = request.decide(optimizer, market, holdings=holdings, constraints=constraints)

    halted = shares.index.intersection(market.halted)
    _warn_of_holdings(shares, closes, halted, decision.assets)
    wanted = decision.weights[decision.solution.weights.index]
    table = dz.orders(wanted, last_closes, holdings=shares, cash=cash, lot_size=lot_size, frozen=halted)
    if max_turnover is not None and len(shares):
        _warn_of_turnover(table, max_turnover)
    echo(_render(table, today, form))


def _as_weights(shares: "pd.Series", prices: "pd.Series", cash: float) -> "pd.Series":
    """Return each holding as a share of the account."""
    from drsr_zipline.desk.order_table import value_account
    from drsr_zipline.inputs.numbers import check_number

    values = shares * prices[shares.index]
    return values / value_account(check_number(cash, "cash"), values.sum())


def _warn_of_age(last_day: datetime, today: datetime) -> None:
    from drsr_zipline.inputs.spacing import HOLIDAY_WEEKEND

    age = (today - last_day).days
    if age > HOLIDAY_WEEKEND.days:
        _warn(f"the last close is {age:,} days old, from {last_day:%Y-%m-%d}. Get newer prices to trade on.")


def _warn_of_holdings(
    shares: "pd.Series", closes: "pd.DataFrame", halted: "pd.Index", modelled: Collection[Hashable]
) -> None:
    """Name the holdings that are kept or sold for want of prices, or whose price is not the broker's."""
    for ticker in shares.index:
        known_closes = closes[ticker].dropna()
        last_day = known_closes.index[-1]
        if last_day < closes.index[-1]:
            _warn(f"{ticker} has no close after {last_day:%Y-%m-%d}, so it is kept as it is.")
        elif ticker in halted:
            _warn(f"{ticker} has a volume of 0 on {last_day:%Y-%m-%d}, so it is kept as it is.")
        elif ticker not in modelled:
            _warn(f"{ticker} has too few prices for the window, so it is sold. Try a smaller --lookback.")

        last_close = known_closes.iloc[-1]
        brokers_price = shares.attrs["prices"].get(ticker)
        if brokers_price and not 1 / _PRICE_GAP < brokers_price / last_close < _PRICE_GAP:
            _warn(
                f"{ticker} is at {brokers_price:,.6g} in the holdings and {last_close:,.6g} in the prices. "
                "Check for a split, another currency or another security."
            )


def _warn_of_turnover(table: "pd.DataFrame", max_turnover: float) -> None:
    turnover = (table["after"] - table["before"]).abs().sum()
    if turnover > max_turnover + _ROUNDING:
        _warn(f"in whole lots, the orders turn over {turnover:.1%}, which is more than --max-turnover.")


def _warn(text: str) -> None:
    click.echo(f"Warning: {printable(text)}", err=True)


def _render(table: "pd.DataFrame", day: datetime, form: str) -> str:
    """Return the rows that are held, traded or wanted, sales first, as CSV or as a table."""
    from drsr_zipline.report.export import csv_text

    is_shown = table[["held", "order"]].any(axis=1) | (table["wanted"].abs() >= LEAST_SHOWN)
    shown = table[is_shown].sort_values("order", kind="stable")
    if shown.empty:
        raise InputError("The portfolio is all cash, and nothing is held: there is nothing to order.")
    if form == "csv":
        return csv_text(shown).rstrip("\n")

    cells = shown[list(_CELL_FORMATS)].apply(lambda column: column.map(_CELL_FORMATS[column.name].format))
    cells = cells.replace("+0", "0").rename(index=printable).rename_axis(None)
    return "\n".join(
        [
            f"Orders at the closes of {day:%Y-%m-%d}, sales first",
            cells.to_string(col_space=10),
            f"Cash left: {shown['cash_left'].iloc[0]:,.2f}, before costs.",
        ]
    )
