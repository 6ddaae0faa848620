"""The record of one decision."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from drsr_zipline.decision.state import State
from drsr_zipline.typing import Status
from drsr_zipline.warning import WarningMessage


@dataclass(frozen=True, eq=False)
class Decision:
    """What was decided at one close, and why.

    Attributes
    ----------
    date
        The label of the last row of the returns.
    assets
        The assets that had a usable window.
    status
        "optimal", "unproven", "relaxed", "infeasible", "failed", "warmup", "empty" or "unchanged".
    note
        The reason for that status, any asset that was left out, repaired or halted, and any warning.
    weights
        What to hold, by ticker, as shares of the whole account. With no solution these are the holdings, less
        those that must be sold.
    solution
        The optimizer's, or None. It is about the account without any halted holding that has no window.
    state
        What to pass to the next decision.
    window
        The returns of `assets`, with their gaps filled. The solve drops any that is halted and not held.
    reason, asset_notes, warnings
        The three parts of `note`. The solve's own warnings are in `reason`, and in the solution.
    """

    date: Any
    assets: tuple[Hashable, ...]
    status: Status
    note: str
    weights: pd.Series = field(repr=False)
    state: State = field(repr=False)
    solution: Any = field(default=None, repr=False)  # a user's optimizer may give its own kind
    window: pd.DataFrame | None = field(default=None, repr=False)
    reason: str = field(default="", repr=False)
    asset_notes: tuple[str, ...] = field(default=(), repr=False)
    warnings: tuple[WarningMessage, ...] = field(default=(), repr=False)

    @staticmethod
    def idle(date: object, status: Status, reason: str, *, holdings: pd.Series, state: State) -> "Decision":
        """Return a decision to keep the holdings, made without a look at any window."""
        return Decision(date, (), status, note=reason, weights=holdings, state=state, reason=reason)

    def with_asset_notes(self, notes: tuple[str, ...]) -> "Decision":
        """Return the decision with further notes, on assets that the caller itself left out."""
        if not notes:
            return self
        asset_notes = (*notes, *self.asset_notes)
        return replace(self, asset_notes=asset_notes, note=join_note(self.reason, asset_notes, self.warnings))

    def with_warnings(self, warnings: Iterable[WarningMessage]) -> "Decision":
        """Return the decision with these warnings in place of its own, in its note too."""
        warnings = tuple(warnings)
        if warnings == self.warnings:
            return self
        return replace(self, warnings=warnings, note=join_note(self.reason, self.asset_notes, warnings))


def join_note(reason: str, asset_notes: Iterable[str], warnings: Iterable[WarningMessage]) -> str:
    """Return a decision's note, from its three parts."""
    parts = [reason, *asset_notes, *(warning.text for warning in warnings)]
    return "; ".join(part for part in parts if part)
