"""The risk surface of a moment set.

The loss sees the returns only through the portfolio's, so the paper's semidefinite programs (3.13) and (5.67)
shrink to a small second-order cone program. With F'F the covariance, the cash t is enough just when there are
a deviation s >= ||F x|| and numbers y0, y1 and y2 with

    y0 + gamma2 y2 + sqrt(gamma1) |y1| <= 0
    y0 >= b_j - a_j (t + mean'x) + (a_j s - y1)^2 / (4 y2)        for each piece j

Let v be the portfolio's loss beyond its mean, in deviations. The second line says that the parabola
y0 + y1 v + y2 v^2 lies above every piece of the loss, and the first that its worst mean is at most 0.

The program is stated twice, for cvxpy and for a polytope. In both, that fraction is size_j^2 z_j, where
size_j = max(a_j, 1) only scales the cone that holds z_j:

    z_j + y2 >= ||((a_j s - y1) / size_j, z_j - y2)||.

The dual is a distribution of v with one atom for each piece. Only the atoms' masses are taken from a solver.
Their places follow in closed form, so the distribution is always in the set.
"""

import math
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.optimize import minimize_scalar

from drsr_zipline.errors import SolverError
from drsr_zipline.risk.clarabel import try_settings
from drsr_zipline.risk.curves import Pieces
from drsr_zipline.risk.numerics import TINY, unit_vector
from drsr_zipline.risk.polytope import Polytope, Reader
from drsr_zipline.risk.surface import Cut, Law, Program, Surface, Term, multiplier
from drsr_zipline.typing import Array

# The program's value and its cut must agree to this relative error: a tenth of the gap that ends a solve.
_GAP_TOLERANCE = 1e-7

# The absolute tolerance of the search for two masses. It is far below SciPy's default, so that a mass which
# is all but 0 is found too.
_ANGLE_TOLERANCE = 1e-13

# The slopes' deviation is a divisor, and is 0 if all the mass is on one piece. So it is kept above this.
_LEAST_SLOPE_DEVIATION = 1e-12


class _Atoms(NamedTuple):
    """A worst distribution of v. Under it, the risk is -mean'x + risk_per_deviation * s + offset."""

    places: Array  # the value of v for each piece's mass
    risk_per_deviation: float
    offset: float


