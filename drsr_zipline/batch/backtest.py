"""A job as a `zipline run` command, inside the runner's child process."""

import logging
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import zipline
from zipline.__main__ import main as zipline_command
from zipline.data.bundles.core import from_bundle_ingest_dirname
from zipline.extensions import Namespace
from zipline.finance import metrics
from zipline.utils.algo_instance import get_algo_instance

from drsr_zipline.batch import grid
from drsr_zipline.batch.fingerprints import Watcher
from drsr_zipline.batch.runner import Job
from drsr_zipline.errors import InputError
from drsr_zipline.trading.startup import progress
from drsr_zipline.typing import Record

_METRICS = "drsr-runner"

_read: set[str] = set()  # the -x names that the algorithm has looked at


class _Rehearsed(BaseException):
    """Ends a rehearsal, past any `except Exception` in the algorithm."""


class _Arguments(Namespace):
    """zipline's `extension_args`, noting which are read."""

    def __getattribute__(self, name: str) -> object:
        if name != "__dict__":
            _read.add(name)
        elif _takes_all(sys._getframe(1)):
            _read.update(super().__getattribute__("__dict__"))
        return super().__getattribute__(name)


def _takes_all(frame: Any) -> bool:
    """Whether code that takes every argument uses them. Ours only records them, except in `parameters`."""
    while frame.f_globals.get("__name__", "").startswith("drsr_zipline."):
        if frame.f_code.co_name == "parameters":
            return True
        if not frame.f_back.f_globals.get("__name__", "").startswith("drsr_zipline."):
            return False
        frame = frame.f_back
    return True


class _EachSession:
    """A zipline metric that measures nothing: it is the one hook that every algorithm has."""

    def __init__(self, call: Callable[[], None]) -> None:
        self._call = call

    def start_of_session(self, *arguments: object) -> None:
        self._call()


def perform(job: Job, folder: Path) -> Record:
    """Run the job, leave zipline's frame in `folder`, and return the other fields of its `Outcome`."""
    (folder / "algorithm.py").write_bytes(job.source)
    sys.path.append(str(job.path.parent))
    logging.getLogger("zipline.data.benchmarks").setLevel(logging.WARNING)  # a crash quotes the last output
    if job.rehearsals:
        return {"refusal": _rehearse(job, folder)}
    progress.listener = _reporter(folder / "progress")
    watcher = Watcher(job.source, folder, Path(job.home))
    try:
        _zipline(job, job.parameters, folder, lambda: progress.track(get_algo_instance()))
    except (Exception, SystemExit) as error:
        return {"reason": _reason(error, job, folder)}
    return {"unread": _unread(job.parameters), "inputs": watcher.finish()}


def _rehearse(job: Job, folder: Path) -> str:
    """Start the algorithm with each rehearsal's parameters, and say what is wrong with them, if anything."""
    faults = []
    wanted = job.parameters | job.rehearsals[0]

    def stop_once_read() -> None:
        if not _unread(wanted):
            raise _Rehearsed

    brief = replace(job, settings=replace(job.settings, start=job.settings.end))  # which is quick to set up
    for values in job.rehearsals:
        try:
            with suppress(Exception, SystemExit):
                _zipline(brief, job.parameters | values, folder, stop_once_read)
            _zipline(job, job.parameters | values, folder, stop_once_read)
        except _Rehearsed:
            continue
        except InputError as error:
            return f"With {grid.label(values)}: {_reason(error, job, folder)}"
        except (Exception, SystemExit) as error:
            faults.append(_reason(error, job, folder))
            continue
        if unread := _unread(wanted):
            return (
                f"{job.path.name} never reads the parameter {unread[0]!r}, so it would change nothing. "
                "Check the spelling, and declare it with dz.parameters in initialize."
            )
    return faults[0] if len(faults) == len(job.rehearsals) else ""


def _zipline(job: Job, parameters: dict[str, str], folder: Path, each_session: Callable[[], None]) -> None:
    run = job.settings
    if _METRICS in metrics.metrics_sets:
        metrics.unregister(_METRICS)
    metrics.register(_METRICS, lambda: metrics.load("default") | {_EachSession(each_session)})
    zipline.extension_args.__class__ = _Arguments
    flags = {
        "algofile": folder / "algorithm.py",
        "output": folder / "results",
        "bundle": run.bundle,
        "bundle-timestamp": from_bundle_ingest_dirname(run.ingestion.name).isoformat(),
        "trading-calendar": run.calendar,
        "start": run.start.date(),
        "end": run.end.date(),
        "capital-base": job.capital,
        "metrics-set": _METRICS,
    }
    arguments = [
        *(f"-x{name}={value}" for name, value in parameters.items()),
        "run",
        *(f"--{flag}={value}" for flag, value in flags.items()),
        f"--benchmark-file={run.benchmark}" if run.benchmark else "--no-benchmark",
    ]
    zipline_command.main(arguments, "zipline", standalone_mode=False)


def _unread(parameters: dict[str, str]) -> list[str]:
    """Dotted names belong to other extensions, and `baselines` is for whichever algorithm has any."""
    return [name for name in parameters if name not in {*_read, "baselines"} and "." not in name]


def _reporter(path: Path) -> Callable[[str, int, int], None]:
    last = [-25]

    def report(label: str, done: int, total: int) -> None:
        if done - last[0] not in range(25) or done == total:
            last[0] = done
            path.write_text(f"{label} {done / total:.0%}".removeprefix("Backtest "), "utf-8")

    return report


def _reason(error: BaseException, job: Job, folder: Path) -> str:
    """The error in a sentence, with the line of the algorithm at which it arose."""
    if isinstance(error, click.Abort) and error.__cause__:  # click's word for the end of input
        error = error.__cause__
    if isinstance(error, click.ClickException):
        return error.format_message()
    copy = str(folder / "algorithm.py")
    lines = [entry.lineno for entry in traceback.extract_tb(error.__traceback__) if entry.filename == copy]
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename == copy:
        text, lines = error.msg, [error.lineno]
    where = f" ({job.path.name}, line {lines[-1]})" if lines else ""
    return f"{type(error).__name__}: {text}".removesuffix(": ") + where
