"""Convex functions of the weights, other than risks, that a problem minimises or caps.

Each is a `Surface`. It can be evaluated, stated in cvxpy (`program`), or written to a polytope (`write`), and
each of those gives a cut. A solver's multipliers are never quite feasible, so each class repairs them before
it makes a cut of them: that is what keeps the cut below the function.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Program, Surface, Term, multiplier
from drsr_zipline.typing import Array

# This is added to a divisor that may be 0. It changes no number of an ordinary size.
TINY = 1e-300


@dataclass(eq=False)
class Polyhedral(Surface):
    """The function slope'x + sum_j rates_j |x_j - centre_j|, which is a score plus a distance.

    Gross exposure, turnover and a trading cost are all such distances.
    """

    slope: Array
    centre: Array
    rates: Array
    is_linear = True

    @staticmethod
    def score(slope: Array) -> "Polyhedral":
        """Return the function slope'x."""
        return Polyhedral(slope, centre=np.zeros(len(slope)), rates=np.zeros(len(slope)))

    @staticmethod
    def distance(centre: Array, rates: Array | float = 1.0) -> "Polyhedral":
        """Return the function sum_j rates_j |x_j - centre_j|."""
        return Polyhedral(slope=np.zeros(len(centre)), centre=centre, rates=np.full(len(centre), rates))

    @property
    def gradient(self) -> Array | None:
        return None if self.rates.any() else self.slope

    def distance_at(self, x: Array) -> float:
        """Return the distance alone at x, without the score."""
        return float(self.rates @ np.abs(x - self.centre))

    def cut(self, subgradient: Array) -> Cut:
        """Return the cut slope'x + g'(x - centre), for a subgradient g of the distance."""
        subgradient = np.clip(subgradient, -self.rates, self.rates)
        return Cut(self.slope + subgradient, -float(subgradient @ self.centre))

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        value = float(self.slope @ x) + self.distance_at(x)
        subgradient = self.rates * np.sign(x - self.centre)
        return value, self.cut(subgradient)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        if not self.rates.any():
            return Program([self.slope @ x <= t], lambda: Cut(self.slope, 0.0))

        sizes = cp.Variable(x.size)
        above = sizes >= x - self.centre
        below = sizes >= self.centre - x
        room = t - self.slope @ x if self.slope.any() else t
        total = self.rates @ sizes <= room

        def read_cut() -> Cut:
            subgradient = (multiplier(above) - multiplier(below)) / (multiplier(total) + TINY)
            return self.cut(subgradient)

        return Program([above, below, total], read_cut)

    def write(self, polytope: Polytope) -> Term:
        if not self.rates.any():
            return Term(polytope.weights, self.slope, lambda multipliers: Cut(self.slope, 0.0))

        scored = np.flatnonzero(self.slope)
        distance_position, read_subgradient = polytope.add_distance(self.centre, self.rates)
        positions = np.append(polytope.weights[scored], distance_position)
        values = np.append(self.slope[scored], 1)
        return Term(positions, values, lambda multipliers: self.cut(read_subgradient(multipliers)))


class Length(Surface):
    """The l2 norm of the weights. A subclass takes the norm of a linear image of them instead."""

    writable = True

    def _image(self, x: Any) -> Any:
        """Return the vector whose norm is taken, for weights in an array or in a cvxpy expression."""
        return x

    def _image_rows(self, weights: np.ndarray) -> tuple[np.ndarray, Array]:
        """Return the positions and values of the image's rows in a polytope, given the weights' positions."""
        return weights[:, None], np.ones((len(weights), 1))

    def _cut(self, direction: Array) -> Cut:
        """Return the cut direction'image, with the direction shortened to a length of at most 1."""
        length = float(np.linalg.norm(direction))
        return Cut(direction / max(length, 1), 0.0)

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        image = self._image(x)
        length = float(np.linalg.norm(image))
        direction = image / length if length else image
        return length, self._cut(direction)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        image = cp.Variable(self._image(x).size)
        link = image == self._image(x)
        cone = cp.norm(image) <= t

        def read_cut() -> Cut:
            return self._cut(-link.dual_value / (multiplier(cone) + TINY))

        return Program([link, cone], read_cut)

    def write(self, polytope: Polytope) -> Term:
        positions, values = self._image_rows(polytope.weights)
        length_position, read_direction = polytope.add_length(positions, values)
        return Term.variable(length_position, lambda multipliers: self._cut(read_direction(multipliers)))


