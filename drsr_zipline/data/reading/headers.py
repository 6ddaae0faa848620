"""What a header means, by `vocabulary.toml`, and the cleaning of names."""

import re
import tomllib
import unicodedata
from functools import lru_cache
from pathlib import Path

from drsr_zipline.typing import Record

VOCABULARY = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))
WORDS, FIELDS, VENDORS = VOCABULARY["words"], tuple(VOCABULARY["fields"]), VOCABULARY["vendors"].values()
NULLS = frozenset(WORDS["nulls"].split("|"))
# These only adjust or check a close, and do not show that a table has fields.
EXTRAS = frozenset(
    {"traded_close", "return", "factor", "multiplier", "divisor", "payout", "new_shares", "delisting_return"}
)
VALUES = frozenset(FIELDS) - {"date", "ticker", "id", "series"} - EXTRAS


def clean(text: str) -> str:
    """Text without padding, control characters, colour codes or full-width forms."""
    if text.isascii() and text.isprintable():
        return text.strip()
    text = " ".join(unicodedata.normalize("NFKC", re.sub(r"\x1b\[[\d;]*m", "", text)).split())
    return "".join(c for c in text if unicodedata.category(c) not in ("Cc", "Cf", "Cs")).strip()


def key(header: str) -> str:
    """A header without case, accents, punctuation, a unit in brackets or a number before it."""
    header = re.sub(r"(?i)[(\[](adj\w*)\.?[)\]]", r"\1", header)
    header = re.sub(r"^\d+\. |(?<=.)[(\[].*[)\]]", "", header)
    return "".join(c for c in unicodedata.normalize("NFKD", header.casefold()) if c.isalnum())


def names_of(row: Record) -> dict[str, tuple[str, int]]:
    """By key, the field of each name in a row of the vocabulary, and its rank among that field's names."""
    return {
        key(name): (field, rank) for field in FIELDS for rank, name in enumerate(row.get(field, "").split())
    }


# A vendor's dates count in any table, since the data is found by them.
_KNOWN = {name: ("date", 99) for row in VENDORS for name in row.get("date", "").split()}
_KNOWN |= names_of(VOCABULARY["fields"])


def vendor_of(headers: list[str]) -> Record:
    keys = set(map(key, headers))
    return next((row for row in VENDORS if keys & set(row.get("marks", "").split())), {})


@lru_cache(maxsize=4096)
def meaning(header: str) -> tuple[str, int]:
    """The field that a header names, or "", and its rank among that field's names."""
    return _KNOWN.get(key(header), ("", 0))


def is_code(name: str) -> bool:
    """Whether a header is spelled as tickers are."""
    spelled = re.fullmatch(r"[A-Z\d.:^=/&-]{1,14}( [A-Z]{2})?( (?i:equity|index|curncy|comdty))?", name)
    return bool(spelled) and key(name) not in WORDS["quotes"].split()


def ticker_of(stem: str) -> str:
    """The ticker in a file's name: the one word in capitals among others that are not, or else all of it."""
    stem = re.sub(r" ?\(\d+\)$", "", clean(stem))
    if {*(pair := re.split("[_ -]", stem)[:2])} < {*WORDS["currencies"].split()} and len(pair) == 2:
        return "_".join(pair) if re.search("[a-z]{3}", stem) else stem
    capitals = [
        word
        for word in re.split("[_ ]", stem)
        if word.isupper() and word not in ("OHLC", "OHLCV", "EOD", "US", "USD", "EUR", "1D")
    ]
    return capitals[0] if len(capitals) == 1 and re.search("[a-z]{3}", stem) else stem
