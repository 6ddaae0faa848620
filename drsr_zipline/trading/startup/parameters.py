"""Strategy parameters that `zipline -x name=value run` can override."""

import difflib
import math
import warnings
from types import SimpleNamespace

import click
import zipline
from zipline.utils.events import EventRule, date_rules

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.cross_validation import CrossValidated

# Understood by every strategy, without being declared.
_SWITCHES = {"baselines": True}
_SCHEDULES = {
    "daily": date_rules.every_day,
    "weekly": date_rules.week_start,
    "monthly": date_rules.month_start,
}


def parameters(**defaults: object) -> SimpleNamespace:
    """Declare all of a strategy's parameters, and read their overrides from the command line.

    Parameters
    ----------
    **defaults
        Each default sets the type of its override: a bool, an int, a float, a string, or a list or tuple
        of those, given with commas. A date rule takes daily, weekly or monthly. A `CrossValidated` takes
        a number, or cv to keep it. Any other default, such as None, takes a number.

    Returns
    -------
    SimpleNamespace
        The values, as attributes.

    Raises
    ------
    InputError
        If `-x` gives an undeclared name or a value of the wrong type. Dotted names, such as
        ``-x broker.port=4001``, are left for other extensions.

    Examples
    --------
    Under ``zipline -x radius=0.002 run ...``, ``parameters(radius=0.001).radius`` is 0.002.
    """
    known = _SWITCHES | defaults
    given = {}
    for name, text in command_line_parameters().items():
        if name not in known:
            close = difflib.get_close_matches(name.lower(), known, n=1)
            hint = f" Did you mean {close[0]!r}?" if close else ""
            raise InputError(f"Unknown parameter {name!r}.{hint} This strategy takes: {', '.join(known)}.")
        given[name] = _convert(name, text, known[name])
    return SimpleNamespace(**{name: given.get(name, default) for name, default in defaults.items()})


def command_line_parameters() -> dict[str, str]:
    """The undotted `zipline -x name=value` arguments. Dotted names belong to other extensions."""
    return {key: value for key, value in zipline.extension_args.__dict__.items() if isinstance(value, str)}


def switch(name: str) -> bool:
    """The value of a switch that every strategy understands."""
    text = command_line_parameters().get(name)
    return _SWITCHES[name] if text is None else bool(_convert(name, text, _SWITCHES[name]))


def _convert(name: str, text: str, default: object) -> object:
    if isinstance(default, str):
        return text
    if isinstance(default, list | tuple):
        items = [item.strip() for item in text.split(",")] if text else []
        return type(default)(_convert(name, item, default[0] if default else "") for item in items)
    if isinstance(default, EventRule):
        if text not in _SCHEDULES:
            raise InputError(f"The parameter {name!r} takes one of {', '.join(_SCHEDULES)}, not {text!r}.")
        # Zipline's weekly rule uses a deprecated pandas call, which the user can do nothing about.
        warnings.filterwarnings("ignore", "Series.view", FutureWarning, "zipline.utils.events")
        return _SCHEDULES[text]()
    kind: click.ParamType
    if isinstance(default, bool):
        kind, wanted = click.BOOL, "true or false"
    elif isinstance(default, int):
        kind, wanted = click.INT, "a whole number"
    elif isinstance(default, CrossValidated):
        if text == "cv":
            return default
        kind, wanted = click.FLOAT, "a number or cv"
    else:
        kind, wanted = click.FLOAT, "a number"
    try:
        value = kind(text) if text.strip() else math.nan
    except click.BadParameter:
        value = math.nan
    if math.isnan(value):
        raise InputError(f"The parameter {name!r} takes {wanted}, not {text!r}. Its default is {default!r}.")
    return value
