"""The bundle of the example prices."""

import hashlib

import pandas as pd

from drsr_zipline.data.bundles import calendars, registry
from drsr_zipline.data.bundles.ingestions import find_ingestion
from drsr_zipline.data.bundles.writing.writer import write_bundle
from drsr_zipline.data.example import EXAMPLE_BUNDLE, EXAMPLE_FOLDER, example_index, example_prices
from drsr_zipline.errors import InputError

_VOLUME = 1e9  # made up: the source has none, and zipline fills no order without it


def ingest_example() -> None:
    """Write the example bundle, with the S&P 500 index as its benchmark."""
    bars = {
        ticker: pd.DataFrame({"open": close, "high": close, "low": close, "close": close, "volume": _VOLUME})
        for ticker, close in example_prices().items()
    }
    write_bundle(EXAMPLE_BUNDLE, bars, benchmark=example_index(), digest=_source_digest())


def example_is_current() -> bool:
    """Tell whether the example bundle is registered and its newest ingestion holds the shipped prices."""
    try:
        registry.read_entry(EXAMPLE_BUNDLE)
        folder = find_ingestion(EXAMPLE_BUNDLE)
        if folder is None:
            return False
        manifest = registry.read_manifest(folder)
        return manifest.get("digest") == _source_digest() and not calendars.sessions_were_revised(manifest)
    except InputError:  # a missing or damaged record calls for a new ingestion
        return False


def _source_digest() -> str:
    """Return a digest of the shipped files, which changes if a release ships other prices."""
    digest = hashlib.sha256()
    for path in sorted(EXAMPLE_FOLDER.glob("*.gz")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
