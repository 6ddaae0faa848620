"""What the reader says that it took to be held, and what it left out."""

import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from drsr_zipline.data.holdings.lines import Line
from drsr_zipline.data.holdings.unpriced import is_ignored_by
from drsr_zipline.wording import first_few


def note(what: str, items: str) -> list[str]:
    """Return a sentence that lists some items, or none if there are none."""
    return [f"{what}: {items}."] if items else []


def on_shares(shares: Mapping[str, float], accounts: Sequence[str], path: Path) -> list[str]:
    named = " and ".join(filter(None, accounts))
    source = f"{path}, account {named}" if named else str(path)
    held = "; ".join(f"{ticker} {count:,.10g}" for ticker, count in shares.items())
    return note(f"Taken to be held, from {source}", held or "nothing")


def on_lots(lots: Mapping[str, Sequence[Line]]) -> list[str]:
    """Return the notes on rows that were added up or spelt anew, and on several currencies."""
    several = [str(ticker) for ticker, lines in lots.items() if len(lines) > 1]
    spelt = {lines[0].name: str(ticker) for ticker, lines in lots.items()}
    respelt = [f"{name} as {ticker}" for name, ticker in spelt.items() if name.upper() != ticker.upper()]
    currencies = {line.row["currency"] for lines in lots.values() for line in lines} - {""}
    found = note("Several rows were added up for", ", ".join(several))
    found += note("Spelt as in the prices", ", ".join(respelt))
    if len(currencies) > 1:
        found.append(
            f"Warning: the positions are in {first_few(sorted(currencies))}. Give all prices in one currency."
        )
    return found


def on_ignored(ignored: Sequence[Line], patterns: Iterable[str]) -> list[str]:
    def described(line: Line) -> str:
        worth = "" if line.value is None else f", worth {line.value:,.2f}"
        return f"{line.quantity:,.10g} of {line.name}{worth}"

    unused = [pattern for pattern in patterns if not any(is_ignored_by(pattern, line) for line in ignored)]
    found = note("Left out as you asked, and not counted in the account", "; ".join(map(described, ignored)))
    return found + note("Nothing to ignore under", ", ".join(unused))


def on_cash(cash: Mapping[str, float]) -> list[str]:
    """Return the note on cash. Its amounts have no thousands marks, so that `--cash` takes them."""
    amounts = [name if math.isnan(amount) else f"{name} {amount:.2f}" for name, amount in cash.items()]
    return note("Left out as cash, for you to count in --cash", "; ".join(amounts))
