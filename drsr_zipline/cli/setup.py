"""The command `drsr setup`, which connects the package to zipline or undoes that."""

import click

from drsr_zipline.console import echo
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.extension_block import add_block, extension_path, remove_block
from drsr_zipline.data.files import explain_write_errors


@click.command()
@click.option("--undo", is_flag=True, help="Remove the block and the example bundle.")
def setup(undo: bool) -> None:
    """Hook into zipline and ingest the example bundle.

    Adds one marked block to extension.py in zipline's folder ($ZIPLINE_ROOT, by default ~/.zipline) and
    keeps the rest of that file. It is safe to repeat.
    """
    with explain_write_errors():
        if undo:
            _uninstall()
        else:
            _install()


def _install() -> None:
    """Add the block to zipline's `extension.py` and ingest the example bundle, unless they are current."""
    from drsr_zipline.data.bundles.example_bundle import example_is_current, ingest_example
    from drsr_zipline.data.example import EXAMPLE_BUNDLE

    path = extension_path()
    was_added = add_block()
    if was_added:
        echo(f"Added the drsr-zipline block to {path}.")
    else:
        echo(f"{path} is up to date.")

    if example_is_current():
        echo(f"The bundle {EXAMPLE_BUNDLE} is up to date.")
    else:
        ingest_example()
        echo(f"Ingested {EXAMPLE_BUNDLE}: for examples only (surviving stocks, made-up volume).")


def _uninstall() -> None:
    """Remove the block and the example bundle. The bundles that the user ingested stay."""
    from drsr_zipline.data.example import EXAMPLE_BUNDLE

    path = extension_path()
    was_removed = remove_block()
    if was_removed:
        echo(f"Removed the drsr-zipline block from {path}.")
    else:
        echo(f"No block in {path}.")

    if EXAMPLE_BUNDLE in registry.list_names():
        registry.remove(EXAMPLE_BUNDLE)
        echo(f"Removed the bundle {EXAMPLE_BUNDLE}.")

    kept_bundles = ", ".join(registry.list_names())
    if kept_bundles:
        echo(f"Kept your bundles ({kept_bundles}). zipline will see them again after `drsr setup`.")
