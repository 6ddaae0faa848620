"""Questions about any bundle that zipline knows, made here or not: whose it is, and where its data lies."""

import os
from pathlib import Path

import pandas as pd
from zipline.data import bundles
from zipline.data.bundles.core import ingestions_for_bundle, to_bundle_ingest_dirname
from zipline.utils.run_algo import load_extensions

from drsr_zipline.data.bundles.extension_block import extension_path
from drsr_zipline.data.files import zipline_root

MADE_HERE_ATTRIBUTE = "drsr_made"  # set on the ingest function of each bundle that this package registers


def load_extension() -> None:
    """Run the user's `extension.py`, as zipline does, to learn of their own bundles and calendars."""
    path = extension_path()
    if path.exists():
        load_extensions(default=False, extensions=[str(path)], strict=False, environ=os.environ)


def is_registered_by_another(name: str) -> bool:
    """Tell whether zipline knows a bundle of this name that this package did not register."""
    return name in bundles.bundles and not hasattr(bundles.bundles[name].ingest, MADE_HERE_ATTRIBUTE)


def find_ingestion(name: str, timestamp: pd.Timestamp | None = None) -> Path | None:
    """Return the folder that zipline would load for a bundle at `timestamp` (default: now), or None."""
    # `registry.data_folder` would refuse some names that other people's bundles may have.
    data_folder = zipline_root() / "data" / name
    if not data_folder.is_dir():
        return None

    cutoff = pd.Timestamp.now("UTC") if timestamp is None else timestamp
    if cutoff.tzinfo is not None:
        cutoff = cutoff.tz_convert(None)  # an ingestion's time is in UTC, with no zone
    ingestion_times = [time for time in ingestions_for_bundle(name) if time <= cutoff]
    if not ingestion_times:
        return None
    return data_folder / to_bundle_ingest_dirname(max(ingestion_times))
