"""A problem's feasible set as linear rows and second-order cones, in the arrays that solvers take.

The fast methods build their programs here, which spares them the time that cvxpy takes to compile one.

The vector of all variables is y, and starts with the weights x. Methods take a block of rows as `index`, the
positions in y that it uses, and `value`, a matrix with a row of entries for each row. `index` is either one
list for all the rows, or a matrix of the shape of `value`.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from drsr_zipline.typing import Array

# A function that picks one part out of the multipliers of all the rows, after a solve.
Reader = Callable[[Array], Array]

# The least rate in a distance. At a rate of 0, nothing would hold down the variable that it multiplies.
_LEAST_RATE = 1e-12


class ConeRows(NamedTuple):
    """A run of rows whose slacks lie in a second-order cone: the first is at least the norm of the rest."""

    start: int
    size: int


class HingeRows(NamedTuple):
    """Variables that each lie above two rows of their own, which lets a solver eliminate them."""

    variables: np.ndarray
    first_rows: slice
    second_rows: slice


class CompressedRows(NamedTuple):
    """All the rows of a polytope. The first three fields are their matrix, in compressed sparse rows."""

    starts: np.ndarray
    positions: np.ndarray
    values: Array
    limits: Array
    is_equation: np.ndarray


class _RowBlock(NamedTuple):
    """The rows of one call of `add_rows`."""

    positions: np.ndarray
    values: Array
    limits: Array
    is_equation: bool


class Polytope:
    """Variables y with bounds, the weights first, and sparse rows `a'y <= limit` or `a'y == limit`.

    It is built around a guess of the weights, and keeps a matching guess of every other variable.

    Attributes
    ----------
    lower, upper, guess
        One number for each variable.
    weights
        The positions of the weights in y.
    count
        How many rows there are.
    cones, hinges
        The rows that have one of those two structures.
    """

    def __init__(self, lower: Array, upper: Array, guess: Array) -> None:
        self.lower = lower
        self.upper = upper
        self.guess = guess
        self.weights = np.arange(len(lower))
        self.count = 0
        # Tuples, so that a copy can share them.
        self.cones: tuple[ConeRows, ...] = ()
        self.hinges: tuple[HingeRows, ...] = ()
        self._origin: Array | None = None  # within `relative`: the point that rows measure y from
        self._blocks: list[_RowBlock] = []

    def copy(self) -> "Polytope":
        """Return a polytope to which variables and rows can be added without changing this one."""
        duplicate = copy.copy(self)
        duplicate._blocks = list(self._blocks)
        return duplicate

    @contextmanager
    def relative(self, centre: Array) -> Iterator[None]:
        """Within the block, have new rows apply to the weights less `centre`.

        `centre` may have further entries, as for a benchmark that cannot be held. Each of those gets a
        weight that is fixed at 0.
        """
        own_weights = self.weights
        further_weights = self.add_variables(np.zeros(len(centre) - len(own_weights)))
        self.upper[further_weights] = 0
        self.weights = np.append(own_weights, further_weights)
        self._origin = np.zeros(len(self.guess))
        self._origin[self.weights] = centre
        yield
        self.weights = own_weights
        self._origin = None

    # Variables and linear rows

    def add_variables(self, guess: Array | float, free: bool = False) -> np.ndarray:
        """Add a variable for each guess, and return their positions. They are at least 0 unless `free`."""
        first = len(self.guess)
        self.guess = np.append(self.guess, guess)
        added = len(self.guess) - first
        self.lower = np.concatenate([self.lower, np.full(added, -np.inf if free else 0)])
        self.upper = np.concatenate([self.upper, np.full(added, np.inf)])
        return np.arange(first, first + added)

    def add_rows(self, index: np.ndarray, value: Array, limit: Array, equal: bool = False) -> slice:
        """Add rows that are at most `limit`, or `equal` to it, and return where they are among all rows."""
        if self._origin is not None:
            # a'(y - origin) <= limit is a'y <= limit + a'origin. Variables that were added after the origin
            # was set all look up the 0 at its end.
            padded_origin = np.append(self._origin, 0)
            origin = padded_origin[np.minimum(index, len(self._origin))]
            limit = limit + (value * origin).sum(axis=1)

        first = self.count
        if len(limit) > 0:
            self._blocks.append(_RowBlock(index, value, limit, equal))
        self.count += len(limit)
        return slice(first, self.count)

    def add_ranges(self, index: np.ndarray, value: Array, low: Array, high: Array) -> Reader:
        """Add low <= row <= high for each row, where an infinite side is left out.

        The reader gives one multiplier for each row: positive if `high` binds, and negative if `low` does.
        """
        is_fixed = low == high
        sides = (
            # which rows, their sign, their bound, and whether they are equations
            (is_fixed, 1, high, True),
            (~is_fixed, 1, high, False),
            (~is_fixed, -1, low, False),
        )
        added = []
        for applies, sign, bound, equal in sides:
            is_chosen = applies & np.isfinite(bound)
            if is_chosen.any():
                rows = self.add_rows(index, sign * value[is_chosen], sign * bound[is_chosen], equal=equal)
                added.append((is_chosen, sign, rows))

        def read_signed(multipliers: Array) -> Array:
            signed = np.zeros(len(value))
            for is_chosen, sign, rows in added:
                signed[is_chosen] += sign * multipliers[rows]
            return signed

        return read_signed

    def add_bounds(self) -> None:
        """Add the variables' finite bounds as rows, for a solver that takes only rows."""
        for sign, bound in ((-1.0, self.lower), (1.0, self.upper)):
            bounded = np.flatnonzero(np.isfinite(bound))
            self.add_rows(bounded[:, None], np.full((len(bounded), 1), sign), sign * bound[bounded])

    def define(self, index: np.ndarray, value: Array) -> int:
        """Add a variable that equals value'y[index], and return its position."""
        total = self.add_variables(float(value @ self.guess[index]), free=True)
        entries = np.append(value, -1)
        self.add_rows(np.append(index, total), entries[None], np.zeros(1), equal=True)
        return int(total[0])

    # Convex functions, each as a variable that lies above it

    def add_hinges(self, index: np.ndarray, value: Array, limit: Array) -> tuple[np.ndarray, slice]:
        """Add a variable h >= max(row - limit, 0) for each row. Return their positions, and those rows."""
        count = len(limit)
        hinges = self.add_variables(np.zeros(count), free=True)
        minus_ones = -np.ones((count, 1))

        # row - h <= limit. These positions are as many as the entries, so they are kept in 32 bits.
        row_positions = np.broadcast_to(index.astype(np.int32), value.shape)
        positions = np.column_stack([row_positions, hinges.astype(np.int32)])
        above_row = self.add_rows(positions, np.hstack([value, minus_ones]), limit)
        # -h <= 0
        above_zero = self.add_rows(hinges[:, None], minus_ones, np.zeros(count))

        self.hinges += (HingeRows(hinges, above_row, above_zero),)
        return hinges, above_row

    def add_cones(self, index: np.ndarray, value: Array, size: int) -> None:
        """Require of each run of `size` rows that the first is at least the l2 norm of the others."""
        # The cone holds the slacks, limit - row, so the rows go in negated.
        rows = self.add_rows(index, -value, np.zeros(len(value)))
        self.cones += tuple(ConeRows(start, size) for start in range(rows.start, rows.stop, size))

    def add_length(self, index: np.ndarray, value: Array) -> tuple[int, Reader]:
        """Add a variable of at least the l2 norm of some rows.

        Return its position, and a reader of the norm's subgradient in those rows.
        """
        length = self.add_variables(1.0, free=True)
        head = self.add_rows(length, -np.ones((1, 1)), np.zeros(1))
        rows = self.add_rows(index, -value, np.zeros(len(value)))
        self.cones += (ConeRows(head.start, len(value) + 1),)
        return int(length[0]), lambda multipliers: -multipliers[rows]

    def add_norm(self, units: Array, order: float) -> tuple[int, Reader]:
        """Add a variable of at least the norm of `units` * x, for an `order` of 1, 2 or infinity.

        Return its position, and a reader of the norm's subgradient in that product.
        """
        count = len(units)
        if order == 2:
            return self.add_length(self.weights[:, None], units[:, None])
        if order == 1:
            distance, read_subgradient = self.add_distance(centre=np.zeros(count), rates=units)
            return distance, lambda multipliers: read_subgradient(multipliers) / units

        largest = int(self.add_variables(np.abs(units * self.guess[self.weights]).max())[0])
        origin = 0 if self._origin is None else self._origin[self.weights]
        can_be_negative = self.lower[self.weights] < origin
        read_subgradient = self._add_absolute_values(
            np.full(count, largest), rates=units, centre=np.zeros(count), can_be_negative=can_be_negative
        )
        return largest, read_subgradient

    def add_distance(self, centre: Array, rates: Array) -> tuple[int, Reader]:
        """Add a variable of at least sum_j rates_j |x_j - centre_j|.

        Return its position, and a reader of that sum's subgradient in x.
        """
        count = len(rates)
        gaps = self.add_variables(np.abs(self.guess[self.weights] - centre), free=True)
        distance = self.define(gaps, np.maximum(rates, _LEAST_RATE))

        first = self.count
        read_subgradient = self._add_absolute_values(
            gaps, rates=np.ones(count), centre=centre, can_be_negative=np.full(count, True)
        )
        middle = first + count
        self.hinges += (HingeRows(gaps, slice(first, middle), slice(middle, self.count)),)
        return distance, read_subgradient

    def _add_absolute_values(
        self, ceilings: np.ndarray, *, rates: Array, centre: Array, can_be_negative: np.ndarray
    ) -> Reader:
        """Add y[ceilings_j] >= |rates_j x_j - centre_j|, and return a reader of the subgradient.

        The rows for the positive side come first. The negative side gets a row only where it can occur.
        """
        positions = np.array([self.weights, ceilings]).T
        entries = np.array([rates, -np.ones(len(rates))]).T
        positive_rows = self.add_rows(positions, entries, centre)
        mirrored_entries = entries[can_be_negative] * [-1, 1]  # only the rate changes sign
        negative_rows = self.add_rows(positions[can_be_negative], mirrored_entries, -centre[can_be_negative])

        def read_subgradient(multipliers: Array) -> Array:
            subgradient = multipliers[positive_rows].copy()
            subgradient[can_be_negative] -= multipliers[negative_rows]
            return subgradient

        return read_subgradient

    # What solvers read

    def arrays(self) -> CompressedRows:
        """Return all the rows, in the order in which they were added."""
        heights = [len(block.limits) for block in self._blocks]
        widths = [block.values.shape[1] for block in self._blocks]
        starts = np.zeros(self.count + 1, dtype=np.int32)
        np.repeat(widths, heights).cumsum(out=starts[1:])

        positions = np.empty(starts[-1], dtype=np.int32)
        values = np.empty(starts[-1])
        start = 0
        for block in self._blocks:
            stop = start + block.values.size
            # Writing through a view of the block's shape repeats a shared list of positions for each row.
            positions[start:stop].reshape(block.values.shape)[:] = block.positions
            values[start:stop].reshape(block.values.shape)[:] = block.values
            start = stop

        return CompressedRows(
            starts=starts,
            positions=positions,
            values=values,
            limits=np.concatenate([block.limits for block in self._blocks]),
            is_equation=np.repeat([block.is_equation for block in self._blocks], heights),
        )

    def row(self, index: np.ndarray, value: Array) -> Array:
        """Return entries at some positions as a vector over all variables. Those at one position add up."""
        return np.bincount(index, weights=value, minlength=len(self.guess)).astype(float)

    def slack(self) -> Array:
        """Return limit - row at the guess, for every row."""
        slacks = []
        for block in self._blocks:
            guess = self.guess[block.positions]
            shares_positions = block.positions.ndim == 1
            rows = block.values @ guess if shares_positions else (block.values * guess).sum(axis=1)
            slacks.append(block.limits - rows)
        return np.concatenate(slacks)
