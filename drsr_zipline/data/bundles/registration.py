"""The registration with zipline of the bundles made here, which every process has to repeat."""

import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from zipline.data import bundles

from drsr_zipline.data.bundles import calendars, registry, run_checks
from drsr_zipline.data.bundles.example_bundle import ingest_example
from drsr_zipline.data.bundles.ingestions import MADE_HERE_ATTRIBUTE, is_registered_by_another
from drsr_zipline.data.example import EXAMPLE_BUNDLE
from drsr_zipline.errors import InputError


def register_all() -> None:
    """Register this package's bundles with zipline, warning of any that cannot be. Safe to repeat."""
    run_checks.install()
    for name in registry.list_names():
        if is_registered_by_another(name):
            warnings.warn(f"drsr's bundle {name!r} is left out: another bundle has that name.", stacklevel=2)
            continue
        try:
            registry.read_entry(name)
        except InputError as error:
            warnings.warn(f"The bundle {name!r} is left out: {error.message}", stacklevel=2)
            continue
        _register_bundle(name)
        _register_calendars(name)


def _register_bundle(name: str) -> None:
    """Give zipline an ingest function for a bundle, unless it has one."""
    if name in bundles.bundles:
        return
    ingest_function = partial(_answer_zipline_ingest, name)
    setattr(ingest_function, MADE_HERE_ATTRIBUTE, True)
    bundles.register(name, ingest_function, create_writers=False)


def _register_calendars(name: str) -> None:
    """Register the calendar of each of a bundle's ingestions, since a run may ask for an older one."""
    for folder in registry.ingestion_folders(name):
        with suppress(InputError):  # reported by the run that uses this ingestion
            calendars.register(registry.read_manifest(folder)["calendar"])


def _answer_zipline_ingest(name: str, *zipline_arguments: Any) -> None:
    """Answer `zipline ingest -b NAME`. Only the example can be refreshed, as no other source is kept."""
    # zipline has already made a folder for the new ingestion. Left empty, it would hide the good one.
    new_folder = Path(zipline_arguments[-1])
    new_folder.rmdir()
    if name != EXAMPLE_BUNDLE:
        raise InputError(f"zipline cannot refresh {name!r}, which drsr made. Run `drsr ingest {name} PATH`.")
    ingest_example()
