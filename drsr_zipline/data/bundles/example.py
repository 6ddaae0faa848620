"""The bundle of the example prices."""

import hashlib
from contextlib import suppress

import pandas as pd

from drsr_zipline.data.bundles import calendars, registry
from drsr_zipline.data.bundles.ingestions import find_ingestion
from drsr_zipline.data.bundles.writer import write_bundle
from drsr_zipline.data.example import EXAMPLE_BUNDLE, SOURCE, example_prices, read
from drsr_zipline.errors import InputError

_VOLUME = 1e9  # made up: the source has none, and zipline fills no order without it


def ingest_example() -> None:
    """Write the example bundle, with the S&P 500 index as its benchmark."""

    bars = {
        ticker: pd.DataFrame({"open": close, "high": close, "low": close, "close": close, "volume": _VOLUME})
        for ticker, close in example_prices().items()
    }
    index = read("index.csv.gz")["SP500"]
    write_bundle(EXAMPLE_BUNDLE, bars, benchmark=index, digest=_digest())


def example_is_current() -> bool:
    """Tell whether the example bundle is registered and its newest ingestion holds the shipped prices."""

    with suppress(InputError):  # a missing or damaged record calls for a new ingestion
        registry.entry(EXAMPLE_BUNDLE)
        if folder := find_ingestion(EXAMPLE_BUNDLE):
            stored = registry.manifest(folder)
            return stored.get("digest") == _digest() and not calendars.revised(stored)
    return False


def _digest() -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(SOURCE.glob("*.gz")))).hexdigest()
