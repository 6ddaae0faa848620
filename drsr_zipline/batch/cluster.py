"""Run a sweep's jobs on an existing Dask cluster. A worker starts the same child process as a local run."""

import dataclasses
import gc
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from drsr_zipline.batch import fingerprints
from drsr_zipline.batch.runner import PAUSE, Job, Outcome, run_one
from drsr_zipline.batch.tally import note
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.ingestions import find_ingestion
from drsr_zipline.data.files import zipline_root
from drsr_zipline.errors import DRSRError, InputError
from drsr_zipline.typing import Record

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 300  # for another worker, once the last has gone
_GONE = "The Dask scheduler went away. Finished runs are saved: run the command again."
_REMEDY = (
    "Give each worker the same packages and a copy of this machine's zipline folder, "
    "and point its ZIPLINE_ROOT at that."
)


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """A Dask client of the scheduler at `address`."""
    if not address.strip():
        raise InputError("--scheduler is empty. Give the address that `dask scheduler` prints.")
    try:
        from distributed import Client
        from distributed.comm import CommClosedError
    except ImportError:
        raise InputError("--scheduler needs Dask. Run: pip install 'dask[distributed]'") from None
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a lost link as a traceback
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        client, cause = None, str(error)
    if client is None:
        gc.collect()  # left until exit, the half-made client would hang and then print a traceback
        raise InputError(
            f"No Dask scheduler answers at {address!r} ({cause}). Start one with `dask scheduler` and give "
            "the address that it prints, or leave out --scheduler to use this machine."
        )
    try:
        yield client
    except (CommClosedError, ConnectionError, TimeoutError) as error:
        raise DRSRError(_GONE) from error
    finally:
        client.close()


def run_all(
    client: "Client",
    jobs: Mapping[str, Job],
    environment: Record,
    condense: Callable[[Outcome], Record],
    finished: Callable[[str, Record], None],
    waiting: Callable[[str], None],
) -> None:
    """Run jobs on workers that match `environment`. `finished` is given what `condense` made there of each.

    Dask gives the job of a worker that dies to another.
    """
    bundle = next(iter(jobs.values())).settings.bundle
    _check_dask(client)
    answers = client.run(_mismatch, bundle, environment, on_error="return")
    if faults := [f"Worker {worker}: {fault}." for worker, fault in answers.items() if fault]:
        raise InputError("\n".join([*faults, _REMEDY]))

    pending = {
        label: client.submit(_backtest, job, environment, condense, pure=False) for label, job in jobs.items()
    }
    workers: set[str] | None = None
    looked, last_seen = 0.0, math.inf
    while pending:
        time.sleep(PAUSE)
        if client.status != "running":
            raise DRSRError(_GONE)
        for label, future in list(pending.items()):
            if future.status not in ("finished", "error", "cancelled"):
                continue
            try:
                run = future.result(timeout=_CONNECT_SECONDS)
            except TimeoutError:  # its worker died with the result, and another is making it again
                continue
            except Exception as error:
                run = {"reason": f"The cluster could not run it. {type(error).__name__}: {error}"}
            del pending[label]
            finished(label, run)
        if time.monotonic() > looked + 2 and client.status == "running":
            before, workers, looked = workers, set(client.nthreads()), time.monotonic()
            if before is not None and workers - before:
                _check_dask(client)
            if workers:
                last_seen = looked
            elif looked > last_seen + _PATIENCE_SECONDS:
                raise DRSRError(
                    f"Every worker has been gone for {_PATIENCE_SECONDS} s: see their logs. "
                    "Finished runs are saved: run the command again."
                )
            elif before != workers:
                note("The cluster has no workers. Waiting for one; Ctrl-C stops, and keeps finished runs.")
        waiting(f"workers: {len(workers or ())}")


def _check_dask(client: "Client") -> None:
    """Refuse another version of Dask. Such a worker answers a plain call, and dies on its first task."""
    found: Any = client.get_versions()
    ours = found["client"]["packages"]
    nodes = {"The scheduler": found["scheduler"]} | {
        f"Worker {a}": each for a, each in found["workers"].items()
    }
    faults = [
        f"{node} has {package} {version}, and this machine has {ours[package]}."
        for node, versions in nodes.items()
        for package in ("dask", "distributed")
        if (version := versions.get("packages", {}).get(package)) != ours[package]
    ]
    if faults:
        raise InputError("\n".join([*faults, "Install the same version of Dask everywhere."]))


def _mismatch(bundle: str, environment: Record) -> str:
    """On a worker: how its data or software differs from the client's, if it does."""
    if (ingestion := find_ingestion(bundle)) is None:
        return f"it has no bundle {bundle!r} in {zipline_root()}"
    own = fingerprints.environment(ingestion)
    differing = [name for name in environment if own.get(name) != environment[name]]
    return f"it differs from this machine in {', '.join(differing)}" if differing else ""


def _backtest(job: Job, environment: Record, condense: Callable[[Outcome], Record]) -> Record:
    """On a worker: one run. It checks again, since a worker may join, or ingest, during a sweep."""
    from distributed import get_worker

    worker, bundle = get_worker(), job.settings.bundle
    ingestion = find_ingestion(bundle)
    if (fault := _mismatch(bundle, environment)) or ingestion is None:
        return {"reason": f"Worker {worker.address}: {fault}. {_REMEDY}"}
    benchmark = ingestion / registry.BENCHMARK if job.settings.benchmark else None
    settings = dataclasses.replace(job.settings, ingestion=ingestion, benchmark=benchmark)
    task = worker.state.tasks[worker.get_current_task()]

    def abandoned() -> bool:  # Dask cannot stop a task that has begun: it only marks it
        return task.state == "cancelled" or worker.status.name in ("closing", "closed")

    return condense(run_one(dataclasses.replace(job, settings=settings), abandoned))
