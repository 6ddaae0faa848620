"""The writing of daily bars as a zipline bundle, completely or not at all.

`zipline ingest` makes the new ingestion's folder first, so a failure leaves an empty one that hides the last
good one. Here it is built in a hidden folder and moved into place by a single rename.
"""

import shutil
import tempfile
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
from zipline.assets.asset_writer import split_delimited_symbol
from zipline.data.bundles.core import to_bundle_ingest_dirname

from drsr_zipline.console import progress
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.calendars import calendar_reaching, exchange_code, sessions_checksum
from drsr_zipline.data.bundles.ingestions import is_registered_by_another
from drsr_zipline.data.bundles.writing.repairs import Repairs
from drsr_zipline.data.bundles.writing.session_alignment import align_to_sessions, benchmark_returns
from drsr_zipline.data.bundles.writing.stored_asset import StoredAsset, restate_asset
from drsr_zipline.data.bundles.writing.stores import write_stores
from drsr_zipline.errors import InputError

_STAGING_PREFIX = ".drsr-staging-"
_ABANDONED_AFTER_SECONDS = 24 * 3600  # long enough that an ingest which is still running keeps its folder


def write_bundle(
    name: str,
    bars: Mapping[str, pd.DataFrame],
    *,
    calendar: str = "XNYS",
    splits: pd.DataFrame | None = None,
    dividends: pd.DataFrame | None = None,
    benchmark: pd.Series | None = None,
    digest: str | None = None,
    repairs: Repairs | None = None,
) -> Path:
    """Add an ingestion to a bundle, register the bundle, and return the ingestion's folder.

    Parameters
    ----------
    name
        The bundle's name. It must be free, or belong to a bundle that this package made.
    bars
        For each ticker, `open`, `high`, `low`, `close` and `volume` by naive date.
    calendar
        The exchange's code.
    splits, dividends
        Rows of `ticker`, `date`, and `ratio` (new shares for one old) or `amount` (cash per share).
    benchmark
        By naive date, the level of the index that backtests on this bundle use by default.
    digest
        A fingerprint of the source, kept in the manifest, by which to tell later whether it has changed.
    repairs
        Where to record every change made to the data. The manifest keeps them too.
    """
    check_name_is_free(name)
    code = exchange_code(calendar)
    if repairs is None:
        repairs = Repairs()
    _check_has_prices(bars)
    _check_tickers(bars, repairs)

    first_day = min(frame.index.min() for frame in bars.values())
    exchange_calendar = calendar_reaching(code, first_day)
    bars, sessions = align_to_sessions(bars, exchange_calendar, repairs)
    assets = _restate_assets(bars, splits=splits, dividends=dividends, sessions=sessions, repairs=repairs)

    with _draft_folder(name) as draft:
        write_stores(draft, assets, exchange_calendar, sessions)
        if benchmark is not None:
            returns = benchmark_returns(benchmark, sessions, repairs)
            returns.rename("return").to_csv(draft / registry.BENCHMARK, index_label="date")
        registry.write_record(
            draft / registry.MANIFEST,
            calendar=exchange_calendar.name,
            assets=len(assets),
            first=f"{sessions[0]:%Y-%m-%d}",
            last=f"{sessions[-1]:%Y-%m-%d}",
            sessions=sessions_checksum(sessions),
            digest=digest,
            in_lots=[sid for sid, asset in enumerate(assets.values()) if asset.in_lots],
            repairs=repairs.describe(most=None),
        )
        return _publish(name, draft)


def check_name_is_free(name: str) -> None:
    """Raise if a name is unsafe, or belongs to someone else's bundle."""
    data_folder = registry.data_folder(name)
    holds_foreign_data = name not in registry.list_names() and any(data_folder.glob(registry.NOT_HIDDEN))
    if is_registered_by_another(name) or holds_foreign_data:
        raise InputError(
            f"The name {name!r} belongs to a bundle that drsr did not make (its data goes in {data_folder}). "
            "Choose another name, or remove that bundle."
        )


