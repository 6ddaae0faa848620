"""Fill in the flags that `zipline run` was not given, for algorithm files that import this package."""

import ast
import functools
import io
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from drsr_zipline.errors import InputError

_BENCHMARK_FLAGS = ("benchmark_file", "benchmark_symbol", "benchmark_sid", "no_benchmark")


def hook_run() -> None:
    """Wrap the callback of `zipline run`, if that is the command about to start."""
    context = click.get_current_context(silent=True)
    if context is None:  # the cell magic %%zipline loads extensions, and then calls the command
        run = getattr(sys.modules.get("zipline.__main__"), "run", None) if "IPython" in sys.modules else None
    else:  # under `python -m zipline`, importing it would give a second copy
        run = (
            getattr(context.command, "commands", {}).get("run")
            if context.invoked_subcommand == "run"
            else None
        )
    if run is None or not {"algofile", "bundle_timestamp"} <= {option.name for option in run.params}:
        return  # some other program's `run`
    if not hasattr(run.callback, "drsr_hooked"):
        run.callback = _with_defaults(run.callback)
        run.callback.drsr_hooked = True


def imports_package(source: str) -> bool:
    """Tell whether Python source has a statement that imports `drsr_zipline` or a part of it."""
    try:
        return "drsr_zipline" in source and "drsr_zipline" in imported(source)
    except (SyntaxError, ValueError):
        return True  # likely ours: let it reach the syntax error instead of a complaint about dates


def _uses_package(cell: str) -> bool:
    """A notebook may have imported it in an earlier cell."""
    return "Rebalancer" in cell or imports_package(cell)


def imported(source: str | bytes) -> Iterator[str]:
    """The top-level packages that Python source imports."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module.partition(".")[0]


def _with_defaults(callback: Callable[..., object]) -> Callable[..., object]:
    @functools.wraps(callback)
    def run(**options: Any) -> object:
        if (file := options["algofile"]) is not None:
            source = file.read()
            options["algofile"] = copy = io.StringIO(source)  # a pipe cannot be read twice
            copy.name = getattr(file, "name", "<algorithm>")
            if imports_package(source):
                options |= _defaults(options)
        elif click.get_current_context().parent is None and _uses_package(options["algotext"] or ""):
            options |= _defaults(options)
        return callback(**options)

    return run


def _defaults(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options to replace."""
    from drsr_zipline.trading.startup.defaults import resolve_run

    context = click.get_current_context()
    given = {
        name: value
        for name, value in options.items()
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT
    }
    run = resolve_run(
        bundle=given.get("bundle"),
        start=given.get("start"),
        end=given.get("end"),
        calendar=given.get("trading_calendar"),
        timestamp=options["bundle_timestamp"],
        data_frequency=options["data_frequency"],
    )
    filled = {"bundle": run.bundle, "start": run.start, "end": run.end, "trading_calendar": run.calendar}
    if given.keys().isdisjoint(_BENCHMARK_FLAGS):
        # `set_benchmark` in the algorithm overrides either.
        filled |= {"benchmark_file": str(run.benchmark)} if run.benchmark else {"no_benchmark": True}
    if "output" not in given:
        filled["output"] = os.devnull
    elif given["output"] != "-":
        _check_output(Path(given["output"]).expanduser())
    click.echo(f"Bundle {run.bundle}, {run.start:%Y-%m-%d} to {run.end:%Y-%m-%d}", err=True)
    return filled


def _check_output(path: Path) -> None:
    """Refuse now a path at which zipline would fail only after the whole backtest."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"The results cannot be saved as {path}. Give -o a file in a folder that exists.")
