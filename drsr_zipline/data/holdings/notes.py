"""The notes in which the reader says what it took to be held, and what it left out.

Each function returns a list of sentences, which is empty if there is nothing to say.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from drsr_zipline.data.holdings.lines import StatementLine
from drsr_zipline.data.holdings.unpriced import pattern_fits_line
from drsr_zipline.wording import first_few


def note_if_any(heading: str, items: str) -> list[str]:
    """Return a sentence that lists some items, or none if there are none."""
    return [f"{heading}: {items}."] if items else []


def describe_shares(shares: Mapping[str, float], accounts: Sequence[str], path: Path) -> list[str]:
    """Return the note on the shares that are held, and where they were read from."""
    account_names = " and ".join(account for account in accounts if account)
    source = f"{path}, account {account_names}" if account_names else str(path)
    held = "; ".join(f"{ticker} {count:,.10g}" for ticker, count in shares.items())
    return [f"Taken to be held, from {source}: {held or 'nothing'}."]


def describe_lots(lots_by_ticker: Mapping[str, Sequence[StatementLine]]) -> list[str]:
    """Return the notes on rows that were added up or spelt anew, and on several currencies."""
    added_up = [str(ticker) for ticker, lots in lots_by_ticker.items() if len(lots) > 1]
    notes = note_if_any("Several rows were added up for", ", ".join(added_up))

    respelt = []
    for ticker, lots in lots_by_ticker.items():
        name_in_file = lots[0].name
        if name_in_file.upper() != str(ticker).upper():
            respelt.append(f"{name_in_file} as {ticker}")
    notes += note_if_any("Spelt as in the prices", ", ".join(respelt))

    currencies = {lot.row["currency"] for lots in lots_by_ticker.values() for lot in lots} - {""}
    if len(currencies) > 1:
        notes.append(
            f"Warning: the positions are in {first_few(sorted(currencies))}. Give all prices in one currency."
        )
    return notes


def describe_ignored(ignored: Sequence[StatementLine], patterns: Iterable[str]) -> list[str]:
    """Return the notes on the lines that the user left out, and on any pattern that left out none."""
    left_out = "; ".join(_describe_holding(line) for line in ignored)
    unused = [
        pattern for pattern in patterns if not any(pattern_fits_line(pattern, line) for line in ignored)
    ]
    return [
        *note_if_any("Left out as you asked, and not counted in the account", left_out),
        *note_if_any("Nothing to ignore under", ", ".join(unused)),
    ]


def describe_cash(cash: Mapping[str, float]) -> list[str]:
    """Return the note on cash. Its amounts have no thousands marks, so that `--cash` takes them."""
    amounts = [name if math.isnan(amount) else f"{name} {amount:.2f}" for name, amount in cash.items()]
    return note_if_any("Left out as cash, for you to count in --cash", "; ".join(amounts))


def _describe_holding(line: StatementLine) -> str:
    """Return a text such as "10 of AAPL, worth 1,850.00"."""
    worth = "" if line.value is None else f", worth {line.value:,.2f}"
    return f"{line.quantity:,.10g} of {line.name}{worth}"
