"""Tell zipline about the bundles made here."""

import warnings
from contextlib import suppress
from functools import partial
from pathlib import Path

from zipline.data import bundles

from drsr_zipline.data.bundles import calendars, registry, run_checks
from drsr_zipline.data.bundles.example import ingest_example
from drsr_zipline.data.bundles.ingestions import MARK, registered_by_another
from drsr_zipline.data.example import EXAMPLE_BUNDLE
from drsr_zipline.errors import InputError


def register_all() -> None:
    """Register this package's bundles with zipline, warning of any that cannot be. Safe to repeat."""
    run_checks.install()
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
            ingest = partial(_ingest, name)
            vars(ingest)[MARK] = True
            bundles.register(name, ingest, create_writers=False)
        for folder in registry.ingestions(name):
            with suppress(InputError):  # reported by the run that uses this ingestion
                calendars.register(registry.manifest(folder)["calendar"])


def _ingest(name: str, *arguments: str) -> None:
    """Answer `zipline ingest -b NAME`."""
    Path(arguments[-1]).rmdir()  # zipline's new, empty ingestion would hide the good one
    if name != EXAMPLE_BUNDLE:
        raise InputError(f"zipline cannot refresh {name!r}, which drsr made. Run `drsr ingest {name} PATH`.")
    ingest_example()
