"""The hook that fills in the flags which `zipline run` was not given, for algorithms that use this package.

zipline demands the dates and loads the bundle before it runs the algorithm's file, so a strategy cannot
supply them. Its extensions run earlier, and ours wraps the function behind `zipline run`. That is how a bare
`zipline run -f FILE` works. Any other algorithm keeps zipline's own defaults and messages.

Every zipline command imports this module, so it puts off slow imports until a run needs them.
"""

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

# zipline demands a benchmark, or to be told that there is none, through one of these.
_BENCHMARK_OPTIONS = ("benchmark_file", "benchmark_symbol", "benchmark_sid", "no_benchmark")
# These tell zipline's `run` from that of some other program which loads zipline's extensions.
_ZIPLINE_RUN_OPTIONS = {"algofile", "bundle_timestamp"}


def hook_run() -> None:
    """Wrap the callback of `zipline run`, if that is the command about to start. It is safe to repeat."""
    command = _find_run_command()
    if command is None:
        return
    option_names = {option.name for option in command.params}
    if not option_names.issuperset(_ZIPLINE_RUN_OPTIONS):
        return
    if not hasattr(command.callback, "drsr_hooked"):
        command.callback = _with_defaults(command.callback)
        command.callback.drsr_hooked = True


def _find_run_command() -> Any:
    """Return the click command named `run` that may be about to start, or None."""
    context = click.get_current_context(silent=True)
    if context is None:
        # The cell magic %%zipline loads the extensions before any command has started, and then calls `run`.
        if "IPython" not in sys.modules:
            return None
        zipline_cli = sys.modules.get("zipline.__main__")
        return getattr(zipline_cli, "run", None)

    if context.invoked_subcommand != "run":
        return None
    # Take it from the running group: under `python -m zipline`, an import would give a second copy.
    subcommands = getattr(context.command, "commands", {})
    return subcommands.get("run")


def _with_defaults(callback: Callable[..., object]) -> Callable[..., object]:
    """Return the callback of `zipline run`, wrapped to fill in the options of algorithms that use drsr."""

    @functools.wraps(callback)
    def run(**options: Any) -> object:
        if options["algofile"] is not None:
            options["algofile"] = _copy_into_memory(options["algofile"])
            uses_package = imports_package(options["algofile"].getvalue())
        else:
            # The magic calls `run` directly, whereas under `zipline run -t TEXT` it has a parent command.
            is_notebook_cell = click.get_current_context().parent is None
            uses_package = is_notebook_cell and _cell_uses_package(options["algotext"] or "")
        if uses_package:
            options |= _choose_defaults(options)
        return callback(**options)

    return run


def _copy_into_memory(file: io.TextIOBase) -> io.StringIO:
    """Return a copy of an open file that both the hook and zipline can read: a pipe can be read only once."""
    copy = io.StringIO(file.read())
    copy.name = getattr(file, "name", "<algorithm>")  # zipline shows it in tracebacks
    return copy


def _cell_uses_package(cell: str) -> bool:
    """Tell whether a notebook's cell uses this package, which an earlier cell may have imported."""
    return "Rebalancer" in cell or imports_package(cell)


def imports_package(source: str) -> bool:
    """Tell whether Python source has a statement that imports `drsr_zipline` or a part of it."""
    if "drsr_zipline" not in source:
        return False
    try:
        return "drsr_zipline" in imported_packages(source)
    except (SyntaxError, ValueError):
        # It names the package, so let the user see the syntax error, and not a complaint about missing dates.
        return True


def imported_packages(source: str | bytes) -> Iterator[str]:
    """Yield the top-level package of each absolute import in Python source, even one inside a function."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            for alias in node.names:
                yield alias.name.partition(".")[0]
        elif isinstance(node, ast.ImportFrom) and node.module and node.level == 0:
            yield node.module.partition(".")[0]


def _choose_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """Check the options of `zipline run`, print the bundle and dates, and return the options to replace."""
    from drsr_zipline.trading.startup.defaults import resolve_run

    user_options = _drop_zipline_defaults(options)
    settings = resolve_run(
        bundle=user_options.get("bundle"),
        start=user_options.get("start"),
        end=user_options.get("end"),
        calendar=user_options.get("trading_calendar"),
        timestamp=options["bundle_timestamp"],
        data_frequency=options["data_frequency"],
    )
    replacements: dict[str, Any] = {
        "bundle": settings.bundle,
        "start": settings.start,
        "end": settings.end,
        "trading_calendar": settings.calendar,
    }

    # Whichever is chosen here, `set_benchmark` in the algorithm overrides it.
    if user_options.keys().isdisjoint(_BENCHMARK_OPTIONS):
        if settings.benchmark is None:
            replacements["no_benchmark"] = True
        else:
            replacements["benchmark_file"] = str(settings.benchmark)

    # zipline's default for -o is a dash, which prints the whole frame of results after the rule's summary.
    if "output" not in user_options:
        replacements["output"] = os.devnull
    elif user_options["output"] != "-":
        _check_output(Path(user_options["output"]).expanduser())

    click.echo(settings.describe(), err=True)
    return replacements


def _drop_zipline_defaults(options: dict[str, Any]) -> dict[str, Any]:
    """Return only the options that the user set. zipline gives the rest its defaults, such as `-b quandl`."""
    context = click.get_current_context()
    return {
        name: value
        for name, value in options.items()
        if context.get_parameter_source(name) is not ParameterSource.DEFAULT
    }


def _check_output(path: Path) -> None:
    """Raise if the results cannot be saved at `path`. zipline would find out only after the backtest."""
    if path.is_dir() or not path.parent.is_dir():
        raise InputError(f"The results cannot be saved as {path}. Give -o a file in a folder that exists.")
