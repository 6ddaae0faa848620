"""Calls of the functions that users pass, with a plain message if one has the wrong parameters."""

import inspect
from collections.abc import Callable
from typing import TypeVar

from drsr_zipline.errors import InputError

T = TypeVar("T")


def call_user_function(function: Callable[..., T], name: str, **arguments: object) -> T:
    """Call a user's function and return its result. Raise an `InputError` if it cannot take the `arguments`.

    They are passed by position, so the user may call the parameters anything. Their keywords here serve only
    the message.
    """
    try:
        return function(*arguments.values())
    except TypeError:
        if _accepts_arguments(function, count=len(arguments)):
            raise  # the error comes from within the function, and its traceback helps

    function_name = getattr(function, "__name__", type(function).__name__)
    raise InputError(
        f"{name} is called with ({', '.join(arguments)}), but {function_name} takes "
        f"{inspect.signature(function)}. Give it those parameters."
    )


def _accepts_arguments(function: Callable[..., object], count: int) -> bool:
    """Tell whether a function can be called with `count` positional arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except TypeError:
        return False
    except ValueError:
        return True  # a compiled function may have no signature, and then its own error is all there is
    return True
