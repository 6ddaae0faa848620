"""Backtests of algorithm files, each in a process of its own, so that a crash loses no other run."""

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

from drsr_zipline.batch.job_folder import JobFolder
from drsr_zipline.trading.startup.defaults import RunSettings
from drsr_zipline.typing import Record

# The time between looks at the running jobs. It is small beside a backtest, and keeps the waiting cheap.
POLL_SECONDS = 0.1

# There is a process for each core already, so each keeps to one thread unless the user has set otherwise.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}

# The most of a dead process's last line that is quoted: enough for a message, and short enough for a table.
_MOST_QUOTED_BYTES = 300


@dataclass(frozen=True)
class Job:
    """One backtest to make.

    Attributes
    ----------
    path, source
        The algorithm's file, and its content when the command began: an edit meanwhile changes no run.
    settings, capital
        The bundle and the dates, and the starting cash.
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
class JobResult:
    """How a job ended.

    Attributes
    ----------
    perf
        zipline's frame, if a backtest ran to its end.
    reason
        Why the job failed, if it did.
    unread
        The parameters that the algorithm never looked at.
    inputs
        The other files and packages that the run depended on, from `child.watcher.Watcher`.
    refusal
        What the rehearsals found wrong, if anything.
    """

    perf: pd.DataFrame | None = None
    reason: str = ""
    unread: list[str] = field(default_factory=list)
    inputs: Record = field(default_factory=dict)
    refusal: str = ""


class Process:
    """A job in a child process, which starts on entering a `with` block and is closed on leaving it."""

    def __init__(self, job: Job) -> None:
        self._job = job

    def __enter__(self) -> "Process":
        # If a step fails, the stack undoes those before it. Otherwise `close` does, in reverse order.
        with ExitStack() as stack:
            scratch = tempfile.TemporaryDirectory(prefix="drsr-run-", ignore_cleanup_errors=True)
            self._folder = JobFolder(Path(stack.enter_context(scratch)))
            self._folder.job.write_bytes(pickle.dumps(self._job))
            self._child = stack.enter_context(_start_child(self._folder))
            stack.callback(self._kill)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def close(self) -> None:
        """End the process and whatever it started, and remove its folder. Safe to repeat."""
        self._cleanup.close()

    def read_progress(self) -> str:
        """Return how far the run is, such as `40%`, or `SAA 40%` in a baseline."""
        try:
            return self._folder.progress.read_text("utf-8")
        except OSError:
            return "starting"

    def poll_outcome(self) -> JobResult | None:
        """Return how the job ended, or None while it runs."""
        exit_status = self._child.poll()
        if exit_status is None:
            return None

        try:
            fields = json.loads(self._folder.outcome.read_bytes())
        except (OSError, ValueError):  # the process died before it had written them
            return JobResult(reason=self._describe_death(exit_status))
        if fields.get("reason") or self._job.rehearsals:
            return JobResult(**fields)

        try:
            perf = pd.read_pickle(self._folder.results)
        except Exception as error:  # unpickling can raise anything
            return JobResult(reason=f"Its results cannot be opened ({error}). Record only plain values.")
        return JobResult(perf=perf, **fields)

    def _describe_death(self, exit_status: int) -> str:
        """Return how the process ended without an outcome, and the last line that it printed."""
        if exit_status >= 0:
            description = f"Its process exited with status {exit_status} before the end of the run."
        else:
            signal_number = -exit_status
            signal_name = signal.strsignal(signal_number)
            description = f"Its process was ended by signal {signal_number} ({signal_name})."
            if signal_number == signal.SIGKILL:  # which is how Linux frees memory when there is none left
                description += " Memory may have run out: lower --jobs."

        last_line = self._last_output_line()
        if last_line:
            description += f" Its last output: {last_line}"
        return description

    def _last_output_line(self) -> str:
        """Return the last line that the process printed, or an empty text."""
        try:
            tail = self._folder.log.read_bytes()[-_MOST_QUOTED_BYTES:]
        except OSError:
            return ""
        lines = tail.decode(errors="replace").strip().splitlines()
        return lines[-1].strip() if lines else ""

    def _kill(self) -> None:
        """End the process at once, with any that it has started."""
        if hasattr(os, "killpg"):  # Windows has no process groups
            with suppress(ProcessLookupError, PermissionError):  # the group may have ended already
                os.killpg(self._child.pid, signal.SIGKILL)
        self._child.kill()


def _start_child(folder: JobFolder) -> subprocess.Popen[bytes]:
    """Start the process that performs the job in a folder."""
    # -P keeps files in the working folder from shadowing modules. -u loses no output at a crash.
    command = [sys.executable, "-P", "-u", "-m", "drsr_zipline.batch.child", str(folder.path)]
    with folder.log.open("wb") as log:
        return subprocess.Popen(
            command,
            # The child ends itself when this pipe closes, so it does not outlive a parent that was killed.
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            env=_ONE_THREAD | dict(os.environ),
            # It leads a process group, so that whatever the algorithm starts can be ended with it.
            start_new_session=True,
        )


def run_all(
    jobs: Mapping[str, Job],
    at_once: int | None,
    on_finish: Callable[[str, JobResult], None],
    on_poll: Callable[[str], None],
) -> None:
    """Run jobs on this machine, several at a time.

    Parameters
    ----------
    jobs
        The jobs, by label.
    at_once
        How many may run at a time. None means one for each core.
    on_finish
        Called with each label and its outcome, as the job ends.
    on_poll
        Called often, with a line on the jobs that are still running.
    """
    most_running = at_once or _usable_cores()
    queued_labels = deque(jobs)
    running: dict[str, Process] = {}

    # The stack ends any process that is still running at an error or a Ctrl-C.
    with ExitStack() as stack:
        while queued_labels or running:
            while queued_labels and len(running) < most_running:
                label = queued_labels.popleft()
                running[label] = stack.enter_context(Process(jobs[label]))

            time.sleep(POLL_SECONDS)
            for label, process in list(running.items()):
                outcome = process.poll_outcome()
                if outcome is not None:
                    del running[label]
                    process.close()
                    on_finish(label, outcome)
            states = [f"{label} {process.read_progress()}" for label, process in running.items()]
            on_poll("; ".join(states))


def _usable_cores() -> int:
    """Return the number of cores that this process may use, which can be fewer than the machine has."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_one(job: Job, is_abandoned: Callable[[], bool] = lambda: False) -> JobResult:
    """Run a job to its end, or until `is_abandoned` returns true, and return its outcome."""
    with Process(job) as process:
        while (outcome := process.poll_outcome()) is None:
            if is_abandoned():
                return JobResult(reason="It was cancelled.")
            time.sleep(POLL_SECONDS)
        return outcome
