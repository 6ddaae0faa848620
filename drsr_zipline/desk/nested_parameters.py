"""The arguments within an optimizer, under scikit-learn's names, such as `optimizer__risk__loss__tau`.

An optimizer is a tree of parts: its risk, that risk's loss, its constraints, and so on. scikit-learn would
change a part in place, through the part's own `set_params`. Ours have none, and most are frozen, so a change
here makes the part anew, along with every part that holds it.
"""

import dataclasses
import inspect
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from drsr_zipline.errors import InputError
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Record

SEPARATOR = "__"

# A parameter's name, split at each separator: ("optimizer", "risk", "level").
_Path: TypeAlias = tuple[str, ...]


def list_parameters(part: object, name: str) -> Iterator[tuple[str, object]]:
    """Yield the full name and the value of every argument within a part called `name`, at any depth."""
    for argument, value in _arguments_of(part).items():
        full_name = f"{name}{SEPARATOR}{argument}"
        yield full_name, value
        yield from list_parameters(value, full_name)


def replace_parameters(part: Any, name: str, new_values: Mapping[str, object]) -> Any:
    """Return a part called `name`, made anew with the `new_values`, which go by their full names."""
    changes = {tuple(full_name.split(SEPARATOR)): value for full_name, value in new_values.items()}
    return _rebuild(part, (name,), changes)


def _arguments_of(part: Any) -> Record:
    """Return the arguments that a part was made from, by name. A plain value, such as a number, has none."""
    is_tuple_of_parts = isinstance(part, tuple) and all(dataclasses.is_dataclass(item) for item in part)
    if is_tuple_of_parts:  # such as the constraints, which go by position
        return {str(position): item for position, item in enumerate(part)}

    is_optimizer = hasattr(part, "solve")
    if dataclasses.is_dataclass(part) or is_optimizer:
        names = inspect.signature(type(part)).parameters
        return {name: getattr(part, name) for name in names if hasattr(part, name)}
    return {}


def _rebuild(part: Any, path: _Path, changes: dict[_Path, object]) -> Any:
    """Return the part at `path`, made anew with the `changes`, all of which must lie within it."""
    old_arguments = _arguments_of(part)
    _check_changes(changes, path, old_arguments)

    arguments = {}
    for name, old_value in old_arguments.items():
        argument_path = (*path, name)
        value = changes.get(argument_path, old_value)
        deeper_changes = {
            changed_path: new_value
            for changed_path, new_value in changes.items()
            if _lies_within(changed_path, argument_path)
        }
        if deeper_changes:
            value = _rebuild(value, argument_path, deeper_changes)
        arguments[name] = value

    # A risk stores its default level as a number. That belongs to the old loss, so let it be chosen again.
    if isinstance(part, ShortfallRisk) and (*path, "level") not in changes and _has_default_level(part):
        arguments["level"] = None

    if isinstance(part, tuple):
        return tuple(arguments.values())
    return type(part)(**arguments)


def _check_changes(changes: dict[_Path, object], path: _Path, arguments: Record) -> None:
    """Raise if a change does not lead into one of the `arguments` of the part at `path`."""
    for changed_path in changes:
        if _lies_within(changed_path, path) and changed_path[len(path)] in arguments:
            continue
        valid_names = [SEPARATOR.join([*path, name]) for name in arguments]
        choices = ", ".join(valid_names) or "none"
        raise InputError(
            f"Invalid parameter {SEPARATOR.join(changed_path)!r}. The parameters there are: {choices}."
        )


def _lies_within(path: _Path, outer_path: _Path) -> bool:
    """Tell whether `path` names something inside the part at `outer_path`, and not that part itself."""
    return len(path) > len(outer_path) and path[: len(outer_path)] == outer_path


def _has_default_level(risk: ShortfallRisk) -> bool:
    return risk.level == ShortfallRisk(risk.loss).level
