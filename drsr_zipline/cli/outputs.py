"""The flags of every command that ends in a report, and the writing of the files that they name."""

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
    import pandas as pd

    from drsr_zipline.report.report import Report

_JSON_FORMAT = 1  # the version of the layout that --json writes
# Saved backtests and strategies end like this, and a report must not overwrite one. The slip is easy to make,
# since the -o of `zipline run` does name a pickle.
_INPUT_SUFFIXES = (".pickle", ".pkl", ".py")
_OUTPUT_FILE = click.Path(dir_okay=False, readable=False, path_type=Path)

brief_option = click.option("--brief", is_flag=True, help="Print only the verdict. The page has the rest.")


@dataclass(frozen=True)
class Outputs:
    """The files that a report goes to, and the annual risk-free rate for its Sharpe, Sortino and alpha."""

    page: Path
    csv: Path | None = None
    json: Path | None = None
    risk_free: float = 0.0

    @property
    def paths(self) -> list[Path]:
        """The files that were asked for."""
        return [path for path in (self.page, self.csv, self.json) if path is not None]

    def check(self, inputs: Iterable[str | Path] = ()) -> None:
        """Raise if an output cannot be written, or would overwrite one of the `inputs` or another output.

        Commands call this first, so that a bad path does not cost the user a long run.
        """
        paths_in_use = [(Path(path), "an input") for path in inputs]
        for path in self.paths:
            for used_path, role in paths_in_use:
                if _is_same_file(path, used_path):
                    raise InputError(f"Writing {path} would overwrite {role}. Choose another path.")
            if path.suffix in _INPUT_SUFFIXES or str(path) == "-":
                raise InputError(f"{path} is no name for a report. Use one such as report.html or table.csv.")
            _check_writable(path)
            paths_in_use.append((path, "another output"))

    def write(
        self, *, render_page: Callable[[], str], render_csv: Callable[[], str], render_json: Callable[[], str]
    ) -> None:
        """Render and write the files that were asked for, and print their names."""
        from drsr_zipline.report.export import write_text

        if self.csv is not None:
            write_text(self.csv, render_csv())
        if self.json is not None:
            write_text(self.json, render_json())
        write_text(self.page, render_page())

        file_names = [click.format_filename(path) for path in self.paths]
        echo(f"Wrote {', '.join(file_names)}")


def output_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add -o, --csv, --json and --risk-free. The command gets them as `outputs`, known to be writable."""

    @click.option(
        "-o",
        "--output",
        type=_OUTPUT_FILE,
        default="report.html",
        show_default=True,
        help="The HTML page to write.",
    )
    @click.option("--csv", "csv_path", type=_OUTPUT_FILE, help="Also write the table as CSV.")
    @click.option("--json", "json_path", type=_OUTPUT_FILE, help="Also write the results as JSON.")
    @click.option(
        "--risk-free",
        default=0.0,
        metavar="RATE",
        help="A year, such as 0.05, for Sharpe, Sortino and alpha.",
    )
    @functools.wraps(command)
    def with_outputs(
        *args: Any,
        output: Path,
        csv_path: Path | None,
        json_path: Path | None,
        risk_free: float,
        **kwargs: Any,
    ) -> None:
        if not -1 < risk_free < 1:  # 100% a year or more is a percentage given by mistake
            raise InputError(f"--risk-free is a rate a year, with 5% as 0.05, not {risk_free:g}.")
        outputs = Outputs(page=output, csv=csv_path, json=json_path, risk_free=risk_free)
        outputs.check()
        command(*args, outputs=outputs, **kwargs)

    return with_outputs


def deliver_report(report: "Report", outputs: Outputs, *, brief: bool) -> None:
    """Print a report, or only its verdict, and write its files. Exit with status 1 if a run failed."""
    from drsr_zipline.report.export import csv_text

    echo(report.brief() if brief else f"{report}\n")
    outputs.write(
        render_page=report.html,
        render_csv=lambda: csv_text(report.performance),
        render_json=lambda: _report_as_json(report),
    )
    if report.failures:
        raise click.exceptions.Exit(1)


def _report_as_json(report: "Report") -> str:
    """Return the text of the file that --json writes."""
    dates = report.returns.index
    content = {
        "format": _JSON_FORMAT,
        "start": f"{dates[0]:%Y-%m-%d}",
        "end": f"{dates[-1]:%Y-%m-%d}",
        "verdict": report.verdict,
        "scorecard": _replace_nan_with_none(report.scorecard).to_dict("records"),
        "performance": _replace_nan_with_none(report.performance).to_dict(),
        "differences": _replace_nan_with_none(report.differences).to_dict("records"),
        "notes": report.notes,
        "failures": report.failures,
    }
    return json.dumps(content, indent=2) + "\n"


def _replace_nan_with_none(table: "pd.DataFrame") -> "pd.DataFrame":
    """Return the table with None for each missing value, since JSON has null but no NaN."""
    return table.astype(object).where(table.notna(), None)


def _is_same_file(first: Path, second: Path) -> bool:
    """Tell whether two paths lead to one file, through links or not."""
    try:
        return first.samefile(second)
    except OSError:  # one is yet to be written
        return os.path.realpath(first) == os.path.realpath(second)


def _check_writable(path: Path) -> None:
    """Raise if a file cannot be written at `path`. Nothing is left behind or changed."""
    try:
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only. Choose another path.")
        # A device or a pipe, such as /dev/null, needs no right to make files in its folder.
        if path.is_file() or not path.exists():
            # Missing folders are made when the file is written, so try the nearest one that exists.
            nearest_folder = next(folder for folder in path.resolve().parents if folder.exists())
            tempfile.TemporaryFile(dir=nearest_folder).close()
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another path.") from error
