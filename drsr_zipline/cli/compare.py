"""`drsr compare`."""

from collections.abc import Sequence
from pathlib import Path

import click

from drsr_zipline.cli.report import Outputs, deliver, output_options
from drsr_zipline.cli.running import STRATEGY, Backtest, backtest_options, jobs_option


@click.command()
@click.argument("strategies", metavar="STRATEGY...", nargs=-1, required=True, type=STRATEGY)
@backtest_options
@jobs_option
@output_options
def compare(strategies: tuple[Path, ...], backtest: Backtest, jobs: int | None, outputs: Outputs) -> None:
    """Backtest strategies side by side, and make one HTML page.

    Each STRATEGY is a zipline algorithm file. If one fails, the others are still reported, and the exit
    status is 1.
    """
    run_and_report(strategies, backtest, jobs, outputs)


def run_and_report(
    strategies: Sequence[Path], backtest: Backtest, at_once: int | None, outputs: Outputs
) -> None:
    outputs.check(strategies)
    from drsr_zipline.batch.runner import Outcome, run_all
    from drsr_zipline.batch.tally import Tally, note
    from drsr_zipline.report.report import Report
    from drsr_zipline.report.results.runs import labelled

    jobs = dict(zip(labelled(list(strategies)), backtest.jobs(strategies), strict=True))
    outcomes = dict.fromkeys(jobs, Outcome())
    with Tally(len(jobs)) as tally:

        def finished(label: str, outcome: Outcome) -> None:
            outcomes[label] = outcome
            tally.finished(label, outcome.reason)
            if outcome.unread:
                note(f"{label} never read -x {', '.join(outcome.unread)}, which therefore changed nothing.")

        run_all(jobs, at_once, finished, tally.waiting)
    results = {label: outcome.perf for label, outcome in outcomes.items() if outcome.perf is not None}
    failures = {label: outcome.reason for label, outcome in outcomes.items() if outcome.perf is None}
    deliver(Report(results, failures=failures, risk_free=outputs.risk_free), outputs)
