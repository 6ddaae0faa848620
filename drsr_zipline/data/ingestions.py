"""Bundles as zipline sees them: their registration, and their data on disk."""

import os
import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from zipline.data import bundles
from zipline.data.bundles.core import ingestions_for_bundle, to_bundle_ingest_dirname
from zipline.utils.run_algo import load_extensions

from drsr_zipline.data import calendars, engine, registry
from drsr_zipline.data.files import zipline_root
from drsr_zipline.errors import InputError


def register_all() -> None:
    """Register this package's bundles with zipline, warning of any that cannot be. Safe to repeat."""
    engine.install()
    for name in registry.names():
        if registered_by_another(name):
            warnings.warn(f"drsr's bundle {name!r} is left out: another bundle has that name.", stacklevel=2)
            continue
        try:
            registry.entry(name)
        except InputError as error:
            warnings.warn(f"The bundle {name!r} is left out: {error.message}", stacklevel=2)
            continue
        if name not in bundles.bundles:
            bundles.register(name, partial(_ingest, name), create_writers=False)
        for folder in registry.ingestions(name):
            with suppress(InputError):  # reported by the run that uses this ingestion
                calendars.register(registry.manifest(folder)["calendar"])


def load_extension() -> None:
    """Run the user's `extension.py`, as zipline does, to learn of their own bundles and calendars."""
    if (path := zipline_root() / "extension.py").exists():
        load_extensions(default=False, extensions=[str(path)], strict=False, environ=os.environ)


def registered_by_another(name: str) -> bool:
    """Tell whether zipline knows a bundle of this name that this package did not register."""
    return name in bundles.bundles and getattr(bundles.bundles[name].ingest, "func", None) is not _ingest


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


def _ingest(name: str, *arguments: Any) -> None:
    """Answer `zipline ingest -b NAME`."""
    from drsr_zipline.data.example import EXAMPLE_BUNDLE, ingest_example

    Path(arguments[-1]).rmdir()  # zipline's new, empty ingestion would hide the good one
    if name != EXAMPLE_BUNDLE:
        raise InputError(f"zipline cannot refresh {name!r}, which drsr made. Run `drsr ingest {name} PATH`.")
    ingest_example()
