"""The parameters given on the command line: single values, and grids of them."""

import csv
import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from drsr_zipline.errors import InputError

# A grid grows as a product, so a larger one is more likely a slip than a plan: each point is a backtest.
_MOST_RUNS = 10_000

# What `zipline -x` takes: a name, which may be several joined by dots, and any value.
_IDENTIFIER = r"[^\d\W]\w*"
_PAIR = re.compile(rf"(?P<name>{_IDENTIFIER}(?:\.{_IDENTIFIER})*)=(?P<value>.*)")


def read_pairs(texts: Iterable[str], flag: str, example: str) -> dict[str, str]:
    """Return the value of each `name=value`, by name. `flag` and `example` are for the messages."""
    pairs = {}
    for text in texts:
        match = _PAIR.fullmatch(text)
        if match is None:
            raise InputError(f"{flag} cannot use {text!r}. Write it like {flag} {example}.")
        name = match["name"]
        if name in pairs:
            raise InputError(f"{flag} gives {name!r} twice. Give it once, like {flag} {example}.")
        pairs[name] = match["value"]
    return pairs


def read_grid(texts: Iterable[str], fixed: Collection[str]) -> dict[str, list[str]]:
    """Return the values of each `name=a,b,c`, by name. `fixed` has the names that `-x` has given already."""
    grid = {}
    for name, text in read_pairs(texts, "--grid", "radius=0.001,0.002").items():
        if name in fixed:
            raise InputError(f"{name!r} is given by both -x and --grid. Leave out one.")
        values = _split_values(name, text)
        _check_distinct(name, values)
        grid[name] = values

    run_count = math.prod(len(values) for values in grid.values())
    if run_count > _MOST_RUNS:
        raise InputError(
            f"The grid has {run_count:,} combinations. Give fewer values: the most is {_MOST_RUNS:,}."
        )
    return grid


def _split_values(name: str, text: str) -> list[str]:
    """Split a parameter's values at the commas. As in a CSV file, a value in double quotes may hold some."""
    try:
        cells = next(csv.reader([text], skipinitialspace=True, strict=True))
    except csv.Error:
        raise InputError(f"--grid {name} has a stray quote. Put quotes around whole values.") from None
    values = [cell.strip() for cell in cells]
    if not values or "" in values:
        raise InputError(f"--grid {name} has an empty value. Write it like --grid {name}=1,2,3.")
    return values


def _check_distinct(name: str, values: Iterable[str]) -> None:
    """Raise if a value comes twice, even as 0.001 and 1e-3. It would count as a trial of its own."""
    seen = set()
    for value in values:
        meaning = _number_or_text(value)
        if meaning in seen:
            raise InputError(f"--grid {name} repeats the value {value}. Give each value once.")
        seen.add(meaning)


def _number_or_text(value: str) -> float | str:
    """Return a value as a number if it is one, so that two spellings of it compare equal."""
    try:
        return float(value)
    except ValueError:
        return value


def combinations(grid: Mapping[str, Sequence[str]]) -> dict[str, dict[str, str]]:
    """Return every combination of the grid's values, by its label. The last name varies fastest."""
    by_label = {}
    for values in itertools.product(*grid.values()):
        combination = dict(zip(grid, values, strict=True))
        by_label[format_label(combination)] = combination
    return by_label


def covering_combinations(grid: Mapping[str, Sequence[str]]) -> tuple[dict[str, str], ...]:
    """Return a few combinations that together use every value.

    One has the first value of each parameter. Each of the others differs from that in one parameter.
    """
    first = {name: values[0] for name, values in grid.items()}
    covering = [first]
    for name, values in grid.items():
        for value in values[1:]:
            covering.append(first | {name: value})
    return tuple(covering)


def format_label(values: Mapping[str, str]) -> str:
    """Return a text such as `radius=0.001 lookback=250`. A value with a space in it is quoted."""
    pairs = []
    for name, value in values.items():
        shown = repr(value) if " " in value else value
        pairs.append(f"{name}={shown}")
    return " ".join(pairs)
