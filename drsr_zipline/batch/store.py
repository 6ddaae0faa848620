"""The finished runs of sweeps, a JSON file each.

A file is named by a digest of all that was known before the run: the algorithm, its parameters, the dates,
the capital and `inputs.environment`. What only the run could tell, the other files and packages that it
read, is inside, and is checked before the run is used again.

A file holds `format`, `checksum` (of the rest) and `run`, which has `key`, `inputs` and `trial`.
"""

import hashlib
import json
from pathlib import Path

from drsr_zipline.batch.runner import Job
from drsr_zipline.data.files import replace_file
from drsr_zipline.errors import InputError
from drsr_zipline.typing import Record

FORMAT = 1


def key(job: Job, environment: Record) -> str:
    """The name under which a job's results are saved."""
    run = job.settings
    return _digest(
        [
            [str(job.path.parent), hashlib.sha256(job.source).hexdigest(), job.parameters, job.capital],
            [run.bundle, run.calendar, str(run.start.date()), str(run.end.date())],
            environment,
        ]
    )


def save(folder: Path, key: str, run: Record) -> None:
    """Write a run completely or not at all."""
    run = run | {"key": key}
    text = json.dumps({"format": FORMAT, "checksum": _digest(run), "run": run}, allow_nan=False)
    replace_file(folder / f"{key}.json", f"{text}\n".encode())


def load(folder: Path, key: str) -> Record | None:
    """The run saved under `key`, if any. Raises `InputError` if its file cannot be used."""
    path = folder / f"{key}.json"
    try:
        stored = json.loads(path.read_bytes())
        newer = stored["format"] > FORMAT
        sound = newer or (stored["checksum"] == _digest(stored["run"]) and stored["run"]["key"] == key)
    except FileNotFoundError:
        return None
    except (OSError, ValueError, LookupError, TypeError):
        sound = False
    if not sound:
        raise InputError(f"{path} is damaged")
    if newer:
        raise InputError(f"{path} has format {stored['format']}, and this release reads up to {FORMAT}")
    return stored["run"]


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
