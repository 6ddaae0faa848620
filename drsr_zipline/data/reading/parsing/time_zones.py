"""The trading day of a time stamp.

A daily bar is stamped at midnight or in trading hours, and may since have been converted to another zone.
Midnight in Hong Kong is 16:00 UTC of the day before, which is also an hour of trading elsewhere. The days of
the week tell the two apart.
"""

import numpy as np
import pandas as pd

from drsr_zipline.data.reading.context import ReadContext
from drsr_zipline.data.reading.date_spellings import SECONDS_PER_DAY
from drsr_zipline.data.reading.parsing.impostors import refuse_intraday
from drsr_zipline.data.reading.remedies import flag
from drsr_zipline.errors import InputError

# The zones whose midnights are looked for. One city stands for all exchanges that keep its clock.
_CITIES = {
    "Europe": "London Berlin Helsinki Moscow Istanbul",
    "America": "New_York Chicago Los_Angeles Sao_Paulo Mexico_City",
    "Asia": "Tokyo Hong_Kong Kolkata Bangkok Dhaka Karachi Dubai Riyadh Jerusalem",
    "Africa": "Johannesburg Lagos",
    "Australia": "Sydney Brisbane",
    "Pacific": "Auckland",
}
_ZONES = ["UTC", *(f"{area}/{city}" for area, cities in _CITIES.items() for city in cities.split())]
_FARTHEST_OFFSETS = (14 * 3600, -10 * 3600)  # in seconds east of UTC; between them lies every exchange
# A market that never closes has about as many weekend days under any reading, so a small gain proves nothing.
_CLEARLY_FEWER = 0.6


class _Instants:
    """One asset's time stamps, which can be shown on the clock of any zone. With no zone, one is in UTC."""

    def __init__(self, clock: np.ndarray, utc_offset: np.ndarray) -> None:
        self._clock = clock
        self._is_plain_date = np.isnan(utc_offset) & (clock % SECONDS_PER_DAY == 0)
        utc_seconds = (clock - np.nan_to_num(utc_offset)).astype(np.int64)
        self._in_utc = pd.to_datetime(utc_seconds, unit="s", utc=True)

    def clock_in(self, zone: str) -> np.ndarray:
        """Return the seconds from 1970 on a zone's clock. A plain date is the same in every zone."""
        converted = self._in_utc.tz_convert(zone).tz_localize(None).as_unit("s").asi8
        return np.where(self._is_plain_date, self._clock, converted)

    def days_as_midnights(self) -> np.ndarray | None:
        """Return the days in the first zone where every stamp is a midnight, or None if there is none."""
        for zone in _ZONES:
            clock = self.clock_in(zone)
            if _are_midnights(clock):
                return clock // SECONDS_PER_DAY
        return None


def trading_days(
    clock: np.ndarray, utc_offset: np.ndarray, *, table_name: str, place: str, context: ReadContext
) -> np.ndarray:
    """Return the days from 1970 for one asset's stamps, which begin at `place` and are as in `Stamps`."""
    written_days = clock // SECONDS_PER_DAY
    if _are_midnights(clock):
        return written_days
    refuse_intraday(clock, written_days, place)
    instants = _Instants(clock, utc_offset)

    if context.timezone:
        local_days = instants.clock_in(context.timezone) // SECONDS_PER_DAY
        if not _has_fewer_weekends(written_days, than=local_days):
            context.note(f"Time stamps converted to {context.timezone}", table_name)
            return local_days
        context.warn(
            f"Time stamps not converted to {context.timezone}, which would put bars on weekends", table_name
        )
    else:
        midnight_days = instants.days_as_midnights()
        if midnight_days is not None and _has_fewer_weekends(midnight_days, than=written_days):
            context.note(
                "Time stamps are midnights of another zone, and were given that zone's dates", table_name
            )
            return midnight_days
        if _depends_on_zone(clock, utc_offset, midnight_days):
            raise InputError(
                f"{place}: the day of these time stamps depends on the exchange's zone. "
                f"Pass it, as in {flag('timezone', 'Asia/Tokyo')}. Stamps with no zone are then taken as UTC."
            )

    context.note("Times of day dropped, and dates kept as written", table_name)
    return written_days


def _depends_on_zone(clock: np.ndarray, utc_offset: np.ndarray, midnight_days: np.ndarray | None) -> bool:
    """Tell whether the stamps may well belong to other days than those written."""
    written_days = clock // SECONDS_PER_DAY
    if midnight_days is not None:
        days_differ = bool((midnight_days != written_days).any())
        return days_differ and not _has_fewer_weekends(written_days, than=midnight_days)

    # The stamps are of trading hours. With an offset from UTC, they are taken to be on the exchange's clock.
    # Otherwise they are suspect if some fall on weekends, while in a zone far east or west none would.
    if np.nan_to_num(utc_offset).any() or _count_weekends(written_days) == 0:
        return False
    return any(_count_weekends((clock + offset) // SECONDS_PER_DAY) == 0 for offset in _FARTHEST_OFFSETS)


def _are_midnights(clock: np.ndarray) -> bool:
    return not (clock % SECONDS_PER_DAY).any()


def _count_weekends(days: np.ndarray) -> int:
    """Return how many of the days, which are counted from 1970, are a Saturday or a Sunday."""
    weekdays = (days + 3) % 7  # with Monday as 0, since 1 January 1970 was a Thursday
    return int((weekdays >= 5).sum())


def _has_fewer_weekends(days: np.ndarray, *, than: np.ndarray) -> bool:
    return _count_weekends(days) < _CLEARLY_FEWER * _count_weekends(than)
