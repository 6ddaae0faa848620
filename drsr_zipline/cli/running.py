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

CAPITAL = 10e6  # zipline's default
STRATEGY = click.Path(exists=True, dir_okay=False, path_type=Path)

start_option = click.option(
    "-s", "--start", metavar="DATE", help="The first day, such as 2019-01-01. By default the bundle's."
)
end_option = click.option("-e", "--end", metavar="DATE", help="The last day. By default the bundle's.")
jobs_option = click.option(
    "-j", "--jobs", type=click.IntRange(1), metavar="N", help="Runs at a time. By default one for each core."
)


@dataclass(frozen=True)
class Backtest:
    """What all the runs of a command share."""

    bundle: str | None = None
    start: str | None = None
    end: str | None = None
    capital: float = CAPITAL
    parameters: Sequence[str] = ()

    def jobs(self, strategies: Sequence[Path]) -> list["Job"]:
        """A job for each file, once the parameters, the bundle and the dates are known to be usable."""
        from drsr_zipline.batch.grid import read_pairs

        parameters = read_pairs(self.parameters, "-x", "radius=0.002")
        if not 0 < self.capital < math.inf:
            raise InputError(f"--capital-base must be a positive amount, such as 1e6, not {self.capital:g}.")
        from drsr_zipline.batch.runner import Job
        from drsr_zipline.data.bundles.ingestions import load_extension
        from drsr_zipline.trading.startup.defaults import resolve_run

        load_extension()
        run = resolve_run(bundle=self.bundle, start=self.start, end=self.end)
        click.echo(f"Bundle {run.bundle}, {run.start:%Y-%m-%d} to {run.end:%Y-%m-%d}", err=True)
        return [Job(path.absolute(), path.read_bytes(), run, self.capital, parameters) for path in strategies]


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
    @click.option("--capital-base", "capital", default=CAPITAL, help="Starting cash. By default 10 million.")
    @click.option(
        "-x",
        "parameters",
        metavar="NAME=VALUE",
        multiple=True,
        help="Set one of a strategy's dz.parameters in every run, such as lookback=250. Can be repeated.",
    )
    @functools.wraps(command)
    def gathered(*args: Any, **kwargs: Any) -> None:
        shared = {name: kwargs.pop(name) for name in Backtest.__dataclass_fields__}
        command(*args, backtest=Backtest(**shared), **kwargs)

    return gathered
