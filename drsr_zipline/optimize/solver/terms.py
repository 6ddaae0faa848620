"""Convex functions of the weights, other than risks, that a problem minimises or caps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Program, Surface, Term, multiplier
from drsr_zipline.typing import Array


@dataclass(eq=False)
class Polyhedral(Surface):
    """slope'x + sum_j rates_j |x_j - centre_j|: a score, gross exposure, turnover or a trading cost."""

    slope: Array
    centre: Array
    rates: Array
    is_linear = True

    @staticmethod
    def score(slope: Array) -> "Polyhedral":
        return Polyhedral(slope, np.zeros(len(slope)), np.zeros(len(slope)))

    @staticmethod
    def distance(centre: Array, rates: Array | float = 1.0) -> "Polyhedral":
        return Polyhedral(np.zeros(len(centre)), centre, np.full(len(centre), rates))

    @property
    def gradient(self) -> Array | None:
        return None if self.rates.any() else self.slope

    def distance_at(self, x: Array) -> float:
        return float(self.rates @ np.abs(x - self.centre))

    def cut(self, subgradient: Array) -> Cut:
        """The cut from a subgradient of the distance."""
        subgradient = np.clip(subgradient, -self.rates, self.rates)
        return Cut(self.slope + subgradient, -float(subgradient @ self.centre))

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        return float(self.slope @ x) + self.distance_at(x), self.cut(self.rates * np.sign(x - self.centre))

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        if not self.rates.any():
            return Program([self.slope @ x <= t], lambda: Cut(self.slope, 0.0))
        size = cp.Variable(x.size)
        up, down = size >= x - self.centre, size >= self.centre - x
        total = self.rates @ size <= (t - self.slope @ x if self.slope.any() else t)
        return Program(
            [up, down, total],
            lambda: self.cut((multiplier(up) - multiplier(down)) / (multiplier(total) + 1e-300)),
        )

    def write(self, polytope: Polytope) -> Term:
        if not self.rates.any():
            return Term(polytope.weights, self.slope, lambda multipliers: Cut(self.slope, 0.0))
        used = np.flatnonzero(self.slope)
        total, subgradient = polytope.add_distance(self.centre, self.rates)
        index, value = np.append(polytope.weights[used], total), np.append(self.slope[used], 1)
        return Term(index, value, lambda multipliers: self.cut(subgradient(multipliers)))


class Length(Surface):
    """The l2 norm of the weights."""

    writable = True

    def _cut(self, direction: Array) -> Cut:
        return Cut(direction / max(float(np.linalg.norm(direction)), 1), 0.0)

    def _image(self, x: Any) -> Any:
        return x

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        length = float(np.linalg.norm(image := self._image(x)))
        return length, self._cut(image / (length or 1))

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        image = cp.Variable(self._image(x).size)
        link, cone = image == self._image(x), cp.norm(image) <= t
        return Program([link, cone], lambda: self._cut(-link.dual_value / (multiplier(cone) + 1e-300)))

    def write(self, polytope: Polytope) -> Term:
        length, subgradient = polytope.add_length(*self._rows(polytope.weights))
        return Term.variable(length, lambda multipliers: self._cut(subgradient(multipliers)))

    def _rows(self, weights: np.ndarray) -> tuple[np.ndarray, Array]:
        return weights[:, None], np.ones((len(weights), 1))


class Deviation(Length):
    """The standard deviation of the portfolio's return, in units of `scale`."""

    def __init__(self, sample: Sample, scale: float) -> None:
        centred = np.sqrt(sample.probabilities)[:, None] * (sample.returns - sample.mean) / scale
        self.factor = np.asarray(np.linalg.qr(centred, "r")) if len(centred) > centred.shape[1] else centred

    def _cut(self, direction: Array) -> Cut:
        return Cut(super()._cut(direction).slope @ self.factor, 0.0)

    def _image(self, x: Any) -> Any:
        return self.factor @ x

    def _rows(self, weights: np.ndarray) -> tuple[np.ndarray, Array]:
        return weights, self.factor


@dataclass(eq=False)
class Violation(Surface):
    """The largest entry of matrix x - limit."""

    matrix: Array
    limit: Array
    writable = True

    def _cut(self, shares: Array) -> Cut:
        shares = np.maximum(shares, 1e-300)
        return Cut(shares @ self.matrix / shares.sum(), -float(shares @ self.limit / shares.sum()))

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        values = self.matrix @ x - self.limit
        return float(values.max()), self._cut(1.0 * (values == values.max()))

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        rows = self.matrix @ x - self.limit <= t
        return Program([rows], lambda: self._cut(multiplier(rows)))

    def write(self, polytope: Polytope) -> Term:
        index = np.append(polytope.weights, polytope.add_variables(0.0, free=True))
        rows = polytope.add_rows(index, np.column_stack([self.matrix, -np.ones(len(self.limit))]), self.limit)
        return Term.variable(index[-1], lambda multipliers: self._cut(multipliers[rows]))


@dataclass(eq=False)
class Sum(Surface):
    """A weighted sum of surfaces."""

    parts: Sequence[tuple[float, Surface]]

    @property
    def writable(self) -> bool:
        return all(part.writable for _, part in self.parts)

    def _cut(self, cuts: Iterable[Cut]) -> Cut:
        pairs = [(weight, cut) for (weight, _), cut in zip(self.parts, cuts, strict=True)]
        return Cut(
            np.sum([w * cut.slope for w, cut in pairs], axis=0), sum(w * cut.offset for w, cut in pairs)
        )

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        values, cuts = zip(*(part.evaluate(x) for _, part in self.parts), strict=True)
        return float(np.dot([weight for weight, _ in self.parts], values)), self._cut(cuts)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        tops, weights = cp.Variable(len(self.parts)), np.array([weight for weight, _ in self.parts])
        programs = [part.program(x, tops[at]) for at, (_, part) in enumerate(self.parts)]
        constraints = [weights @ tops <= t, *(each for program in programs for each in program.constraints)]
        return Program(constraints, lambda: self._cut(program.cut() for program in programs))

    def write(self, polytope: Polytope) -> Term:
        terms = [(weight, part.write(polytope)) for weight, part in self.parts]
        index = np.concatenate([term.positions for _, term in terms])
        value = np.concatenate([weight * term.values for weight, term in terms])
        return Term(index, value, lambda duals: self._cut(term.cut(duals / weight) for weight, term in terms))
