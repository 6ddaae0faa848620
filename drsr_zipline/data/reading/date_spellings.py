"""The ways to write one date. What only a whole column can settle is in `parsing/date_column.py`."""

import calendar
import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from drsr_zipline.data.reading.vocabulary import WORDS, clean, lookup_key

SECONDS_PER_DAY = 86400
# Outside these years, a cell is no date. The narrower the span, the fewer plain numbers pass for dates.
FIRST_YEAR = 1800
LAST_YEAR = 2100

_LONGEST_DATE = 60  # in characters: room for a weekday, a month's name, a time and a zone
_FIRST_YYYYMMDD = int(f"{FIRST_YEAR}0101")
_LAST_YYYYMMDD = int(f"{LAST_YEAR}1231")
_SERIAL_ORIGIN = datetime(1899, 12, 30)  # day 0 of a spreadsheet
_SERIAL_DAYS = (9000, 73000)  # 1924 to 2099
_UNIX_SECONDS = (1e8, 4e9)  # 1973 to 2096. The span is under a factor of 1,000, so only one unit can fit
_UNIX_UNITS_PER_SECOND = (1, 1e3, 1e6, 1e9)

_MONTH_NUMBERS = {
    name: number for number, names in enumerate(WORDS["months"], 1) for name in [names[:3], *names.split()]
}

# These are matched with text in lower case.
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?(e\+?\d\d?)?", re.ASCII)
_GROUPED_NUMBER = re.compile(r"[\d .]+,\d+|[\d ,]+\.\d+")  # 1.234,56 has three runs of digits, as a date has
_TIME_OF_DAY = re.compile(
    r"""
    (?:t|,?[ ]+)                                     # what parts it from the date
    (?P<hour>\d{1,2}):(?P<minute>\d\d)
    (?::(?P<second>\d\d)(?:[.,]\d+)?)?
    [ ]?(?P<half>[ap]m)?
    [ ]?(?P<zone>z|utc|gmt|[a-z]{1,3}t)?             # the last form is for the likes of EST and CEST
    [ ]?(?:(?P<sign>[-+])(?P<offset_hours>\d\d):?(?P<offset_minutes>\d\d)?)?
    $
    """,
    re.VERBOSE,
)
_FILLER = re.compile(
    r"""
      (?<=\d)(st|nd|rd|th)\b     # as in "March 3rd"
    | [ ]de\b                    # as in "3 de marzo"
    | [年月日년월일]               # year, month and day in Chinese, Japanese and Korean
    """,
    re.VERBOSE,
)
_COMPACT_DATE = re.compile(r"(\d{4})(\d\d)(\d\d)")
_DATE_CHARACTERS = re.compile(r"\w[\w\s,./-]*")
_DIGITS_OR_LETTERS = re.compile(r"[0-9]+|[^\W0-9]+")
_YEAR_THEN_MONTH = re.compile(r"(?P<year>\d{4})[-/m](?P<month>\d\d?)")  # 2024-01 or 2024M01
_MONTH_THEN_YEAR = re.compile(r"(?P<month>\d\d?|[^\W\d]{3,})[-/ ](?P<year>\d{4})")  # 01/2024 or Jan 2024

SpellingKind: TypeAlias = Literal["ordered", "unordered", "number", "serial"]


class DateSpelling(NamedTuple):
    """A date as one cell gives it.

    Its `kind` is one of these:

    - "ordered": text that shows which part is which, such as 2024-01-31 or 31 Jan 24.
    - "unordered": text that does not, such as 01/02/2024.
    - "number": a number such as 20240131, or Unix time.
    - "serial": a spreadsheet's count of days.
    """

    kind: SpellingKind
    parts: tuple[int, int, int]  # the year, month and day, or if "unordered" the numbers as written
    seconds: int = 0  # since midnight
    utc_offset: int | None = None  # in seconds east of UTC
    is_month: bool = False  # it names no day, and so stands for the month's last
    may_lack_year: bool = False  # it is like Jan-20, which might be a day with no year


def is_date(cell: str) -> bool:
    """Tell whether a cell is spelled as a date, and not as a mere number that could be one."""
    spelling = parse_date(cell)
    return spelling is not None and spelling.kind in ("ordered", "unordered")


def could_be_date(cell: str) -> bool:
    """Tell whether a cell is spelled as a date, or is a number that could be one."""
    return parse_date(cell) is not None


def latest_short_year() -> int:
    """Return the largest two-digit year that is read as 20xx. That is next year: no price is later."""
    return date.today().year % 100 + 1


@lru_cache(maxsize=1 << 16)  # the files of a folder mostly have the same dates
def parse_date(cell: str) -> DateSpelling | None:
    """Return the parts of a cell that is shaped like a date, or None. They need not make a real day."""
    if len(cell) > _LONGEST_DATE:
        return None
    text = clean(cell).lower().lstrip("'")  # an apostrophe makes a spreadsheet keep a cell as text
    text = _WEEKDAY.sub("", text)
    if _PLAIN_NUMBER.fullmatch(text):
        return _parse_number(float(text.replace(",", ".")))

    time = _TIME_OF_DAY.search(text)
    if time is None:
        return _parse_text(text, seconds=0, utc_offset=None)
    hour = int(time["hour"])
    if time["half"]:
        hour %= 12
    if time["half"] == "pm":
        hour += 12
    if hour > 23:
        return None
    minute = int(time["minute"])
    second = int(time["second"] or 0)
    seconds = 3600 * hour + 60 * minute + second
    return _parse_text(text[: time.start()], seconds, _utc_offset(time))


