"""The linear description of a problem's feasible set, in the arrays that solvers take."""

import copy
from collections.abc import Callable

import numpy as np

from drsr_zipline.typing import Array

Reader = Callable[[Array], Array]


class Polytope:
    """Variables with bounds, the weights first, and sparse rows `a'y <= limit` or `a'y == limit`.

    It is built around a guess of the weights, and keeps a matching guess of every other variable.
    Methods that add rows return a reader, which picks their part out of the multipliers of all rows.
    """

    def __init__(self, lower: Array, upper: Array, guess: Array) -> None:
        self.lower, self.upper, self.guess = lower, upper, guess
        self.weights = np.arange(len(lower))
        self.count = 0
        self._blocks: list[tuple[np.ndarray, Array, Array, bool]] = []

    def copy(self) -> "Polytope":
        twin = copy.copy(self)
        twin._blocks = list(self._blocks)
        return twin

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
        if len(index) == 1 and value[0] == 1:
            return int(index[0])
        total = self.add_variables(float(value @ self.guess[index]), free=True)
        self.add_rows(np.append(index, total), np.append(value, -1)[None], np.zeros(1), equal=True)
        return int(total[0])

    def add_distance(self, centre: Array, rates: Array) -> tuple[int, Reader]:
        """A variable of at least sum_j rates_j |x_j - centre_j|. The reader gives a subgradient."""
        guess = np.abs(self.guess[self.weights] - centre)
        sizes = self.add_variables(guess, free=True)
        return self.define(sizes, rates), self._above(
            sizes, np.ones(len(rates)), centre, np.full(len(rates), True)
        )

    def add_peak(self, rates: Array) -> tuple[int, Reader]:
        """A variable of at least max_j rates_j |x_j|. The reader gives a subgradient."""
        peak = self.add_variables(np.abs(rates * self.guess[self.weights]).max())
        tops = np.full(len(rates), peak[0])
        return int(peak[0]), self._above(tops, rates, np.zeros(len(rates)), self.lower[self.weights] < 0)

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

    def slack(self) -> Array:
        """limit - row at the guess."""
        return np.concatenate(
            [
                limit - (value @ self.guess[at] if at.ndim == 1 else (value * self.guess[at]).sum(axis=1))
                for at, value, limit, _ in self._blocks
            ]
        )
