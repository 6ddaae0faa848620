"""The ways to spell one date."""

import calendar
import re
from datetime import UTC, date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from drsr_zipline.data.reading.headers import WORDS, clean, key

_MONTH = {name: n for n, names in enumerate(WORDS["months"], 1) for name in [names[:3], *names.split()]}
_CLOCK = re.compile(
    r"(?:t|,? +)(\d{1,2}):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?([ap]m)? ?"
    r"(z|utc|gmt|[a-z]{1,3}t)? ?(?:([-+])(\d\d):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")


class Spelling(NamedTuple):
    """A date in parts. The kind is "open" (as written), or "fixed", "number" or "serial" (y, m, d)."""

    kind: str
    parts: tuple[int, int, int]
    seconds: int = 0
    offset: int | None = None  # seconds east of UTC
    month: bool = False  # whether it names no day, and so stands for the last
    short_year: bool = False  # whether it is like Jan-20, which might be a day with no year


@lru_cache(maxsize=1 << 16)
def spelling(cell: str) -> Spelling | None:
    """The parts of a cell that is shaped like a date. They need not make a real day."""
    if len(cell) > 60:
        return None
    text = _WEEKDAY.sub("", clean(cell).lower().lstrip("'"))
    if re.fullmatch(r"\d+([.,]\d+)?(e\+?\d\d?)?", text, re.ASCII):
        return _from_number(float(text.replace(",", ".")))
    seconds, offset = 0, None
    if clock := _CLOCK.search(text):
        hour, minute, second, half, zone, sign, zone_hours, zone_minutes = clock.groups()
        hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
        if hours > 23:
            return None
        seconds, text = 3600 * hours + 60 * int(minute) + int(second or 0), text[: clock.start()]
        if sign:
            offset = int(sign + "1") * (3600 * int(zone_hours) + 60 * int(zone_minutes or 0))
        elif zone in ("z", "utc", "gmt"):
            offset = 0
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b| de\b|[年月日년월일]", " ", text)
    if compact := re.fullmatch(r"(\d{4})(\d\d)(\d\d)", text):
        text = "-".join(compact.groups())
    if not re.fullmatch(r"\w[\w\s,./-]*", text) or re.fullmatch(r"[\d .]+,\d+|[\d ,]+\.\d+", text):
        return None
    words = re.findall(r"[0-9]+|[^\W0-9]+", text)
    digits = [word for word in words if word.isascii() and word.isdigit()]
    if month := re.fullmatch(r"(\d{4})[-/m](\d\d?)|(\d\d?|[^\W\d]{3,})[-/ ](\d{4})", text):
        name = month[2] or month[3]
        return _month_end(
            "fixed", int(month[1] or month[4]), int(name) if name.isdecimal() else _MONTH.get(key(name), 0)
        )
    if len(words) == 2 and len(digits) == 1 and len(digits[0]) == 2:
        next_year = date.today().year % 100 + 1  # prices end by then, so a later year is of the last century
        year = int(digits[0]) + (2000 if int(digits[0]) <= next_year else 1900)
        found = _month_end("fixed", year, max(_MONTH.get(key(word), 0) for word in words))
        return found and found._replace(short_year=True)
    if len(words) != 3 or any(len(word) not in (1, 2, 4) for word in digits):
        return None
    if len(digits) == 3:
        a, b, c = map(int, digits)
        return Spelling("fixed" if len(digits[0]) == 4 else "open", (a, b, c), seconds, offset)
    named = next((_MONTH[key(word)] for word in words if key(word) in _MONTH), None)
    if len(digits) != 2 or named is None:
        return None
    year_text, day = digits if len(digits[0]) == 4 else digits[::-1]
    return Spelling("fixed", (int(year_text), named, int(day)), seconds, offset)


def _month_end(kind: str, year: int, month: int) -> Spelling | None:
    known = 1800 <= year <= 2100 and 1 <= month <= 12
    return Spelling(kind, (year, month, calendar.monthrange(year, month)[1]), month=True) if known else None


def _from_number(value: float) -> Spelling | None:
    """20240131, 202401, 2024.01, a spreadsheet's serial day, or Unix time from seconds to nanoseconds."""
    if value.is_integer() and 18000101 <= value <= 21001231:
        return Spelling("number", (int(value) // 10000, int(value) // 100 % 100, int(value) % 100))
    if value.is_integer() and 1e5 < value < 1e6:
        return _month_end("number", *divmod(int(value), 100))
    if 1800 < value < 2101 and abs(100 * value - round(100 * value)) < 1e-6:
        return _month_end("number", *divmod(round(100 * value), 100))
    if 9000 <= value < 73000:
        stamp, offset = datetime(1899, 12, 30) + timedelta(seconds=round(value * 86400)), None
    elif unit := next((unit for unit in (1, 1e3, 1e6, 1e9) if 1e8 <= value / unit < 4e9), None):
        stamp, offset = datetime.fromtimestamp(round(value / unit, 3) // 1, UTC), 0
    else:
        return None
    seconds = 3600 * stamp.hour + 60 * stamp.minute + stamp.second
    return Spelling(
        "serial" if offset is None else "number", (stamp.year, stamp.month, stamp.day), seconds, offset
    )
