"""Run a strategy over a grid, using the runs already saved and saving each new one."""

import dataclasses
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path

from drsr_zipline.batch import cluster, fingerprints, runner, store
from drsr_zipline.batch.grid import combinations, each_value
from drsr_zipline.batch.runner import Job, Outcome
from drsr_zipline.batch.tally import Tally, note
from drsr_zipline.errors import InputError
from drsr_zipline.report.sweep import trial
from drsr_zipline.typing import Record


def run_grid(
    job: Job, grid: Mapping[str, Sequence[str]], folder: Path, at_once: int | None, scheduler: str | None
) -> tuple[Record, dict[str, str]]:
    """By label, the trial of each combination that finished, and why each other did not."""
    _check_store(folder)
    shared = {"baselines": "false"} | job.parameters  # a sweep shows none, and they nearly double the work
    jobs = {
        label: dataclasses.replace(job, parameters=shared | values)
        for label, values in combinations(grid).items()
    }
    environment = fingerprints.environment(job.settings.ingestion)
    keys = {label: store.key(each, environment) for label, each in jobs.items()}
    runs = _saved(folder, keys)
    failures = {}
    if missing := {label: each for label, each in jobs.items() if label not in runs}:
        with nullcontext() if scheduler is None else cluster.connect(scheduler) as client:
            rehearsal = dataclasses.replace(job, parameters=shared, rehearsals=each_value(grid))
            if refusal := runner.run_one(rehearsal).refusal:
                raise InputError(refusal)
            with Tally(len(missing)) as tally:

                def finished(label: str, run: Record) -> None:
                    _check_software(environment)
                    if reason := run.get("reason") or _differing(run):
                        failures[label] = reason
                    else:
                        runs[label] = run
                        _save(folder, keys[label], run)
                    tally.finished(label, reason)

                if client is None:
                    runner.run_all(
                        missing,
                        at_once,
                        lambda label, outcome: finished(label, _condense(outcome)),
                        tally.waiting,
                    )
                else:
                    cluster.run_all(client, missing, environment, _condense, finished, tally.waiting)
        # An edit halfway through would otherwise put two strategies into one table.
        failures |= {label: reason for label, run in runs.items() if (reason := _differing(run))}
    return {label: run["trial"] for label, run in runs.items() if label not in failures}, failures


def _condense(outcome: Outcome) -> Record:
    """An outcome in plain values, as it is sent from a worker and saved."""
    if outcome.perf is None:
        return {"reason": outcome.reason}
    try:
        return {"inputs": outcome.inputs, "trial": trial(outcome.perf)}
    except InputError as error:
        return {"reason": error.message}


def _saved(folder: Path, keys: Mapping[str, str]) -> dict[str, Record]:
    runs, stale = {}, set()
    for label, key in keys.items():
        try:
            run = store.load(folder, key)
        except InputError as error:
            note(f"{error.message}, so {label} is run again.")
            continue
        if run is not None and (changed := fingerprints.changed(run["inputs"])):
            stale.update(changed)
        elif run is not None:
            runs[label] = run
    if stale:
        note(f"Changed since runs were saved, so those are run again: {', '.join(sorted(stale))}.")
    note(f"Runs: {len(keys):,}, of which {len(runs):,} are already saved in {folder}.")
    return runs


def _differing(run: Record) -> str:
    if not (changed := fingerprints.changed(run["inputs"])):
        return ""
    return (
        f"What it read is not what this machine has now: {', '.join(changed)}. "
        "Run the sweep again, with the same files and packages on any workers."
    )


def _check_software(environment: Record) -> None:
    if changed := [name for name, value in fingerprints.software().items() if value != environment[name]]:
        raise InputError(f"Changed during the sweep: {', '.join(changed)}. Run the command again.")


def _save(folder: Path, key: str, run: Record) -> None:
    try:
        store.save(folder, key, run)
    except (OSError, ValueError) as error:
        note(f"The run is in the table, but could not be saved in {folder}: {error}")


def _check_store(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"Cannot save runs in {folder}: {error.strerror}. Give another --store.") from error
