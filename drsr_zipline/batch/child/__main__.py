"""The start of a job's process. Its one argument is the job's folder."""

import json
import os
import pickle
import shutil
import signal
import sys
import threading
from pathlib import Path

from drsr_zipline.batch.job_folder import JobFolder

_STANDARD_INPUT = 0


def main(folder: JobFolder) -> None:
    """Perform the job that is in the folder, and write its outcome there."""
    # Standard input is a pipe from the parent, which writes nothing to it. A thread watches for its end.
    parent_pipe = os.dup(_STANDARD_INPUT)
    threading.Thread(target=_end_with_parent, args=(parent_pipe, folder), daemon=True).start()

    # An algorithm that asks for input must not wait for ever on that pipe.
    os.dup2(os.open(os.devnull, os.O_RDONLY), _STANDARD_INPUT)

    # Importing zipline takes seconds, so it waits until the parent is being watched.
    from drsr_zipline.batch.child.perform import perform

    job = pickle.loads(folder.job.read_bytes())
    outcome_fields = perform(job, folder)
    folder.outcome.write_text(json.dumps(outcome_fields))


def _end_with_parent(parent_pipe: int, folder: JobFolder) -> None:
    """Wait until the parent has gone, then clear up and end this process and all that it has started."""
    os.read(parent_pipe, 1)
    shutil.rmtree(folder.path, ignore_errors=True)
    if hasattr(os, "killpg"):  # Windows has no process groups
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


if __name__ == "__main__":
    main(JobFolder(Path(sys.argv[1])))
