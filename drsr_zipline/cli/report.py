"""The command `drsr report`, which makes a page from backtests that were saved earlier."""

import click

from drsr_zipline.cli.outputs import Outputs, brief_option, deliver_report, output_options


@click.command()
@click.argument("paths", metavar="PERF...", nargs=-1, required=True, type=click.Path(readable=False))
@brief_option
@output_options
def report(paths: tuple[str, ...], brief: bool, outputs: Outputs) -> None:
    """Make one HTML page from saved backtests.

    Each PERF is a file from `zipline run -o`, of any algorithm. Opening a pickle can run code, so give only
    those that you trust.
    """
    outputs.check(inputs=paths)

    from drsr_zipline.report.report import Report

    deliver_report(Report(paths, risk_free=outputs.risk_free), outputs, brief=brief)
