"""An interior-point solver for a program in standard form that has a dense block of returns.

It is Mehrotra's predictor-corrector method in Nesterov-Todd scaling, from a start that need not be feasible.
In the notation of `standard_form` and `cones`, the optimum solves

    Py + c + A'z = 0,    Ay + s - b = 0,    s o z = 0,    with s and z in the cones.

Call the first two left sides the dual and the primal residual, r_d and r_p. With the scaling W and the scaled
point l = Wz = W^-1 s, Newton's equations for a step are

    P dy + A'dz = -r_d,    A dy + ds = -r_p,    l o (W dz + W^-1 ds) = -r_c.

The predictor takes r_c = l o l, which aims straight at the optimum. The corrector adds the second-order term
that the predictor left out, and leans toward the central path. Taking out ds leaves the system of `kkt`,
which is factored once for both.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.optimize.solver.kernels.cones import Cones, NesterovToddScaling
from drsr_zipline.optimize.solver.kernels.kkt import KktFactor, KktSystem
from drsr_zipline.optimize.solver.kernels.split_matrix import SplitMatrix
from drsr_zipline.optimize.solver.kernels.standard_form import (
    INEQUALITY,
    WITHIN_CONE,
    Answer,
    HingeIndex,
    SolvedBy,
    StandardForm,
)
from drsr_zipline.typing import Array

# This bounds the time that is lost on a program that will not converge.
_MOST_ITERATIONS = 80
# A step goes this share of the way to the edge of the cones, so that the next point is strictly inside.
_SHARE_TO_EDGE = 0.99

# Rounding may stop the iteration short of its tolerance. A point within this many times the tolerance is
# still offered.
_NEAR_ENOUGH = 1e3
# Once there is such a point, an error of this many times the least so far shows that no better one is coming.
_MOST_ERROR_GROWTH = 10
# On an infeasible program the multipliers grow without bound. An error of this size is taken for that.
_DIVERGED = 1e12
# The system grows ill-conditioned near the optimum, so under this error the corrector is refined.
_REFINE_BELOW = 1e-3

# A proof refuses weights that break a row, however small their gap. So the primal residual counts at least
# ten times in the error, and for a loose tolerance enough that it still ends under 1e-9.
_LEAST_PRIMAL_WEIGHT = 10
_PRIMAL_WEIGHT_PER_TOLERANCE = 1e9


class _Point(NamedTuple):
    """An iterate (y, z, s), or a step from one. z covers every row, and s only those that are in a cone."""

    y: Array
    z: Array
    s: Array


class _Residuals(NamedTuple):
    """The residuals r_p and r_d at an iterate, and one number for how far it is from the optimum."""

    primal: Array
    dual: Array
    error: float


class _Step(NamedTuple):
    """A direction, its parts W^-1 ds and W dz, and how far to follow it in (y, s) and in z."""

    direction: _Point
    scaled_ds: Array
    scaled_dz: Array
    primal_length: float
    dual_length: float


def solve(program: StandardForm, hinges: HingeIndex, tolerance: float) -> Answer | None:
    """Return the program's answer, or None if the iteration does not converge, as on an infeasible one."""
    iteration = _PredictorCorrector(program, hinges, tolerance)
    point = iteration.first_point()
    best = None
    least_error = _NEAR_ENOUGH * tolerance

    for _ in range(_MOST_ITERATIONS):
        check_time()
        residuals = iteration.residuals_at(point)
        if residuals.error < least_error:
            best = Answer(point.y, point.z, SolvedBy.DENSE)
            least_error = residuals.error

        is_under_way = tolerance < residuals.error < _DIVERGED  # Also false for NaN.
        is_getting_worse = best is not None and residuals.error > _MOST_ERROR_GROWTH * least_error
        if is_getting_worse or not is_under_way:
            break
        point = iteration.advance(point, residuals)
    return best


