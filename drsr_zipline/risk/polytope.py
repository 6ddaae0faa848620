"""A problem's feasible set as linear rows and second-order cones, in the arrays that solvers take."""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from drsr_zipline.typing import Array

Reader = Callable[[Array], Array]


class Polytope:
    """Variables with bounds, the weights first, and sparse rows `a'y <= limit` or `a'y == limit`.

    It is built around a guess of the weights, and keeps a matching guess of every other variable.
    Methods that add rows return a reader, which picks their part out of the multipliers of all rows.

    Attributes
    ----------
    cones
        The first row and the size of each run of rows whose slacks lie in a second-order cone.
    hinges
        Variables that each lie above two rows of their own, with those rows: a solver can eliminate them.
    """

    def __init__(self, lower: Array, upper: Array, guess: Array) -> None:
        self.lower, self.upper, self.guess = lower, upper, guess
        self.weights = np.arange(len(lower))
        self.count = 0
        self.cones: tuple[tuple[int, int], ...] = ()
        self.hinges: tuple[tuple[np.ndarray, slice, slice], ...] = ()
        self._origin: Array | None = None  # by position: what rows measure the first variables from
        self._blocks: list[tuple[np.ndarray, Array, Array, bool]] = []

    def copy(self) -> "Polytope":
        twin = copy.copy(self)
        twin._blocks = list(self._blocks)
        return twin

    @contextmanager
    def relative(self, centre: Array) -> Iterator[None]:
        """Within this, rows are about the weights less `centre`, which may have further entries."""
        weights = self.weights
        further = self.add_variables(np.zeros(len(centre) - len(weights)))
        self.upper[further], self.weights = 0, np.append(weights, further)
        self._origin = np.zeros(len(self.guess))
        self._origin[self.weights] = centre
        yield
        self.weights, self._origin = weights, None

    def add_variables(self, guess: Array | float, free: bool = False) -> np.ndarray:
        """New variables, of at least 0 unless `free`, and their positions."""
        first = len(self.guess)
        self.guess = np.append(self.guess, guess)
        added = len(self.guess) - first
        self.lower = np.concatenate([self.lower, np.full(added, -np.inf if free else 0)])
        self.upper = np.concatenate([self.upper, np.full(added, np.inf)])
        return np.arange(first, first + added)

    def add_rows(self, index: np.ndarray, value: Array, limit: Array, equal: bool = False) -> slice:
        """Rows with the entries `value` at the positions `index`, which may be one list for all rows."""
        if self._origin is not None:
            origin = np.append(self._origin, 0)[np.minimum(index, len(self._origin))]
            limit = limit + (value * origin).sum(axis=1)
        if len(limit):
            self._blocks.append((index, value, limit, equal))
        self.count += len(limit)
        return slice(self.count - len(limit), self.count)

    def add_ranges(self, index: np.ndarray, value: Array, low: Array, high: Array) -> Reader:
        """low <= row <= high. The reader gives a multiplier for each: positive on high, negative on low."""
        fixed = low == high
        parts = []
        for rows, sign, side, equal in (
            (fixed, 1, high, True),
            (~fixed, 1, high, False),
            (~fixed, -1, low, False),
        ):
            if (rows := rows & np.isfinite(side)).any():
                parts.append((rows, sign, self.add_rows(index, sign * value[rows], sign * side[rows], equal)))

        def read(multipliers: Array) -> Array:
            signed = np.zeros(len(value))
            for rows, sign, where in parts:
                signed[rows] += sign * multipliers[where]
            return signed

        return read

    def add_bounds(self) -> None:
        """Write the variables' bounds as rows."""
        for sign, side in ((-1.0, self.lower), (1.0, self.upper)):
            at = np.isfinite(side).nonzero()[0]
            self.add_rows(at[:, None], np.full((len(at), 1), sign), sign * side[at])

    def define(self, index: np.ndarray, value: Array) -> int:
        """A variable that equals a sum of others."""
        total = self.add_variables(float(value @ self.guess[index]), free=True)
        self.add_rows(np.append(index, total), np.append(value, -1)[None], np.zeros(1), equal=True)
        return int(total[0])

    def add_hinges(self, index: np.ndarray, value: Array, limit: Array) -> tuple[np.ndarray, slice]:
        """A variable for each row, of at least 0 and at least row - limit. Gives those, and the rows."""
        tops, down = self.add_variables(np.zeros(len(limit)), free=True), -np.ones((len(limit), 1))
        own = np.column_stack([np.broadcast_to(index.astype(np.int32), value.shape), tops.astype(np.int32)])
        rows = self.add_rows(own, np.hstack([value, down]), limit)
        self.hinges += ((tops, rows, self.add_rows(tops[:, None], down, np.zeros(len(limit)))),)
        return tops, rows

    def add_cones(self, index: np.ndarray, value: Array, size: int) -> None:
        """For each `size` rows, the first is at least the length of the others."""
        rows = self.add_rows(index, -value, np.zeros(len(value)))
        self.cones += tuple((start, size) for start in range(rows.start, rows.stop, size))

    def add_length(self, index: np.ndarray, value: Array) -> tuple[int, Reader]:
        """A variable of at least the l2 norm of some rows. The reader gives a subgradient in them."""
        top = self.add_variables(1.0, free=True)
        head = self.add_rows(top, -np.ones((1, 1)), np.zeros(1))
        rows = self.add_rows(index, -value, np.zeros(len(value)))
        self.cones += ((head.start, len(value) + 1),)
        return int(top[0]), lambda multipliers: -multipliers[rows]

    def add_norm(self, units: Array, order: float) -> tuple[int, Reader]:
        """A variable of at least the norm of `units` * x. The reader gives a subgradient in that product."""
        if order == 2:
            return self.add_length(self.weights[:, None], units[:, None])
        if order == 1:
            total, read = self.add_distance(np.zeros(len(units)), units)
            return total, lambda multipliers: read(multipliers) / units
        peak = self.add_variables(np.abs(units * self.guess[self.weights]).max())
        both = self.lower[self.weights] < (0 if self._origin is None else self._origin[self.weights])
        return int(peak[0]), self._above(np.full(len(units), peak[0]), units, np.zeros(len(units)), both)

    def add_distance(self, centre: Array, rates: Array) -> tuple[int, Reader]:
        """A variable of at least sum_j rates_j |x_j - centre_j|. The reader gives a subgradient."""
        sizes, count = self.add_variables(np.abs(self.guess[self.weights] - centre), free=True), len(rates)
        total, first = self.define(sizes, np.maximum(rates, 1e-12)), self.count
        self.hinges += ((sizes, slice(first, first + count), slice(first + count, first + 2 * count)),)
        return total, self._above(sizes, np.ones(count), centre, np.full(count, True))

    def _above(self, tops: np.ndarray, rates: Array, centre: Array, both: np.ndarray) -> Reader:
        """y[tops_j] >= rates_j x_j - centre_j, and where `both`, at least minus that."""
        index, value = np.array([self.weights, tops]).T, np.array([rates, -np.ones(len(rates))]).T
        up = self.add_rows(index, value, centre)
        down = self.add_rows(index[both], value[both] * [-1, 1], -centre[both])

        def read(multipliers: Array) -> Array:
            subgradient = multipliers[up].copy()
            subgradient[both] -= multipliers[down]
            return subgradient

        return read

    def arrays(self) -> tuple[np.ndarray, np.ndarray, Array, Array, np.ndarray]:
        """The rows in compressed form (starts, positions, values), their limits, and which are equations."""
        sizes = [len(limit) for _, _, limit, _ in self._blocks]
        starts = np.zeros(self.count + 1, dtype=np.int32)
        np.repeat([value.shape[1] for _, value, _, _ in self._blocks], sizes).cumsum(out=starts[1:])
        positions, values, at = np.empty(starts[-1], dtype=np.int32), np.empty(starts[-1]), 0
        for index, value, _, _ in self._blocks:
            positions[at : at + value.size].reshape(value.shape)[:] = index
            values[at : at + value.size].reshape(value.shape)[:] = value
            at += value.size
        limits = np.concatenate([limit for _, _, limit, _ in self._blocks])
        return starts, positions, values, limits, np.repeat([equal for *_, equal in self._blocks], sizes)

    def row(self, index: np.ndarray, value: Array) -> Array:
        """Entries at some positions, as a vector over all variables."""
        return np.bincount(index, value, len(self.guess)).astype(float)

    def slack(self) -> Array:
        """limit - row at the guess."""
        return np.concatenate(
            [
                limit - (value @ self.guess[at] if at.ndim == 1 else (value * self.guess[at]).sum(axis=1))
                for at, value, limit, _ in self._blocks
            ]
        )
