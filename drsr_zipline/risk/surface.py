"""The risk as a convex function of the weights, which can be evaluated, bounded and handed to a solver.

A `Surface` has up to three forms. `evaluate` gives its value at some weights, `program` gives it as cvxpy
constraints, and `write` as rows of a `Polytope`. Each form also yields a `Cut`, a lower bound that comes from
a distribution in the set, and so holds however inaccurate the solver was.

`Reweighting` is the surface of any set that keeps the scenarios and changes only their probabilities.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from drsr_zipline.risk.clarabel import check_memory
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.numerics import TINY
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.regulariser import Regulariser
from drsr_zipline.typing import Array

# In a polytope, each kink of the loss takes a copy of the scenarios. A few copies are always written, and
# more only while they have fewer entries than this in all.
_FEW_KINKS = 2
_MAX_WRITTEN_ENTRIES = 1e5

# A scenario's slope is read as one multiplier over another, which may be all but 0. This keeps it finite.
_MAX_SLOPE = 1e12


class Law(NamedTuple):
    """A discrete distribution of scaled returns. `rows` are the window rows its points came from, if any."""

    points: Array
    probabilities: Array
    rows: np.ndarray | None = None


def _no_law() -> None:
    """Return no distribution. Unlike a lambda, this lets a cut be pickled."""
    return None


@dataclass(frozen=True, eq=False)
class Cut:
    """The affine function slope'x + offset, which is nowhere above the risk.

    `law` builds the distribution in the set that proves it. It is a function, since few cuts are ever asked
    for theirs. The Lagrangian term of a limit is a cut too, and keeps its `multiplier`.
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
    """A sum of a polytope's variables, values'y[positions], that its rows keep at or above a surface.

    `cut` reads a cut from the multipliers of all the rows. If the term is itself held by a row, as under a
    cap, those must first be divided by that row's multiplier.
    """

    positions: np.ndarray
    values: Array
    cut: Callable[[Array], Cut]

    @staticmethod
    def variable(position: int, cut: Callable[[Array], Cut]) -> "Term":
        """Return the term that is one variable."""
        return Term(np.array([position]), np.ones(1), cut)


def multiplier(constraint: cp.Constraint) -> Array:
    """Return the multiplier of an inequality, with 0 where the solver left it slightly negative."""
    return np.maximum(np.asarray(constraint.dual_value, dtype=float), 0)


class Surface(ABC):
    """A convex function of the weights. For a risk, it is over cash and in units of the window's scale."""

    means: Array
    """For a risk: the scaled mean returns under each nominal distribution, a row each."""
    is_linear = False
    """Whether it is a score plus a distance, which every method can write."""

    @abstractmethod
    def evaluate(self, x: Array) -> tuple[float, Cut]:
        """Return the value at x, and a cut that touches it there."""

    @abstractmethod
    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        """Return cvxpy constraints that can be met just when the value at x is at most t."""

    @property
    def writable(self) -> bool:
        """Whether `write` can give the surface exactly."""
        return self.is_linear

    def write(self, polytope: Polytope) -> Term:
        """Add the surface to a polytope, and return the term that stands for its value."""
        raise NotImplementedError

    @property
    def gradient(self) -> Array | None:
        """The gradient, if the function is linear."""
        return None

    @property
    def reweighting(self) -> "Reweighting | None":
        """The surface as losses in fixed scenarios, if it has that form. The fast methods need it."""
        return None

    def shortcut(self) -> "Surface":
        """Return a cheaper surface to try first. It is nowhere below this one, and its cuts hold for this."""
        return self

    def relaxation(self, points: Sequence[Array]) -> "Surface":
        """Return a better-conditioned surface that is nowhere above this one, and equals it at `points`."""
        return self


class Worst(NamedTuple):
    """A risk, and rows of probabilities in the set: the first attains it, and the others nearly do.

    Where the worst case changes smoothly, `sensitivity` is each probability's derivative in its loss.
    """

    value: float
    cases: Array
    sensitivity: Array | None = None


