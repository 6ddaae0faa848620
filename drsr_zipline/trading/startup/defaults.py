"""The dates, calendar and benchmark of a backtest, worked out from its bundle and checked against it."""

from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from exchange_calendars.errors import InvalidCalendarName
from zipline.data import bundles
from zipline.utils.calendar_utils import get_calendar

from drsr_zipline.data.bundles import calendars, registry
from drsr_zipline.data.bundles.ingestions import find_ingestion
from drsr_zipline.data.example import EXAMPLE_BUNDLE
from drsr_zipline.errors import InputError

# How far outside the data a start or an end may lie, if no session lies between. A calendar lists no sessions
# outside its own years, so without this bound any date there would pass for a holiday.
_HOLIDAY_MARGIN = timedelta(days=14)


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

    def describe(self) -> str:
        """Return the line that tells the user which bundle and dates are about to be run."""
        return f"Bundle {self.bundle}, {self.start:%Y-%m-%d} to {self.end:%Y-%m-%d}"


class _Coverage(NamedTuple):
    """The first and last days on which a bundle has prices, and the calendar to run them on."""

    bundle: str
    calendar: str
    first_day: pd.Timestamp
    last_day: pd.Timestamp


def resolve_run(
    *,
    bundle: str | None = None,
    start: pd.Timestamp | str | None = None,
    end: pd.Timestamp | str | None = None,
    calendar: str | None = None,
    timestamp: pd.Timestamp | None = None,
    data_frequency: str = "daily",
) -> RunSettings:
    """Return a backtest's settings: those given, checked against the bundle, and the rest taken from it.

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
    if bundle is None:
        bundle = EXAMPLE_BUNDLE
    ingestion = _require_ingestion(bundle, timestamp)

    is_made_by_drsr = (ingestion / registry.MANIFEST).exists()
    if is_made_by_drsr:
        stored_calendar = _register_stored_calendar(bundle, ingestion)
        if calendar and _is_same_exchange(calendar, stored_calendar):
            calendar = stored_calendar  # the same sessions, but sure to reach back to the first price
        if data_frequency == "minute":
            raise InputError(f"The bundle {bundle!r} has daily bars only. Leave out --data-frequency minute.")

    coverage = _read_coverage(bundle, timestamp, calendar)
    start_date = coverage.first_day if start is None else _read_date(start)
    end_date = coverage.last_day if end is None else _read_date(end)
    sessions = _select_sessions(coverage, start_date, end_date)

    benchmark_file = ingestion / registry.BENCHMARK
    return RunSettings(
        bundle=bundle,
        calendar=coverage.calendar,
        start=sessions[0],
        end=sessions[-1],
        ingestion=ingestion,
        benchmark=benchmark_file if benchmark_file.exists() else None,
    )


def _require_ingestion(bundle: str, timestamp: pd.Timestamp | None) -> Path:
    """Return the folder that zipline would load for a bundle. Raise, with the remedy, if it has no data."""
    if bundle not in bundles.bundles:
        if bundle == EXAMPLE_BUNDLE:
            raise InputError(f"The bundle {bundle!r} is not set up. {_how_to_ingest(bundle)}")
        names_with_data = [name for name in sorted(bundles.bundles) if find_ingestion(name)]
        choices = ", ".join(names_with_data) or "none"
        raise InputError(
            f"There is no bundle named {bundle!r}. Bundles with data, for -b: {choices}. "
            "`drsr ingest NAME PATH` makes one."
        )

    ingestion = find_ingestion(bundle, timestamp)
    if ingestion is None:
        has_later_ingestion = find_ingestion(bundle) is not None
        if has_later_ingestion:
            raise InputError(
                f"The bundle {bundle!r} was first ingested after {timestamp}. Give a later time."
            )
        raise InputError(f"The bundle {bundle!r} has no data. {_how_to_ingest(bundle)}")

    # When `zipline ingest` fails, it leaves an empty newest folder, which hides the last good one.
    if not any(ingestion.iterdir()):
        raise InputError(f"A failed ingest of {bundle!r} left the empty folder {ingestion}. Delete it.")
    return ingestion


def _register_stored_calendar(bundle: str, ingestion: Path) -> str:
    """Register the calendar of an ingestion that this package wrote, and return its name.

    Raise if the calendar has been revised since. zipline finds a price by counting sessions, so one holiday
    more or less would silently shift the prices.
    """
    manifest = registry.read_manifest(ingestion)
    name = manifest["calendar"]
    calendars.register(name)
    if calendars.sessions_were_revised(manifest):
        raise InputError(
            f"The holidays of {name} have changed since {bundle!r} was ingested (exchange-calendars has "
            f"another version), so its prices would fall on wrong dates. {_how_to_ingest(bundle)}"
        )
    return name


def _is_same_exchange(calendar: str, other_calendar: str) -> bool:
    """Tell whether two calendars' names stand for one exchange, as NYSE and XNYS do."""
    try:
        return calendars.exchange_code(calendar) == calendars.exchange_code(other_calendar)
    except InputError:
        return False  # `_select_sessions` refuses a calendar that zipline does not know either