def _check_has_prices(bars: Mapping[str, pd.DataFrame]) -> None:
    """Raise unless there is a ticker, and each has a row."""
    remedy = "Give at least one ticker, and a price for each."
    if not bars:
        raise InputError(f"The source has no prices. {remedy}")
    for ticker, frame in bars.items():
        if frame.empty:
            raise InputError(f"{ticker} has no prices. {remedy}")


def _check_tickers(tickers: Iterable[str], repairs: Repairs) -> None:
    """Raise if zipline cannot tell two tickers apart, and record those that it will put in capitals."""
    ticker_by_symbol: dict[tuple[str, str], str] = {}
    for ticker in tickers:
        symbol = split_delimited_symbol(ticker)  # the company and the share class, as zipline looks them up
        if symbol in ticker_by_symbol:
            raise InputError(
                f"zipline cannot tell {ticker_by_symbol[symbol]!r} from {ticker!r}: it ignores letter case, "
                "and reads '.', '/', '-' and '_' alike. Rename one of them."
            )
        ticker_by_symbol[symbol] = ticker
        if ticker != ticker.upper():
            repairs.add("Tickers put in capitals, as zipline does", ticker.upper())


def _restate_assets(
    bars: Mapping[str, pd.DataFrame],
    *,
    splits: pd.DataFrame | None,
    dividends: pd.DataFrame | None,
    sessions: pd.DatetimeIndex,
    repairs: Repairs,
) -> dict[str, StoredAsset]:
    """Return each ticker's bars and corporate actions as zipline will store them."""
    splits_by_ticker = _group_by_ticker(splits, "ratio")
    dividends_by_ticker = _group_by_ticker(dividends, "amount")
    no_actions = pd.Series(index=pd.DatetimeIndex([]), dtype=float)
    assets = {}
    for ticker, frame in progress(bars.items(), "Adjusting", "tickers"):
        assets[ticker] = restate_asset(
            ticker,
            frame,
            splits=splits_by_ticker.get(ticker, no_actions),
            dividends=dividends_by_ticker.get(ticker, no_actions),
            sessions=sessions,
            repairs=repairs,
        )
    return assets


def _group_by_ticker(actions: pd.DataFrame | None, column: str) -> dict[str, pd.Series]:
    """Return one column of a table of splits or dividends, as a Series by sorted date for each ticker."""
    if actions is None or len(actions) == 0:
        return {}
    by_date = actions.set_index("date").sort_index()
    return {ticker: rows[column] for ticker, rows in by_date.groupby("ticker", observed=True)}


@contextmanager
def _draft_folder(name: str) -> Iterator[Path]:
    """Yield an empty folder that zipline does not see. It is deleted afterwards, unless it has been moved."""
    # A rename is one step only within a file system, so the draft is made beside the bundles.
    data_root = registry.data_folder(name).parent
    data_root.mkdir(parents=True, exist_ok=True)
    _delete_abandoned_drafts(data_root)
    with tempfile.TemporaryDirectory(prefix=_STAGING_PREFIX, dir=data_root) as staging:
        draft = Path(staging) / name
        draft.mkdir()
        yield draft


def _delete_abandoned_drafts(data_root: Path) -> None:
    """Delete what killed ingests left behind, sparing any that may still be running."""
    for staging in data_root.glob(f"{_STAGING_PREFIX}*"):
        with suppress(OSError):  # another ingest may be deleting it too
            age_in_seconds = time.time() - staging.stat().st_mtime
            if age_in_seconds > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(staging)


def _publish(name: str, draft: Path) -> Path:
    """Make a finished draft the bundle's newest ingestion, and return its new path."""
    registry.add(name)  # first, because unregistered data would look like someone else's bundle
    data_folder = registry.data_folder(name)
    data_folder.mkdir(exist_ok=True)
    now = pd.Timestamp.now("UTC").tz_localize(None)
    return draft.rename(data_folder / to_bundle_ingest_dirname(now))