class Reweighting(Surface):
    """The risk over fixed scenarios r_i, whose probabilities p range over a set:

        risk(x) = min { t : sum_i p_i f(-r_i'x - t) <= 0 for every p in the set }

    Here the set is the one point `nominal`. For another set, override `fixed`, `worst` and `acceptable`.
    `points` holds the r_i, `curve` is f, and `rows` are the window rows that the scenarios came from, if any.
    """

    fixed = True
    """Whether the set is that one point."""
    regulariser: Regulariser | None = None
    """What the set adds to the expected loss, beside reweighting it."""
    closed_form = True
    """Whether `worst` is cheap."""

    def __init__(self, points: Array, nominal: Array, curve: Curve, rows: np.ndarray | None) -> None:
        self.points = points
        self.nominal = nominal
        self.curve = curve
        self.rows = rows
        self.means = (nominal @ points)[None]

    @property
    def reweighting(self) -> "Reweighting":
        return self

    @property
    def corners(self) -> Array | None:
        """Rows of probabilities whose mixtures are the set, if there are such."""
        return self.nominal[None] if self.fixed else None

    def worst(self, losses: Array, near: float | None = None) -> Worst:
        """Return the worst case for these amounts lost, one for each scenario. `near` guesses its risk."""
        return Worst(self.curve.root(losses, self.nominal), self.nominal[None])

    def worst_for(self, x: Array, near: float | None = None) -> Worst:
        """Return the worst case for these weights. Unlike `worst`, it counts a regulariser."""
        losses = -(self.points @ x)
        return self.worst(losses, near)

    def acceptable(self, u: cp.Expression) -> tuple[list[cp.Constraint], Callable[[Array], Array]]:
        """Return constraints for p'u <= 0 for every p in the set, and a function that repairs a p.

        That function gets the solver's worst p, which may lie just outside the set, and returns one inside.
        """
        return [self.nominal @ u <= 0], lambda p: self.nominal

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        losses = -(self.points @ x)
        t, cases, _ = self.worst(losses)
        return t, self.cut(cases[0], self.curve.slope(losses - t))

    def cut(self, p: Array, slopes: Array) -> Cut:
        """Return the cut from probabilities p in the set, and any slope s_i of the loss in each scenario.

        f lies above each tangent s_i w + c_i. So an acceptable t has sum_i p_i (s_i (-r_i'x - t) + c_i) <= 0:

            t >= (-sum_i p_i s_i r_i'x + p'c) / p's
        """
        slopes, intercepts = self.curve.tangent(slopes)
        weighted_slopes = p * slopes
        mean_slope = weighted_slopes.sum()
        return Cut(
            slope=-(weighted_slopes @ self.points) / mean_slope,
            offset=p @ intercepts / mean_slope,
            law=lambda: Law(self.points, p, self.rows),
        )

    def cut_along(self, p: Array, slopes: Array, direction: Array) -> Cut:
        """Return `cut`, with the regulariser if there is one. `direction` is a subgradient of its norm."""
        return self.cut(p, slopes)

    def relaxation(self, points: Sequence[Array]) -> Surface:
        if self.fixed:
            return self
        worst_cases = [self.worst_for(x).cases[0] for x in points]
        return Hull(self.points, self.nominal, self.curve, self.rows, vertices=worst_cases)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        """Return these constraints, in the further variables w and u:

        w_i = -r_i'x - t,  u_i >= f(w_i)        from `scenario_losses`
        p'u <= 0 for every p in the set         from `acceptable`
        """
        u, loss_constraints, read_multipliers = self.scenario_losses(self.scenario_returns(x), t)
        set_constraints, repair = self.acceptable(u)

        def read_cut() -> Cut:
            mass, slopes = read_multipliers()
            return self.cut(repair(mass / mass.sum()), slopes)

        return Program(loss_constraints + set_constraints, read_cut)

    def scenario_returns(self, x: cp.Expression) -> cp.Expression:
        """Return the portfolio's return in each scenario. Raise if a program with those would not fit."""
        check_memory(self.points.size)
        return self.points @ x

    def scenario_losses(
        self, returns: cp.Expression, t: cp.Expression
    ) -> tuple[cp.Variable, list[cp.Constraint], Callable[[], tuple[Array, Array]]]:
        """Return a variable u, constraints for u >= f(-returns - t), and a reader of their multipliers.

        After a solve, the reader gives each scenario's mass, which is in proportion to its worst-case
        probability, and the slope of f there.
        """
        w = cp.Variable(len(self.points))
        u = cp.Variable(len(self.points))
        link = w == -returns - t
        epigraph = self.curve.epigraph(w, u)

        def read_multipliers() -> tuple[Array, Array]:
            # At the optimum, the multiplier of u >= f(w) is the mass, and that of the link is mass * f'(w).
            mass = np.sum([multiplier(constraint) for constraint in epigraph], axis=0) + TINY
            slopes = np.minimum(np.abs(link.dual_value), _MAX_SLOPE * mass) / mass
            return mass, slopes

        return u, [link, *epigraph], read_multipliers

    @property
    def writable(self) -> bool:
        kinks = len(self.curve.kinks)
        is_small = kinks <= _FEW_KINKS or kinks * self.points.size < _MAX_WRITTEN_ENTRIES
        return self.corners is not None and self.curve.pieces is not None and is_small

    def write(self, polytope: Polytope) -> Term:
        """Add these rows, in which f is its first line a_0 w + b_0 plus a hinge h at each kink k:

        h_ik >= max(w_i - kink_k, 0),  where w_i = -r_i'x - t
        sum_i p_i (a_0 w_i + sum_k jump_k h_ik) + regulariser(x) <= -b_0        for each corner p
        """
        corners = self.corners
        curve = self.curve.pieces
        regulariser = self.regulariser
        assert corners is not None and curve is not None

        t = polytope.add_variables(0.0, free=True)
        x_and_t = np.append(polytope.weights, t)
        w = -np.column_stack([self.points, np.ones(len(self.points))])  # each w_i, as a row in (x, t)

        # A hinge for each kink, in each scenario to which some corner gives any probability.
        hinge_scenarios = np.flatnonzero(corners.any(axis=0)).repeat(len(curve.kinks))
        hinge_kinks = np.resize(np.arange(len(curve.kinks)), len(hinge_scenarios))
        hinges, hinge_rows = polytope.add_hinges(x_and_t, w[hinge_scenarios], curve.kinks[hinge_kinks])

        # The expected loss under each corner.
        first_line = curve.slopes[0] * corners @ w
        hinge_costs = corners[:, hinge_scenarios] * curve.jumps[hinge_kinks]
        positions = np.append(x_and_t, hinges)
        entries = np.hstack([first_line, hinge_costs])
        if regulariser is not None:
            norm, read_subgradient = polytope.add_norm(regulariser.units, regulariser.order)
            positions = np.append(positions, norm)
            entries = np.column_stack([entries, [regulariser.weight]])
        corner_rows = polytope.add_rows(positions, entries, np.full(len(corners), -curve.intercepts[0]))

        def read_cut(multipliers: Array) -> Cut:
            # The corners' multipliers mix them into the worst case, and a hinge's adds to the slope of f.
            shares = np.maximum(multipliers[corner_rows], TINY)
            mass = shares @ corners
            hinge_multipliers = np.bincount(hinge_scenarios, multipliers[hinge_rows], minlength=len(mass))
            slopes = curve.slopes[0] + hinge_multipliers / (mass + TINY)
            p = mass / mass.sum()
            if regulariser is None:
                return self.cut(p, slopes)
            direction = read_subgradient(multipliers) / (regulariser.weight * shares.sum())
            return self.cut_along(p, slopes, direction)

        return Term.variable(t[0], read_cut)