class Deviation(Length):
    """The standard deviation of the portfolio's return, in units of `scale`.

    It is the length of F x, for a `factor` F such that F'F is the covariance.
    """

    def __init__(self, sample: Sample, scale: float) -> None:
        centred = np.sqrt(sample.probabilities)[:, None] * (sample.returns - sample.mean) / scale
        rows, assets = centred.shape
        # The triangle R of a QR factorisation gives the same lengths, with only a row for each asset.
        self.factor = np.asarray(np.linalg.qr(centred, mode="r")) if rows > assets else centred

    def _image(self, x: Any) -> Any:
        return self.factor @ x

    def _image_rows(self, weights: np.ndarray) -> tuple[np.ndarray, Array]:
        return weights, self.factor

    def _cut(self, direction: Array) -> Cut:
        shortened = super()._cut(direction).slope
        return Cut(shortened @ self.factor, 0.0)


@dataclass(eq=False)
class Violation(Surface):
    """The largest entry of matrix @ x - limit."""

    matrix: Array
    limit: Array
    writable = True

    def _cut(self, shares: Array) -> Cut:
        """Return the mean of the rows, weighted by `shares`. No such mean is above the largest row."""
        shares = np.maximum(shares, TINY)
        total = shares.sum()
        return Cut(shares @ self.matrix / total, -float(shares @ self.limit / total))

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        breaches = self.matrix @ x - self.limit
        is_largest = breaches == breaches.max()
        return float(breaches.max()), self._cut(is_largest.astype(float))

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        rows = self.matrix @ x - self.limit <= t
        return Program([rows], lambda: self._cut(multiplier(rows)))

    def write(self, polytope: Polytope) -> Term:
        # The rows are matrix @ x - t <= limit, for a new variable t.
        t_position = polytope.add_variables(0.0, free=True)
        positions = np.append(polytope.weights, t_position)
        values = np.column_stack([self.matrix, -np.ones(len(self.limit))])
        rows = polytope.add_rows(positions, values, self.limit)
        return Term.variable(t_position[0], lambda multipliers: self._cut(multipliers[rows]))


@dataclass(eq=False)
class Sum(Surface):
    """A sum of surfaces, each times a positive coefficient. `parts` are the pairs (coefficient, surface)."""

    parts: Sequence[tuple[float, Surface]]

    @property
    def _coefficients(self) -> list[float]:
        return [coefficient for coefficient, _ in self.parts]

    @property
    def _surfaces(self) -> list[Surface]:
        return [surface for _, surface in self.parts]

    @property
    def writable(self) -> bool:
        return all(surface.writable for surface in self._surfaces)

    def _cut(self, cuts: Iterable[Cut]) -> Cut:
        """Return the same sum of a cut of each part."""
        slopes = []
        offsets = []
        for coefficient, cut in zip(self._coefficients, cuts, strict=True):
            slopes.append(coefficient * cut.slope)
            offsets.append(coefficient * cut.offset)
        return Cut(np.sum(slopes, axis=0), sum(offsets))

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        values = []
        cuts = []
        for surface in self._surfaces:
            value, cut = surface.evaluate(x)
            values.append(value)
            cuts.append(cut)
        return float(np.dot(self._coefficients, values)), self._cut(cuts)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        levels = cp.Variable(len(self.parts))
        programs = [surface.program(x, levels[index]) for index, surface in enumerate(self._surfaces)]
        constraints = [np.array(self._coefficients) @ levels <= t]
        for program in programs:
            constraints.extend(program.constraints)
        return Program(constraints, lambda: self._cut(program.cut() for program in programs))

    def write(self, polytope: Polytope) -> Term:
        terms = [(coefficient, surface.write(polytope)) for coefficient, surface in self.parts]
        positions = np.concatenate([term.positions for _, term in terms])
        values = np.concatenate([coefficient * term.values for coefficient, term in terms])

        def read_cut(multipliers: Array) -> Cut:
            # A term reads multipliers that are divided by its own, which here is its coefficient.
            return self._cut(term.cut(multipliers / coefficient) for coefficient, term in terms)

        return Term(positions, values, read_cut)
