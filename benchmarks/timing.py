"""A stopwatch, a comparison of optima, and a row of the benchmark's table."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

AGREE = 1e-6  # two optimal values further apart than this are not the same answer
HEADER = "| Case | Ours | Baseline | Result | Target | Verdict | Notes |\n" + "| --- " * 7 + "|"


class Row(NamedTuple):
    """Times are in seconds. `met` is None for a figure with no target."""

    case: str
    ours: float | None
    baseline: float | None
    result: str
    target: str
    met: bool | None
    notes: str = ""

    def __str__(self) -> str:
        verdict = "" if self.met is None else "met" if self.met else "**missed**"
        cells = self.case, show(self.ours), show(self.baseline), self.result, self.target, verdict, self.notes
        return f"| {' | '.join(cells)} |"


def compare_optima(errors: Sequence[float], tolerance: float = AGREE) -> tuple[bool, str]:
    """Return whether no difference from the baseline's optimum is over the tolerance, and a note on it."""
    if not errors:
        return True, "optima not compared"
    largest = np.max(errors)  # unlike Python's `max`, it passes on a NaN
    if largest <= tolerance:
        return True, f"optima agree to {largest:.0e}"
    return False, f"optima DIFFER by {largest:.0e}"


def show(seconds: float | None) -> str:
    if seconds is None:
        return ""
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"


def timed(call: Callable[..., Any], *args: Any, **options: Any) -> tuple[Any, float]:
    """What the call returns, and the seconds that it took."""
    began = time.perf_counter()
    return call(*args, **options), time.perf_counter() - began
