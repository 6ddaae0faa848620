"""Any bundle as zipline sees it: whose it is, and where its data lies."""

import os
from pathlib import Path

import pandas as pd
from zipline.data import bundles
from zipline.data.bundles.core import ingestions_for_bundle, to_bundle_ingest_dirname
from zipline.utils.run_algo import load_extensions

from drsr_zipline.data.files import zipline_root

MARK = "drsr_made"  # an attribute of the ingest function of each bundle made here


def load_extension() -> None:
    """Run the user's `extension.py`, as zipline does, to learn of their own bundles and calendars."""
    if (path := zipline_root() / "extension.py").exists():
        load_extensions(default=False, extensions=[str(path)], strict=False, environ=os.environ)


def registered_by_another(name: str) -> bool:
    """Tell whether zipline knows a bundle of this name that this package did not register."""
    return name in bundles.bundles and not hasattr(bundles.bundles[name].ingest, MARK)


def find_ingestion(name: str, timestamp: pd.Timestamp | None = None) -> Path | None:
    """Return the folder that zipline would load for any bundle at `timestamp` (default: now), if any."""
    home = zipline_root() / "data" / name
    if not home.is_dir():
        return None
    cutoff = pd.Timestamp.now("UTC") if timestamp is None else timestamp
    if cutoff.tzinfo is not None:
        cutoff = cutoff.tz_convert(None)
    times = [time for time in ingestions_for_bundle(name) if time <= cutoff]
    return home / to_bundle_ingest_dirname(max(times)) if times else None
