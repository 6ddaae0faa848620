"""A sweep's jobs on an existing Dask cluster. A worker starts the same child process as a local run does.

Dask is optional, so it is imported only within the functions that need it.
"""

import gc
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from drsr_zipline.batch import fingerprints
from drsr_zipline.batch.runner import POLL_SECONDS, Job, JobResult, run_one
from drsr_zipline.batch.tally import print_note
from drsr_zipline.data.bundles import registry
from drsr_zipline.data.bundles.ingestions import find_ingestion
from drsr_zipline.data.files import zipline_root
from drsr_zipline.errors import DRSRError, InputError
from drsr_zipline.typing import Record

if TYPE_CHECKING:
    from distributed import Client, Future

# The wait for the scheduler to answer, or for a finished result. A longer one delays a bad address's error.
_CONNECT_SECONDS = 10

# The time between counts of the workers. Each is a call to the scheduler, so it is not made at every poll.
_COUNT_WORKERS_SECONDS = 2

# The wait for another worker once the last has gone. It gives a cluster time to replace one.
_NO_WORKERS_SECONDS = 300

_SCHEDULER_GONE = "The Dask scheduler went away. Finished runs are saved: run the command again."
_HOW_TO_MATCH = (
    "Give each worker the same packages and a copy of this machine's zipline folder, "
    "and point its ZIPLINE_ROOT at that."
)


@contextmanager
def connect(address: str) -> Iterator["Client"]:
    """Yield a client of the Dask scheduler at `address`, and close it afterwards."""
    if not address.strip():
        raise InputError("--scheduler is empty. Give the address that `dask scheduler` prints.")
    try:
        import distributed.comm
    except ImportError:
        raise InputError("--scheduler needs Dask. Run: pip install 'dask[distributed]'") from None

    # Dask logs a lost link as a traceback, where the user is to get one sentence.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)

    client = _open_client(address)
    try:
        yield client
    except (distributed.comm.CommClosedError, ConnectionError, TimeoutError) as error:
        raise DRSRError(_SCHEDULER_GONE) from error
    finally:
        client.close()


def _open_client(address: str) -> "Client":
    """Return a connected client, or raise if no scheduler answers."""
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        cause = str(error)

    # Left until exit, the half-made client would hang and then print a traceback. It can be collected only
    # out here, where the error no longer refers to it.
    gc.collect()
    raise InputError(
        f"No Dask scheduler answers at {address!r} ({cause}). Start one with `dask scheduler` and give "
        "the address that it prints, or leave out --scheduler to use this machine."
    )


def run_all(
    client: "Client",
    jobs: Mapping[str, Job],
    environment: Record,
    condense: Callable[[JobResult], Record],
    on_finish: Callable[[str, Record], None],
    on_poll: Callable[[str], None],
) -> None:
    """Run jobs on the client's workers. Dask gives the job of a worker that dies to another.

    Parameters
    ----------
    jobs
        The jobs, by label. All use the same bundle.
    environment
        This machine's `fingerprints.describe_environment`, which every worker must share.
    condense
        Called on the worker, to make of each outcome the run that is sent back.
    on_finish
        Called with each label and its run, as the job ends.
    on_poll
        Called often, with a line on the state of the cluster.
    """
    bundle = next(iter(jobs.values())).settings.bundle
    _check_dask_versions(client)
    _check_workers_match(client, bundle, environment)

    # Without `pure=False`, Dask could serve an old result of the same job after a file of the user's changed.
    pending = {
        label: client.submit(_backtest, job, environment, condense, pure=False) for label, job in jobs.items()
    }
    workers = _WorkerMonitor(client)
    while pending:
        time.sleep(POLL_SECONDS)
        if client.status != "running":
            raise DRSRError(_SCHEDULER_GONE)

        for label, future in list(pending.items()):
            run = _fetch_run(future)
            if run is not None:
                del pending[label]
                on_finish(label, run)

        workers.check_if_due()
        on_poll(f"workers: {workers.count}")


def _fetch_run(future: "Future") -> Record | None:
    """Return a job's run, or None if it is not ready."""
    if future.status not in ("finished", "error", "cancelled"):
        return None
    try:
        return future.result(timeout=_CONNECT_SECONDS)
    except TimeoutError:  # its worker died with the result, and another is making it again
        return None
    except Exception as error:
        return {"reason": f"The cluster could not run it. {type(error).__name__}: {error}"}


