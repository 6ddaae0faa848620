"""The flags of the commands that run backtests, and the jobs made from them."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from drsr_zipline.errors import InputError

if TYPE_CHECKING:
    from drsr_zipline.batch.runner import Job

_DEFAULT_CAPITAL = 10e6  # as for `zipline run`

STRATEGY_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

start_option = click.option(
    "-s", "--start", metavar="DATE", help="The first day, such as 2019-01-01. By default the bundle's."
)
end_option = click.option("-e", "--end", metavar="DATE", help="The last day. By default the bundle's.")
jobs_option = click.option(
    "-j",
    "--jobs",
    type=click.IntRange(min=1),
    metavar="N",
    help="Runs at a time. By default one for each core.",
)


@dataclass(frozen=True)
class Backtest:
    """The settings that all the runs of a command share, as the user typed them.

    Attributes
    ----------
    bundle, start, end
        None stands for the default: the example bundle, and the bundle's first and last days.
    parameters
        The NAME=VALUE of each -x.
    """

    bundle: str | None = None
    start: str | None = None
    end: str | None = None
    capital: float = _DEFAULT_CAPITAL
    parameters: Sequence[str] = ()

    def make_jobs(self, strategies: Sequence[Path]) -> list["Job"]:
        """Check the settings, print the bundle and the dates, and return a job for each strategy file."""
        from drsr_zipline.batch.grid import read_pairs

        parameters = read_pairs(self.parameters, "-x", "radius=0.002")
        if not 0 < self.capital < math.inf:
            raise InputError(f"--capital-base must be a positive amount, such as 1e6, not {self.capital:g}.")

        # These import zipline, which takes seconds, so they come after the checks that need none of it.
        from drsr_zipline.batch.runner import Job
        from drsr_zipline.data.bundles.ingestions import load_extension
        from drsr_zipline.trading.startup.defaults import resolve_run

        load_extension()  # which registers the bundles
        settings = resolve_run(bundle=self.bundle, start=self.start, end=self.end)
        click.echo(settings.describe(), err=True)
        return [
            Job(
                path=strategy.absolute(),
                source=strategy.read_bytes(),
                settings=settings,
                capital=self.capital,
                parameters=parameters,
            )
            for strategy in strategies
        ]


def backtest_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add zipline's -b, -s, -e, --capital-base and -x. The command gets them as `backtest`."""

    @click.option(
        "-b",
        "--bundle",
        metavar="NAME",
        help="The prices, as `drsr bundles` lists them. By default drsr-example.",
    )
    @start_option
    @end_option
    @click.option(
        "--capital-base", "capital", default=_DEFAULT_CAPITAL, help="Starting cash. By default 10 million."
    )
    @click.option(
        "-x",
        "parameters",
        metavar="NAME=VALUE",
        multiple=True,
        help="Set one of a strategy's dz.parameters in every run, such as lookback=250. Can be repeated.",
    )
    @functools.wraps(command)
    def with_backtest(
        *args: Any,
        bundle: str | None,
        start: str | None,
        end: str | None,
        capital: float,
        parameters: tuple[str, ...],
        **kwargs: Any,
    ) -> None:
        backtest = Backtest(bundle=bundle, start=start, end=end, capital=capital, parameters=parameters)
        command(*args, backtest=backtest, **kwargs)

    return with_backtest
