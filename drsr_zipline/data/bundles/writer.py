"""Write daily bars as a zipline bundle, completely or not at all.

`zipline ingest` makes the new ingestion's folder first, so a failure leaves an empty one that hides the last
good one. Here it is built in a hidden folder and moved into place by a single rename.
"""

import shutil
import tempfile
import time
from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd
from zipline.data.bundles.core import to_bundle_ingest_dirname

from drsr_zipline.console import progress
from drsr_zipline.data.bundles import alignment, registry
from drsr_zipline.data.bundles.calendars import calendar_from, exchange_code, fingerprint
from drsr_zipline.data.bundles.ingestions import registered_by_another
from drsr_zipline.data.bundles.listing import make_listing
from drsr_zipline.data.bundles.repairs import Repairs
from drsr_zipline.data.bundles.stores import write_stores
from drsr_zipline.errors import InputError

_STAGING = ".drsr-staging-"
_ABANDONED_AFTER_SECONDS = 24 * 3600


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
        Is told of every change made to the data. The manifest keeps them too.
    """
    check_free(name)
    code, repairs = exchange_code(calendar), repairs or Repairs()
    if not bars or any(frame.empty for frame in bars.values()):
        empty = next((ticker for ticker, frame in bars.items() if frame.empty), "The source")
        raise InputError(f"{empty} has no prices. Give at least one ticker, and a price for each.")
    alignment.check_tickers(bars, repairs)
    exchange = calendar_from(code, min(frame.index.min() for frame in bars.values()))
    bars, sessions = alignment.on_sessions(bars, exchange, repairs)
    ratios, amounts = _by_ticker(splits, "ratio"), _by_ticker(dividends, "amount")
    listings = {
        ticker: make_listing(ticker, frame, ratios[ticker], amounts[ticker], sessions, repairs)
        for ticker, frame in progress(bars.items(), "Adjusting", "tickers")
    }

    home = registry.data_folder(name)
    home.parent.mkdir(parents=True, exist_ok=True)
    _clear_abandoned(home.parent)
    with tempfile.TemporaryDirectory(prefix=_STAGING, dir=home.parent) as staging:
        draft = Path(staging) / name
        draft.mkdir()
        write_stores(draft, listings, exchange, sessions)
        if benchmark is not None:
            returns = alignment.benchmark_returns(benchmark, sessions, repairs)
            returns.rename("return").to_csv(draft / registry.BENCHMARK, index_label="date")
        registry.write_record(
            draft / registry.MANIFEST,
            calendar=exchange.name,
            assets=len(listings),
            first=f"{sessions[0]:%Y-%m-%d}",
            last=f"{sessions[-1]:%Y-%m-%d}",
            sessions=fingerprint(sessions),
            digest=digest,
            in_lots=[sid for sid, listing in enumerate(listings.values()) if listing.in_lots],
            repairs=repairs.lines(most=None),
        )
        registry.add(name)  # first, because data with no entry would look like someone else's bundle
        home.mkdir(exist_ok=True)
        return draft.rename(home / to_bundle_ingest_dirname(pd.Timestamp.now("UTC").tz_localize(None)))


def check_free(name: str) -> None:
    """Refuse a name that is unsafe, or that belongs to someone else's bundle."""
    home = registry.data_folder(name)
    if registered_by_another(name) or (name not in registry.names() and any(home.glob("[!.]*"))):
        raise InputError(
            f"The name {name!r} belongs to a bundle that drsr did not make (its data goes in {home}). "
            "Choose another name, or remove that bundle."
        )


def _by_ticker(actions: pd.DataFrame | None, column: str) -> dict[str, pd.Series]:
    none = pd.Series(index=pd.DatetimeIndex([]), dtype=float)
    found: dict[str, pd.Series] = defaultdict(lambda: none)
    if actions is not None and len(actions):
        found.update(iter(actions.set_index("date").sort_index().groupby("ticker", observed=True)[column]))
    return found


def _clear_abandoned(data: Path) -> None:
    """Delete what killed ingests left behind, sparing any that may still be running."""
    for folder in data.glob(f"{_STAGING}*"):
        with suppress(OSError):  # another ingest may be clearing it too
            if time.time() - folder.stat().st_mtime > _ABANDONED_AFTER_SECONDS:
                shutil.rmtree(folder)
