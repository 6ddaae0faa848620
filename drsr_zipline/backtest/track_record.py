"""What an engine carries from one decision to the next: the state, and the returns earned since."""

from collections.abc import Hashable
from typing import Any

import pandas as pd

from drsr_zipline.console import logger
from drsr_zipline.decision.policy import Policy
from drsr_zipline.decision.record import Decision
from drsr_zipline.decision.state import State
from drsr_zipline.errors import DRSRError
from drsr_zipline.inputs.dates import row_name
from drsr_zipline.typing import Status

_ROUTINE: tuple[Status, ...] = ("optimal", "unchanged")
_LASTING: tuple[Status, ...] = ("warmup", "empty", "unproven")  # these come in runs, and one warning will do


class TrackRecord:
    """Both engines decide through one of these, so that calibration learns the same from each.

    Returns count from the first solve that has a limit on risk or a calibrated radius. The `lag` rows from
    then until the first fill are spent in cash, so they are compounded into the row after them.
    """

    def __init__(self, lag: int) -> None:
        self.state = State()
        self._earned: dict[Hashable, float] = {}
        self._rows_until_first_fill = lag
        self._growth = 1.0  # over the rows that have yet to be recorded

    @property
    def needs_returns(self) -> bool:
        """Whether a limit on risk, or a calibrated radius, needs the portfolio's returns."""
        return bool(self.state.limits)

    @property
    def awaits_first_fill(self) -> bool:
        return self.needs_returns and self._rows_until_first_fill > 0

    def earn(self, row: Hashable, earned: float) -> None:
        """Record the portfolio's return on one row."""
        if not self.needs_returns:
            return
        self._growth *= 1 + earned
        if self._rows_until_first_fill:
            self._rows_until_first_fill -= 1
        else:
            self._earned[row] = self._growth - 1
            self._growth = 1.0

    def decide(self, policy: Policy, returns: pd.DataFrame, **inputs: Any) -> Decision:
        """Have the policy decide, from the state and the returns so far. An error is given its date."""
        try:
            decision = policy.decide(returns, realised=self._earned, state=self.state, **inputs)
        except DRSRError as error:
            raise type(error)(f"On {row_name(returns.index[-1])}: {error}") from error
        self.state = decision.state
        self._earned = {}
        return decision


def log_status(name: str, date: object, decision: Decision, previous_status: Status | None) -> None:
    """Warn of a decision that was not a plain solve."""
    status = decision.status
    is_repeat = status == previous_status and status in _LASTING
    if status not in _ROUTINE and not is_repeat:
        logger.warning("%s on %s: %s (%s)", name, row_name(date), status, decision.note)