class _PredictorCorrector:
    """The steps of the iteration on one program."""

    def __init__(self, program: StandardForm, hinges: HingeIndex, tolerance: float) -> None:
        triangle = program.triangle
        variables = np.arange(len(program.cost))
        diagonal = csr_array((triangle.diagonal(), (variables, variables)))
        self._p = (triangle + triangle.T - diagonal).tocsr()
        self._c = program.cost
        self._a = SplitMatrix(program.matrix)
        self._b = program.limits

        # `Cones` has the non-negative rows first, and no place for an equation.
        sizes = program.cone_sizes
        linear_rows = np.flatnonzero(sizes == INEQUALITY)
        second_order_rows = np.flatnonzero((sizes > 1) | (sizes == WITHIN_CONE))
        self._cone_rows = np.append(linear_rows, second_order_rows)
        self._cones = Cones(len(linear_rows), sizes[sizes > 1].tolist())

        self._system = KktSystem(program, self._p, self._a, hinges)
        self._hinge_count = len(hinges.variables)
        self._primal_weight = max(_LEAST_PRIMAL_WEIGHT, _PRIMAL_WEIGHT_PER_TOLERANCE * tolerance)

    def _over_all_rows(self, u: Array, on_equations: float = 0.0) -> Array:
        """Return a vector over the cones as a vector over all the rows."""
        whole = np.full(len(self._b), on_equations)
        whole[self._cone_rows] = u
        return whole

    def first_point(self) -> _Point:
        """Return the first iterate, which is in the middle of the cones."""
        identity = self._cones.identity
        # A hinge's multipliers end at about a scenario's probability, so they start small.
        z = self._over_all_rows(identity) / max(self._hinge_count, 1) ** 0.5
        return _Point(y=np.zeros(len(self._c)), z=z, s=identity.copy())

    def residuals_at(self, point: _Point) -> _Residuals:
        """Return the residuals at a point. The error is the largest of those two and the relative gap."""
        y, z, s = point
        primal = self._a.times(y) + self._over_all_rows(s) - self._b
        dual = self._p @ y + self._c + self._a.transposed_times(z)
        gap = float(s @ z[self._cone_rows])
        relative_gap = gap / (1 + abs(float(self._c @ y)))
        error = max(relative_gap, self._primal_weight * np.abs(primal).max(), np.abs(dual).max())
        return _Residuals(primal, dual, error)

    def advance(self, point: _Point, residuals: _Residuals) -> _Point:
        """Return the next iterate."""
        cones = self._cones
        z = point.z[self._cone_rows]
        scaling = NesterovToddScaling(cones, point.s, z)
        scaled_point = scaling.apply(z)
        factor = self._system.factor(
            diagonal=self._over_all_rows(scaling.diagonal, on_equations=1.0),
            axes=self._over_all_rows(scaling.axes),
        )

        def step_for(r_c: Array, *, refine: bool) -> _Step:
            """Solve Newton's equations for this r_c, and return the longest step along the result."""
            # The third of Newton's equations gives ds = -W(r_c / l) - W^2 dz. Put that in the second.
            r_z = self._over_all_rows(scaling.apply(cones.divide(r_c, scaled_point))) - residuals.primal
            dy, dz = factor.solve(-residuals.dual, r_z)
            if refine:
                dy, dz = self._refine(factor, scaling, right_side=(-residuals.dual, r_z), answer=(dy, dz))
            ds = -(residuals.primal + self._a.times(dy))[self._cone_rows]
            return self._longest_step(_Point(dy, dz, ds), scaling, scaled_point)

        r_c = cones.multiply(scaled_point, scaled_point)
        predictor = step_for(r_c, refine=False)

        # Mehrotra's rule: the less of the gap the predictor would close, the more the corrector centres.
        gap = point.s @ z
        predicted_s = scaled_point + predictor.primal_length * predictor.scaled_ds
        predicted_z = scaled_point + predictor.dual_length * predictor.scaled_dz
        share_left = np.minimum(predicted_s @ predicted_z / gap, 1)
        sigma = share_left**3
        centring = sigma * gap / cones.degree

        r_c = r_c + cones.multiply(predictor.scaled_ds, predictor.scaled_dz) - centring * cones.identity
        corrector = step_for(r_c, refine=residuals.error < _REFINE_BELOW)

        return _Point(
            y=point.y + corrector.primal_length * corrector.direction.y,
            z=point.z + corrector.dual_length * corrector.direction.z,
            s=point.s + corrector.primal_length * corrector.direction.s,
        )

    def _refine(
        self,
        factor: KktFactor,
        scaling: NesterovToddScaling,
        right_side: tuple[Array, Array],
        answer: tuple[Array, Array],
    ) -> tuple[Array, Array]:
        """Return (dy, dz) after one round of iterative refinement: solve again for what is left over."""
        r_y, r_z = right_side
        dy, dz = answer
        w_squared_dz = scaling.apply(scaling.apply(dz[self._cone_rows]))
        left_y = r_y - self._p @ dy - self._a.transposed_times(dz)
        left_z = r_z - self._a.times(dy) + self._over_all_rows(w_squared_dz)
        # The other rows' dz were computed from these very equations, so all that is left there is rounding.
        left_z = np.where(self._system.is_border, left_z, 0)
        more_dy, more_dz = factor.solve(left_y, left_z)
        return dy + more_dy, dz + more_dz

    def _longest_step(self, direction: _Point, scaling: NesterovToddScaling, scaled_point: Array) -> _Step:
        """Return the step along a direction that stays inside the cones, and is at most a whole one."""
        scaled_ds = scaling.apply_inverse(direction.s)
        scaled_dz = scaling.apply(direction.z[self._cone_rows])
        primal_length = self._step_length(scaled_point, scaled_ds)
        dual_length = self._step_length(scaled_point, scaled_dz)
        if self._p.nnz:  # P ties y to z in the dual residual, so they must go equally far.
            primal_length = min(primal_length, dual_length)
            dual_length = primal_length
        return _Step(direction, scaled_ds, scaled_dz, primal_length=primal_length, dual_length=dual_length)

    def _step_length(self, u: Array, du: Array) -> float:
        """Return how much of the step du to take from u: all of it, or a share of the way to the edge."""
        return 1 / max(1.0, self._cones.inverse_longest_step(u, du) / _SHARE_TO_EDGE)
