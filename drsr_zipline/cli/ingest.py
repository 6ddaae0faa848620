"""The command `drsr ingest`, which makes a zipline bundle from price files."""

import shlex
from pathlib import Path
from typing import Any

import click

from drsr_zipline.cli.reading import reading_options
from drsr_zipline.console import echo
from drsr_zipline.data.files import shipped_folder


@click.command()
@click.argument("name")
@click.argument("paths", metavar="PATH...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--calendar", metavar="CODE", help="The exchange, such as XLON or 24/7. By default it is detected."
)
@click.option("--benchmark", metavar="TICKER", help="Make this ticker the benchmark, and do not trade it.")
@reading_options
def ingest(
    name: str, paths: tuple[Path, ...], calendar: str | None, benchmark: str | None, reading: dict[str, Any]
) -> None:
    """Make a zipline bundle from price files.

    Each PATH is a file of daily prices or a folder of them. Using a NAME again replaces what backtests see;
    if that fails, the previous data stays in use.
    """
    from drsr_zipline.data.bundles.ingest import ingest as ingest_prices

    ingest_prices(name, list(paths), calendar=calendar, benchmark=benchmark, **reading)
    echo(f"Next: {_first_backtest_command(name)}")


def _first_backtest_command(bundle: str) -> str:
    """Return a shell command, ready to paste, that backtests the recommended strategy on a bundle."""
    strategy = shipped_folder("strategies") / "drsr_recommended.py"
    if strategy.is_relative_to(Path.cwd()):
        strategy = strategy.relative_to(Path.cwd())
    return f"zipline run -f {shlex.quote(str(strategy))} -b {bundle}"
