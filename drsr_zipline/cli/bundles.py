"""`drsr bundles` and `drsr remove`."""

import click

from drsr_zipline.console import echo
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.files import changing_root
from drsr_zipline.errors import InputError

_HEADINGS = ["name", "assets", "first", "last", "calendar", "ingested (UTC)"]


@click.command()
def bundles() -> None:
    """List the bundles that drsr made."""
    rows, faults = [], []
    for name in registry.names():
        try:
            rows.append(_row(name))
        except InputError as error:
            faults.append(f"{name}: {error.message}")
    if rows:
        widths = [max(map(len, column)) for column in zip(_HEADINGS, *rows, strict=True)]
        for row in [_HEADINGS, *rows]:
            echo("  ".join(map(str.ljust, row, widths)).rstrip())
    elif not faults:
        echo("There are no bundles yet. `drsr ingest NAME PATH` makes one.")
    for fault in faults:
        echo(fault)


@click.command()
@click.argument("name")
def remove(name: str) -> None:
    """Delete a bundle that drsr made.

    Every ingestion of it goes. The files that it was made from are not touched.
    """
    from drsr_zipline.data.bundles.ingestions import load_extension, registered_by_another

    with changing_root():
        load_extension()
        registry.remove(name, shared=registered_by_another(name))
    echo(f"Removed the bundle {name}.")


def _row(name: str) -> list[str]:
    registry.entry(name)
    if not (folders := registry.ingestions(name)):
        raise InputError(f"no data. Ingest it again, or run `drsr remove {name}`.")
    stored = registry.manifest(folders[-1])
    time = folders[-1].name[:16].replace("T", " ").replace(";", ":")
    return [name, *(str(stored[field]) for field in _HEADINGS[1:-1]), time]
