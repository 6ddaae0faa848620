"""The commands `drsr bundles` and `drsr remove`, which list and delete the bundles that drsr made."""

from pathlib import Path

import click

from drsr_zipline.console import echo
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.registry import ingestion_time
from drsr_zipline.data.files import explain_write_errors
from drsr_zipline.errors import InputError

_MANIFEST_FIELDS = ["assets", "first", "last", "calendar"]
_HEADINGS = ["name", *_MANIFEST_FIELDS, "ingested (UTC)"]


@click.command()
def bundles() -> None:
    """List the bundles that drsr made."""
    names = registry.list_names()
    if not names:
        echo("There are no bundles yet. `drsr ingest NAME PATH` makes one.")
        return

    # A damaged bundle must not hide the others, so its error is printed below the table.
    rows = []
    errors = []
    for name in names:
        try:
            rows.append(_describe_bundle(name))
        except InputError as error:
            errors.append(f"{name}: {error.message}")

    if rows:
        _print_table([_HEADINGS, *rows])
    for message in errors:
        echo(message)


@click.command()
@click.argument("name")
def remove(name: str) -> None:
    """Delete a bundle that drsr made.

    Every ingestion of it goes. The files that it was made from are not touched.
    """
    from drsr_zipline.data.bundles.ingestions import is_registered_by_another, load_extension

    with explain_write_errors():
        # The user's extension may register a bundle of the same name, whose data must be spared.
        load_extension()
        registry.remove(name, shared=is_registered_by_another(name))
    echo(f"Removed the bundle {name}.")


def _describe_bundle(name: str) -> list[str]:
    """Return the cells under `_HEADINGS` for a bundle's newest ingestion. Raise if it cannot be read."""
    registry.read_entry(name)  # raises if the entry is damaged, or from a later release
    ingestions = registry.ingestion_folders(name)
    if not ingestions:
        raise InputError(f"no data. Ingest it again, or run `drsr remove {name}`.")
    newest = ingestions[-1]
    manifest = registry.read_manifest(newest)
    manifest_cells = [str(manifest[field]) for field in _MANIFEST_FIELDS]
    return [name, *manifest_cells, _format_ingestion_time(newest)]


def _format_ingestion_time(ingestion: Path) -> str:
    """Return "2024-06-28 17:05" for the folder that zipline names 2024-06-28T17;05;09.123456."""
    to_the_minute = ingestion_time(ingestion)[: len("2024-06-28T17:05")]
    return to_the_minute.replace("T", " ")


def _print_table(rows: list[list[str]]) -> None:
    """Print rows of cells in columns that are aligned on the left."""
    columns = zip(*rows, strict=True)
    widths = [max(len(cell) for cell in column) for column in columns]
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        echo("  ".join(cells).rstrip())
