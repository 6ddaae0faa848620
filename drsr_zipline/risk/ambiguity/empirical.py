"""The sample itself, and the base of the sets that only reweight its scenarios."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from ..arguments import Array
from ..clarabel import check_memory
from ..curves import Curve
from ..sample import Sample
from .base import Ambiguity, Cut, Law, Program, Surface, multiplier


@dataclass(frozen=True)
class Empirical(Ambiguity):
    """No ambiguity: the sample-average approximation (SAA)."""

    @property
    def is_point(self) -> bool:
        return True

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        return Reweighting(sample.scaled, sample.probabilities, curve, np.arange(len(sample.returns)))


class Worst(NamedTuple):
    """A risk, and rows of probabilities in the set: the first attains it, and the others nearly do.

    Where the worst case changes smoothly, `give` is the rate at which each probability rises with its loss.
    """

    value: float
    cases: Array
    give: Array | None = None


class Reweighting(Surface):
    """Fixed scenarios whose probabilities range over a set. Here the set is the one point `nominal`."""

    fixed = True
    """Whether the set is that one point."""

    def __init__(self, points: Array, nominal: Array, curve: Curve, rows: np.ndarray | None) -> None:
        self.points, self.nominal, self.curve, self.rows = points, nominal, curve, rows
        self.means = (nominal @ points)[None]

    def worst(self, losses: Array, near: float | None = None) -> Worst:
        """The worst case for these scenario losses. `near` is a guess of its risk."""
        return Worst(self.curve.root(losses, self.nominal), self.nominal[None])

    def worst_for(self, x: Array, near: float | None = None) -> Worst:
        return self.worst(-(self.points @ x), near)

    def acceptable(self, u: cp.Expression) -> tuple[list[cp.Constraint], Callable[[Array], Array]]:
        """Constraints for sup_p p'u <= 0, and a map from the solver's nearly worst p into the set."""
        return [self.nominal @ u <= 0], lambda p: self.nominal

    def cut(self, p: Array, slopes: Array) -> Cut:
        """The cut from probabilities in the set and any tangent of the loss in each scenario."""
        slopes, intercepts = self.curve.tangent(slopes)
        q = p * slopes
        total = q.sum()
        return Cut(-(q @ self.points) / total, p @ intercepts / total, lambda: Law(self.points, p, self.rows))

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        losses = -(self.points @ x)
        t, cases, _ = self.worst(losses)
        return t, self.cut(cases[0], self.curve.slope(losses - t))

    def relaxation(self, points: Sequence[Array]) -> Surface:
        if self.fixed:
            return self
        return Hull(
            self.points, self.nominal, self.curve, self.rows, [self.worst_for(x).cases[0] for x in points]
        )

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        u, constraints, read = self.scenario_losses(x, t)
        limits, repair = self.acceptable(u)

        def cut() -> Cut:
            mass, slopes = read()
            return self.cut(repair(mass / mass.sum()), slopes)

        return Program(constraints + limits, cut)

    def scenario_losses(
        self, x: cp.Expression, t: cp.Expression
    ) -> tuple[cp.Variable, list[cp.Constraint], Callable[[], tuple[Array, Array]]]:
        """u >= f(-points x - t), and a reader of the multipliers as each scenario's mass and slope."""
        check_memory(self.points.size)
        w, u = cp.Variable(len(self.points)), cp.Variable(len(self.points))
        link = w == -self.points @ x - t
        epigraph = self.curve.epigraph(w, u)

        def read() -> tuple[Array, Array]:
            mass = np.sum([multiplier(constraint) for constraint in epigraph], axis=0) + 1e-300
            return mass, np.minimum(np.abs(link.dual_value), 1e12 * mass) / mass

        return u, [link, *epigraph], read


class Hull(Reweighting):
    """The set is every mixture of a few vectors of probabilities."""

    fixed = False

    def __init__(
        self, points: Array, nominal: Array, curve: Curve, rows: np.ndarray | None, vertices: ArrayLike
    ) -> None:
        super().__init__(points, nominal, curve, rows)
        self.vertices = np.asarray(vertices)
        self._supports = self.vertices > 0

    def worst(self, losses: Array, near: float | None = None) -> Worst:
        pairs = zip(self._supports, self.vertices, strict=True)
        risks = [self.curve.root(losses[rows], p[rows]) for rows, p in pairs]
        return Worst(max(risks), self.vertices[np.argsort(risks)[::-1]])

    def relaxation(self, points: Sequence[Array]) -> Surface:
        return self

    def acceptable(self, u: cp.Expression) -> tuple[list[cp.Constraint], Callable[[Array], Array]]:
        limit = self.vertices @ u <= 0

        def mixture(p: Array) -> Array:
            shares = multiplier(limit) + 1e-300
            return shares / shares.sum() @ self.vertices

        return [limit], mixture
