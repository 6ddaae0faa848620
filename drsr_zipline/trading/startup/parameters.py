"""Strategy parameters that `zipline -x name=value run` can override."""

import difflib
import math
from collections.abc import Collection
from contextlib import suppress
from types import SimpleNamespace

import click
import zipline
from zipline.utils.events import EventRule, date_rules

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.cross_validation import CrossValidated
from drsr_zipline.trading.schedule import silence_weekly_rules

# The parameters that every strategy takes without declaring them, and their defaults.
_SWITCHES = {"baselines": True}
_DATE_RULES = {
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
    all_defaults = _SWITCHES | defaults
    overrides = {}
    for name, text in command_line_parameters().items():
        _check_declared(name, all_defaults)
        overrides[name] = _parse_override(name, text, all_defaults[name])
    values = {name: overrides.get(name, default) for name, default in defaults.items()}
    return SimpleNamespace(**values)


def command_line_parameters() -> dict[str, str]:
    """Return the text of each `zipline -x name=value` argument whose name has no dot."""
    # Dotted names belong to other extensions. zipline stores them as nested namespaces, and not as text.
    arguments = zipline.extension_args.__dict__
    return {name: value for name, value in arguments.items() if isinstance(value, str)}


def is_switched_on(name: str) -> bool:
    """Tell whether a switch that every strategy takes, such as "baselines", is on in this run."""
    default = _SWITCHES[name]
    text = command_line_parameters().get(name)
    if text is None:
        return default
    return bool(_parse_override(name, text, default))


def _check_declared(name: str, declared_names: Collection[str]) -> None:
    """Raise if the strategy takes no parameter of this name, so that a misspelt one is not ignored."""
    if name in declared_names:
        return
    similar = difflib.get_close_matches(name.lower(), declared_names, n=1)
    hint = f" Did you mean {similar[0]!r}?" if similar else ""
    raise InputError(f"Unknown parameter {name!r}.{hint} This strategy takes: {', '.join(declared_names)}.")


def _parse_override(name: str, text: str, default: object) -> object:
    """Return the value that the text of an override stands for. The type of the `default` decides how."""
    if isinstance(default, str):
        return text
    if isinstance(default, list | tuple):
        return _parse_sequence(name, text, default)
    if isinstance(default, EventRule):
        return _parse_date_rule(name, text)
    if isinstance(default, CrossValidated) and text == "cv":
        return default
    return _parse_scalar(name, text, default)


def _parse_sequence(name: str, text: str, default: list[object] | tuple[object, ...]) -> object:
    """Return comma-separated items as a list or tuple like `default`, typed as its first item, or as text."""
    item_default = default[0] if default else ""
    item_texts = text.split(",") if text else []
    items = [_parse_override(name, item_text.strip(), item_default) for item_text in item_texts]
    return type(default)(items)


def _parse_date_rule(name: str, text: str) -> EventRule:
    """Return zipline's date rule for daily, weekly or monthly."""
    if text not in _DATE_RULES:
        raise InputError(f"The parameter {name!r} takes one of {', '.join(_DATE_RULES)}, not {text!r}.")
    silence_weekly_rules()
    return _DATE_RULES[text]()


def _parse_scalar(name: str, text: str, default: object) -> object:
    """Return the text as a bool or an int if the `default` is one, and otherwise as a float."""
    parse, expected = _choose_parser(default)
    if text.strip():  # click would read empty text as False
        with suppress(click.BadParameter):
            value = parse(text)
            if not math.isnan(value):  # "nan" parses as a float, but is no number
                return value
    raise InputError(f"The parameter {name!r} takes {expected}, not {text!r}. Its default is {default!r}.")


def _choose_parser(default: object) -> tuple[click.ParamType, str]:
    """Return click's parser for the overrides of a default, and the words for what it accepts."""
    if isinstance(default, bool):  # ahead of int, because a bool is one
        return click.BOOL, "true or false"
    if isinstance(default, int):
        return click.INT, "a whole number"
    if isinstance(default, CrossValidated):
        return click.FLOAT, "a number or cv"
    return click.FLOAT, "a number"
