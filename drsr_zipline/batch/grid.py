"""The parameters given on the command line: single values, and grids of them."""

import csv
import itertools
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence

from drsr_zipline.errors import InputError

_MOST_RUNS = 10_000
_PAIR = re.compile(r"([^\d\W]\w*(?:\.[^\d\W]\w*)*)=(.*)")  # what `zipline -x` takes


def read_pairs(texts: Iterable[str], flag: str, example: str) -> dict[str, str]:
    """Split each `name=value`."""
    pairs = {}
    for text in texts:
        if (match := _PAIR.fullmatch(text)) is None:
            raise InputError(f"{flag} cannot use {text!r}. Write it like {flag} {example}.")
        if match[1] in pairs:
            raise InputError(f"{flag} gives {match[1]!r} twice. Give it once, like {flag} {example}.")
        pairs[match[1]] = match[2]
    return pairs


def read_grid(texts: Iterable[str], fixed: Collection[str]) -> dict[str, list[str]]:
    """The values of each `name=a,b,c`. A value in double quotes may hold commas."""
    grid = {}
    for name, text in read_pairs(texts, "--grid", "radius=0.001,0.002").items():
        if name in fixed:
            raise InputError(f"{name!r} is given by both -x and --grid. Leave out one.")
        try:
            cells = next(csv.reader([text], skipinitialspace=True, strict=True))
        except csv.Error:
            raise InputError(f"--grid {name} has a stray quote. Put quotes around whole values.") from None
        values = [cell.strip() for cell in cells]
        if not values or not all(values):
            raise InputError(f"--grid {name} has an empty value. Write it like --grid {name}=1,2,3.")
        seen = set()
        for value in values:
            if (meaning := _meaning(value)) in seen:  # it would count as a trial of its own
                raise InputError(f"--grid {name} repeats the value {value}. Give each value once.")
            seen.add(meaning)
        grid[name] = values
    if (runs := math.prod(map(len, grid.values()))) > _MOST_RUNS:
        raise InputError(
            f"The grid has {runs:,} combinations. Give fewer values: the most is {_MOST_RUNS:,}."
        )
    return grid


def combinations(grid: Mapping[str, Sequence[str]]) -> dict[str, dict[str, str]]:
    """Every combination, by a label such as `radius=0.001 lookback=250`. The last name varies fastest."""
    found = (dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values()))
    return {label(values): values for values in found}


def each_value(grid: Mapping[str, Sequence[str]]) -> tuple[dict[str, str], ...]:
    """The first combination, and each that differs from it in one value."""
    first = {name: values[0] for name, values in grid.items()}
    return (first, *(first | {name: value} for name, values in grid.items() for value in values[1:]))


def label(values: Mapping[str, str]) -> str:
    return " ".join(
        f"{name}={value!r}" if " " in value else f"{name}={value}" for name, value in values.items()
    )


def _meaning(value: str) -> float | str:
    try:
        return float(value)
    except ValueError:
        return value
