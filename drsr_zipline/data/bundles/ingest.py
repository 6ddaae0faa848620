"""From a user's prices to a bundle that zipline can run."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsr_zipline.console import echo
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.alignment import check_size
from drsr_zipline.data.bundles.block import add_block, extension_path
from drsr_zipline.data.bundles.calendars import exchange_code
from drsr_zipline.data.bundles.detection import detect_exchange
from drsr_zipline.data.bundles.ingestions import load_extension
from drsr_zipline.data.bundles.registration import register_all
from drsr_zipline.data.bundles.repairs import Repairs
from drsr_zipline.data.bundles.writer import check_free, write_bundle
from drsr_zipline.data.example import EXAMPLE_BUNDLE
from drsr_zipline.data.files import changing_root
from drsr_zipline.data.prices import Prices
from drsr_zipline.data.reading import Source, read_prices
from drsr_zipline.errors import InputError


@dataclass(frozen=True)
class Ingestion:
    """What `ingest` wrote.

    Attributes
    ----------
    name, calendar
        The bundle's name, and the name of its calendar for `zipline.get_calendar`.
    start, end
        Its first and last sessions.
    folder
        Where its data is.
    account
        What was read and every repair made, as text.
    """

    name: str
    calendar: str
    start: pd.Timestamp
    end: pd.Timestamp
    folder: Path
    account: str


def ingest(
    name: str,
    source: Source | Prices,
    *,
    calendar: str | None = None,
    benchmark: str | None = None,
    quiet: bool = False,
    **reading: Any,
) -> Ingestion:
    """Make a zipline bundle from daily prices, and hook it into zipline's `extension.py`.

    Parameters
    ----------
    name
        The bundle's name. Using it again adds newer data, which backtests then use.
    source
        Whatever `read_prices` takes (paths or a DataFrame), or its result.
    calendar
        An exchange's code, such as `"XLON"` or `"24/7"`. By default it is detected from the dates.
    benchmark
        A ticker whose total return becomes the default benchmark. It is not traded.
    quiet
        Do not print the account.
    **reading
        Options for `read_prices`.

    Raises
    ------
    InputError
        If the name, the calendar or the prices cannot be used. The bundle is then as it was.
    """
    if name == EXAMPLE_BUNDLE:
        raise InputError(f"The name {name!r} is kept for the example bundle. Choose another.")
    with changing_root():
        load_extension()
        check_free(name)
    code = None if calendar is None else exchange_code(calendar)
    if isinstance(source, Prices) and reading:
        raise InputError(f"These prices are already read. Give {', '.join(reading)} to read_prices instead.")
    prices = source if isinstance(source, Prices) else read_prices(source, **reading)
    check_size(sum(map(len, prices.bars.values())))
    index = None if benchmark is None else _benchmark(prices, benchmark)
    bars = {ticker: frame for ticker, frame in prices.bars.items() if index is None or ticker != index.name}
    code = code or detect_exchange(_dates(bars))

    repairs = Repairs()
    with changing_root():
        hooked = add_block()
        folder = write_bundle(
            name,
            bars,
            calendar=code,
            splits=prices.splits,
            dividends=prices.dividends,
            benchmark=index,
            repairs=repairs,
        )
    register_all()

    stored = registry.manifest(folder)
    how = "" if calendar else " (detected from the dates; --calendar sets it)"
    lines = [
        prices.account(),
        f"Ingested {name}: {stored['assets']:,} {'asset' if stored['assets'] == 1 else 'assets'}, "
        f"{stored['first']} to {stored['last']}, on the calendar {code}{how}.",
        *(f"  {line}" for line in repairs.lines()),
    ]
    if repairs.lines() != stored["repairs"]:
        lines.append(f"  The full lists are in {folder / registry.MANIFEST}")
    if index is not None:
        lines.append(f"  {index.name} is the benchmark, and is not traded.")
    if hooked:
        lines.append(f"Added the drsr-zipline block to {extension_path()}, so that zipline sees the bundle.")
    account = "\n".join(lines)
    if not quiet:
        echo(account)
    start, end = pd.Timestamp(stored["first"]), pd.Timestamp(stored["last"])
    return Ingestion(name, stored["calendar"], start, end, folder, account)


def _benchmark(prices: Prices, wanted: str) -> pd.Series:
    tickers = list(prices.bars)
    ticker = next((ticker for ticker in tickers if ticker.upper() == wanted.upper()), None)
    if ticker is None:
        some = ", ".join(tickers[:8]) + (", ..." if len(tickers) > 8 else "")
        raise InputError(f"The benchmark {wanted!r} is not among the tickers ({some}). Add its prices.")
    if len(tickers) == 1:
        raise InputError(
            f"{ticker} is the only ticker, and a benchmark is not traded. Leave out --benchmark."
        )
    return prices.adjusted_close[ticker]


def _dates(bars: dict[str, pd.DataFrame]) -> pd.DatetimeIndex:
    days = np.concatenate([frame.index.to_numpy("datetime64[ns]") for frame in bars.values()])
    return pd.DatetimeIndex(pd.unique(days)).sort_values()
