"""One date's solve in a backtest, under the user's policies for when it goes wrong."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from drsr_zipline.backtest.track_record import TrackRecord
from drsr_zipline.console import logger
from drsr_zipline.errors import InfeasibleError, InputError, SolverError, WindowError
from drsr_zipline.inputs.dates import row_name
from drsr_zipline.optimize.allocation import Allocation, Function
from drsr_zipline.optimize.objectives import ALPHA_OR_TARGET
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import OnFailure, OnInfeasible, OptimizerLike, SolutionLike, Status


class Outcome(NamedTuple):
    """How a decision went. With no solution, the positions are kept."""

    status: Status
    note: str = ""
    solution: SolutionLike | None = None

    def noting(self, notes: Iterable[str]) -> "Outcome":
        return self._replace(note="; ".join(filter(None, [self.note, *notes])))

    def log(self, name: str, date: object, before: str | None) -> None:
        """Warn of anything but a plain solve, and of a run of idle or unproven decisions once."""
        if self.status not in ("optimal", "unchanged") and not (
            self.status == before and before in ("warmup", "empty", "unproven")
        ):
            logger.warning("%s on %s: %s (%s)", name, row_name(date), self.status, self.note)


UNCHANGED = Outcome("unchanged", "the target function gave None")


@dataclass(frozen=True)
class Policies:
    on_infeasible: OnInfeasible
    on_failure: OnFailure

    def __post_init__(self) -> None:
        if self.on_infeasible not in ("hold", "relax", "raise"):
            raise InputError(f"on_infeasible must be 'hold', 'relax' or 'raise', not {self.on_infeasible!r}.")
        if self.on_failure not in ("hold", "raise"):
            raise InputError(f"on_failure must be 'hold' or 'raise', not {self.on_failure!r}.")

    def solve(
        self, optimizer: OptimizerLike, returns: pd.DataFrame, track: TrackRecord, **options: Any
    ) -> Outcome:
        """Solve, or say why not. A wrong configuration always raises."""
        options |= {"relax": self.on_infeasible == "relax", **track.options(optimizer, returns)}
        date = row_name(returns.index[-1])
        try:
            solution = optimizer.solve(returns, **options)
        except (InfeasibleError, SolverError, InputError) as error:
            infeasible = isinstance(error, InfeasibleError)
            if isinstance(error, InputError) and not isinstance(error, WindowError):
                raise type(error)(f"On {date}: {error}") from error
            if (self.on_infeasible if infeasible else self.on_failure) == "raise":
                raise type(error)(f"On {date}: {error}") from error
            return Outcome("infeasible" if infeasible else "failed", str(error))
        track.solved(solution, returns)
        note = " ".join(filter(None, [solution.relaxed, *getattr(solution, "warnings", {}).values()]))
        proven: Status = "optimal" if getattr(solution, "optimal", True) else "unproven"
        return Outcome("relaxed" if solution.relaxed else proven, note, solution)


def as_optimizer(given: Any, risk: ShortfallRisk | None = None) -> OptimizerLike | None:
    """An optimizer as it is, or one that calls a function of the window. None for anything else."""
    if isinstance(given, type):
        return None
    if callable(getattr(given, "solve", None)):
        return given
    return Function(given, risk) if callable(given) else None


def check_mandate(optimizer: OptimizerLike, alpha: object, target: object, constraints: object) -> None:
    """Refuse what the optimizer would have to ignore."""
    if alpha is not None and target is not None:
        raise InputError(ALPHA_OR_TARGET)
    if isinstance(optimizer, Allocation) and (target is not None or constraints):
        raise InputError(
            f"A target or constraints need an Optimizer, and {optimizer!r} would ignore them. "
            "To limit weights of your own, give an Optimizer, and the weights as `target`."
        )