def _utc_offset(time: re.Match[str]) -> int | None:
    """Return a time's seconds east of UTC, or None if it has no zone or only a local name such as EST."""
    if time["sign"]:
        seconds = 3600 * int(time["offset_hours"]) + 60 * int(time["offset_minutes"] or 0)
        return -seconds if time["sign"] == "-" else seconds
    if time["zone"] in ("z", "utc", "gmt"):
        return 0
    return None


def _parse_text(text: str, seconds: int, utc_offset: int | None) -> DateSpelling | None:
    """Return the day or month in text from which any weekday and time have been taken."""
    text = _FILLER.sub(" ", text)
    compact = _COMPACT_DATE.fullmatch(text)
    if compact:
        text = "-".join(compact.groups())
    if not _DATE_CHARACTERS.fullmatch(text) or _GROUPED_NUMBER.fullmatch(text):
        return None

    whole_month = _YEAR_THEN_MONTH.fullmatch(text) or _MONTH_THEN_YEAR.fullmatch(text)
    if whole_month:
        name = whole_month["month"]
        month = int(name) if name.isdecimal() else _month_number(name)
        return _month_end("ordered", int(whole_month["year"]), month)

    words = _DIGITS_OR_LETTERS.findall(text)
    numbers = [word for word in words if word.isascii() and word.isdigit()]
    digit_counts = [len(number) for number in numbers]
    if len(words) == 2 and digit_counts == [2]:  # as in Jan-20
        return _month_of_short_year(int(numbers[0]), _named_month(words, numbers))
    if len(words) != 3 or any(count not in (1, 2, 4) for count in digit_counts):
        return None

    if len(numbers) == 3:
        first, second, third = map(int, numbers)
        kind: SpellingKind = "ordered" if digit_counts[0] == 4 else "unordered"
        return DateSpelling(kind, (first, second, third), seconds, utc_offset)

    if len(numbers) != 2:
        return None
    month = _named_month(words, numbers)
    if not month:
        return None
    # Beside a month's name, the day comes before the year, unless a year of four digits is first.
    year, day = numbers if digit_counts[0] == 4 else numbers[::-1]
    return DateSpelling("ordered", (int(year), month, int(day)), seconds, utc_offset)


def _month_of_short_year(short_year: int, month: int) -> DateSpelling | None:
    """Return the month that is written as Jan-20 or 20-Jan."""
    century = 2000 if short_year <= latest_short_year() else 1900
    spelling = _month_end("ordered", century + short_year, month)
    if spelling is None:
        return None
    return spelling._replace(may_lack_year=True)


def _named_month(words: list[str], numbers: list[str]) -> int:
    """Return the month that is named by the one word which is not a number, or 0."""
    (name,) = (word for word in words if word not in numbers)
    return _month_number(name)


def _month_number(word: str) -> int:
    """Return the number of the month that a word names, or 0."""
    return _MONTH_NUMBERS.get(lookup_key(word), 0)


def _month_end(kind: SpellingKind, year: int, month: int) -> DateSpelling | None:
    """Return the last day of a month, or None if there is no such month."""
    if not (FIRST_YEAR <= year <= LAST_YEAR and 1 <= month <= 12):
        return None
    _, last_day = calendar.monthrange(year, month)
    return DateSpelling(kind, (year, month, last_day), is_month=True)


def _parse_number(value: float) -> DateSpelling | None:
    """Return the date that a number stands for. Its size tells which form it has."""
    if value.is_integer() and _FIRST_YYYYMMDD <= value <= _LAST_YYYYMMDD:  # 20240131
        year, month_and_day = divmod(int(value), 10000)
        month, day = divmod(month_and_day, 100)
        return DateSpelling("number", (year, month, day))

    if value.is_integer() and 1e5 < value < 1e6:  # 202401
        year, month = divmod(int(value), 100)
        return _month_end("number", year, month)

    if FIRST_YEAR < value < LAST_YEAR + 1:  # 2024.01
        hundredths = round(100 * value)
        has_two_decimals = abs(100 * value - hundredths) < 1e-6  # a float cannot hold them exactly
        if has_two_decimals:
            year, month = divmod(hundredths, 100)
            return _month_end("number", year, month)

    if _SERIAL_DAYS[0] <= value < _SERIAL_DAYS[1]:
        stamp = _SERIAL_ORIGIN + timedelta(seconds=round(value * SECONDS_PER_DAY))
        return _from_datetime("serial", stamp, utc_offset=None)

    for units_per_second in _UNIX_UNITS_PER_SECOND:
        seconds = value / units_per_second
        if _UNIX_SECONDS[0] <= seconds < _UNIX_SECONDS[1]:
            # A float cannot hold nanoseconds exactly. Unrounded, a midnight might fall on the day before.
            stamp = datetime.fromtimestamp(round(seconds, 3) // 1, UTC)
            return _from_datetime("number", stamp, utc_offset=0)
    return None


def _from_datetime(kind: SpellingKind, stamp: datetime, utc_offset: int | None) -> DateSpelling:
    """Return the spelling that has the date and the time of day of `stamp`."""
    seconds = 3600 * stamp.hour + 60 * stamp.minute + stamp.second
    return DateSpelling(kind, (stamp.year, stamp.month, stamp.day), seconds, utc_offset)
