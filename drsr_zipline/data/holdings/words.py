"""What a broker's words mean, by `vocabulary.toml`."""

import re
import tomllib
from pathlib import Path

from drsr_zipline.data.reading.headers import key

_VOCABULARY = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))


def _patterns(table: dict[str, str]) -> dict[str, re.Pattern[str]]:
    return {name: re.compile(pattern, re.IGNORECASE | re.VERBOSE) for name, pattern in table.items()}


CELLS = _patterns(_VOCABULARY["cells"])
TITLES = _patterns(_VOCABULARY["titles"])
HEADERS = _patterns(_VOCABULARY["unread"])
ROWS = _patterns(_VOCABULARY["rows"])
_KINDS = {kind: _patterns(patterns) for kind, patterns in _VOCABULARY["kinds"].items()}
_NAMES = {role: names.split() for role, names in _VOCABULARY["columns"].items()}
TICKER = re.compile(r"[A-Z\d.^/-]{1,7}|[A-Z\d]+[./-][A-Z\d./-]+")  # a longer word in capitals is a title


def columns_of(header: list[str]) -> dict[str, int]:
    """Return the position of each role that a row names, if it is taken for a header."""
    keys = ["" if "%" in cell else key(cell) for cell in header]  # "Value %" is no value
    columns = {}
    for role, names in _NAMES.items():
        present = [name for name in names if name in keys]
        if present:
            columns[role] = keys.index(present[0])
    return columns


def has_holdings(columns: dict[str, int]) -> bool:
    """Tell whether a header has a column of quantities, and one of what they are of."""
    return "quantity" in columns and ("ticker" in columns or "description" in columns)


def kind_named(text: str, by: str) -> str:
    """Return "option", "bond" or the like for a "class", "symbol" or "description" of one, or nothing."""
    kinds = (kind for kind, patterns in _KINDS.items() if by in patterns and patterns[by].fullmatch(text))
    return next(kinds, "")


def is_kind_of_holding(title: str) -> bool:
    """Tell whether a title names a side or a class of assets, and so no account."""
    known = any(
        TITLES[name].fullmatch(title) for name in ("positions", "long", "short", "shares", "not_held")
    )
    return known or bool(kind_named(title, "class") or CELLS["cash"].fullmatch(title))