class Hull(Reweighting):
    """The risk over every mixture of a few vectors of probabilities, the `vertices`.

    The expected loss is linear in the probabilities, so the worst mixture is one of the vertices.
    """

    fixed = False

    def __init__(
        self, points: Array, nominal: Array, curve: Curve, rows: np.ndarray | None, vertices: ArrayLike
    ) -> None:
        super().__init__(points, nominal, curve, rows)
        self.vertices = np.asarray(vertices)
        self._has_mass = self.vertices > 0  # a mixture's group is a few of the rows, and the rest are skipped

    @property
    def corners(self) -> Array:
        return self.vertices

    def worst(self, losses: Array, near: float | None = None) -> Worst:
        risks = [
            self.curve.root(losses[has_mass], p[has_mass])
            for p, has_mass in zip(self.vertices, self._has_mass, strict=True)
        ]
        worst_first = np.argsort(risks)[::-1]
        return Worst(max(risks), self.vertices[worst_first])

    def acceptable(self, u: cp.Expression) -> tuple[list[cp.Constraint], Callable[[Array], Array]]:
        at_every_vertex = self.vertices @ u <= 0

        def repair(p: Array) -> Array:
            # The multipliers are the shares of the worst mixture, which is in the set whatever their error.
            shares = multiplier(at_every_vertex) + TINY
            return shares / shares.sum() @ self.vertices

        return [at_every_vertex], repair

    def relaxation(self, points: Sequence[Array]) -> Surface:
        return self
