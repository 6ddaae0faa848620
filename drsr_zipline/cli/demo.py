"""The command `drsr demo`, which goes from a fresh install to a report."""

from pathlib import Path

import click

from drsr_zipline.cli.compare import compare_strategies
from drsr_zipline.cli.outputs import Outputs, output_options
from drsr_zipline.cli.running import Backtest, end_option, jobs_option, start_option
from drsr_zipline.cli.setup import setup
from drsr_zipline.console import echo
from drsr_zipline.data.files import shipped_folder


@click.command()
@start_option
@end_option
@jobs_option
@output_options
@click.pass_context
def demo(
    context: click.Context, start: str | None, end: str | None, jobs: int | None, outputs: Outputs
) -> None:
    """Set up, then compare the shipped strategies.

    Each trades the example bundle. The table is printed, and the page is written to the working folder.
    """
    context.invoke(setup)
    folder = shipped_folder("strategies")
    echo(f"Comparing the strategies in {folder}")
    strategies = sorted(folder.glob("*.py"), key=_recommended_first)
    compare_strategies(strategies, Backtest(start=start, end=end), outputs, at_once=jobs)


def _recommended_first(strategy: Path) -> tuple[int, Path]:
    """Return a sort key that puts the recommended strategy first, and the others in order of name."""
    rank = 0 if strategy.stem == "drsr_recommended" else 1
    return rank, strategy
