"""One date's solve in a backtest, under the user's policies for when it goes wrong."""

import copy
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..console import quiet
from ..errors import InfeasibleError, InputError, MissingForecastError, SolverError
from .snapshots import remembering


def check_policies(on_infeasible: str, on_failure: str) -> None:
    if on_infeasible not in ("hold", "relax", "raise"):
        raise InputError(f"on_infeasible must be 'hold', 'relax' or 'raise', not {on_infeasible!r}.")
    if on_failure not in ("hold", "raise"):
        raise InputError(f"on_failure must be 'hold' or 'raise', not {on_failure!r}.")


def row_name(label: Any) -> str:
    """A row's date or number, for a message."""
    return f"row {label}" if isinstance(label, int | np.integer) else str(label).removesuffix(" 00:00:00")


def solve(
    optimizer: Any, returns: pd.DataFrame, *, on_infeasible: str, on_failure: str, **options: Any
) -> tuple[Any, str, str]:
    """The solution (None to hold), the status and the reason. A wrong configuration always raises."""
    options["relax"] = on_infeasible == "relax"
    try:
        solution = optimizer.solve(returns, **options)
    except (InfeasibleError, SolverError, InputError) as error:
        infeasible = isinstance(error, InfeasibleError)
        if isinstance(error, InputError):
            _check_configuration(copy.copy(optimizer), returns, options)
        if (on_infeasible if infeasible else on_failure) == "raise":
            raise type(error)(f"On {row_name(returns.index[-1])}: {error}") from error
        return None, "infeasible" if infeasible else "failed", str(error)
    reason = " ".join(filter(None, [solution.relaxed, *getattr(solution, "warnings", {}).values()]))
    return solution, "relaxed" if solution.relaxed else "optimal", reason


def _check_configuration(optimizer: Any, returns: pd.DataFrame, options: dict[str, Any]) -> None:
    """Let an InputError through if it comes on harmless returns too: then the data is not to blame."""
    harmless = np.random.default_rng(0).uniform(-0.005, 0.005, returns.shape)
    with quiet(), remembering(), suppress(InfeasibleError, MissingForecastError, SolverError):
        optimizer.solve(pd.DataFrame(harmless, index=returns.index, columns=returns.columns), **options)
