"""The calendar on which a bundle is stored.

Most of zipline's calendars begin 20 years before today, so they cannot hold older data, and a bundle written
on one stops loading as the years pass. A bundle therefore gets a copy of its exchange's calendar with a fixed
start and a name of its own, such as `XWAR-from-1995`. The calendars that other algorithms use are untouched.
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

_FROM = "-from-"
_NYSE_START = pd.Timestamp("1990-01-02")  # fixed by zipline, so this calendar needs no copy
_NO_COUNTRY = "ZZ"


def exchange_code(name: str) -> str:
    """Return the code of the exchange behind a calendar's name or alias, in any letter case."""
    name = name.partition(_FROM)[0]
    known = {known.upper(): known for known in xc.get_calendar_names()}
    if name.upper() not in known:
        near = " or ".join(get_close_matches(name.upper(), known))
        raise InputError(
            f"There is no calendar {name!r}. {f'Did you mean {near}? ' if near else ''}"
            f"--calendar takes {', '.join(exchange_codes())}."
        )
    return xc.resolve_alias(known[name.upper()])


def exchange_codes() -> list[str]:
    """Return the code of every exchange."""
    return [name for name in xc.get_calendar_names(include_aliases=False) if _FROM not in name]


def calendar_type(code: str) -> type[ExchangeCalendar]:
    """Return an exchange's calendar class, without the cost of building a calendar."""
    kind = global_calendar_dispatcher._calendar_factories.get(code)
    if not isinstance(kind, type):
        raise InputError(f"The calendar {code!r} is not a class. Register it with register_calendar_type.")
    return kind


def country(code: str) -> str:
    """Return an exchange's ISO 3166 code, or `ZZ` for one such as 24/7 that is in no country."""
    if code in DEFAULT_DOMAINS:
        return DEFAULT_DOMAINS[code].country_code
    zone = str(calendar_type(code).tz)
    return next((land for land, zones in pytz.country_timezones.items() if zone in zones), _NO_COUNTRY)


def calendar_from(code: str, first: pd.Timestamp) -> ExchangeCalendar:
    """Return a calendar of this exchange that will always reach back to `first`, or as far as it can."""
    if code == "XNYS" and first > _NYSE_START:
        return get_calendar(code)
    name = f"{code}{_FROM}{max(first.year - 1, EPOCH.year)}"  # a year to spare: Pipeline looks a day back
    register(name)
    return get_calendar(name)


def register(name: str) -> None:
    """Make a stored calendar's name known to zipline, with a default Pipeline domain. Safe to repeat."""
    code, _, year = name.partition(_FROM)
    if year and not global_calendar_dispatcher.has_calendar(name):
        domain = EquityCalendarDomain(country(code), name)
        xc.register_calendar_type(name, partial(_build, name, calendar_type(code), pd.Timestamp(year)))
        DEFAULT_DOMAINS[name] = domain


def fingerprint(sessions: pd.DatetimeIndex) -> int:
    """Return a checksum of sessions. zipline finds a bar by counting them, so a revised holiday shifts it."""
    return zlib.crc32(sessions.to_numpy("datetime64[D]").astype("<i8").tobytes())


def revised(manifest: Record) -> bool:
    """Tell whether an ingestion's sessions are no longer those of its calendar."""
    sessions = get_calendar(manifest["calendar"]).sessions
    sessions = sessions[sessions.slice_indexer(manifest["first"], manifest["last"])]
    return manifest["sessions"] != fingerprint(sessions)


def _build(name: str, kind: type[ExchangeCalendar], first: pd.Timestamp, **options: Any) -> ExchangeCalendar:
    options["start"] = options.get("start") or max(first, kind.bound_min() or first)
    changes: Record = {"name": name}
    if kind.close_times == ((None, time(0)),):
        # 24/7 and 24/5 close at the next midnight, which results and Pipeline take for the next day.
        changes |= {"close_times": ((None, time(23, 59)),), "close_offset": 0}
    return type(kind.__name__, (kind,), changes)(**options)
