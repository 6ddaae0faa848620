"""The progress of many runs on standard error: a line as each ends and, on a terminal, a bar."""

import sys

from tqdm import tqdm

from drsr_zipline.console import printable


def note(text: str) -> None:
    """Print a line without breaking the bar."""
    tqdm.write(printable(text), file=sys.stderr)


class Tally:
    """Counts finished runs, in a `with` block."""

    def __init__(self, total: int) -> None:
        self._total, self._done = total, 0
        layout = "{n}/{total} |{bar:12}| {elapsed} {desc}"
        self._bar = tqdm(total=total, bar_format=layout, leave=False, disable=None, dynamic_ncols=True)

    def __enter__(self) -> "Tally":
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def waiting(self, state: str) -> None:
        self._bar.set_description_str(printable(state))

    def finished(self, label: str, reason: str) -> None:
        """`reason` is empty if the run succeeded."""
        self._done += 1
        self._bar.update()
        note(f"[{self._done}/{self._total}] {label} " + (f"failed. {reason}" if reason else "done"))
