"""Checks of the numbers and flags that users pass.

Each returns its value as a plain type, or raises an `InputError`. To Python a bool is an int, but True in
place of a single number is a slip, and is refused.
"""

import math

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.typing import Array


def check_number(
    value: object, name: str, least: float = -math.inf, most: float = math.inf, *, strict: bool = False
) -> float:
    """Return `value` as a float. Raise unless it is finite and in [least, most]; `strict` bars both ends."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}.")
    is_in_range = (least < value < most) if strict else (least <= value <= most)
    if not is_in_range:
        raise InputError(f"{name} must {_describe_range(least, most, strict)}, not {value:g}.")
    return float(value)


def _describe_range(least: float, most: float, strict: bool) -> str:
    """Return the words that follow "must" in the message for a number out of range."""
    if math.isinf(most):
        return f"be above {least:g}" if strict else f"be at least {least:g}"
    between = "strictly between" if strict else "between"
    return f"lie {between} {least:g} and {most:g}"


def check_count(value: object, name: str, least: int = 1) -> int:
    """Return `value` as an int. Raise unless it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_flag(value: object, name: str) -> bool:
    """Return `value` as a bool. Raise unless it is True or False, since text such as "no" would be true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_floats(values: object, name: str) -> Array:
    """Return `values` as an array of floats. Raise if one is missing or no number; infinities are allowed."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}).") from None
    if np.isnan(array).any():
        raise InputError(f"{name} holds a missing value (NaN or None). Give a number for each entry.")
    return array
