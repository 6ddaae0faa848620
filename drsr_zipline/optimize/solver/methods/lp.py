"""The simplex method, for a piecewise-linear loss f under fixed probabilities p.

    minimise    t + cost(x)
    subject to  sum_i p_i f(-r_i'x - t) + w ||x|| <= 0,  x in the polytope

The norm is the l1 or the max norm. Its weight w is 0 under the sample-average approximation (SAA), which has
no ambiguity. The loss is a line plus a hinge at each kink:

    f(l) = slope_0 l + intercept_0 + sum_k jump_k max(l - kink_k, 0)

Move the cost into every scenario's loss, so that t is the whole objective. For a fixed t, the least left side
G(t) is then a linear program with a hinge for each scenario and kink, which `kernels.simplex` solves. G is
convex and falls with t, and the optimum is its root. Newton's method finds that: the root of a tangent of G
is the very lower bound that the program's multipliers prove.

The previous answer gives the first basis. It also tells which scenarios are too far from a kink to cross it,
and those get no hinge. If that proves wrong, the gap stays open and the solve is repeated with more hinges.
"""

from typing import NamedTuple

import numpy as np

from drsr_zipline.optimize.solver.kernels.simplex import DualProgram
from drsr_zipline.optimize.solver.methods.base import Method, WrittenConstraints, write_constraints
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.terms import TINY
from drsr_zipline.risk.curves import Pieces
from drsr_zipline.risk.surface import Cut, Reweighting
from drsr_zipline.typing import Array

# At a vertex, about one scenario sits on a kink for each asset that is held. A warm start takes a few times
# that many hinges, and some to spare. Too few cost another solve, and too many slow every solve.
_HINGES_PER_HOLDING = 3
_SPARE_HINGES = 40
# The factor by which the hinges are multiplied when they prove too few.
_HINGE_GROWTH = 4
# A program with more entries than this is left to the next method, to guard memory.
_MOST_ENTRIES = 30_000_000

# G is piecewise linear, so Newton's method ends exactly, in a few steps. The cap is only a guard.
_MOST_STEPS = 40
# The root is found once a step changes t by no more than this, relative to 1 + |t|.
_ROOT_TOLERANCE = 1e-11
# Under this mean slope of the loss G is flat, and its tangent has no root.
_FLAT_SLOPE = 1e-12


class LinearProgram(Method):
    """The method for SAA, and for l1 and max-norm balls, under linear limits."""

    name = "lp"

    def takes(self, problem: Problem) -> bool:
        risk = problem.goal.reweighting
        if risk is None or risk is not problem.goal:
            return False
        has_l2_norm = risk.regulariser is not None and risk.regulariser.order == 2
        return risk.fixed and risk.curve.pieces is not None and not has_l2_norm and problem.is_linear

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        risk = problem.goal.reweighting
        assert risk is not None
        all_hinges = len(risk.points) * len(risk.curve.kinks)
        if guess.value is None:
            hinge_count = all_hinges
        else:
            holdings = int(np.count_nonzero(guess.x > problem.region.lower))
            hinge_count = _HINGES_PER_HOLDING * holdings + _SPARE_HINGES

        while hinge_count * len(guess.x) <= _MOST_ENTRIES:
            reached = _solve_with_hinges(problem, proof, guess, hinge_count)
            if proof.done or reached is None or hinge_count >= all_hinges:
                return
            guess = reached
            hinge_count *= _HINGE_GROWTH


def _solve_with_hinges(problem: Problem, proof: Proof, guess: Guess, hinge_count: int) -> Guess | None:
    """Find the root of G, with `hinge_count` hinges. Return the point reached, or None if HiGHS fails."""
    risk = problem.goal.reweighting
    assert risk is not None
    guessed_risk = guess.value
    if guessed_risk is None:
        guessed_risk, _ = risk.evaluate(guess.x)
    if not np.isfinite(guessed_risk):
        return None

    constraints = write_constraints(problem, guess.x)
    program = _ExpectedLoss(risk, constraints, Guess(guess.x, guessed_risk), hinge_count)
    dual = DualProgram()
    slack = None if guess.value is None else program.slack_at_guess
    if not dual.load(constraints.polytope, program.cost, program.prices, slack):
        return None

    t = program.first_t
    for step in range(_MOST_STEPS):
        if not dual.solve():
            return None
        multipliers = dual.multipliers()
        loss_slopes = program.loss_slopes(multipliers)
        mean_slope = risk.nominal @ loss_slopes  # This is -G'(t).

        if mean_slope < _FLAT_SLOPE:  # Every scenario is on a flat piece, so t is too high.
            t -= 2.0**step  # There is no tangent to follow, so each such step is longer than the last.
        else:
            last_t = t
            penalties = constraints.read_penalties(multipliers / mean_slope)
            t = proof.bound(program.cut(loss_slopes, multipliers), penalties)
            if abs(t - last_t) <= _ROOT_TOLERANCE * (1 + abs(t)):
                y = dual.minimiser()
                x = y[constraints.polytope.weights]
                proof.offer(x)
                cost = 0 if constraints.cost_position is None else y[constraints.cost_position]
                return Guess(x, t - cost)

        if not dual.change_limits(program.hinge_rows, program.hinge_limits(t)):
            return None
    return None


