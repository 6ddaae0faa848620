"""The risk as a convex function of the weights, which can be evaluated, bounded and handed to cvxpy."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from drsr_zipline.risk.clarabel import check_memory
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.typing import Array


class Law(NamedTuple):
    """A discrete distribution of scaled returns. `rows` are the window rows its points came from, if any."""

    points: Array
    probabilities: Array
    rows: np.ndarray | None = None


def _no_law() -> None:
    return None


@dataclass(frozen=True, eq=False)
class Cut:
    """An affine function that is nowhere above the risk, and the distribution in the set that proves it.

    The Lagrangian term of a limit is a cut too, and keeps its `multiplier`.
    """

    slope: Array
    offset: float
    law: Callable[[], Law | None] = _no_law
    multiplier: float = 0.0

    def __call__(self, x: Array) -> float:
        return float(self.slope @ x + self.offset)


class Program(NamedTuple):
    """cvxpy constraints for risk(x) <= t, and how to read a cut from their multipliers after a solve."""

    constraints: list[cp.Constraint]
    cut: Callable[[], Cut]


class Term(NamedTuple):
    """A row of a polytope that is at least a surface, and how to read a cut from the rows' multipliers.

    Those must be divided by the multiplier of this row.
    """

    positions: np.ndarray
    values: Array
    cut: Callable[[Array], Cut]

    @staticmethod
    def variable(position: int, cut: Callable[[Array], Cut]) -> "Term":
        return Term(np.array([position]), np.ones(1), cut)


class Surface(ABC):
    """A convex function of the weights. For a risk, it is over cash and in units of the window's scale."""

    means: Array
    """For a risk: the scaled mean returns under each nominal distribution, a row each."""
    is_linear = False
    """Whether it is a score plus a distance, which every method can write."""

    @property
    def writable(self) -> bool:
        """Whether `write` is exact."""
        return self.is_linear

    def write(self, polytope: Polytope) -> Term:
        """Add the surface to a polytope."""
        raise NotImplementedError

    @property
    def gradient(self) -> Array | None:
        """The gradient, if the function is linear."""
        return None

    @property
    def reweighting(self) -> "Reweighting | None":
        """The surface as losses in fixed scenarios, if it has that form. The fast methods need it."""
        return None

    @abstractmethod
    def evaluate(self, x: Array) -> tuple[float, Cut]:
        """The value at x, and a cut that touches it there."""

    @abstractmethod
    def program(self, x: cp.Expression, t: cp.Expression) -> Program: ...

    def shortcut(self) -> "Surface":
        """A cheaper surface to try first. It is nowhere below this one, and its cuts hold for this one."""
        return self

    def relaxation(self, points: Sequence[Array]) -> "Surface":
        """A better-conditioned surface that is nowhere above this one, and equals it at the `points`."""
        return self


def multiplier(constraint: cp.Constraint) -> Array:
    """The multiplier of an inequality, with the solver's negative dust removed."""
    return np.maximum(np.asarray(constraint.dual_value, dtype=float), 0)


class Worst(NamedTuple):
    """A risk, and rows of probabilities in the set: the first attains it, and the others nearly do.

    Where the worst case changes smoothly, `sensitivity` is each probability's derivative in its loss.
    """

    value: float
    cases: Array
    sensitivity: Array | None = None


class Regulariser(NamedTuple):
    """`weight` times the `order` norm of `units` * x."""

    weight: float
    units: Array
    order: float

    def __call__(self, x: Array) -> float:
        return self.weight * float(np.linalg.norm(self.units * x, self.order))

    def direction(self, x: Array) -> Array:
        """A subgradient of the norm at `units` * x."""
        exposure = self.units * x
        if self.order == 2:
            return exposure / (np.linalg.norm(exposure) or 1)
        if self.order == 1:
            return np.sign(exposure)
        largest = np.abs(exposure) >= np.abs(exposure).max() * (1 - 1e-12)
        return np.sign(exposure) * largest / largest.sum()


class Reweighting(Surface):
    """Fixed scenarios whose probabilities range over a set. Here the set is the one point `nominal`."""

    fixed = True
    """Whether the set is that one point."""
    regulariser: Regulariser | None = None
    """What the set adds to the expected loss, beside reweighting it."""
    closed_form = True
    """Whether `worst` is cheap."""

    def __init__(self, points: Array, nominal: Array, curve: Curve, rows: np.ndarray | None) -> None:
        self.points, self.nominal, self.curve, self.rows = points, nominal, curve, rows
        self.means = (nominal @ points)[None]

    @property
    def reweighting(self) -> "Reweighting":
        return self

    @property
    def corners(self) -> Array | None:
        """Rows of probabilities whose mixtures are the set, if there are such."""
        return self.nominal[None] if self.fixed else None

    @property
    def writable(self) -> bool:
        kinks = len(self.curve.kinks)  # each takes a copy of the scenarios
        small = kinks <= 2 or kinks * self.points.size < 1e5
        return self.corners is not None and self.curve.pieces is not None and small

    def write(self, polytope: Polytope) -> Term:
        corners, curve, norm = self.corners, self.curve.pieces, self.regulariser
        assert corners is not None and curve
        rows = np.flatnonzero(corners.any(axis=0)).repeat(len(curve.kinks))
        kinks = np.resize(np.arange(len(curve.kinks)), len(rows))
        shared = np.append(polytope.weights, polytope.add_variables(0.0, free=True))
        losses = -np.column_stack([self.points, np.ones(len(self.points))])  # in (x, t)
        tops, hinges = polytope.add_hinges(shared, losses[rows], curve.kinks[kinks])
        index = np.append(shared, tops)
        value = np.hstack([curve.slopes[0] * corners @ losses, corners[:, rows] * curve.jumps[kinks]])
        if norm:
            size, subgradient = polytope.add_norm(norm.units, norm.order)
            index, value = np.append(index, size), np.column_stack([value, [norm.weight]])
        limits = polytope.add_rows(index, value, np.full(len(corners), -curve.intercepts[0]))

        def cut(multipliers: Array) -> Cut:
            shares = np.maximum(multipliers[limits], 1e-300)
            mass = shares @ corners
            slopes = curve.slopes[0] + np.bincount(rows, multipliers[hinges], len(mass)) / (mass + 1e-300)
            direction = subgradient(multipliers) / (norm.weight * shares.sum()) if norm else mass
            return self.cut_along(mass / mass.sum(), slopes, direction)

        return Term.variable(shared[-1], cut)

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

    def cut_along(self, p: Array, slopes: Array, direction: Array) -> Cut:
        """`cut`, with a subgradient of the regulariser's norm if there is one."""
        return self.cut(p, slopes)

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
        u, constraints, read = self.scenario_losses(self.scenario_returns(x), t)
        limits, repair = self.acceptable(u)

        def cut() -> Cut:
            mass, slopes = read()
            return self.cut(repair(mass / mass.sum()), slopes)

        return Program(constraints + limits, cut)

    def scenario_returns(self, x: cp.Expression) -> cp.Expression:
        check_memory(self.points.size)
        return self.points @ x

    def scenario_losses(
        self, returns: cp.Expression, t: cp.Expression
    ) -> tuple[cp.Variable, list[cp.Constraint], Callable[[], tuple[Array, Array]]]:
        """u >= f(-returns - t), and a reader of the multipliers as each scenario's mass and slope."""
        w, u = cp.Variable(len(self.points)), cp.Variable(len(self.points))
        link = w == -returns - t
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

    @property
    def corners(self) -> Array:
        return self.vertices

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
