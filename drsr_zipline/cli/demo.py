"""The command `drsr demo`, which goes from a fresh install to a report."""

import click

from drsr_zipline.cli.compare import compare_strategies
from drsr_zipline.cli.outputs import Outputs, output_options
from drsr_zipline.cli.running import Backtest, end_option, jobs_option, start_option
from drsr_zipline.cli.setup import setup
from drsr_zipline.console import echo
from drsr_zipline.data.files import shipped_folder

# A certificate that comes true, a limit that does, and the paper's own model. The slowest is among the first
# two, so that on two cores the others run beside it.
_FEATURED = ["drsr_calibrated", "drsr_target_risk", "drsr_kantorovich"]


@click.command()
@click.option(
    "--all", "runs_all", is_flag=True, help="Run every shipped strategy, and print the whole report."
)
@start_option
@end_option
@jobs_option
@output_options
@click.pass_context
def demo(
    context: click.Context,
    runs_all: bool,
    start: str | None,
    end: str | None,
    jobs: int | None,
    outputs: Outputs,
) -> None:
    """Set up, then compare three of the shipped strategies with SAA.

    Each trades the example bundle. The verdict is printed, and the page is written to the working folder.
    """
    context.invoke(setup)
    folder = shipped_folder("strategies")
    echo(f"Comparing the strategies in {folder}")
    strategies = [folder / f"{name}.py" for name in _FEATURED]
    if runs_all:
        strategies += sorted(set(folder.glob("*.py")) - set(strategies))
    compare_strategies(strategies, Backtest(start=start, end=end), outputs, at_once=jobs, brief=not runs_all)
