"""The command `drsr compare`, which backtests several strategies and reports on them together."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from drsr_zipline.cli.outputs import Outputs, brief_option, deliver_report, output_options
from drsr_zipline.cli.running import STRATEGY_FILE, Backtest, backtest_options, jobs_option

if TYPE_CHECKING:
    from drsr_zipline.batch.runner import Job, JobResult


@click.command()
@click.argument("strategies", metavar="STRATEGY...", nargs=-1, required=True, type=STRATEGY_FILE)
@backtest_options
@jobs_option
@brief_option
@output_options
def compare(
    strategies: tuple[Path, ...], backtest: Backtest, jobs: int | None, brief: bool, outputs: Outputs
) -> None:
    """Backtest strategies side by side, and make one HTML page.

    Each STRATEGY is a zipline algorithm file. If one fails, the others are still reported, and the exit
    status is 1.
    """
    compare_strategies(strategies, backtest, outputs, at_once=jobs, brief=brief)


def compare_strategies(
    strategies: Sequence[Path], backtest: Backtest, outputs: Outputs, *, at_once: int | None, brief: bool
) -> None:
    """Backtest each strategy, `at_once` at a time, and deliver one report on them all."""
    outputs.check(inputs=strategies)

    from drsr_zipline.report.report import Report
    from drsr_zipline.report.results.runs import label_results

    labels = label_results(list(strategies))
    jobs = dict(zip(labels, backtest.make_jobs(strategies), strict=True))
    outcomes = _run_with_progress(jobs, at_once)

    results = {}
    failures = {}
    for label in jobs:  # in the order of the command line, whichever run ended first
        outcome = outcomes[label]
        if outcome.perf is None:
            failures[label] = outcome.reason
        else:
            results[label] = outcome.perf
    deliver_report(Report(results, failures=failures, risk_free=outputs.risk_free), outputs, brief=brief)


def _run_with_progress(jobs: Mapping[str, "Job"], at_once: int | None) -> dict[str, "JobResult"]:
    """Run the jobs, print a line as each one ends, and return their outcomes by label."""
    from drsr_zipline.batch.runner import run_all
    from drsr_zipline.batch.tally import Tally, print_note

    outcomes = {}
    with Tally(len(jobs)) as tally:

        def record_outcome(label: str, outcome: "JobResult") -> None:
            outcomes[label] = outcome
            tally.count_run(label, outcome.reason)
            if outcome.unread:
                print_note(
                    f"{label} never read -x {', '.join(outcome.unread)}, which therefore changed nothing."
                )

        run_all(jobs, at_once, on_finish=record_outcome, on_poll=tally.show_state)
    return outcomes
