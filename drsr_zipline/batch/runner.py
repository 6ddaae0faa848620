"""Run algorithm files through zipline, each in a process of its own, several at a time."""

import json
import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from drsr_zipline.trading.startup.defaults import RunSettings
from drsr_zipline.typing import Record

PAUSE = 0.1  # seconds between looks at a running process

_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Job:
    """One backtest.

    Attributes
    ----------
    path, source
        The algorithm's file, and its content when the command began: an edit meanwhile changes no run.
    parameters
        What `zipline -x` is given.
    rehearsals
        If there are any, no backtest is made. The algorithm is only started with each of these further
        parameters, to learn whether it takes them.
    home
        The command's working folder, which need not be a worker's.
    """

    path: Path
    source: bytes
    settings: RunSettings
    capital: float
    parameters: dict[str, str]
    rehearsals: tuple[dict[str, str], ...] = ()
    home: str = field(default_factory=os.getcwd)


@dataclass(frozen=True)
class Outcome:
    """How a job ended: with zipline's frame `perf`, or for a `reason`.

    Attributes
    ----------
    unread
        The parameters that the algorithm never looked at.
    inputs
        What else the run depended on; see `inputs.Watcher`.
    refusal
        What the rehearsals found wrong.
    """

    perf: pd.DataFrame | None = None
    reason: str = ""
    unread: list[str] = field(default_factory=list)
    inputs: Record = field(default_factory=dict)
    refusal: str = ""


class Process:
    """A job in a child process. Leaving the `with` block ends it, and whatever it started."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __enter__(self) -> "Process":
        with ExitStack() as stack:
            scratch = tempfile.TemporaryDirectory(prefix="drsr-run-", ignore_cleanup_errors=True)
            self._folder = Path(stack.enter_context(scratch))
            (self._folder / "job").write_bytes(pickle.dumps(self._job))
            with (self._folder / "log").open("wb") as log:
                # -P keeps files in the working folder from shadowing modules. The child ends itself when its
                # standard input closes, so it does not outlive even a parent that was killed.
                self._child = subprocess.Popen(
                    [sys.executable, "-P", "-u", "-m", "drsr_zipline.batch.child", str(self._folder)],
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    env=dict.fromkeys(_THREADS, "1") | dict(os.environ),
                    start_new_session=True,
                )
            stack.enter_context(self._child)
            stack.callback(self._kill)
            self.close = stack.pop_all().close
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def progress(self) -> str:
        """How far the run is, such as `40%`, or `SAA 40%` in a baseline."""
        with suppress(OSError):
            return (self._folder / "progress").read_text("utf-8")
        return "starting"

    def outcome(self) -> Outcome | None:
        """None while the job runs."""
        if (status := self._child.poll()) is None:
            return None
        try:
            told = json.loads((self._folder / "outcome").read_bytes())
        except (OSError, ValueError):
            return Outcome(reason=self._death(status))
        if told.get("reason") or self._job.rehearsals:
            return Outcome(**told)
        try:
            return Outcome(pd.read_pickle(self._folder / "results"), **told)
        except Exception as error:  # unpickling can raise anything
            return Outcome(reason=f"Its results cannot be opened ({error}). Record only plain values.")

    def _death(self, status: int) -> str:
        if status >= 0:
            cause = f"Its process exited with status {status} before the end of the run."
        else:
            hint = " Memory may have run out: lower --jobs." if -status == signal.SIGKILL else ""
            cause = f"Its process was ended by signal {-status} ({signal.strsignal(-status)}).{hint}"
        with suppress(OSError, IndexError):
            last = (
                (self._folder / "log").read_bytes()[-300:].decode(errors="replace").strip().splitlines()[-1]
            )
            cause += f" Its last output: {last.strip()}"
        return cause

    def _kill(self) -> None:
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._child.pid, signal.SIGKILL)
        self._child.kill()


def run_all(
    jobs: Mapping[str, Job],
    at_once: int | None,
    finished: Callable[[str, Outcome], None],
    waiting: Callable[[str], None],
) -> None:
    """Run jobs, `at_once` at a time (by default one for each core).

    `finished` is given each label and outcome as it comes, and `waiting` a line on those still running.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    queue, running = deque(jobs), dict[str, Process]()
    with ExitStack() as stack:
        while queue or running:
            while queue and len(running) < (at_once or cores or 1):
                label = queue.popleft()
                running[label] = stack.enter_context(Process(jobs[label]))
            time.sleep(PAUSE)
            for label, process in list(running.items()):
                if (outcome := process.outcome()) is not None:
                    running.pop(label).close()
                    finished(label, outcome)
            waiting("; ".join(f"{label} {process.progress()}" for label, process in running.items()))


def run_one(job: Job, abandoned: Callable[[], bool] = bool) -> Outcome:
    """Run a job to its end, or until `abandoned` returns true."""
    with Process(job) as process:
        while (outcome := process.outcome()) is None:
            if abandoned():
                return Outcome(reason="It was cancelled.")
            time.sleep(PAUSE)
        return outcome
