"""The flags that say how price files are read: one for each keyword of `read_prices`."""

import functools
from collections.abc import Callable
from typing import Any

import click


def _parse_columns(
    context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, str]:
    """Return the header of each field, from the values of --column. This is a click callback."""
    header_by_field = {}
    for pair in pairs:
        if "=" not in pair:
            raise click.BadParameter("write FIELD=HEADER, such as close=Settle.")
        field, _, header = pair.partition("=")
        header_by_field[field] = header
    return header_by_field


# The arguments of `click.option` for each keyword, in the order of `--help`.
_OPTIONS: dict[str, dict[str, Any]] = {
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
        "callback": _parse_columns,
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
    def with_reading(*args: Any, **kwargs: Any) -> None:
        click.get_current_context().meta["drsr.prints_account"] = True  # `read_prices` looks for this
        reading = {}
        for keyword in _OPTIONS:
            value = kwargs.pop(keyword)
            if value:  # a flag that was not given leaves the reader its own default
                reading[keyword] = value
        command(*args, reading=reading, **kwargs)

    # Decorators apply from the bottom up, so the option that is added last is listed first.
    for keyword, settings in reversed(_OPTIONS.items()):
        add_option = click.option(_flag_for(keyword), keyword, **settings)
        add_option(with_reading)
    return with_reading


def _flag_for(keyword: str) -> str:
    """Return the flag for a keyword of `read_prices`, such as --date-order for `date_order`."""
    if keyword == "columns":
        return "--column"  # each use of the flag names one
    return "--" + keyword.replace("_", "-")
