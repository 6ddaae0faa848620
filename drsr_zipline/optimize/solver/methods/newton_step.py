"""The quadratic model behind one step of `newton`.

Let v = (x, t) be the weights and the risk. Scenario i loses w_i = -r_i'x - t beyond the risk, so w = -Jv for
J = [R 1], and t is at least the risk if sum_i p_i f(w_i) + weight ||x|| <= 0 for every p in the set. Around
the current v0, the model is

    minimise    t + cost(x) + (v - v0)'H(v - v0) / 2
    subject to  sum_i p_ki (a_i w_i + b_i + sum_j jump_j h_ij) + weight ||x|| <= 0
                    for each nearly worst case k,
                h_ij >= max(w_i - kink_j, 0),  x in the polytope

a_i w_i + b_i is the loss's tangent. Only the pairs ij that are nearest to their kinks have a hinge h_ij, and
for those the tangent is the one from the left of the kink. H is the curvature that these rows leave out, of
the loss and of the set, times their multiplier.

Under a cap on the risk, the goal takes the place of t in the objective, and t is capped.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from drsr_zipline.optimize.solver.kernels.quadratic import Hessian, minimise
from drsr_zipline.optimize.solver.kernels.standard_form import Answer, SolvedBy
from drsr_zipline.optimize.solver.terms import TINY
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.surface import Reweighting, Worst
from drsr_zipline.typing import Array

# H = F'F is not worth forming if it has more variables than twice the rows of F, plus this many.
_WIDE_HESSIAN = 100
# The mean slope of the loss divides H, and is 0 if every scenario is on a flat piece.
_LEAST_MEAN_SLOPE = 1e-6
# A hinge that ends within this of its kink is active.
_ON_KINK = 1e-6
# In the choice of hinges, a scenario that no worst case has yet weighted counts for its own probability over
# this. It may matter after the step, but is less likely to than one that matters now.
_NOMINAL_DISCOUNT = 3


class FixedPart(NamedTuple):
    """The part of the model that is the same at every step, which is everything but the risk.

    Attributes
    ----------
    polytope
        The region, the other limits and the cost, with a variable t for the risk.
    objective
        The objective's slope in the polytope's variables.
    t_position
        Which of the variables is t.
    tolerance
        How finely to solve the model.
    """

    polytope: Polytope
    objective: Array
    t_position: int
    tolerance: float


class Iterate(NamedTuple):
    """The point around which a model is built.

    Attributes
    ----------
    x, worst
        The weights, with their risk and their nearly worst cases.
    mix
        The probabilities behind the last lower bound.
    risk_multiplier
        The price of risk in the objective: 1 if it is the goal, or else the multiplier of its cap.
    """

    x: Array
    worst: Worst
    mix: Array
    risk_multiplier: float


class ModelAnswer(NamedTuple):
    """The model's minimiser, and what its multipliers say.

    Attributes
    ----------
    x, risk, value
        The weights, and the risk and the objective that the model expects there.
    mix
        The mixture of the cases that the multipliers give, which is a distribution in the set.
    hinged_scenarios, hinged_slopes
        The scenario of each hinge, and the slope of the loss that the multipliers give it.
    active_hinges
        How many of the hinges ended on their kinks.
    norm_direction
        A subgradient of the regulariser's norm. It means nothing if the risk has no regulariser.
    multipliers
        Those of all the rows, with the fixed part's first.
    solved_by
        Which solver found the answer.
    """

    x: Array
    risk: float
    value: float
    mix: Array
    hinged_scenarios: np.ndarray
    hinged_slopes: Array
    active_hinges: int
    norm_direction: Array
    multipliers: Array
    solved_by: SolvedBy


class _Hinges(NamedTuple):
    """The model's hinges, by scenario, kink and jump; and the tangent a w + b of every scenario's loss."""

    scenarios: np.ndarray
    kinks: Array
    jumps: Array
    a: Array
    b: Array


def solve_model(
    risk: Reweighting, fixed_part: FixedPart, iterate: Iterate, hinge_count: int, *, inactive: np.ndarray
) -> ModelAnswer | None:
    """Return the answer of the model around an iterate, or None if it is infeasible or the solver fails.

    The `inactive` assets stay at their lower bounds.
    """
    return _QuadraticModel(risk, fixed_part, iterate, hinge_count, inactive=inactive).solve()


class _QuadraticModel:
    """One step's model, written to a copy of the fixed part's polytope."""

    def __init__(
        self,
        risk: Reweighting,
        fixed_part: FixedPart,
        iterate: Iterate,
        hinge_count: int,
        *,
        inactive: np.ndarray,
    ) -> None:
        self._risk = risk
        self._fixed_part = fixed_part
        self._iterate = iterate
        self._inactive = inactive
        self._polytope = fixed_part.polytope.copy()
        self._v_positions = np.append(self._polytope.weights, fixed_part.t_position)
        self._jacobian = np.column_stack([risk.points, np.ones(len(risk.points))])

        # w, f(w) and f'(w) at the iterate.
        self._w = -(risk.points @ iterate.x) - iterate.worst.value
        self._losses = risk.curve.value(self._w)
        self._slopes = risk.curve.slope(self._w)

        self._hessian, self._centre = self._write_curvature()
        self._hinges = self._choose_hinges(hinge_count)
        self._cases = self._choose_cases()
        self._read_norm_subgradient: Callable[[Array], Array] | None = None
        self._hinge_rows, self._case_rows = self._write_risk_rows()
        self._polytope.add_bounds()

    def _write_curvature(self) -> tuple[Hessian, Array]:
        """Return H in the variables that it is about, and their values at the iterate."""
        x, worst, mix, risk_multiplier = self._iterate
        moving = np.delete(np.arange(len(x) + 1), self._inactive)
        positions = self._v_positions[moving]
        v0 = np.append(x, worst.value)[moving]
        factor = self._curvature_factor(moving)

        # The expected loss falls by its mean slope for each unit of t. So the multiplier of its rows is the
        # risk's multiplier over that slope, and H is F'F over this divisor.
        divisor = max(float(mix @ self._slopes), _LEAST_MEAN_SLOPE) / risk_multiplier

        rank = len(factor)
        if rank and len(moving) <= 2 * rank + _WIDE_HESSIAN:
            return Hessian(factor.T @ factor / divisor, positions), v0

        # With new variables q = F(v - v0), the quadratic term is q'q / divisor, and its Hessian is diagonal.
        q_positions = self._polytope.add_variables(np.zeros(rank), free=True)
        row_positions = np.column_stack([np.tile(positions, (rank, 1)), q_positions])
        row_values = np.column_stack([factor, -np.ones(rank)])
        self._polytope.add_rows(row_positions, row_values, factor @ v0, equal=True)
        return Hessian(np.full(rank, 1 / divisor), q_positions), np.zeros(rank)

    def _curvature_factor(self, moving: np.ndarray) -> Array:
        """Return an F such that F'F is the Hessian of the worst expected loss, in the `moving` part of v.

        That has two parts: the loss curves, and the worst probabilities shift as the losses change.
        """
        jacobian = self._jacobian
        if len(moving) < jacobian.shape[1]:  # Indexing would copy it even if all the columns are kept.
            jacobian = jacobian[:, moving]

        # The first part is J' diag(p f'') J.
        curvature = self._iterate.mix * self._risk.curve.curvature(self._w)
        is_curved = curvature > 0
        loss_part = jacobian[is_curved] * np.sqrt(curvature[is_curved])[:, None]

        sensitivity = self._iterate.worst.sensitivity
        if sensitivity is None or not sensitivity.any():
            return loss_part

        # The second would be J' diag(f' s f') J, for each probability's sensitivity s to its loss. But the
        # probabilities keep their sum and their distance, so project out the part that is explained by a
        # constant and by the losses.
        root = np.sqrt(sensitivity)
        set_part = jacobian * (root * self._slopes)[:, None]
        centred_losses = self._losses - sensitivity @ self._losses / sensitivity.sum()
        for direction in (root, root * centred_losses):
            set_part -= np.outer(direction, direction @ set_part / (direction @ direction + TINY))
        return np.vstack([loss_part, set_part]) if len(loss_part) else set_part

    def _choose_hinges(self, hinge_count: int) -> _Hinges:
        """Return the hinges that are nearest to their kinks, and the tangents that go with them."""
        curve = self._risk.curve
        worst = self._iterate.worst
        scenario_count = len(self._w)
        past_kink = (self._w[:, None] - curve.kinks).ravel()  # By scenario, and then by kink.

        # Where the worst case jumps, many scenarios have no weight in it, and a hinge there would be wasted.
        if worst.sensitivity is None:
            importance = self._iterate.mix + worst.cases[0] + self._risk.nominal / _NOMINAL_DISCOUNT
        else:
            importance = np.ones(scenario_count)
        remoteness = np.abs(past_kink) / np.repeat(importance, len(curve.kinks))
        nearest = remoteness.argsort()[:hinge_count]
        scenarios, kinks = np.divmod(nearest, max(len(curve.kinks), 1))

        def sum_by_scenario(by_hinge: Array) -> np.ndarray:
            return np.bincount(scenarios, weights=by_hinge, minlength=scenario_count)

        # A hinge that is past its kink supplies its own jump, so that comes out of the tangent.
        jumps = curve.jumps[kinks]
        passed_jumps = np.where(past_kink[nearest] > 0, jumps, 0.0)
        a = self._slopes - sum_by_scenario(passed_jumps)
        b = self._losses - sum_by_scenario(passed_jumps * past_kink[nearest]) - a * self._w
        return _Hinges(scenarios, kinks=curve.kinks[kinks], jumps=jumps, a=a, b=b)

    def _choose_cases(self) -> Array:
        """Return the probabilities p_k that get a row each."""
        worst = self._iterate.worst
        if self._risk.fixed or worst.sensitivity is not None:
            return worst.cases
        # Where the worst case jumps, the last step's mix keeps the model from going back the way it came.
        return np.vstack([worst.cases, self._iterate.mix])

    def _write_risk_rows(self) -> tuple[slice, slice]:
        """Write the hinges and the expected loss under each case, and return the rows of each."""
        polytope = self._polytope
        hinges = self._hinges
        cases = self._cases

        w_rows = -self._jacobian[hinges.scenarios]
        hinge_positions, hinge_rows = polytope.add_hinges(self._v_positions, w_rows, hinges.kinks)

        positions = np.append(self._v_positions, hinge_positions)
        values = np.hstack([-(cases * hinges.a) @ self._jacobian, cases[:, hinges.scenarios] * hinges.jumps])
        norm = self._risk.regulariser
        if norm is not None:
            norm_position, self._read_norm_subgradient = polytope.add_norm(norm.units, norm.order)
            positions = np.append(positions, norm_position)
            values = np.column_stack([values, [norm.weight]])
        case_rows = polytope.add_rows(positions, values, -(cases @ hinges.b))
        return hinge_rows, case_rows

    def solve(self) -> ModelAnswer | None:
        """Return the model's answer, or None if it has none that can be used."""
        # Expanding (v - v0)'H(v - v0) / 2 adds -H v0 to the objective's slope.
        cost = self._polytope.row(self._hessian.positions, -self._hessian.times(self._centre))
        cost[: len(self._fixed_part.objective)] += self._fixed_part.objective

        answer = minimise(
            self._polytope,
            cost,
            hessian=self._hessian,
            inactive=self._inactive,
            tolerance=self._fixed_part.tolerance,
        )
        if answer is None:
            return None
        is_usable = np.isfinite(answer.y).all() and answer.multipliers[self._case_rows].sum() > 0
        return self._read(answer) if is_usable else None

    def _read(self, answer: Answer) -> ModelAnswer:
        """Return what the solver's variables and multipliers mean."""
        y, multipliers, solved_by = answer
        hinges = self._hinges
        fixed_part = self._fixed_part
        x = y[: len(self._iterate.x)]

        move = y[self._hessian.positions] - self._centre
        quadratic_term = float(move @ self._hessian.times(move)) / 2
        past_kink = -(self._jacobian[hinges.scenarios] @ y[self._v_positions]) - hinges.kinks

        # A hinge's multiplier is its scenario's mass, times what the hinge adds to the slope of the loss.
        case_multipliers = multipliers[self._case_rows]
        mass = case_multipliers @ self._cases
        added = np.bincount(hinges.scenarios, weights=multipliers[self._hinge_rows], minlength=len(mass))
        slopes = hinges.a + added / (mass + TINY)

        norm = self._risk.regulariser
        norm_direction = x
        if norm is not None and self._read_norm_subgradient is not None:
            norm_direction = self._read_norm_subgradient(multipliers) / (norm.weight * case_multipliers.sum())

        linear_term = float(fixed_part.objective @ y[: len(fixed_part.objective)])
        is_on_kink = np.abs(past_kink) < _ON_KINK
        return ModelAnswer(
            x=x,
            risk=y[fixed_part.t_position] + quadratic_term / self._iterate.risk_multiplier,
            value=linear_term + quadratic_term,
            mix=mass / mass.sum(),
            hinged_scenarios=hinges.scenarios,
            hinged_slopes=slopes[hinges.scenarios],
            active_hinges=int(np.count_nonzero(is_on_kink)),
            norm_direction=norm_direction,
            multipliers=multipliers,
            solved_by=solved_by,
        )
