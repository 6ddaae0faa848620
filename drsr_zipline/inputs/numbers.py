"""Checks of the numbers and flags that users pass."""

import math

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.typing import Array


def check_number(
    value: object, name: str, least: float = -math.inf, most: float = math.inf, *, strict: bool = False
) -> float:
    """`value` as a finite float in [least, most], or in (least, most) if `strict`."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        raise InputError(f"{name} must be a number, not {value!r}.")
    if not math.isfinite(value):
        raise InputError(f"{name} must be finite, not {value}.")
    if not (least < value < most if strict else least <= value <= most):
        if math.isinf(most):
            raise InputError(f"{name} must be {'above' if strict else 'at least'} {least:g}, not {value:g}.")
        raise InputError(
            f"{name} must lie {'strictly ' * strict}between {least:g} and {most:g}, not {value:g}."
        )
    return float(value)


def check_count(value: object, name: str, least: int = 1) -> int:
    """`value` as a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def check_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def check_floats(values: object, name: str) -> Array:
    """`values` as a float array with no NaN."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}).") from None
    if np.isnan(array).any():
        raise InputError(f"{name} holds a missing value (NaN or None). Give a number for each entry.")
    return array
