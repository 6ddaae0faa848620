"""What a broker's words mean, by `vocabulary.toml`.

A column's *role*, such as "quantity", is what it holds, whatever the broker heads it. A holding's *kind*,
such as "option", is what it is if it is not shares.
"""

import re
import tomllib
from pathlib import Path
from typing import Literal

from drsr_zipline.data.reading.vocabulary import lookup_key

_VOCABULARY = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))


def _compile_all(patterns: dict[str, str]) -> dict[str, re.Pattern[str]]:
    return {name: re.compile(pattern, re.IGNORECASE | re.VERBOSE) for name, pattern in patterns.items()}


CELLS = _compile_all(_VOCABULARY["cells"])
TITLES = _compile_all(_VOCABULARY["titles"])
UNREAD_HEADERS = _compile_all(_VOCABULARY["unread"])
ROW_TYPES = _compile_all(_VOCABULARY["rows"])
_PATTERNS_BY_KIND = {kind: _compile_all(patterns) for kind, patterns in _VOCABULARY["kinds"].items()}
_HEADERS_BY_ROLE = {role: headers.split() for role, headers in _VOCABULARY["columns"].items()}

ACCOUNT_ROLES = ("account", "account_name", "holder")  # the columns that together name an account

TICKER = re.compile(
    r"""
    [A-Z\d.^/-]{1,7}                # a longer word in capitals is a title,
    | [A-Z\d]+ [./-] [A-Z\d./-]+    # unless it has a suffix, as RELIANCE.NS does
    """,
    re.VERBOSE,
)


def find_columns(header: list[str]) -> dict[str, int]:
    """Return the column of each role that a row names, if it is taken for a header."""
    keys = ["" if "%" in cell else lookup_key(cell) for cell in header]  # "Value %" is no value
    columns = {}
    for role, known_headers in _HEADERS_BY_ROLE.items():
        for known_header in known_headers:  # in order of preference
            if known_header in keys:
                columns[role] = keys.index(known_header)
                break
    return columns


def is_header_of_holdings(columns: dict[str, int]) -> bool:
    """Tell whether a header has a column of quantities, and one that says what they are of."""
    return "quantity" in columns and ("ticker" in columns or "description" in columns)


def find_kind(text: str, *, read_as: Literal["class", "symbol", "description"]) -> str:
    """Return the kind of holding that a text shows, such as "option" or "bond", or else an empty text."""
    for kind, patterns in _PATTERNS_BY_KIND.items():
        if read_as in patterns and patterns[read_as].fullmatch(text):
            return kind
    return ""


def names_group_of_holdings(title: str) -> bool:
    """Tell whether a title names a side or a class of assets, and so no account."""
    if any(TITLES[topic].fullmatch(title) for topic in ("positions", "long", "short", "shares", "not_held")):
        return True
    return bool(find_kind(title, read_as="class") or CELLS["cash"].fullmatch(title))
