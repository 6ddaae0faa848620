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
ROWS = _patterns(_VOCABULARY["rows"])
_KINDS = {kind: _patterns(patterns) for kind, patterns in _VOCABULARY["kinds"].items()}
_HEADERS = {role: names.split() for role, names in _VOCABULARY["columns"].items()}


def columns_of(header: list[str]) -> dict[str, int]:
    """Return the position of each role that a row names, if it is taken for a header."""
    keys = ["" if "%" in cell else key(cell) for cell in header]  # "Value %" is no value
    columns = {}
    for role, names in _HEADERS.items():
        present = [name for name in names if name in keys]
        if present:
            columns[role] = keys.index(present[0])
    return columns


def kind_named(text: str, by: str) -> str:
    """Return "option", "bond" or the like if this "class" or "symbol" is of one. For shares it is empty."""
    return next((kind for kind, patterns in _KINDS.items() if patterns[by].fullmatch(text)), "")
