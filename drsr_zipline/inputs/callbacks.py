"""Calls of the functions that users pass."""

import inspect
from collections.abc import Callable
from typing import TypeVar

from drsr_zipline.errors import InputError

T = TypeVar("T")


def call_user_function(function: Callable[..., T], name: str, **arguments: object) -> T:
    """Call a user's function with these arguments, by position. Say what they are if it cannot take them."""
    try:
        return function(*arguments.values())
    except TypeError:
        if _takes(function, len(arguments)):
            raise  # the error is the function's own, and its traceback helps
    own_name = getattr(function, "__name__", type(function).__name__)
    raise InputError(
        f"{name} is called with ({', '.join(arguments)}), but {own_name} takes "
        f"{inspect.signature(function)}. Give it those parameters."
    )


def _takes(function: Callable[..., object], count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:  # a compiled function may have no signature
        pass
    return True
