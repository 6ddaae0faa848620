"""The progress of many runs on standard error: a line as each ends and, on a terminal, a bar."""

import sys

from tqdm import tqdm

from drsr_zipline.console import printable

_BAR_FORMAT = "{n}/{total} |{bar:12}| {elapsed} {desc}"


def print_note(text: str) -> None:
    """Print a line without breaking the bar."""
    tqdm.write(printable(text), file=sys.stderr)


class Tally:
    """The count of finished runs. Use it in a `with` block, which removes the bar at its end."""

    def __init__(self, total: int) -> None:
        self._total = total
        self._done = 0  # a bar that is not shown does not count
        self._bar = tqdm(
            total=total,
            bar_format=_BAR_FORMAT,
            leave=False,
            disable=None,  # tqdm's word for showing it only on a terminal
            dynamic_ncols=True,
        )

    def __enter__(self) -> "Tally":
        return self

    def __exit__(self, *error: object) -> None:
        self._bar.close()

    def show_state(self, state: str) -> None:
        """Show, beside the bar, the state of the runs that have not finished."""
        self._bar.set_description_str(printable(state))

    def count_run(self, label: str, reason: str) -> None:
        """Count a run, and print how it ended. `reason` is why it failed, or empty if it succeeded."""
        self._done += 1
        self._bar.update()
        ending = f"failed. {reason}" if reason else "done"
        print_note(f"[{self._done}/{self._total}] {label} {ending}")
