"""One call of the reader: its options, and the record of what it repaired."""

import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass, field

from drsr_zipline.data.reading.headers import FIELDS
from drsr_zipline.errors import InputError
from drsr_zipline.wording import first_few

_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "duplicates": ("first", "last"),
    "layout": ("wide", "fields"),
    "close_is": ("raw", "split-adjusted", "adjusted"),
}


class NoTableError(InputError):
    """A file holds no dated rows. In a folder it is a stray file."""


def flag(keyword: str, *values: str) -> str:
    """A remedy, as both the flag and the keyword."""
    name = "--" + keyword.replace("_", "-")
    if not values:
        return f"{name} (in Python, {keyword}=True)"
    flags = " or ".join(f"{name} {value}" for value in values)
    return f"{flags} (in Python, {keyword}={' or '.join(map(repr, values))})"


def column_flag(name: str) -> str:
    return f"--column {name}=HEADER (in Python, columns={{'{name}': 'HEADER'}})"


@dataclass
class Job:
    """The keywords of `read_prices`, checked, and the notes and warnings so far."""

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
    bytes_read: int = 0
    columns_found: set[str] = field(default_factory=set)
    _notes: dict[str, dict[str, None]] = field(default_factory=dict)
    _warnings: dict[str, dict[str, None]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for keyword, choices in _CHOICES.items():
            if (value := getattr(self, keyword)) not in (None, *choices):
                raise InputError(f"{keyword} cannot be {value!r}. Pass {flag(keyword, *choices)}.")
        if not isinstance(self.columns, Mapping) or set(self.columns) - set(FIELDS):
            raise InputError(f"Name columns as {column_flag('close')}. The fields are {', '.join(FIELDS)}.")
        if self.separator in ("tab", "\\t"):
            self.separator = "\t"
        if self.separator and (
            len(self.separator) != 1 or not self.separator.isascii() or self.separator in '"\r\n'
        ):
            raise InputError(f"The separator is one ASCII character, as in {flag('separator', '|', 'tab')}.")
        try:
            "a".encode(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(
                f"Unknown encoding {self.encoding!r}. Try {flag('encoding', 'cp1252')}."
            ) from None
        try:
            if self.timezone:
                zoneinfo.ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f"Unknown time zone {self.timezone!r}. Try {flag('timezone', 'Asia/Tokyo')}."
            ) from None

    def note(self, what: str, where: str) -> None:
        """Record a repair or an assumption. Those with the same `what` share a line."""
        self._notes.setdefault(what, {})[where] = None

    def warn(self, what: str, where: str) -> None:
        self._warnings.setdefault(what, {})[where] = None

    def bad(self, where: str, problem: str, count: int = 1) -> None:
        """Refuse an unreadable row or cell, unless the caller asked to skip those."""
        where += f" (and {count - 1:,} more)" * (count > 1)
        if not self.skip_bad_rows:
            raise InputError(f"{where}: {problem}. Correct it, or leave it out with {flag('skip_bad_rows')}.")
        self.note("Left out as unreadable", where)

    def notes(self) -> tuple[str, ...]:
        return tuple(f"{what}: {first_few(where)}." for what, where in self._notes.items())

    def warnings(self) -> tuple[str, ...]:
        return tuple(f"{what}: {first_few(where, 10)}." for what, where in self._warnings.items())