class _NearKinks(NamedTuple):
    """The hinges of a program: each one's scenario, kink, jump, and how far below the kink it starts.

    `fixed_slopes` is every scenario's slope of the loss without its hinges.
    """

    scenarios: np.ndarray
    kinks: Array
    jumps: Array
    slack: Array
    fixed_slopes: Array


def _choose_hinges(curve: Pieces, gains: Array, hinge_count: int) -> _NearKinks:
    """Return the hinges that are nearest to their kinks, given each scenario's r'x + t at a guess."""
    below_kink = gains[:, None] + curve.kinks  # By scenario and kink.
    nearest = np.abs(below_kink.ravel()).argsort()[:hinge_count]
    scenarios, kinks = np.divmod(nearest, max(len(curve.kinks), 1))

    # A kink with no hinge is taken to stay passed, or not, as it is at the guess.
    stays_passed = below_kink < 0
    stays_passed.ravel()[nearest] = False
    return _NearKinks(
        scenarios=scenarios,
        kinks=curve.kinks[kinks],
        jumps=curve.jumps[kinks],
        slack=below_kink.ravel()[nearest],
        fixed_slopes=curve.slopes[0] + stays_passed @ curve.jumps,
    )


class _ExpectedLoss:
    """The linear program for G(t), with only the hinges that are nearest to their kinks at a guess.

    Making one adds its norm and its hinges to the polytope of the `constraints`.

    Attributes
    ----------
    cost, prices
        The slope of the objective without the hinges, and the price of each row: infinite for a constraint.
    first_t, slack_at_guess
        The objective at the guess, and each row's slack there.
    hinge_rows
        Which rows of the polytope are hinges.
    """

    def __init__(
        self, risk: Reweighting, constraints: WrittenConstraints, guess: Guess, hinge_count: int
    ) -> None:
        curve = risk.curve.pieces
        assert curve is not None and guess.value is not None
        self._risk = risk
        polytope = constraints.polytope
        p = risk.nominal

        norm = risk.regulariser
        if norm is not None:
            norm_position, self._read_norm_subgradient = polytope.add_norm(norm.units, norm.order)
        polytope.add_bounds()
        self._constraint_count = polytope.count

        hinges = _choose_hinges(curve, risk.points @ guess.x + guess.value, hinge_count)
        self._hinges = hinges

        self.first_t = guess.value
        self.cost = np.zeros(len(polytope.guess))
        self.cost[polytope.weights] = -(p * hinges.fixed_slopes) @ risk.points
        if norm is not None:
            self.cost[norm_position] = norm.weight

        positions = polytope.weights
        losses = -risk.points[hinges.scenarios]
        if constraints.cost_position is not None:  # A trading cost adds to every scenario's loss, and to t.
            positions = np.append(positions, constraints.cost_position)
            losses = np.column_stack([losses, np.ones(len(losses))])
            self.cost[constraints.cost_position] = p @ hinges.fixed_slopes
            self.first_t = guess.value + polytope.guess[constraints.cost_position]

        self.slack_at_guess = np.concatenate([polytope.slack(), hinges.slack])
        polytope.add_rows(positions, losses, self.hinge_limits(self.first_t))
        self.hinge_rows = np.arange(self._constraint_count, polytope.count, dtype=np.int32)
        hinge_prices = hinges.jumps * p[hinges.scenarios]
        self.prices = np.concatenate([np.full(self._constraint_count, np.inf), hinge_prices])

    def hinge_limits(self, t: float) -> Array:
        """Return the loss at which each hinge starts to rise, for this t."""
        return self._hinges.kinks + t

    def loss_slopes(self, multipliers: Array) -> Array:
        """Return each scenario's slope of the loss. A hinge adds its multiplier over p_i to that."""
        p = self._risk.nominal
        hinge_multipliers = multipliers[self._constraint_count :]
        added = np.bincount(self._hinges.scenarios, weights=hinge_multipliers, minlength=len(p))
        return self._hinges.fixed_slopes + added / (p + TINY)

    def cut(self, loss_slopes: Array, multipliers: Array) -> Cut:
        """Return the cut of the risk that an optimum's slopes and multipliers give."""
        risk = self._risk
        if risk.regulariser is None:
            return risk.cut(risk.nominal, loss_slopes)
        direction = self._read_norm_subgradient(multipliers) / risk.regulariser.weight
        return risk.cut_along(risk.nominal, loss_slopes, direction)
