"""Backtesting a strategy over a grid of parameters. Saved runs are used again, and each new one is saved.

A *run* here is a finished job in plain values, as a worker sends it and the store saves it. It has either the
`reason` for its failure, or its `trial`, which is what the sweep's report needs, and the `inputs` it read.
"""

import tempfile
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from drsr_zipline.batch import cluster, fingerprints, runner, store
from drsr_zipline.batch.grid import combinations, covering_combinations
from drsr_zipline.batch.runner import Job, JobResult
from drsr_zipline.batch.tally import Tally, print_note
from drsr_zipline.errors import InputError
from drsr_zipline.report.sweep import to_trial
from drsr_zipline.typing import Record

if TYPE_CHECKING:
    from distributed import Client

# A sweep shows no baselines, and they nearly double the work. `-x baselines=true` overrides this.
_DEFAULT_PARAMETERS = {"baselines": "false"}


class GridResults(NamedTuple):
    """The trial of each combination that finished, and why each other one did not. Both are by label."""

    trials: Record
    failures: dict[str, str]


def run_grid(
    job: Job, grid: Mapping[str, Sequence[str]], folder: Path, at_once: int | None, scheduler: str | None
) -> GridResults:
    """Backtest a job with each combination of the grid's values that has no saved run.

    Parameters
    ----------
    job
        The algorithm, and all that the runs share.
    grid
        The values of each parameter that varies.
    folder
        Where runs are saved.
    at_once
        How many runs this machine makes at a time. None means one for each core.
    scheduler
        The address of a Dask scheduler, or None to use this machine.
    """
    _check_writable(folder)
    base_job = replace(job, parameters=_DEFAULT_PARAMETERS | job.parameters)
    jobs = {
        label: replace(base_job, parameters=base_job.parameters | values)
        for label, values in combinations(grid).items()
    }
    sweep = _SweepRuns(jobs, folder, fingerprints.describe_environment(job.settings.ingestion))
    sweep.load_saved()

    if sweep.missing_jobs():
        # Connecting comes first, so that a wrong address is refused without waiting for the rehearsals.
        connection = nullcontext() if scheduler is None else cluster.connect(scheduler)
        with connection as client:
            _check_parameters(base_job, grid)
            sweep.run_missing(client, at_once)
        sweep.fail_stale_runs()
    return sweep.results()


class _SweepRuns:
    """The runs of one sweep, by label, as they are loaded or made."""

    def __init__(self, jobs: Mapping[str, Job], folder: Path, environment: Record) -> None:
        self._jobs = jobs
        self._folder = folder
        self._environment = environment
        self._keys = {label: store.compute_key(job, environment) for label, job in jobs.items()}
        self._runs: dict[str, Record] = {}
        self._failures: dict[str, str] = {}

    def load_saved(self) -> None:
        """Take each saved run that is intact and whose inputs have not changed, and say how many are."""
        all_changed = set()
        for label, key in self._keys.items():
            try:
                run = store.load(self._folder, key)
            except InputError as error:
                print_note(f"{error.message}, so {label} is run again.")
                continue
            if run is None:
                continue
            changed = fingerprints.changed_inputs(run["inputs"])
            if changed:
                all_changed.update(changed)
            else:
                self._runs[label] = run

        if all_changed:
            print_note(
                f"Changed since runs were saved, so those are run again: {', '.join(sorted(all_changed))}."
            )
        print_note(
            f"Runs: {len(self._jobs):,}, of which {len(self._runs):,} are already saved in {self._folder}."
        )

    def missing_jobs(self) -> dict[str, Job]:
        """Return the jobs that have no run yet."""
        return {label: job for label, job in self._jobs.items() if label not in self._runs}

    def run_missing(self, client: "Client | None", at_once: int | None) -> None:
        """Make and save the missing runs, on the client's cluster or else on this machine."""
        jobs = self.missing_jobs()
        with Tally(len(jobs)) as tally:

            def on_run(label: str, run: Record) -> None:
                self._add(label, run)
                tally.count_run(label, self._failures.get(label, ""))

            def on_outcome(label: str, outcome: JobResult) -> None:
                on_run(label, _condense(outcome))

            if client is None:
                runner.run_all(jobs, at_once, on_finish=on_outcome, on_poll=tally.show_state)
            else:
                cluster.run_all(
                    client,
                    jobs,
                    self._environment,
                    condense=_condense,
                    on_finish=on_run,
                    on_poll=tally.show_state,
                )

    def fail_stale_runs(self) -> None:
        """Fail each run whose inputs have changed since it ran.

        Otherwise an edit during the sweep could put two versions of a strategy into one table.
        """
        for label, run in self._runs.items():
            reason = _why_stale(run)
            if reason:
                self._failures[label] = reason

    def results(self) -> GridResults:
        """Return the trials and the failures so far."""
        trials = {label: run["trial"] for label, run in self._runs.items() if label not in self._failures}
        return GridResults(trials, self._failures)

    def _add(self, label: str, run: Record) -> None:
        """Keep and save a run that has just ended, or else note why it failed."""
        _check_software_unchanged(self._environment)
        reason = run.get("reason") or _why_stale(run)
        if reason:
            self._failures[label] = reason
            return

        self._runs[label] = run
        try:
            store.save(self._folder, self._keys[label], run)
        except (OSError, ValueError) as error:
            print_note(f"The run is in the table, but could not be saved in {self._folder}: {error}")


def _condense(outcome: JobResult) -> Record:
    """Return an outcome as a run. On a cluster the worker does this, so that zipline's frame is not sent."""
    if outcome.perf is None:
        return {"reason": outcome.reason}
    try:
        return {"inputs": outcome.inputs, "trial": to_trial(outcome.perf)}
    except InputError as error:
        return {"reason": error.message}


def _why_stale(run: Record) -> str:
    """Return which of a run's inputs differ from this machine's, in a sentence, or "" if none does."""
    changed = fingerprints.changed_inputs(run["inputs"])
    if not changed:
        return ""
    return (
        f"What it read is not what this machine has now: {', '.join(changed)}. "
        "Run the sweep again, with the same files and packages on any workers."
    )


def _check_parameters(job: Job, grid: Mapping[str, Sequence[str]]) -> None:
    """Raise if the algorithm refuses one of the grid's values, or never reads one of the parameters."""
    rehearsal = replace(job, rehearsals=covering_combinations(grid))
    refusal = runner.run_one(rehearsal).refusal
    if refusal:
        raise InputError(refusal)


def _check_software_unchanged(environment: Record) -> None:
    """Raise if the software has changed since the keys were made: new runs would be saved under old keys."""
    changed = [name for name, value in fingerprints.describe_software().items() if value != environment[name]]
    if changed:
        raise InputError(f"Changed during the sweep: {', '.join(changed)}. Run the command again.")


def _check_writable(folder: Path) -> None:
    """Make the store's folder if need be, and raise if no file can be written there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot save runs in {folder}: {error.strerror}. Give another --store.") from error
