"""The public `ingest`, which makes a bundle that zipline can run from a user's prices."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from drsr_zipline.console import echo
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.calendars import exchange_code
from drsr_zipline.data.bundles.exchange_detection import detect_exchange
from drsr_zipline.data.bundles.extension_block import add_block, extension_path
from drsr_zipline.data.bundles.ingestions import load_extension
from drsr_zipline.data.bundles.registration import register_all
from drsr_zipline.data.bundles.writing.repairs import Repairs
from drsr_zipline.data.bundles.writing.session_alignment import check_size
from drsr_zipline.data.bundles.writing.writer import check_name_is_free, write_bundle
from drsr_zipline.data.example import EXAMPLE_BUNDLE
from drsr_zipline.data.files import explain_write_errors
from drsr_zipline.data.prices import Prices
from drsr_zipline.data.reading import Source, read_prices
from drsr_zipline.errors import InputError
from drsr_zipline.typing import Record
from drsr_zipline.wording import plural

_TICKERS_SHOWN = 8  # in an error: enough to show how the tickers are spelt


@dataclass(frozen=True)
class Ingestion:
    """A description of the data that `ingest` wrote.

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
    # The name and the calendar are checked first, since reading the prices can take long.
    _check_name(name)
    code = None if calendar is None else exchange_code(calendar)
    prices = _as_prices(source, reading)
    check_size(sum(len(frame) for frame in prices.bars.values()))

    bars = dict(prices.bars)
    benchmark_levels = None
    if benchmark is not None:
        benchmark = _find_benchmark(benchmark, list(bars))
        benchmark_levels = prices.adjusted_close[benchmark]
        del bars[benchmark]
    if code is None:
        code = detect_exchange(_distinct_dates(bars))

    repairs = Repairs()
    with explain_write_errors():
        block_was_added = add_block()
        folder = write_bundle(
            name,
            bars,
            calendar=code,
            splits=prices.splits,
            dividends=prices.dividends,
            benchmark=benchmark_levels,
            repairs=repairs,
        )
    register_all()  # so that this process can run on the bundle at once

    manifest = registry.read_manifest(folder)
    lines = [prices.account(), _headline(name, manifest, code, was_detected=calendar is None)]
    lines += _repair_lines(repairs, folder)
    if benchmark is not None:
        lines.append(f"  {benchmark} is the benchmark, and is not traded.")
    if block_was_added:
        lines.append(f"Added the drsr-zipline block to {extension_path()}, so that zipline sees the bundle.")
    account = "\n".join(lines)
    if not quiet:
        echo(account)
    return Ingestion(
        name=name,
        calendar=manifest["calendar"],
        start=pd.Timestamp(manifest["first"]),
        end=pd.Timestamp(manifest["last"]),
        folder=folder,
        account=account,
    )


def _check_name(name: str) -> None:
    """Raise unless a user's bundle may have this name."""
    if name == EXAMPLE_BUNDLE:
        raise InputError(f"The name {name!r} is kept for the example bundle. Choose another.")
    with explain_write_errors():
        load_extension()  # it may register a bundle of the user's own under this name
        check_name_is_free(name)


def _as_prices(source: Source | Prices, reading_options: Mapping[str, Any]) -> Prices:
    """Return the source's prices, reading them unless that has been done."""
    if not isinstance(source, Prices):
        return read_prices(source, **reading_options)
    if reading_options:
        raise InputError(
            f"These prices are already read. Give {', '.join(reading_options)} to read_prices instead."
        )
    return source


def _find_benchmark(benchmark: str, tickers: list[str]) -> str:
    """Return the ticker that the user named as the benchmark, in any letter case."""
    matches = [ticker for ticker in tickers if ticker.upper() == benchmark.upper()]
    if not matches:
        shown = ", ".join(tickers[:_TICKERS_SHOWN])
        if len(tickers) > _TICKERS_SHOWN:
            shown += ", ..."
        raise InputError(f"The benchmark {benchmark!r} is not among the tickers ({shown}). Add its prices.")
    if len(tickers) == 1:
        raise InputError(
            f"{matches[0]} is the only ticker, and a benchmark is not traded. Leave out --benchmark."
        )
    return matches[0]


def _distinct_dates(bars: Mapping[str, pd.DataFrame]) -> pd.DatetimeIndex:
    """Return the sorted dates on which any ticker has a row."""
    dates = np.concatenate([frame.index.to_numpy("datetime64[ns]") for frame in bars.values()])
    return pd.DatetimeIndex(pd.unique(dates)).sort_values()


def _headline(name: str, manifest: Record, code: str, *, was_detected: bool) -> str:
    """Return the sentence that says what was ingested, and on which exchange's calendar."""
    assets = plural(manifest["assets"], "asset")
    dates = f"{manifest['first']} to {manifest['last']}"
    remark = " (detected from the dates; --calendar sets it)" if was_detected else ""
    return f"Ingested {name}: {assets}, {dates}, on the calendar {code}{remark}."


def _repair_lines(repairs: Repairs, folder: Path) -> list[str]:
    """Return the repairs as they are printed, and where to find the rest if any list is cut short."""
    shortened = repairs.describe()
    lines = [f"  {line}" for line in shortened]
    if shortened != repairs.describe(most=None):
        lines.append(f"  The full lists are in {folder / registry.MANIFEST}")
    return lines
