"""The process in which the runner makes one backtest. Its argument is a folder that holds the job."""

import json
import os
import pickle
import shutil
import signal
import sys
import threading
from pathlib import Path


def main(folder: Path) -> None:
    threading.Thread(target=_end_with_parent, args=(os.dup(0), folder), daemon=True).start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # an algorithm that asks for input must not wait for ever
    from drsr_zipline.batch.backtest import perform  # slow, so only now

    outcome = perform(pickle.loads((folder / "job").read_bytes()), folder)
    (folder / "outcome").write_text(json.dumps(outcome))


def _end_with_parent(pipe: int, folder: Path) -> None:
    os.read(pipe, 1)
    shutil.rmtree(folder, ignore_errors=True)
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(1)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
