"""`drsr report`, and the outputs of every command that ends in a report."""

import functools
import json
import os
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from drsr_zipline.console import echo
from drsr_zipline.errors import InputError

if TYPE_CHECKING:
    from drsr_zipline.report.report import Report

_JSON_FORMAT = 1
_INPUT_SUFFIXES = (".pickle", ".pkl", ".py")


@dataclass(frozen=True)
class Outputs:
    """Where the page and the table go, and the rate that their ratios are over."""

    page: Path
    csv: Path | None = None
    json: Path | None = None
    risk_free: float = 0.0

    def check(self, inputs: Iterable[str | Path] = ()) -> None:
        """Refuse an output that cannot be written, or that would overwrite an input or another output."""
        taken = [(Path(path), "an input") for path in inputs]
        for path in filter(None, (self.page, self.csv, self.json)):
            for other, what in taken:
                if _same(path, other):
                    raise InputError(f"Writing {path} would overwrite {what}. Choose another path.")
            if path.suffix in _INPUT_SUFFIXES or str(path) == "-":
                raise InputError(f"{path} is no name for a report. Use one such as report.html or table.csv.")
            _check_writable(path)
            taken.append((path, "another output"))

    def write(
        self, page: Callable[[], str], csv: Callable[[], str], json: Callable[[], str], failed: bool
    ) -> None:
        """Write the files that were asked for. Then exit with status 1 if a run `failed`."""
        from drsr_zipline.report.export import write_text

        for path, text in ((self.csv, csv), (self.json, json), (self.page, page)):
            if path:
                write_text(path, text())
        echo(f"Wrote {', '.join(map(click.format_filename, filter(None, (self.page, self.csv, self.json))))}")
        if failed:
            raise click.exceptions.Exit(1)


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add -o, --csv, --json and --risk-free. The command gets them as `outputs`, known to be writable."""
    file = click.Path(dir_okay=False, readable=False, path_type=Path)

    @click.option(
        "-o", "--output", type=file, default="report.html", show_default=True, help="The HTML page to write."
    )
    @click.option("--csv", "csv_path", type=file, help="Also write the table as CSV.")
    @click.option("--json", "json_path", type=file, help="Also write the results as JSON.")
    @click.option(
        "--risk-free",
        default=0.0,
        metavar="RATE",
        help="A year, such as 0.05, for Sharpe, Sortino and alpha.",
    )
    @functools.wraps(command)
    def wrapped(
        *args: Any,
        output: Path,
        csv_path: Path | None,
        json_path: Path | None,
        risk_free: float,
        **kwargs: Any,
    ) -> None:
        if not -1 < risk_free < 1:
            raise InputError(f"--risk-free is a rate a year, with 5% as 0.05, not {risk_free:g}.")
        outputs = Outputs(output, csv_path, json_path, risk_free)
        outputs.check()
        command(*args, outputs=outputs, **kwargs)

    return wrapped


def deliver(report: "Report", outputs: Outputs) -> None:
    """Print the table and write the files."""
    from drsr_zipline.report.export import csv_text

    echo(f"{report}\n")
    outputs.write(
        report.html, lambda: csv_text(report.performance), lambda: _json_text(report), bool(report.failures)
    )


@click.command()
@click.argument("paths", metavar="PERF...", nargs=-1, required=True, type=click.Path(readable=False))
@output_options
def report(paths: tuple[str, ...], outputs: Outputs) -> None:
    """Make one HTML page from saved backtests.

    Each PERF is a file from `zipline run -o`, of any algorithm. Opening a pickle can run code, so give only
    those that you trust.
    """
    outputs.check(paths)
    from drsr_zipline.report.report import Report

    deliver(Report(paths, risk_free=outputs.risk_free), outputs)


def _json_text(report: "Report") -> str:
    tables = {"performance": report.performance, "differences": report.differences}
    plain = {name: table.astype(object).where(table.notna(), None) for name, table in tables.items()}
    content = {
        "format": _JSON_FORMAT,
        "start": f"{report.returns.index[0]:%Y-%m-%d}",
        "end": f"{report.returns.index[-1]:%Y-%m-%d}",
        "verdict": report.verdict,
        "performance": plain["performance"].to_dict(),
        "differences": plain["differences"].to_dict("records"),
        "notes": report.notes,
        "failures": report.failures,
    }
    return json.dumps(content, indent=2) + "\n"


def _same(one: Path, other: Path) -> bool:
    try:
        return one.samefile(other)
    except OSError:  # one is yet to be written
        return os.path.realpath(one) == os.path.realpath(other)


def _check_writable(path: Path) -> None:
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise PermissionError(0, "it is read-only")
        if path.is_file() or not path.exists():
            folder = next(folder for folder in path.resolve().parents if folder.exists())
            tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
