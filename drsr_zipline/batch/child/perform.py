"""The work of a job's process: a backtest, or the rehearsals of a sweep."""

import logging
import sys
from pathlib import Path

from zipline.utils.algo_instance import get_algo_instance

from drsr_zipline.batch.child.parameter_use import unread_parameters
from drsr_zipline.batch.child.rehearsal import rehearse
from drsr_zipline.batch.child.watcher import Watcher
from drsr_zipline.batch.child.zipline_run import describe_error, run_zipline
from drsr_zipline.batch.job_folder import JobFolder
from drsr_zipline.batch.runner import Job
from drsr_zipline.trading.startup import progress
from drsr_zipline.typing import Record

# Progress is written about once a month of the backtest. More often would be smoother, and slower.
_SESSIONS_BETWEEN_REPORTS = 25


def perform(job: Job, folder: JobFolder) -> Record:
    """Run the job, leave zipline's frame in the folder, and return the other fields of its `JobResult`."""
    folder.algorithm.write_bytes(job.source)

    # The algorithm may import modules that lie beside its file. They come last, so as to shadow no package.
    sys.path.append(str(job.path.parent))

    # The reason for a crash quotes the last output, which should not be zipline's note on the benchmark.
    logging.getLogger("zipline.data.benchmarks").setLevel(logging.WARNING)

    if job.rehearsals:
        return {"refusal": rehearse(job, folder)}
    return _backtest(job, folder)


def _backtest(job: Job, folder: JobFolder) -> Record:
    """Run the backtest. Return why it failed, or else what it read and which parameters it did not."""
    progress.listener = _ProgressWriter(folder.progress)
    watcher = Watcher(job.source, scratch=folder.path, home=Path(job.home))
    try:
        run_zipline(job, folder, on_session=_track_progress)
    except (Exception, SystemExit) as error:
        return {"reason": describe_error(error, job, folder)}
    return {"unread": unread_parameters(job.parameters), "inputs": watcher.finish()}


def _track_progress() -> None:
    """Have the running algorithm report its progress, even one that does not use this package."""
    progress.track(get_algo_instance())


class _ProgressWriter:
    """A listener to `progress` that writes it to a file, for the runner to show."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._last_reported = -_SESSIONS_BETWEEN_REPORTS  # so that the first session is reported

    def __call__(self, label: str, done: int, total: int) -> None:
        sessions_since = done - self._last_reported
        has_restarted = sessions_since < 0  # the replay of a baseline counts from the start again
        if has_restarted or sessions_since >= _SESSIONS_BETWEEN_REPORTS or done == total:
            self._last_reported = done
            # The runner shows the job's own label, so only a baseline's is worth adding.
            text = f"{label} {done / total:.0%}".removeprefix("Backtest ")
            self._path.write_text(text, "utf-8")
