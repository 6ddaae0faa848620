"""`drsr demo`."""

import click

from drsr_zipline.cli.compare import run_and_report
from drsr_zipline.cli.report import Outputs, output_options
from drsr_zipline.cli.running import Backtest, end_option, jobs_option, start_option
from drsr_zipline.cli.setup import setup
from drsr_zipline.console import echo
from drsr_zipline.data.files import shipped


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
    folder = shipped("strategies")
    echo(f"Comparing the strategies in {folder}")
    strategies = sorted(folder.glob("*.py"), key=lambda path: (path.stem != "drsr_recommended", path))
    run_and_report(strategies, Backtest(start=start, end=end), jobs, outputs)