class _WorkerMonitor:
    """A watch on the workers that join and leave a cluster during a sweep."""

    def __init__(self, client: "Client") -> None:
        self._client = client
        self._addresses: set[str] | None = None  # None until the first check
        self._checked_at = 0.0
        # A cluster that has never had a worker may be waiting in a queue for one, so it gets no deadline.
        self._deadline = math.inf

    @property
    def count(self) -> int:
        """The number of workers at the last check."""
        return len(self._addresses or ())

    def check_if_due(self) -> None:
        """Count the workers. Raise if a new one has another Dask, or if all have been gone for too long."""
        is_due = time.monotonic() > self._checked_at + _COUNT_WORKERS_SECONDS
        if not is_due or self._client.status != "running":
            return
        previous = self._addresses
        current = set(self._client.nthreads())
        self._addresses = current
        self._checked_at = time.monotonic()

        if previous is not None and current - previous:
            _check_dask_versions(self._client)

        if current:
            self._deadline = self._checked_at + _NO_WORKERS_SECONDS
        elif self._checked_at > self._deadline:
            raise DRSRError(
                f"Every worker has been gone for {_NO_WORKERS_SECONDS} s: see their logs. "
                "Finished runs are saved: run the command again."
            )
        elif current != previous:
            print_note("The cluster has no workers. Waiting for one; Ctrl-C stops, and keeps finished runs.")


def _check_dask_versions(client: "Client") -> None:
    """Raise if the scheduler or a worker has another version of Dask.

    Such a worker answers a plain call, and dies on its first task.
    """
    versions: Any = client.get_versions()
    local_packages = versions["client"]["packages"]
    nodes = {"The scheduler": versions["scheduler"]}
    for address, worker_versions in versions["workers"].items():
        nodes[f"Worker {address}"] = worker_versions

    faults = []
    for node, node_versions in nodes.items():
        for package in ("dask", "distributed"):
            version = node_versions.get("packages", {}).get(package)
            local_version = local_packages[package]
            if version != local_version:
                faults.append(f"{node} has {package} {version}, and this machine has {local_version}.")
    if faults:
        raise InputError("\n".join([*faults, "Install the same version of Dask everywhere."]))


def _check_workers_match(client: "Client", bundle: str, environment: Record) -> None:
    """Raise if any worker has other data or software than this machine, or fails when it is asked."""
    mismatches = client.run(_mismatch, bundle, environment, on_error="return")
    faults = [f"Worker {address}: {mismatch}." for address, mismatch in mismatches.items() if mismatch]
    if faults:
        raise InputError("\n".join([*faults, _HOW_TO_MATCH]))


# The rest runs on a worker. Do not rename these functions: Dask sends a function by its name, so a worker
# with an earlier release would fail to find it, and could not say how it differs.


def _mismatch(bundle: str, environment: Record) -> str:
    """Return how this worker's data or software differs from the client's `environment`, or ""."""
    ingestion = find_ingestion(bundle)
    if ingestion is None:
        return f"it has no bundle {bundle!r} in {zipline_root()}"
    worker_environment = fingerprints.describe_environment(ingestion)
    differing = [name for name in environment if worker_environment.get(name) != environment[name]]
    if differing:
        return f"it differs from this machine in {', '.join(differing)}"
    return ""


def _backtest(job: Job, environment: Record, condense: Callable[[JobResult], Record]) -> Record:
    """Run a job on this worker's copy of the bundle, and return what `condense` makes of its outcome."""
    from distributed import get_worker

    worker = get_worker()
    ingestion = find_ingestion(job.settings.bundle)

    # The client has checked the workers once, but one may join, or ingest again, during a sweep.
    mismatch = _mismatch(job.settings.bundle, environment)
    if mismatch or ingestion is None:
        return {"reason": f"Worker {worker.address}: {mismatch}. {_HOW_TO_MATCH}"}

    benchmark = ingestion / registry.BENCHMARK if job.settings.benchmark else None
    local_settings = replace(job.settings, ingestion=ingestion, benchmark=benchmark)
    task = worker.state.tasks[worker.get_current_task()]

    def is_abandoned() -> bool:
        # Dask cannot stop a task that has begun: it only marks it.
        return task.state == "cancelled" or worker.status.name in ("closing", "closed")

    outcome = run_one(replace(job, settings=local_settings), is_abandoned)
    return condense(outcome)
