"""A job as a `zipline run` command within this process, and what to say when that fails."""

import traceback
from collections.abc import Callable

import click
from zipline.data.bundles import from_bundle_ingest_dirname
from zipline.finance import metrics

from drsr_zipline.batch.child.parameter_use import watch_parameters
from drsr_zipline.batch.job_folder import JobFolder
from drsr_zipline.batch.runner import Job
from drsr_zipline.engine.internals import load_zipline_command

_METRICS_SET = "drsr-runner"

# Loaded now, so that its files are not among those that a run is seen to open.
_zipline_command = load_zipline_command()


class _SessionHook:
    """A zipline metric that measures nothing. A metric is zipline's one way to hook into any algorithm."""

    def __init__(self, on_session: Callable[[], None]) -> None:
        self._on_session = on_session

    def start_of_session(self, *arguments: object) -> None:
        """Call the hook. zipline calls this method of each metric as a session starts."""
        self._on_session()


def run_zipline(job: Job, folder: JobFolder, on_session: Callable[[], None]) -> None:
    """Backtest the folder's algorithm as the job says, and leave zipline's frame in the folder.

    `on_session` is called as each session starts. Whatever it or the algorithm raises is passed on.
    """
    _register_metrics_set(on_session)
    watch_parameters()
    # Outside its standalone mode, click raises errors rather than printing them and exiting.
    _zipline_command.main(_command_arguments(job, folder), prog_name="zipline", standalone_mode=False)


def _register_metrics_set(on_session: Callable[[], None]) -> None:
    """Register zipline's default metrics and the hook, in place of the set of any earlier run."""
    if _METRICS_SET in metrics.metrics_sets:
        metrics.unregister(_METRICS_SET)
    metrics.register(_METRICS_SET, lambda: metrics.load("default") | {_SessionHook(on_session)})


def _command_arguments(job: Job, folder: JobFolder) -> list[str]:
    """Return what follows `zipline` on the command line that runs the job."""
    settings = job.settings
    parameter_flags = [f"-x{name}={value}" for name, value in job.parameters.items()]
    # Naming the ingestion keeps every run on the same prices, even if the bundle is ingested again meanwhile.
    ingested_at = from_bundle_ingest_dirname(settings.ingestion.name)
    benchmark_flag = f"--benchmark-file={settings.benchmark}" if settings.benchmark else "--no-benchmark"
    return [
        *parameter_flags,
        "run",
        f"--algofile={folder.algorithm}",
        f"--output={folder.results}",
        f"--bundle={settings.bundle}",
        f"--bundle-timestamp={ingested_at.isoformat()}",
        f"--trading-calendar={settings.calendar}",
        f"--start={settings.start.date()}",
        f"--end={settings.end.date()}",
        f"--capital-base={job.capital}",
        f"--metrics-set={_METRICS_SET}",
        benchmark_flag,
    ]


def describe_error(error: BaseException, job: Job, folder: JobFolder) -> str:
    """Return what `run_zipline` raised in a sentence, with the line of the algorithm at which it arose."""
    # click turns the end of input, which an algorithm meets if it calls `input`, into a bare `Abort`.
    if isinstance(error, click.Abort) and error.__cause__:
        error = error.__cause__
    if isinstance(error, click.ClickException):
        return error.format_message()

    algorithm_file = str(folder.algorithm)
    if isinstance(error, SyntaxError) and error.filename == algorithm_file:
        # The file never ran, so it is in no traceback. The error's full text would name the temporary copy.
        message = error.msg
        line_numbers = [error.lineno]
    else:
        message = str(error)
        frames = traceback.extract_tb(error.__traceback__)
        line_numbers = [frame.lineno for frame in frames if frame.filename == algorithm_file]

    description = f"{type(error).__name__}: {message}".removesuffix(": ")
    if line_numbers:
        description += f" ({job.path.name}, line {line_numbers[-1]})"
    return description
