"""The `drsr` command. Each subcommand imports what is slow inside its function, to keep `--help` instant."""

from contextlib import suppress

import click

from drsr_zipline.cli.bundles import bundles, remove
from drsr_zipline.cli.compare import compare
from drsr_zipline.cli.demo import demo
from drsr_zipline.cli.ingest import ingest
from drsr_zipline.cli.orders import orders
from drsr_zipline.cli.report import report
from drsr_zipline.cli.setup import setup
from drsr_zipline.cli.sweep import sweep
from drsr_zipline.cli.weights import weights
from drsr_zipline.errors import OUT_OF_MEMORY, InputError


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        with suppress(MemoryError):
            return super().invoke(ctx)
        raise InputError(OUT_OF_MEMORY)


@click.group(
    cls=_Commands,
    commands=[bundles, compare, demo, ingest, orders, remove, report, setup, sweep, weights],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="drsr-zipline")
def main() -> None:
    """Distributionally robust shortfall risk portfolios for zipline.

    Start with `drsr demo`. For your own prices, `drsr weights PATH` gives today's portfolio, and
    `drsr ingest NAME PATH` makes a bundle to backtest on.
    """