def _how_to_ingest(bundle: str) -> str:
    """Return a sentence that names the command which ingests this bundle."""
    if bundle == EXAMPLE_BUNDLE:
        return "Run `drsr setup`."
    if bundle in registry.list_names():
        return f"Run `drsr ingest {bundle} PATH`."
    return f"Run `zipline ingest -b {bundle}`."


def _read_coverage(bundle: str, timestamp: pd.Timestamp | None, calendar: str | None) -> _Coverage:
    """Open a bundle and return the days that it covers, on `calendar` or by default on the bundle's own."""
    with bundles.load(bundle, timestamp=timestamp) as data:
        assets = data.asset_finder.retrieve_all(data.asset_finder.sids)
        if not calendar:
            # zipline records the calendar with the minute bars, even in a bundle that has none.
            calendar = data.equity_minute_bar_reader.calendar.name
        stored_sessions = data.equity_daily_bar_reader.sessions
    if not assets:
        raise InputError(f"The bundle {bundle!r} has no assets. {_how_to_ingest(bundle)}")

    # The stored sessions may reach beyond every asset's life, and an asset's life beyond the sessions.
    first_listed = min(asset.start_date for asset in assets)
    last_listed = max(asset.end_date for asset in assets)
    return _Coverage(
        bundle=bundle,
        calendar=calendar,
        first_day=max(first_listed, stored_sessions[0]),
        last_day=min(last_listed, stored_sessions[-1]),
    )


def _read_date(value: pd.Timestamp | str) -> pd.Timestamp:
    """Return a date in the form that sessions have, with no time of day and no zone."""
    try:
        date = pd.Timestamp(value)
    except ValueError:
        date = pd.NaT
    if date is pd.NaT:  # pandas also gives this, with no error, for empty text
        raise InputError(f"{value!r} is not a date. Write it as YYYY-MM-DD.")
    return date.tz_localize(None).normalize()


def _select_sessions(coverage: _Coverage, start: pd.Timestamp, end: pd.Timestamp) -> pd.DatetimeIndex:
    """Return the sessions from `start` to `end`. Raise if there are none, or if one is outside the data."""
    bundle, calendar, first_day, last_day = coverage
    try:
        all_sessions = get_calendar(calendar).sessions
    except InvalidCalendarName:
        raise InputError(f"There is no calendar {calendar!r}. Leave it out to use the bundle's.") from None
    sessions = all_sessions[(all_sessions >= start) & (all_sessions <= end)]

    # A holiday just outside the data, such as 1 January, is fine: it asks for no session that is missing.
    starts_too_early = start < first_day - _HOLIDAY_MARGIN or (sessions < first_day).any()
    ends_too_late = end > last_day + _HOLIDAY_MARGIN or (sessions > last_day).any()
    remedy = (
        f"The bundle {bundle!r} covers {first_day:%Y-%m-%d} to {last_day:%Y-%m-%d}: choose dates within that."
    )
    if starts_too_early or start > last_day:
        raise InputError(f"The start, {start.date()}, is outside the data. {remedy}")
    if ends_too_late or end < first_day:
        raise InputError(f"The end, {end.date()}, is outside the data. {remedy}")
    if start > end:
        raise InputError(f"The start, {start.date()}, is after the end, {end.date()}. Swap them.")
    if sessions.empty:
        raise InputError(f"{calendar} has no session from {start.date()} to {end.date()}. Widen the dates.")
    return sessions
