"""Whether a table's headers are tickers or fields. Some names, such as OPEN, LOW and NAV, can be both."""

from drsr_zipline.data.reading.cell_table import Table
from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.layout.named_columns import NamedColumn
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.data.reading.vocabulary import BAR_FIELDS, looks_like_ticker
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_MANY_UNKNOWN_HEADERS = 20  # among this many, NAV or LOW is a ticker too
_LONGEST_TICKER = 5  # in letters: a field's name that is longer is not taken for a ticker
_MOST_FIELDS_BY_CHANCE = 2  # a few tickers may happen to include two such as OPEN and LOW, but hardly three


def is_wide(
    columns: list[NamedColumn],
    *,
    numeric: list[NamedColumn],
    labels: list[NamedColumn],
    table: Table,
    context: ReadContext,
) -> bool:
    """Tell whether the headers are tickers, and their columns closes. Raise if they could as well be fields.

    Of the `columns`, the `numeric` ones hold numbers, and the `labels` have the header of a ticker or an id.
    """
    caller_named_fields = bool(set(context.columns) - {"date"})
    if context.layout or caller_named_fields:
        return context.layout == "wide"
    if any(_surely_labels_rows(column, numeric) for column in labels):
        return False

    field_columns = [column for column in columns if column.field in BAR_FIELDS]
    unknown_names = [column.name for column in numeric if not column.field]
    all_could_be_tickers = all(
        column.name.isupper() and len(column.name) <= _LONGEST_TICKER for column in field_columns
    )
    if all_could_be_tickers and len(unknown_names) >= _MANY_UNKNOWN_HEADERS:
        return True

    field_count = len({column.field for column in field_columns})
    close = next((column for column in columns if "close" in column.field), None)
    if close is None:
        has_sure_field = any(
            column.name.istitle() or column.key in ("high", "volume") for column in field_columns
        )
        return field_count <= _MOST_FIELDS_BY_CHANCE and not has_sure_field

    # Beside PX_LAST, an unknown PX_BID is a field too. So only the names that are shaped like tickers count.
    if "_" in close.name:
        unknown_names = [name for name in unknown_names if looks_like_ticker(name)]
    if _could_be_a_ticker(close, unknown_names, field_count):
        raise InputError(
            f"{table.place_of_header()}: {close.name!r} may be the close, or a ticker like "
            f"{first_few(unknown_names)}. Pass {flag('layout', 'fields', 'wide')}."
        )
    return False


def _surely_labels_rows(column: NamedColumn, numeric: list[NamedColumn]) -> bool:
    """Tell whether a column names each row's asset. Numbers under SYM may be the closes of that ticker."""
    return column not in numeric or column.key in ("ticker", "symbol") or column.field == "id"


def _could_be_a_ticker(close: NamedColumn, unknown_names: list[str], field_count: int) -> bool:
    """Tell whether the header of the close could be one more ticker among the unknown names."""
    if not close.name.isupper() and field_count != 1:  # it is spelled as a field, and stands among others
        return False
    ticker_count = sum(1 for name in unknown_names if name == name.upper())
    if ticker_count == 0 or field_count > max(ticker_count, _MOST_FIELDS_BY_CHANCE):
        return False
    # One unknown name calls NAV or LAST into question, but not a header that says "close" outright.
    return ticker_count > 1 or "close" not in close.key
