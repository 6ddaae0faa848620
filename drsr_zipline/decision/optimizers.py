"""What a decision asks of an optimizer, which may be the user's own, and whose fault an error is."""

import inspect
import sys
import traceback
from typing import Any

import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.allocation import Function
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import OptimizerLike, SolutionLike

_SOLUTION_FIELDS = ("weights", "risk", "gap", "radius", "path", "relaxed")
_OR_A_FUNCTION = "Or give a plain function from a window to weights."


def as_optimizer(given: Any, risk: ShortfallRisk | None = None) -> OptimizerLike | None:
    """Return an optimizer as it is, one that calls a function of the window, or None for anything else."""
    if isinstance(given, type):
        return None
    if callable(getattr(given, "solve", None)):
        return given
    return Function(given, risk) if callable(given) else None


def call_solve(optimizer: OptimizerLike, window: pd.DataFrame, **arguments: Any) -> SolutionLike:
    """Return the optimizer's solution. Explain a `solve` that takes or gives something else than it must."""
    name = f"{type(optimizer).__name__}.solve"
    try:
        solution = optimizer.solve(window, **arguments)
    except TypeError:
        try:
            inspect.signature(optimizer.solve).bind(window, **arguments)
        except TypeError:
            raise InputError(
                f"{name} is called with the window and {', '.join(arguments)}, which it does not all take. "
                f"Give it **options. {_OR_A_FUNCTION}"
            ) from None
        raise  # the error is the method's own, and its traceback helps

    lacking = [field for field in _SOLUTION_FIELDS if not hasattr(solution, field)]
    if lacking:
        raise InputError(
            f"{name} gave a {type(solution).__name__}, which has no {', '.join(lacking)}. "
            f"Return a Solution, or an object with those attributes. {_OR_A_FUNCTION}"
        )
    return solution


def is_from_users_code(error: Exception) -> bool:
    """Tell whether an error out of `call_solve` was raised in, or came through, code that the user wrote.

    A `solve` of the user's that only hands its arguments on to one of ours does not count.
    """
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    from_solve_down = modules[modules.index(__name__) + 1 :]
    below_solve = from_solve_down[1:] or from_solve_down
    packages = {module.partition(".")[0] for module in below_solve}
    return bool(packages - {"drsr_zipline", *sys.stdlib_module_names})