class MomentSurface(Surface):
    """The risk over a moment set, for a scaled `mean` and a `factor` F of the scaled covariance."""

    def __init__(self, *, mean: Array, factor: Array, curve: Pieces, gamma1: float, gamma2: float) -> None:
        self.mean = mean
        self.means = mean[None]
        self.factor = factor
        self.curve = curve
        self.gamma1 = gamma1
        self.gamma2 = gamma2
        # Dividing each cone by the size of its slope keeps steep pieces from swamping the flat ones.
        self._sizes = np.maximum(curve.slopes, 1)

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        exposure = self.factor @ x
        deviation = float(np.linalg.norm(exposure))
        direction = unit_vector(exposure)

        if len(self.curve.slopes) == 2:  # one mass is all that is unknown, which needs no conic solver
            cut = self._cut(self._worst_two_masses(deviation), direction)
            return cut(x), cut

        t_plus_mean = cp.Variable()
        constraints, above_pieces = self._parabola_constraints(cp.Constant(deviation), t_plus_mean)
        for has_point in try_settings(cp.Problem(cp.Minimize(t_plus_mean), [*constraints, above_pieces])):
            if not has_point:
                continue
            cut = self._cut(multiplier(above_pieces), direction)
            risk = float(t_plus_mean.value - self.mean @ x)  # type: ignore[operator]
            if abs(risk - cut(x)) <= _GAP_TOLERANCE * (1 + abs(risk)):
                return max(risk, cut(x)), cut
        raise SolverError("The worst case of the moment set could not be proven. Use a less steep loss.")

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        """Return the constraints in this module's docstring."""
        # s >= ||F x||. F x has a variable of its own, so that the multiplier of its link gives the direction.
        deviation = cp.Variable()
        exposure = cp.Variable(len(self.factor))
        link = exposure == self.factor @ x
        above_norm = cp.norm(exposure) <= deviation

        constraints, above_pieces = self._parabola_constraints(deviation, t + self.mean @ x)

        def read_cut() -> Cut:
            mass = multiplier(above_pieces)
            gradient = -link.dual_value / (mass @ self.curve.slopes + TINY)
            return self._cut(mass, gradient, is_gradient=True)

        return Program([link, above_norm, above_pieces, *constraints], read_cut)

    def _parabola_constraints(
        self, deviation: cp.Expression, t_plus_mean: cp.Expression
    ) -> tuple[list[cp.Constraint], cp.Constraint]:
        """Return the constraints on y and z. The one whose multipliers are the masses is returned apart."""
        a = self.curve.slopes
        b = self.curve.intercepts
        y0 = cp.Variable()
        y1 = cp.Variable()
        y2 = cp.Variable()
        z = cp.Variable(len(a))

        scaled_numerators = cp.multiply(1 / self._sizes, a * deviation - y1)  # (a_j s - y1) / size_j
        cones = cp.SOC(z + y2, cp.vstack([scaled_numerators, z - y2]))
        acceptable = y0 + self.gamma2 * y2 + math.sqrt(self.gamma1) * cp.abs(y1) <= 0
        above_pieces = y0 >= b - a * t_plus_mean + cp.multiply(self._sizes**2, z)
        return [cones, acceptable], above_pieces

    @property
    def writable(self) -> bool:
        return True

    def write(self, polytope: Polytope) -> Term:
        # s >= ||F x||
        deviation, read_subgradient = polytope.add_length(polytope.weights, self.factor)
        if len(self.curve.slopes) == 2 and not self.curve.intercepts.any():
            return self._coherent_term(polytope, deviation, read_subgradient)

        t, piece_rows = self._write_parabola(polytope, deviation)

        def read_cut(multipliers: Array) -> Cut:
            mass = np.maximum(multipliers[piece_rows], TINY)
            gradient = read_subgradient(multipliers) / (mass @ self.curve.slopes)
            return self._cut(mass, gradient, is_gradient=True)

        return Term.variable(t, read_cut)

    def _coherent_term(self, polytope: Polytope, deviation: int, read_subgradient: Reader) -> Term:
        """Return the term for two pieces that meet at 0, where the risk is -mean'x plus a multiple of s.

        Such a loss has no scale, so the worst masses are the same at any deviation.
        """
        mass = self._worst_two_masses(deviation=1.0)
        return Term(
            positions=np.append(polytope.weights, deviation),
            values=np.append(-self.mean, self._place_atoms(mass).risk_per_deviation),
            cut=lambda multipliers: self._cut(mass, read_subgradient(multipliers), is_gradient=True),
        )

    def _write_parabola(self, polytope: Polytope, deviation: int) -> tuple[int, slice]:
        """Add the rows of `_parabola_constraints`. Return the position of t, and the rows of the pieces."""
        a = self.curve.slopes
        b = self.curve.intercepts
        pieces = len(a)
        ones = np.ones(pieces)

        t, y0, y2 = polytope.add_variables(np.zeros(3), free=True)
        # No a_j s is negative, so a negative y1 never helps, and y1 >= 0 stands for |y1|.
        y1 = polytope.add_variables(0.0)[0]
        z = polytope.add_variables(np.zeros(pieces), free=True)
        t_plus_mean = polytope.define(np.append(polytope.weights, t), np.append(self.mean, 1))

        # The cone of each piece has three rows of two entries: z_j + y2, (a_j s - y1) / size_j and z_j - y2.
        z_and_y2 = np.column_stack([z, np.full(pieces, y2)])
        s_and_y1 = np.tile([deviation, y1], (pieces, 1))
        positions = np.hstack([z_and_y2, s_and_y1, z_and_y2])
        entries = np.column_stack([ones, ones, a / self._sizes, -1 / self._sizes, ones, -ones])
        polytope.add_cones(positions.reshape(-1, 2), entries.reshape(-1, 2), size=3)

        # y0 + sqrt(gamma1) y1 + gamma2 y2 <= 0
        entries = np.array([[1, math.sqrt(self.gamma1), self.gamma2]])
        polytope.add_rows(np.array([y0, y1, y2]), entries, np.zeros(1))

        # -y0 - a_j (t + mean'x) + size_j^2 z_j <= -b_j
        positions = np.column_stack([np.tile([y0, t_plus_mean], (pieces, 1)), z])
        entries = np.column_stack([-ones, -a, self._sizes**2])
        piece_rows = polytope.add_rows(positions, entries, -b)
        return t, piece_rows

    def _worst_two_masses(self, deviation: float) -> Array:
        """Return the masses on the pieces of a two-piece loss that give this deviation the most risk."""

        def masses(angle: float) -> Array:
            # These add up to 1 at any angle, and each keeps its precision when it is tiny.
            return np.array([math.cos(angle), math.sin(angle)]) ** 2

        def minus_risk(angle: float) -> float:
            atoms = self._place_atoms(masses(angle))
            return -(atoms.risk_per_deviation * deviation + atoms.offset)

        search = minimize_scalar(minus_risk, bounds=(0, math.pi / 2), options={"xatol": _ANGLE_TOLERANCE})
        if not search.success:
            raise SolverError("The worst case of the moment set could not be found. Use a less steep loss.")
        return masses(search.x)

    def _place_atoms(self, mass: Array) -> _Atoms:
        """Return the places v_j at which these masses do the most harm. They solve

        maximise    sum_j mass_j a_j v_j
        subject to  |E v| <= sqrt(gamma1),  E v^2 <= gamma2
        """
        a = self.curve.slopes
        mean_slope = float(mass @ a)
        slope_deviation = math.sqrt(mass @ np.square(a - mean_slope))

        # The objective is mean_slope * E v + slope_deviation * the deviation of v, if v is affine in a. The
        # second moment is shared between the two in proportion, as far as gamma1 lets the mean move.
        best_shift = math.sqrt(self.gamma2) * mean_slope / math.hypot(mean_slope, slope_deviation)
        shift = min(math.sqrt(self.gamma1), best_shift)
        spread = math.sqrt(max(self.gamma2 - shift**2, 0))
        places = shift + spread * (a - mean_slope) / max(slope_deviation, _LEAST_SLOPE_DEVIATION)

        # The risk is the t with sum_j mass_j (a_j (-mean'x + s v_j - t) + b_j) = 0.
        return _Atoms(
            places,
            risk_per_deviation=float((mass * a) @ places / mean_slope),
            offset=float(mass @ self.curve.intercepts / mean_slope),
        )

    def _cut(self, mass: Array, direction: Array, *, is_gradient: bool = False) -> Cut:
        """Return the cut from a mass on each piece, placed as badly as the moments allow along `direction`.

        `direction` is a unit vector in the space of F x, or else a solver's gradient of the risk there. The
        cut is then no steeper than that gradient. This matters at a riskless portfolio, where the norm has a
        kink, and only the solver knows which subgradient proves the optimum.
        """
        mass = mass / mass.sum()
        atoms = self._place_atoms(mass)
        full_length = atoms.risk_per_deviation if is_gradient else 1
        length = max(float(np.linalg.norm(direction)), full_length, TINY)
        step = direction @ self.factor / length  # how far the returns fall for each unit of v
        return Cut(
            slope=atoms.risk_per_deviation * step - self.mean,
            offset=atoms.offset,
            law=lambda: Law(self.means - np.outer(atoms.places, step), mass),
        )
