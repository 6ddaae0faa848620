"""A deadline that the solve methods watch, so that a search can stop within one long convex solve."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

# Each thread has its own value, so the deadline of one solve does not stop another.
_deadline = ContextVar("deadline", default=math.inf)


class _OutOfTimeError(Exception):
    """Raised by `check_time`, and caught only by `stopping_at`."""


@contextmanager
def stopping_at(deadline: float) -> Iterator[None]:
    """Leave the block at the first `check_time` after the deadline, a value of `time.monotonic`."""
    token = _deadline.set(deadline)
    try:
        with suppress(_OutOfTimeError):
            yield
    finally:
        _deadline.reset(token)


def check_time() -> float:
    """Return the seconds that are left, or leave the enclosing `stopping_at` if there are none."""
    seconds_left = _deadline.get() - time.monotonic()
    if seconds_left <= 0:
        raise _OutOfTimeError
    return seconds_left
