"""Headers that give both a field and a ticker for each column: in two rows, or together in one name.

Each `split_` function tries one form, and returns None if the header does not have it.
"""

import re
from typing import NamedTuple

from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.vocabulary import BAR_FIELDS, VENDORS, field_of, lookup_key, meanings_in

_WEIGHT_OF_OTHER_FIELD = 1e-6  # enough to break a tie, and too little for any number of them to equal a close

_SUFFIX_FIELDS = {
    suffix: meaning.field
    for vendor in VENDORS
    if "suffixes" in vendor
    for suffix, meaning in meanings_in(vendor).items()
}
_SUFFIXED_NAME = re.compile(
    r"""
    (?P<ticker>.+)
    \( (?P<suffix>[A-Z]+) (\#\w?)? \)     # the field, with any qualifier, as in (P#S)
    (~.*)?                                # the currency, as in ~U$
    """,
    re.VERBOSE,
)
_TUPLE_PUNCTUATION = re.compile("[()']")
_JOINT = re.compile(r"[._ ,|:]+")


class ColumnHeaders(NamedTuple):
    """The name of each column of a table, and its ticker if the header gives both."""

    names: list[str]
    tickers: list[str] | None = None


def has_close(row: list[str], context: ReadContext) -> bool:
    """Tell whether a row names a close, or a column that the caller named."""
    return _field_score(row, context) >= 1


def _field_score(row: list[str], context: ReadContext) -> float:
    """Return how much a row looks like fields. Only a close counts fully: OPEN and LOW are also tickers."""
    score = 0.0
    for cell in row:
        is_named_by_caller = bool(cell) and cell in context.columns.values()
        field = field_of(cell)
        if is_named_by_caller or field in ("close", "adjusted_close"):
            score += 1
        elif field in BAR_FIELDS:
            score += _WEIGHT_OF_OTHER_FIELD
    return score


def split_two_rows(
    names: list[str], neighbour: list[str], *, date_column: int, both_are_headers: bool, context: ReadContext
) -> ColumnHeaders | None:
    """Read a row of fields and a row of tickers, in either order.

    `names` is the main header row, and `neighbour` the row above or below it. That may be a mere title,
    unless `both_are_headers` says otherwise.
    """
    rows = [_without_cell(row, date_column) for row in (names, neighbour)]
    fields, tickers = sorted(rows, key=lambda row: -_field_score(row, context))
    if not has_close(fields, context) or not any(tickers):
        return None

    field_keys = [lookup_key(cell) for cell in fields if cell]
    fields_repeat = len(set(field_keys)) < len(field_keys)  # as they do only for several tickers
    is_labelled_as_tickers = field_of(neighbour[date_column]) == "ticker"
    if not (both_are_headers or fields_repeat or is_labelled_as_tickers):
        return None

    # A cell that is merged across columns has its text only in the leftmost.
    for j in range(1, len(fields)):
        if fields[j] or tickers[j]:
            fields[j] = fields[j] or fields[j - 1]
            tickers[j] = tickers[j] or tickers[j - 1]

    date_name = names[date_column]
    names_the_date = field_of(date_name) == "date" or date_name == context.columns.get("date")
    fields[date_column] = date_name if names_the_date else "date"
    return ColumnHeaders(fields, tickers)


def _without_cell(row: list[str], column: int) -> list[str]:
    """Return a copy of a row in which one cell is empty."""
    return ["" if j == column else cell for j, cell in enumerate(row)]


def split_suffixed_names(names: list[str], date_column: int) -> ColumnHeaders | None:
    """Read Datastream's names, such as VOD(RI) and VOD(P)~U$, if a close is one of several suffixes.

    With only one suffix, the table is a wide one, and the names are its tickers as they stand.
    """
    fields = []
    tickers = []
    suffix_fields = set()
    for j, name in enumerate(names):
        match = _SUFFIXED_NAME.fullmatch(name)
        if match:
            field = _SUFFIX_FIELDS.get(match["suffix"].lower(), match["suffix"])
            suffix_fields.add(field)
            ticker = match["ticker"]
        elif j == date_column:
            field = "date"
            ticker = ""
        else:
            field = "close"
            ticker = "" if name.startswith("#") else name  # an error, such as #ERROR, is no ticker
        fields.append(field)
        tickers.append(ticker)

    has_close_suffix = any("close" in field for field in suffix_fields)
    if len(suffix_fields) < 2 or not has_close_suffix:
        return None
    return ColumnHeaders(fields, tickers)


def split_joined_names(names: list[str], date_column: int) -> ColumnHeaders | None:
    """Read names such as AAPL.Close, Close_AAPL or ('Close', 'AAPL'), if all have one such form."""
    value_columns = [j for j, name in enumerate(names) if name and j != date_column]
    if any(field_of(names[j]) for j in value_columns):  # "Adj Close" is a field, and not the close of ADJ
        return None

    for field_is_first in (True, False):
        fields = list(names)
        tickers = [""] * len(names)
        for j in value_columns:
            field_and_ticker = _split_name(names[j], field_is_first=field_is_first)
            if field_and_ticker is None:
                break
            fields[j], tickers[j] = field_and_ticker
        else:  # every name was split
            keys = map(lookup_key, fields)
            if any("close" in key or "adj" in key for key in keys):
                return ColumnHeaders(fields, tickers)
    return None


def _split_name(name: str, *, field_is_first: bool) -> tuple[str, str] | None:
    """Return the field and the ticker in a name, or None. The longest field wins, as in "Adj Close"."""
    name = _TUPLE_PUNCTUATION.sub("", name)
    candidates = []
    for joint in _JOINT.finditer(name):
        left = name[: joint.start()]
        right = name[joint.end() :]
        field, ticker = (left, right) if field_is_first else (right, left)
        if ticker and field_of(field) in BAR_FIELDS:
            candidates.append((field, ticker))
    return max(candidates, key=lambda candidate: len(candidate[0]), default=None)
