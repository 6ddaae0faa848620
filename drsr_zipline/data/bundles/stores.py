"""The files of one ingestion, in zipline's format."""

import warnings
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from exchange_calendars import ExchangeCalendar
from zipline.assets import ASSET_DB_VERSION, AssetDBWriter
from zipline.data.adjustments import SQLiteAdjustmentWriter
from zipline.data.bcolz_daily_bars import BcolzDailyBarWriter
from zipline.data.bcolz_minute_bars import BcolzMinuteBarWriter

from drsr_zipline.console import filters, progress
from drsr_zipline.data.bundles.calendars import country, exchange_code
from drsr_zipline.data.bundles.listing import Listing


def write_stores(
    folder: Path, listings: Mapping[str, Listing], calendar: ExchangeCalendar, sessions: pd.DatetimeIndex
) -> None:
    """Write the assets, bars and adjustments. An asset's sid is its place in `listings`."""
    first, last = sessions[[0, -1]]
    with filters():
        warnings.filterwarnings("ignore", category=FutureWarning, module="zipline")  # its use of pandas
        _write_assets(folder, listings, calendar, last)
        BcolzDailyBarWriter(str(folder / "daily_equities.bcolz"), calendar, first, last).write(
            enumerate(listing.bars for listing in progress(listings.values(), "Writing", "tickers")),
            invalid_data_behavior="raise",
        )
        # zipline opens the minute store of every bundle, even when it is empty.
        (minute := folder / "minute_equities.bcolz").mkdir()
        BcolzMinuteBarWriter(str(minute), calendar, first, last, minutes_per_day=390)
        _write_actions(folder, list(listings.values()))


def _write_assets(
    folder: Path, listings: Mapping[str, Listing], calendar: ExchangeCalendar, last: pd.Timestamp
) -> None:
    code = exchange_code(calendar.name)
    ends = [listing.bars.index[-1] for listing in listings.values()]
    equities = pd.DataFrame(
        {
            "symbol": list(listings),
            "start_date": [listing.bars.index[0] for listing in listings.values()],
            "end_date": ends,
            "auto_close_date": pd.DatetimeIndex(
                [calendar.next_session(e) if e < last else None for e in ends]
            ),
            "exchange": code,
        }
    )
    exchanges = pd.DataFrame(
        {"exchange": [code], "canonical_name": [calendar.name], "country_code": [country(code)]}
    )
    writer = AssetDBWriter(str(folder / f"assets-{ASSET_DB_VERSION}.sqlite"))
    try:
        writer.write(equities=equities, exchanges=exchanges)
    finally:
        writer.engine.dispose()


def _write_actions(folder: Path, listings: list[Listing]) -> None:
    """Write each table directly: zipline's own dividend ratios skip any dividend that follows a halt."""
    splits = _stacked([listing.splits.to_frame("ratio") for listing in listings])
    dividends = _stacked([listing.dividends for listing in listings])
    dates = dict.fromkeys(
        ["ex_date", "declared_date", "record_date", "pay_date"], dividends["effective_date"]
    )
    with SQLiteAdjustmentWriter(str(folder / "adjustments.sqlite"), None) as writer:
        writer.write_frame("splits", splits)
        writer.write_frame("mergers", None)
        writer.write_frame("dividends", dividends.drop(columns="amount"))
        writer.write_dividend_payouts(dividends[["sid", "amount"]].assign(**dates))
        writer.write_stock_dividend_payouts(None)
        writer.write()  # adds nothing but the indexes


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(frames, keys=range(len(frames)), names=["sid", "effective_date"]).reset_index()
    seconds = table["effective_date"].to_numpy("datetime64[s]").astype("int64")
    return table.assign(sid=table["sid"].astype("int64"), effective_date=seconds)
