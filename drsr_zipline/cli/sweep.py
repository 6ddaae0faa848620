"""The command `drsr sweep`, which backtests one strategy over a grid of parameters."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from drsr_zipline.batch.grid import combinations, format_label, read_grid
from drsr_zipline.cli.outputs import Outputs, output_options
from drsr_zipline.cli.running import STRATEGY_FILE, Backtest, backtest_options, jobs_option
from drsr_zipline.console import echo
from drsr_zipline.data.bundles.registry import ingestion_time
from drsr_zipline.data.files import zipline_root
from drsr_zipline.errors import InputError

if TYPE_CHECKING:
    from drsr_zipline.batch.runner import Job
    from drsr_zipline.report.sweep import Sweep


# The `default_map` replaces the default that `output_options` gives to -o.
@click.command(context_settings={"default_map": {"output": "sweep.html"}})
@click.argument("strategy", type=STRATEGY_FILE)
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
    outputs.check(inputs=[strategy])
    fixed_names = [pair.partition("=")[0] for pair in backtest.parameters]
    grid = read_grid(axes, fixed_names)
    if jobs is not None and scheduler is not None:
        raise InputError("--jobs is for this machine. With --scheduler, each worker thread makes one run.")
    (job,) = backtest.make_jobs([strategy])

    from drsr_zipline.batch.sweep import run_grid
    from drsr_zipline.report.sweep import Sweep

    if store is None:
        store = zipline_root() / "drsr-sweeps"
    trials, failures = run_grid(job, grid, store, at_once=jobs, scheduler=scheduler)
    results = Sweep(
        title=strategy.name,
        combinations=combinations(grid),
        trials=trials,
        failures=failures,
        facts=_describe_shared_settings(job),
        risk_free=outputs.risk_free,
    )
    _deliver_sweep(results, outputs)


def _describe_shared_settings(job: "Job") -> dict[str, str]:
    """Return what all the runs of a sweep have in common, by the heading that it has on the page."""
    settings = job.settings
    ingested_at = ingestion_time(settings.ingestion)
    return {
        "Data": f"bundle {settings.bundle}, ingested {ingested_at}",
        "Backtests": f"{settings.start:%Y-%m-%d} to {settings.end:%Y-%m-%d}",
        "Capital": f"{job.capital:,.0f}",
        "Fixed": format_label(job.parameters) or "the file's defaults",
    }


def _deliver_sweep(results: "Sweep", outputs: Outputs) -> None:
    """Print a sweep's table and write its files. Exit with status 1 if a run failed."""
    from drsr_zipline.report.phrases import describe_failures
    from drsr_zipline.report.render.heatmap import render
    from drsr_zipline.report.render.terminal import wrap_paragraphs

    remarks = wrap_paragraphs([results.verdict, *results.notes, *describe_failures(results.failures)])
    table = results.format_cells().to_string(index=False)
    echo(f"{results.heading}\n\n{table}\n\n{remarks}\n")

    outputs.write(render_page=lambda: render(results), render_csv=results.to_csv, render_json=results.to_json)
    if results.failures:
        raise click.exceptions.Exit(1)
