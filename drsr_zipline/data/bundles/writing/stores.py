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

from drsr_zipline.console import guard_warning_filters, progress
from drsr_zipline.data.bundles.calendars import country_code, exchange_code
from drsr_zipline.data.bundles.writing.stored_asset import StoredAsset

_MINUTES_PER_DAY = 390  # zipline's default, which is New York's. No minute bar is ever stored.


def write_stores(
    folder: Path, assets: Mapping[str, StoredAsset], calendar: ExchangeCalendar, sessions: pd.DatetimeIndex
) -> None:
    """Write the assets, bars and adjustments. An asset's sid, zipline's id, is its position in `assets`."""
    with guard_warning_filters():
        # These are about zipline's own use of pandas, which a user cannot act on.
        warnings.filterwarnings("ignore", category=FutureWarning, module="zipline")
        _write_assets(folder, assets, calendar, last_session=sessions[-1])
        _write_bars(folder, assets, calendar, sessions)
        _write_actions(folder, assets)


def _write_assets(
    folder: Path, assets: Mapping[str, StoredAsset], calendar: ExchangeCalendar, last_session: pd.Timestamp
) -> None:
    """Write the database of tickers, their dates and their exchange."""
    code = exchange_code(calendar.name)
    start_dates = [asset.bars.index[0] for asset in assets.values()]
    end_dates = [asset.bars.index[-1] for asset in assets.values()]
    # Without an auto-close date, a position in a delisted asset would stay in the portfolio forever.
    auto_close_dates = [calendar.next_session(end) if end < last_session else None for end in end_dates]
    equities = pd.DataFrame(
        {
            "symbol": list(assets),
            "start_date": start_dates,
            "end_date": end_dates,
            "auto_close_date": pd.DatetimeIndex(auto_close_dates),
            "exchange": code,
        }
    )
    # Pipeline finds assets by the country of their exchange.
    exchanges = pd.DataFrame(
        {"exchange": [code], "canonical_name": [calendar.name], "country_code": [country_code(code)]}
    )

    writer = AssetDBWriter(str(folder / f"assets-{ASSET_DB_VERSION}.sqlite"))
    try:
        writer.write(equities=equities, exchanges=exchanges)
    finally:
        writer.engine.dispose()  # closes the file, before its folder is moved or deleted


def _write_bars(
    folder: Path, assets: Mapping[str, StoredAsset], calendar: ExchangeCalendar, sessions: pd.DatetimeIndex
) -> None:
    """Write the daily bars, and an empty store of minute bars."""
    first = sessions[0]
    last = sessions[-1]
    daily_writer = BcolzDailyBarWriter(str(folder / "daily_equities.bcolz"), calendar, first, last)
    bars_by_sid = enumerate(asset.bars for asset in progress(assets.values(), "Writing", "tickers"))
    daily_writer.write(bars_by_sid, invalid_data_behavior="raise")

    # zipline opens the minute store of every bundle. Making a writer is enough to write its metadata.
    minute_folder = folder / "minute_equities.bcolz"
    minute_folder.mkdir()
    BcolzMinuteBarWriter(
        str(minute_folder), calendar, start_session=first, end_session=last, minutes_per_day=_MINUTES_PER_DAY
    )


def _write_actions(folder: Path, assets: Mapping[str, StoredAsset]) -> None:
    """Write the database of splits and dividends.

    Each table is written directly. Left to work out the dividends' ratios itself, zipline would skip any
    dividend that follows a halt.
    """
    splits = _stack_by_sid([asset.splits.to_frame("ratio") for asset in assets.values()])
    dividends = _stack_by_sid([asset.dividends for asset in assets.values()])

    # Only the ex-date is known, so a dividend is paid on it. With no pay date zipline would never pay.
    ex_dates = dividends["effective_date"]
    payouts = dividends[["sid", "amount"]].assign(
        ex_date=ex_dates, declared_date=ex_dates, record_date=ex_dates, pay_date=ex_dates
    )
    with SQLiteAdjustmentWriter(str(folder / "adjustments.sqlite"), equity_daily_bar_reader=None) as writer:
        writer.write_frame("splits", splits)
        writer.write_frame("mergers", None)
        writer.write_frame("dividends", dividends.drop(columns="amount"))
        writer.write_dividend_payouts(payouts)
        writer.write_stock_dividend_payouts(None)
        writer.write()  # adds nothing but the indexes


def _stack_by_sid(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the assets' frames as one, with the columns `sid` and `effective_date` (seconds from 1970)."""
    table = pd.concat(frames, keys=range(len(frames)), names=["sid", "effective_date"]).reset_index()
    seconds = table["effective_date"].to_numpy("datetime64[s]").astype("int64")
    return table.assign(sid=table["sid"].astype("int64"), effective_date=seconds)
