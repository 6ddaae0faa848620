"""What a header means, by `vocabulary.toml`, and how text is cleaned before it is compared."""

import re
import tomllib
import unicodedata
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from drsr_zipline.typing import Record

_VOCABULARY = tomllib.loads(Path(__file__).with_name("vocabulary.toml").read_text("utf-8"))
WORDS = _VOCABULARY["words"]
VENDORS = _VOCABULARY["vendors"].values()
NULLS = frozenset(WORDS["nulls"].split("|"))
CURRENCIES = frozenset(WORDS["currencies"].split())

FIELDS = tuple(_VOCABULARY["fields"])
# These only adjust or check a close, and do not show that a table's columns are fields rather than tickers.
AUXILIARY_FIELDS = frozenset(
    {"traded_close", "return", "factor", "multiplier", "divisor", "payout", "new_shares", "delisting_return"}
)
# These make up a bar: its prices, volume, split and dividend.
BAR_FIELDS = frozenset(FIELDS) - {"date", "ticker", "id", "series"} - AUXILIARY_FIELDS

_COLOUR_CODE = re.compile(r"\x1b\[[\d;]*m")
_INVISIBLE_CATEGORIES = ("Cc", "Cf", "Cs")  # Unicode's control, format and surrogate characters
_BRACKETED_ADJUSTED = re.compile(r"(?i)[(\[](adj\w*)\.?[)\]]")  # as in "Close (adj.)"
_NUMBERING_OR_UNIT = re.compile(
    r"""
      ^\d+\.[ ]              # as in "4. close"
    | (?<=.)[(\[].*[)\]]     # as in "Close (USD)", but not a header that is all in brackets
    """,
    re.VERBOSE,
)
_TICKER_SHAPE = re.compile(
    r"""
    [A-Z\d.:^=/&-]{1,14}                       # as in BRK.B, ^GSPC or EURUSD=X
    ([ ][A-Z]{2})?                             # Bloomberg's exchange, as in "AAPL US"
    ([ ](?i:equity|index|curncy|comdty))?      # and its market sector
    """,
    re.VERBOSE,
)


class Meaning(NamedTuple):
    """The field that a header names. Of a table's headers for one field, that of the lowest `rank` wins."""

    field: str
    rank: int


NO_MEANING = Meaning(field="", rank=0)


def clean(text: str) -> str:
    """Return text without padding, control characters, colour codes or full-width forms."""
    if text.isascii() and text.isprintable():
        return text.strip()
    text = _COLOUR_CODE.sub("", text)
    text = unicodedata.normalize("NFKC", text)
    text = " ".join(text.split())
    return "".join(char for char in text if unicodedata.category(char) not in _INVISIBLE_CATEGORIES).strip()


def lookup_key(header: str) -> str:
    """Return a header without case, accents, punctuation, a unit in brackets or a number before it."""
    header = _BRACKETED_ADJUSTED.sub(r"\1", header)  # this is no unit, so it loses only its brackets
    header = _NUMBERING_OR_UNIT.sub("", header)
    decomposed = unicodedata.normalize("NFKD", header.casefold())  # each accent is now a character of its own
    return "".join(char for char in decomposed if char.isalnum())


def meanings_in(entry: Record) -> dict[str, Meaning]:
    """Return by key the meaning of each name in an entry of the vocabulary: `fields`, or one vendor's."""
    meanings = {}
    for field in FIELDS:
        for rank, name in enumerate(entry.get(field, "").split()):
            meanings[lookup_key(name)] = Meaning(field, rank)
    return meanings


# A vendor's names for the date count in any table, since they are needed to find the header before the vendor
# is known. They rank below all the usual names.
_VENDOR_DATE = Meaning("date", rank=99)
_VENDOR_DATES = {name: _VENDOR_DATE for vendor in VENDORS for name in vendor.get("date", "").split()}
_MEANINGS = _VENDOR_DATES | meanings_in(_VOCABULARY["fields"])


@lru_cache(maxsize=4096)
def meaning_of(header: str) -> Meaning:
    """Return what a header means in a table of no particular vendor."""
    return _MEANINGS.get(lookup_key(header), NO_MEANING)


def field_of(header: str) -> str:
    """Return the field that a header names, or "" if it is unknown."""
    return meaning_of(header).field


def vendor_of(headers: list[str]) -> Record:
    """Return the vocabulary's entry for the vendor of a table with these headers, or an empty one.

    An entry's `marks` are the headers by which its vendor is recognised. The first entry that fits is taken.
    """
    keys = set(map(lookup_key, headers))
    for vendor in VENDORS:
        if not keys.isdisjoint(vendor.get("marks", "").split()):
            return vendor
    return {}


def looks_like_ticker(name: str) -> bool:
    """Tell whether a name is spelled as tickers are, and is not a quote such as BID."""
    return _TICKER_SHAPE.fullmatch(name) is not None and lookup_key(name) not in WORDS["quotes"].split()
