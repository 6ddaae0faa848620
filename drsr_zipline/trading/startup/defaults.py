"""Work out a backtest's dates, calendar and benchmark from its bundle."""

from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import pandas as pd
from exchange_calendars.errors import InvalidCalendarName
from zipline.data import bundles
from zipline.utils.calendar_utils import get_calendar

from drsr_zipline.data.bundles import calendars, registry
from drsr_zipline.data.bundles.ingestions import find_ingestion
from drsr_zipline.data.example import EXAMPLE_BUNDLE
from drsr_zipline.errors import InputError

_LONGEST_HOLIDAY = timedelta(days=14)


@dataclass(frozen=True)
class RunSettings:
    """What zipline needs to start a backtest.

    Attributes
    ----------
    bundle, calendar
        Their names.
    start, end
        The first and last sessions.
    ingestion
        The folder of the data. A new ingestion has a new folder.
    benchmark
        A file for `--benchmark-file`, if the bundle has a benchmark.
    """

    bundle: str
    calendar: str
    start: pd.Timestamp
    end: pd.Timestamp
    ingestion: Path
    benchmark: Path | None


def resolve_run(
    *,
    bundle: str | None = None,
    start: pd.Timestamp | str | None = None,
    end: pd.Timestamp | str | None = None,
    calendar: str | None = None,
    timestamp: pd.Timestamp | None = None,
    data_frequency: str = "daily",
) -> RunSettings:
    """Fill in what was not given from the bundle, and check what was given against it.

    zipline's extensions must have been loaded, since they register the bundles.

    Parameters
    ----------
    bundle
        Any registered bundle, whoever made it. By default the example bundle.
    start, end
        By default the first and last days on which the bundle has an asset.
    calendar
        By default the calendar on which the bundle was ingested.
    timestamp
        Use the newest ingestion on or before this time. By default now.
    data_frequency
        `"daily"` or `"minute"`.

    Raises
    ------
    InputError
        If the bundle is unknown or has no data, or the dates are outside its data.
    """
    bundle = EXAMPLE_BUNDLE if bundle is None else bundle
    folder = _ingestion(bundle, timestamp)
    if (folder / registry.MANIFEST).exists():
        own = _stored_calendar(bundle, folder)
        with suppress(InputError):  # an unknown calendar is refused below
            if calendar and calendars.exchange_code(calendar) == calendars.exchange_code(own):
                calendar = own  # the same sessions, but sure to reach back to the first price
        if data_frequency == "minute":
            raise InputError(f"The bundle {bundle!r} has daily bars only. Leave out --data-frequency minute.")
    with bundles.load(bundle, timestamp=timestamp) as data:
        assets = data.asset_finder.retrieve_all(data.asset_finder.sids)
        calendar = calendar or data.equity_minute_bar_reader.calendar.name
        stored = data.equity_daily_bar_reader.sessions
    if not assets:
        raise InputError(f"The bundle {bundle!r} has no assets. {_remedy(bundle)}")
    first = max(min(asset.start_date for asset in assets), stored[0])
    last = min(max(asset.end_date for asset in assets), stored[-1])
    start, end = _sessions(bundle, calendar, first, last, _date(start, first), _date(end, last))
    benchmark = folder / registry.BENCHMARK
    return RunSettings(bundle, calendar, start, end, folder, benchmark if benchmark.exists() else None)


def _ingestion(bundle: str, timestamp: pd.Timestamp | None) -> Path:
    if bundle not in bundles.bundles:
        if bundle == EXAMPLE_BUNDLE:
            raise InputError(f"The bundle {bundle!r} is not set up. {_remedy(bundle)}")
        ready = ", ".join(name for name in sorted(bundles.bundles) if find_ingestion(name)) or "none"
        raise InputError(
            f"There is no bundle named {bundle!r}. Bundles with data, for -b: {ready}. "
            "`drsr ingest NAME PATH` makes one."
        )
    folder = find_ingestion(bundle, timestamp)
    if folder is None and find_ingestion(bundle):
        raise InputError(f"The bundle {bundle!r} was first ingested after {timestamp}. Give a later time.")
    if folder is None:
        raise InputError(f"The bundle {bundle!r} has no data. {_remedy(bundle)}")
    if not any(folder.iterdir()):
        raise InputError(f"A failed ingest of {bundle!r} left the empty folder {folder}. Delete it.")
    return folder


def _stored_calendar(bundle: str, folder: Path) -> str:
    """Return the calendar of an ingestion that this package wrote, refusing one that would be misread."""
    stored = registry.manifest(folder)
    calendars.register(name := stored["calendar"])
    if calendars.revised(stored):
        raise InputError(
            f"The holidays of {name} have changed since {bundle!r} was ingested (exchange-calendars has "
            f"another version), so its prices would fall on wrong dates. {_remedy(bundle)}"
        )
    return name


def _remedy(bundle: str) -> str:
    if bundle == EXAMPLE_BUNDLE:
        return "Run `drsr setup`."
    return (
        f"Run `drsr ingest {bundle} PATH`."
        if bundle in registry.names()
        else f"Run `zipline ingest -b {bundle}`."
    )


def _date(value: pd.Timestamp | str | None, default: pd.Timestamp) -> pd.Timestamp:
    if value is None:
        return default
    try:
        date = pd.Timestamp(value)
    except ValueError:
        date = pd.NaT
    if date is pd.NaT:
        raise InputError(f"{value!r} is not a date. Write it as YYYY-MM-DD.")
    return date.tz_localize(None).normalize()


def _sessions(
    bundle: str,
    calendar: str,
    first: pd.Timestamp,
    last: pd.Timestamp,
    start: pd.Timestamp,
    end: pd.Timestamp,
) -> tuple[pd.Timestamp, pd.Timestamp]:
    """Return the first and last sessions from `start` to `end`, all of which must be within the data."""
    try:
        sessions = get_calendar(calendar).sessions
    except InvalidCalendarName:
        raise InputError(f"There is no calendar {calendar!r}. Leave it out to use the bundle's.") from None
    sessions = sessions[(sessions >= start) & (sessions <= end)]
    span = f"The bundle {bundle!r} covers {first:%Y-%m-%d} to {last:%Y-%m-%d}: choose dates within that."
    # A holiday just outside the data, such as 1 January, asks for no session that is missing.
    if start > last or start < first - _LONGEST_HOLIDAY or (sessions < first).any():
        raise InputError(f"The start, {start.date()}, is outside the data. {span}")
    if end < first or end > last + _LONGEST_HOLIDAY or (sessions > last).any():
        raise InputError(f"The end, {end.date()}, is outside the data. {span}")
    if start > end:
        raise InputError(f"The start, {start.date()}, is after the end, {end.date()}. Swap them.")
    if sessions.empty:
        raise InputError(f"{calendar} has no session from {start.date()} to {end.date()}. Widen the dates.")
    return sessions[0], sessions[-1]
