"""The `drsr` command.

Most files here hold one subcommand. The others hold flags that several share: `reading` (how price files are
read), `request` (which portfolio is wanted), `running` (which backtest is run) and `outputs` (where a report
goes). Each of those has a decorator that adds its flags, and hands them to the command as one argument.

A command's docstring is its `--help`. To keep that instant, whatever needs numpy, pandas, cvxpy or zipline
is imported inside the function that uses it, and where possible after the arguments have been checked.
"""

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


class _CommandGroup(click.Group):
    """A group whose commands end with a plain message, and no traceback, if memory runs out."""

    def invoke(self, ctx: click.Context) -> object:
        """Run the command, and turn a lack of memory into an `InputError`."""
        # An `except` block would keep the traceback alive, and with it the data that filled the memory.
        with suppress(MemoryError):
            return super().invoke(ctx)
        raise InputError(OUT_OF_MEMORY)


@click.group(
    cls=_CommandGroup,
    commands=[bundles, compare, demo, ingest, orders, remove, report, setup, sweep, weights],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="drsr-zipline")
def main() -> None:
    """Distributionally robust shortfall risk portfolios for zipline.

    Start with `drsr demo`. For your own prices, `drsr weights PATH` gives today's portfolio, and
    `drsr ingest NAME PATH` makes a bundle to backtest on.
    """
