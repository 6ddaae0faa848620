"""`drsr sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from drsr_zipline.batch.grid import combinations, label, read_grid
from drsr_zipline.cli.report import Outputs, output_options
from drsr_zipline.cli.running import STRATEGY, Backtest, backtest_options, jobs_option
from drsr_zipline.console import echo
from drsr_zipline.data.files import zipline_root
from drsr_zipline.errors import InputError

if TYPE_CHECKING:
    from drsr_zipline.report.sweep import Sweep


@click.command(context_settings={"default_map": {"output": "sweep.html"}})
@click.argument("strategy", type=STRATEGY)
@click.option(
    "--grid",
    "axes",
    metavar="NAME=A,B,...",
    multiple=True,
    required=True,
    help="A parameter and its values, such as lookback=250,500. Repeat it for each parameter.",
)
@backtest_options
@jobs_option
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster, not on this machine.")
@click.option(
    "--store",
    type=click.Path(file_okay=False, path_type=Path),
    help="Where finished runs are saved. By default drsr-sweeps in zipline's folder.",
)
@output_options
def sweep(
    strategy: Path,
    axes: tuple[str, ...],
    backtest: Backtest,
    jobs: int | None,
    scheduler: str | None,
    store: Path | None,
    outputs: Outputs,
) -> None:
    """Backtest a strategy over a grid of parameters.

    STRATEGY is a zipline algorithm file that declares its parameters with dz.parameters. The sweep prints a
    table with the deflated Sharpe ratio, and writes a page with heat maps. Finished runs are saved, so the
    same command resumes a sweep that was interrupted.
    """
    outputs.check([strategy])
    grid = read_grid(axes, [pair.partition("=")[0] for pair in backtest.parameters])
    if jobs and scheduler is not None:
        raise InputError("--jobs is for this machine. With --scheduler, each worker thread makes one run.")
    (job,) = backtest.jobs([strategy])
    from drsr_zipline.batch.sweep import run_grid
    from drsr_zipline.report.sweep import Sweep

    trials, failures = run_grid(job, grid, store or zipline_root() / "drsr-sweeps", jobs, scheduler)
    facts = {
        "Data": f"bundle {job.settings.bundle}, ingested {job.settings.ingestion.name.replace(';', ':')}",
        "Backtests": f"{job.settings.start:%Y-%m-%d} to {job.settings.end:%Y-%m-%d}",
        "Capital": f"{job.capital:,.0f}",
        "Fixed": label(job.parameters) or "the file's defaults",
    }
    _deliver(Sweep(strategy.name, combinations(grid), trials, failures, facts, outputs.risk_free), outputs)


def _deliver(results: "Sweep", outputs: Outputs) -> None:
    from drsr_zipline.report.render.heatmap import render
    from drsr_zipline.report.render.terminal import wrapped

    failed = [f"{name} gave no results. {reason}" for name, reason in results.failures.items()]
    remarks = wrapped([results.verdict, *results.notes, *failed])
    echo(f"{results.heading}\n\n{results.cells().to_string(index=False)}\n\n{remarks}\n")
    outputs.write(lambda: render(results), results.csv, results.json, bool(failed))
