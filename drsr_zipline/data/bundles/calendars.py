"""The calendar on which a bundle is stored.

Most of zipline's calendars begin 20 years before today, so they cannot hold older data, and a bundle written
on one stops loading as the years pass. A bundle therefore gets a copy of its exchange's calendar with a fixed
start and a name of its own, such as `XWAR-from-1995`. The calendars that other algorithms use are untouched.

Here a `code`, such as `XWAR`, stands for an exchange, and a `name` for a calendar, which may be such a copy.
"""

import zlib
from datetime import time
from difflib import get_close_matches
from functools import partial
from typing import Any

import exchange_calendars as xc
import pandas as pd
import pytz
from exchange_calendars import ExchangeCalendar
from exchange_calendars.calendar_utils import global_calendar_dispatcher
from zipline.pipeline.domain import EquityCalendarDomain
from zipline.utils.calendar_utils import get_calendar

from drsr_zipline.engine.internals import DEFAULT_DOMAINS
from drsr_zipline.errors import InputError
from drsr_zipline.typing import Record

EPOCH = pd.Timestamp("1970-01-01")  # zipline stores a date as unsigned seconds from here
NEW_YORK = "XNYS"

_NEW_YORK_START = pd.Timestamp("1990-01-02")  # fixed by zipline, so later data needs no copy of the calendar
_YEAR_SEPARATOR = "-from-"  # in the name of a copy
_NO_COUNTRY = "ZZ"  # a code that ISO 3166 gives to no country


def exchange_code(name: str) -> str:
    """Return the code of the exchange behind a calendar's name or alias, in any letter case."""
    name = name.partition(_YEAR_SEPARATOR)[0]
    known_names = {known.upper(): known for known in xc.get_calendar_names()}
    if name.upper() not in known_names:
        similar = get_close_matches(name.upper(), known_names)
        suggestion = f"Did you mean {' or '.join(similar)}? " if similar else ""
        raise InputError(
            f"There is no calendar {name!r}. {suggestion}--calendar takes {', '.join(exchange_codes())}."
        )
    return xc.resolve_alias(known_names[name.upper()])


def exchange_codes() -> list[str]:
    """Return the code of every exchange."""
    return [name for name in xc.get_calendar_names(include_aliases=False) if _YEAR_SEPARATOR not in name]


def calendar_type(code: str) -> type[ExchangeCalendar]:
    """Return an exchange's calendar class, without the cost of building a calendar."""
    factory = global_calendar_dispatcher._calendar_factories.get(code)
    if not isinstance(factory, type):
        raise InputError(f"The calendar {code!r} is not a class. Register it with register_calendar_type.")
    return factory


def country_code(code: str) -> str:
    """Return an exchange's ISO 3166 code, or `ZZ` for one such as 24/7 that is in no country."""
    if code in DEFAULT_DOMAINS:
        return DEFAULT_DOMAINS[code].country_code

    # zipline has a domain for only some exchanges. The time zone tells where the others are.
    time_zone = str(calendar_type(code).tz)
    for country, time_zones in pytz.country_timezones.items():
        if time_zone in time_zones:
            return country
    return _NO_COUNTRY


def calendar_reaching(code: str, first_day: pd.Timestamp) -> ExchangeCalendar:
    """Return a calendar of this exchange that will always reach back to `first_day`, or as far as it can."""
    if code == NEW_YORK and first_day > _NEW_YORK_START:
        return get_calendar(code)
    start_year = max(first_day.year - 1, EPOCH.year)  # a year to spare, since Pipeline looks a day back
    name = f"{code}{_YEAR_SEPARATOR}{start_year}"
    register(name)
    return get_calendar(name)


def register(name: str) -> None:
    """Make a stored calendar's name known to zipline, with a default Pipeline domain. Safe to repeat."""
    code, _, start_year = name.partition(_YEAR_SEPARATOR)
    if not start_year or global_calendar_dispatcher.has_calendar(name):
        return
    domain = EquityCalendarDomain(country_code(code), name)
    build_copy = partial(_build_copy, name, calendar_type(code), pd.Timestamp(start_year))
    xc.register_calendar_type(name, build_copy)
    DEFAULT_DOMAINS[name] = domain


def _build_copy(
    name: str, original: type[ExchangeCalendar], default_start: pd.Timestamp, **options: Any
) -> ExchangeCalendar:
    """Return a calendar with the rules of `original`, under a new name and from a fixed start."""
    if not options.get("start"):
        earliest = original.bound_min()  # some exchanges' holidays are known only from a certain year
        options["start"] = default_start if earliest is None else max(default_start, earliest)

    overrides: dict[str, Any] = {"name": name}
    closes_at_midnight = original.close_times == ((None, time(0)),)
    if closes_at_midnight:
        # 24/7 and 24/5 close at the next midnight, which results and Pipeline take for the next day.
        overrides["close_times"] = ((None, time(23, 59)),)
        overrides["close_offset"] = 0
    subclass = type(original.__name__, (original,), overrides)
    return subclass(**options)


def sessions_checksum(sessions: pd.DatetimeIndex) -> int:
    """Return a checksum of sessions, which is the same on every platform."""
    day_numbers = sessions.to_numpy("datetime64[D]").astype("<i8")
    return zlib.crc32(day_numbers.tobytes())


def sessions_were_revised(manifest: Record) -> bool:
    """Tell whether an ingestion's sessions are no longer those of its calendar.

    zipline finds a bar by counting sessions. So if a new version of exchange-calendars revises a holiday
    within the data, prices move to wrong dates.
    """
    sessions = get_calendar(manifest["calendar"]).sessions
    stored_span = sessions.slice_indexer(manifest["first"], manifest["last"])
    return manifest["sessions"] != sessions_checksum(sessions[stored_span])
