"""A short trial of a sweep's parameters, which finds a misspelt name or a bad value before any backtest."""

from contextlib import suppress
from dataclasses import replace

from drsr_zipline.batch import grid
from drsr_zipline.batch.child.parameter_use import unread_parameters
from drsr_zipline.batch.child.zipline_run import describe_error, run_zipline
from drsr_zipline.batch.job_folder import JobFolder
from drsr_zipline.batch.runner import Job
from drsr_zipline.errors import InputError


class _AllParametersRead(BaseException):
    """The signal that ends a rehearsal early. No `except Exception` in the algorithm can catch it."""


def rehearse(job: Job, folder: JobFolder) -> str:
    """Start the algorithm with each rehearsal's parameters. Return why the sweep should not run, or ""."""
    crashes = []
    for values in job.rehearsals:
        rehearsal = replace(job, parameters=job.parameters | values)
        try:
            _run_until_parameters_are_read(rehearsal, folder)
        except _AllParametersRead:
            continue
        except InputError as error:
            return f"With {grid.format_label(values)}: {describe_error(error, job, folder)}"
        except (Exception, SystemExit) as error:
            crashes.append(describe_error(error, job, folder))
            continue

        # The backtest ran to its end, so a parameter that is still unread will never be read.
        unread = unread_parameters(rehearsal.parameters)
        if unread:
            return (
                f"{job.path.name} never reads the parameter {unread[0]!r}, so it would change nothing. "
                "Check the spelling, and declare it with dz.parameters in initialize."
            )

    # A crash with only some of the values is left to fail those runs alone.
    if len(crashes) == len(job.rehearsals):
        return crashes[0]
    return ""


def _run_until_parameters_are_read(job: Job, folder: JobFolder) -> None:
    """Run a job, and raise `_AllParametersRead` as the first session starts with all its parameters read."""

    def stop_if_all_read() -> None:
        if not unread_parameters(job.parameters):
            raise _AllParametersRead

    # Most algorithms read their parameters in `initialize`, and a run of one day is quick to set up. An error
    # in it may be due to those dates, so only one in the whole run counts.
    last_day = replace(job.settings, start=job.settings.end)
    with suppress(Exception, SystemExit):
        run_zipline(replace(job, settings=last_day), folder, on_session=stop_if_all_read)
    run_zipline(job, folder, on_session=stop_if_all_read)
