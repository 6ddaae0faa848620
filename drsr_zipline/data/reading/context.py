"""What the stages of one call of the reader share: its options, and its notes and warnings."""

import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field

from drsr_zipline.data.reading.remedies import column_flag, flag
from drsr_zipline.data.reading.vocabulary import FIELDS
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "duplicates": ("first", "last"),
    "layout": ("wide", "fields"),
    "close_is": ("raw", "split-adjusted", "adjusted"),
}


@dataclass
class ReadContext:
    """The checked options of one call of `read_prices`, and what that call has met so far."""

    date_order: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    duplicates: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    layout: str | None = None
    ticker: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    close_is: str | None = None
    skip_bad_rows: bool = False
    trust_prices: bool = False

    bytes_read: int = 0  # decompressed, of all files
    matched_fields: set[str] = field(default_factory=set)  # those of `columns` that some table has met
    # Each maps a message to its places. The inner dict serves as a set that keeps its order.
    _notes: dict[str, dict[str, None]] = field(default_factory=dict)
    _warnings: dict[str, dict[str, None]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for keyword, choices in _CHOICES.items():
            value = getattr(self, keyword)
            if value not in (None, *choices):
                raise InputError(f"{keyword} cannot be {value!r}. Pass {flag(keyword, *choices)}.")
        if self.separator in ("tab", "\\t"):  # a real tab is hard to type in a shell
            self.separator = "\t"
        _check_columns(self.columns)
        _check_separator(self.separator)
        _check_encoding(self.encoding)
        _check_timezone(self.timezone)

    def note(self, message: str, place: str) -> None:
        """Record a repair or an assumption. The places that have the same message share a line."""
        self._notes.setdefault(message, {})[place] = None

    def warn(self, message: str, place: str) -> None:
        """Record something that may be wrong with the data."""
        self._warnings.setdefault(message, {})[place] = None

    def refuse_or_skip(self, place: str, problem: str, count: int = 1) -> None:
        """Raise for `count` unreadable rows or cells, or only note them if the caller asked to skip those."""
        if count > 1:
            place += f" (and {count - 1:,} more)"
        if not self.skip_bad_rows:
            raise InputError(f"{place}: {problem}. Correct it, or leave it out with {flag('skip_bad_rows')}.")
        self.note("Left out as unreadable", place)

    def note_lines(self) -> tuple[str, ...]:
        """Return a line for each kind of note, with its first few places."""
        return tuple(f"{message}: {first_few(places)}." for message, places in self._notes.items())

    def warning_lines(self) -> tuple[str, ...]:
        """Return a line for each kind of warning, with more places than a note has."""
        return tuple(
            f"{message}: {first_few(places, most=10)}." for message, places in self._warnings.items()
        )


def _check_columns(columns: object) -> None:
    """Raise unless `columns` is a mapping whose keys are known fields."""
    if not isinstance(columns, Mapping) or set(columns) - set(FIELDS):
        raise InputError(f"Name columns as {column_flag('close')}. The fields are {', '.join(FIELDS)}.")


def _check_separator(separator: str | None) -> None:
    """Raise if a separator is given, and is not one character that can separate cells."""
    if not separator:
        return
    if len(separator) != 1 or not separator.isascii() or separator in '"\r\n':
        raise InputError(f"The separator is one ASCII character, as in {flag('separator', '|', 'tab')}.")


def _check_encoding(encoding: str | None) -> None:
    """Raise if an encoding is given, and Python has no text encoding of that name."""
    if not encoding:
        return
    try:
        "a".encode(encoding)  # unlike `codecs.lookup`, this also refuses codecs such as hex
    except (LookupError, ValueError):
        raise InputError(f"Unknown encoding {encoding!r}. Try {flag('encoding', 'cp1252')}.") from None


def _check_timezone(timezone: str | None) -> None:
    """Raise if a time zone is given, and is not a known one."""
    if not timezone:
        return
    try:
        zoneinfo.ZoneInfo(timezone)
    except (KeyError, ValueError, OSError):
        raise InputError(f"Unknown time zone {timezone!r}. Try {flag('timezone', 'Asia/Tokyo')}.") from None
