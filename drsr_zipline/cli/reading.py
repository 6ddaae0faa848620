"""The flags that say how price files are read: one for each keyword of `read_prices`."""

import functools
from collections.abc import Callable
from typing import Any

import click


def _pairs(
    context: click.Context, parameter: click.Parameter, values: tuple[str, ...]
) -> dict[str, str] | None:
    if any("=" not in value for value in values):
        raise click.BadParameter("write FIELD=HEADER, such as close=Settle.")
    return dict(value.split("=", 1) for value in values) or None


_FLAGS: dict[str, dict[str, Any]] = {
    "date_order": {"type": click.Choice(["dmy", "mdy", "ymd"]), "help": "How to read 01/02/2024."},
    "timezone": {"metavar": "ZONE", "help": "The exchange's zone, for time stamps. Example: Asia/Tokyo."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark."},
    "duplicates": {
        "type": click.Choice(["first", "last"]),
        "help": "Which of two differing rows of a day to keep.",
    },
    "columns": {
        "metavar": "FIELD=HEADER",
        "multiple": True,
        "callback": _pairs,
        "help": "Name a column, such as close=Settle. Repeat it for other fields.",
    },
    "layout": {
        "type": click.Choice(["wide", "fields"]),
        "help": "Whether the columns are tickers or fields.",
    },
    "ticker": {
        "help": "The ticker of a file that holds one asset. By default it comes from the file's name."
    },
    "sheet": {"help": "The sheet of a workbook, or * for all."},
    "encoding": {"help": "The encoding of text files, such as cp1250."},
    "separator": {"help": "The character between cells."},
    "close_is": {
        "type": click.Choice(["raw", "split-adjusted", "adjusted"]),
        "help": "What the close already includes, in files that list splits or dividends.",
    },
    "skip_bad_rows": {"is_flag": True, "help": "Leave out and list unreadable rows and cells."},
    "trust_prices": {"is_flag": True, "help": "Read values as prices although they look like returns."},
}


def reading_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the reading flags to a command, which gets those that were given as the dict `reading`.

    The command must print `Prices.account()`: the reader does not log its warnings as well.
    """

    @functools.wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> None:
        click.get_current_context().meta["drsr.prints_account"] = True
        given = {keyword: kwargs.pop(keyword) for keyword in _FLAGS}
        command(*args, reading={keyword: value for keyword, value in given.items() if value}, **kwargs)

    for keyword, settings in reversed(_FLAGS.items()):
        flag = "--column" if keyword == "columns" else "--" + keyword.replace("_", "-")
        click.option(flag, keyword, **settings)(gathered)
    return gathered
