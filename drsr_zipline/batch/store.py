"""The finished runs of sweeps, a JSON file each.

A file is named by its key, a digest of all that was known before the run: the algorithm, its parameters, the
dates, the capital and the `fingerprints` of the data and software. The other files and packages that it read
are known only after the run. They are listed inside the file, and checked before the run is used again.

A file holds `format`, `run` and the `checksum` of the run. The run has `key`, `inputs` and `trial`.
"""

import hashlib
import json
from pathlib import Path

from drsr_zipline.batch.runner import Job
from drsr_zipline.data.files import replace_file
from drsr_zipline.errors import InputError
from drsr_zipline.typing import Record

FORMAT = 1

# Half of a SHA-256 makes a shorter file name, and its 128 bits still leave no chance of a collision.
_DIGEST_CHARACTERS = 32


def compute_key(job: Job, environment: Record) -> str:
    """Return the name under which a job's results are saved.

    Any change to these lists, even of their order, hides every run that users have saved.
    """
    settings = job.settings
    source_digest = hashlib.sha256(job.source).hexdigest()
    # The file's folder counts, since the algorithm can import modules from there. Its name does not.
    algorithm = [str(job.path.parent), source_digest, job.parameters, job.capital]
    market = [settings.bundle, settings.calendar, str(settings.start.date()), str(settings.end.date())]
    return _digest([algorithm, market, environment])


def save(folder: Path, key: str, run: Record) -> None:
    """Write a run under its key, completely or not at all."""
    # With the key inside, a file that was renamed or copied cannot pass for another run.
    keyed_run = run | {"key": key}
    content = {"format": FORMAT, "checksum": _digest(keyed_run), "run": keyed_run}
    text = json.dumps(content, allow_nan=False)
    replace_file(folder / f"{key}.json", f"{text}\n".encode())


def load(folder: Path, key: str) -> Record | None:
    """Return the run that is saved under a key, or None. Raise `InputError` if its file cannot be used."""
    path = folder / f"{key}.json"
    try:
        content = json.loads(path.read_bytes())
        # The format comes first, since a later one may have other fields or another checksum.
        if content["format"] > FORMAT:
            problem = f"has format {content['format']}, and this release reads up to {FORMAT}"
        elif _is_intact(content, key):
            return content["run"]
        else:
            problem = "is damaged"
    except FileNotFoundError:
        return None
    except (OSError, ValueError, LookupError, TypeError):
        problem = "is damaged"
    raise InputError(f"{path} {problem}")


def _is_intact(content: Record, key: str) -> bool:
    """Tell whether a file's content matches its checksum, and was saved under this key."""
    run = content["run"]
    return content["checksum"] == _digest(run) and run["key"] == key


def _digest(value: object) -> str:
    """Return a digest of plain values, which does not depend on the order of any dict's keys."""
    text = json.dumps(value, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_DIGEST_CHARACTERS]
