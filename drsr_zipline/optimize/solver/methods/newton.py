"""Proximal Newton steps, for divergences, mixtures, l2 balls and smooth losses.

Each step minimises a quadratic model of the problem around the current weights: `newton_step` states it. The
model's multipliers bound the optimum from below, and the true risk of its answer bounds it from above. From
the previous window's answer, two or three steps close the gap.

The model is kept small in two ways. Only the scenarios nearest a kink of the loss have a hinge. And in a
large universe, most of the assets that rest at their lower bounds stay there for the step. When a step makes
things worse, it is halved, and the next model gets more hinges and the worst cases that this one overlooked.

"Worse" is judged by the *merit*: the objective, plus a charge for any risk over its cap. The overlooked worst
cases are kept in the *bundle*, as in a bundle method.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.optimize.solver.kernels.standard_form import SolvedBy
from drsr_zipline.optimize.solver.limits import Cap
from drsr_zipline.optimize.solver.methods.base import CAP_MARGIN, Method, write_constraints
from drsr_zipline.optimize.solver.methods.newton_step import FixedPart, Iterate, ModelAnswer, solve_model
from drsr_zipline.optimize.solver.problem import Problem
from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.region import Region
from drsr_zipline.risk.surface import Cut, Reweighting, Term, Worst
from drsr_zipline.typing import Array

# After this many steps, the next method takes over.
_MOST_STEPS = 40
# Rounding may allow no smaller gap than this, whatever the aim.
_LEAST_GAP = 1e-7
# A model is solved this many times as finely as the aim.
_MODEL_PRECISION = 100
# However loose the aim, a model is solved to at least this tolerance.
_LOOSEST_MODEL_TOLERANCE = 1e-6

# A step that raises the merit by more than this has gone too far.
_MERIT_ROUNDING = 1e-9
# Such a step is halved up to this many times.
_MOST_HALVINGS = 6
# A step has stalled if its model promised less than this many times the aim.
_STALL_AIMS = 10
# The model keeps this many of the latest overlooked worst cases. Each is a dense row.
_MOST_BUNDLED = 60
# The model's curvature is in proportion to the cap's multiplier, which is therefore kept above 0.
_LEAST_MULTIPLIER = 1e-12

# The model holds at least this many assets, and so all the assets of a small universe.
_FEW_ASSETS = 30
# An interior-point solver leaves a weight just above its bound. Within this distance it counts as on it.
_RESTING = 1e-7
# A weight must be this far above its bound to count as a holding that needs hinges.
_HELD = 1e-6

# How many hinges the model gets. Too few cost more steps, and too many slow every step.
# Each free asset can hold one more scenario on a kink, so the first model gets a multiple of the holdings.
_HINGES_PER_FREE_ASSET = 2
_SPARE_HINGES = 16
_MOST_HINGES_FOR_HOLDINGS = 80
# In a long window a step crosses many kinks, so it gets at least one hinge for this many scenarios.
_SCENARIOS_PER_HINGE = 100
# If the probabilities move, a bad step may be their fault. More hinges are then no cure, if the model
# already has this many for each asset, and for each active hinge: one that ended on its kink.
_AMPLE_HINGES_PER_ASSET = 8
_AMPLE_HINGES_PER_ACTIVE = 20
# A model with fewer hinges than this for each active one has too few.
_SCARCE_HINGES_PER_ACTIVE = 2
# The next model then gets this many for each active one.
_RAISED_HINGES_PER_ACTIVE = 3


class _ModelledRisk(NamedTuple):
    """The risk that the steps model, and the cap on it, which is None if the risk is the goal."""

    risk: Reweighting
    cap: Cap | None


class Newton(Method):
    """The method for a risk whose worst case is cheap to find, as the goal or under a cap."""

    name = "newton"

    def takes(self, problem: Problem) -> bool:
        modelled = _find_modelled_risk(problem)
        if modelled is None:
            return False
        risk, cap = modelled
        has_polyhedral_norm = risk.regulariser is not None and risk.regulariser.order != 2
        if has_polyhedral_norm or not risk.closed_form:
            return False
        # All but that one risk is written to the polytope as it is.
        if cap is not None and not problem.goal.writable:
            return False
        return all(limit.writable for limit in problem.limits if limit is not cap)

    def solve(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        descent = _Descent(problem, proof, guess)
        for _ in range(_MOST_STEPS):
            check_time()
            if not descent.take_step():
                return


def _find_modelled_risk(problem: Problem) -> _ModelledRisk | None:
    """Return the goal if it is a risk on fixed scenarios, or else the first such risk that has a cap."""
    risk = problem.goal.reweighting
    if risk is not None and risk is problem.goal:
        return _ModelledRisk(risk, cap=None)
    for limit in problem.limits:
        cap = limit.cap
        if cap is None:
            continue
        risk = cap.surface.reweighting
        if risk is not None and risk is cap.surface:
            return _ModelledRisk(risk, cap)
    return None


class _Descent:
    """One run of Newton's method, with the state that it carries from step to step."""

    # How to read the fixed part's multipliers. The last two exist only under a cap.
    _read_penalties: Callable[[Array], list[Cut]]
    _goal: Term
    _cap_row: int

    def __init__(self, problem: Problem, proof: Proof, guess: Guess) -> None:
        modelled = _find_modelled_risk(problem)
        assert modelled is not None
        self._risk, self._cap = modelled
        self._problem = problem
        self._proof = proof
        self._fixed_part = self._write_fixed_part(guess.x)

        # The slope of the latest lower bound, which tells which resting assets are worth buying.
        x = guess.x
        self._gradient = np.zeros(len(x))
        if len(x) > _FEW_ASSETS:
            _, cut = problem.goal.evaluate(x)
            self._gradient = cut.slope
            is_cold_and_long_only = guess.value is None and not problem.region.lower.any()
            if is_cold_and_long_only:
                x = _concentrated_start(problem.region, self._gradient)

        self._x = x
        self._worst = self._risk.worst_for(x, guess.value)
        self._mix = self._worst.cases[0]  # The probabilities behind the next lower bound.
        self._hinge_count = _first_hinge_count(self._risk, self._worst, x, problem.region.lower)
        # A start that breaks a limit may have a lower merit than any feasible point, so any step beats it.
        self._has_valid_merit = problem.allows(x)
        self._is_stalled = False
        self._bundle: list[Array] = []  # The worst cases of points that a step should not have gone to.
        self._risk_multiplier = 1.0
        self._breach_price = 0.0  # What the merit charges for each unit of risk over the cap.

    def _write_fixed_part(self, x: Array) -> FixedPart:
        """Write all that is the same in every step's model, with a variable t in place of the risk."""
        problem = self._problem
        other_limits = tuple(limit for limit in problem.limits if limit is not self._cap)
        polytope, cost_position, self._read_penalties = write_constraints(
            replace(problem, limits=other_limits), x
        )
        t = polytope.add_variables(0.0, free=True)

        if self._cap is None:
            objective = polytope.row(t, np.ones(1))
        else:
            self._goal = problem.goal.write(polytope)
            level = np.array([self._cap.level - CAP_MARGIN])
            self._cap_row = polytope.add_rows(t, np.ones((1, 1)), level).start
            objective = polytope.row(self._goal.positions, self._goal.values)
        if cost_position is not None:
            objective[cost_position] += 1

        tolerance = min(self._proof.aim / _MODEL_PRECISION, _LOOSEST_MODEL_TOLERANCE)
        return FixedPart(polytope, objective, t_position=int(t[0]), tolerance=tolerance)

    def take_step(self) -> bool:
        """Solve one model, tell the proof what it gives, and move. Return whether to take another step."""
        if not np.isfinite(self._worst.value):
            return False
        self._add_bundled_cases()
        answer = self._solve_model()
        if answer is None:
            return False
        # Small models go to Clarabel as a matter of course. A large one does only if the dense solver fails.
        if answer.solved_by is SolvedBy.SPARSE_AS_FALLBACK:
            self._proof.method = f"{Newton.name}+clarabel"

        new_x = self._clean_weights(answer.x)
        new_worst = self._risk.worst_for(new_x, answer.risk)
        # A worst case that moves smoothly is best taken at the new point. One that jumps needs a mixture.
        is_smooth = new_worst.sensitivity is not None and len(self._worst.cases) == 1
        self._mix = new_worst.cases[0] if is_smooth else answer.mix
        self._prove_bound(answer, new_x, new_worst)

        proof = self._proof
        old_merit = self._merit(self._x, self._worst) if self._has_valid_merit else np.inf
        new_merit = self._merit(new_x, new_worst)
        aim = max(proof.aim, _LEAST_GAP)
        if new_merit - proof.lower <= aim:  # An offer evaluates the risk again, so only a likely one is made.
            proof.offer(new_x)
        if proof.gap <= aim:
            return False

        # A stall drops the set's curvature for one step, and never for two in a row.
        promised_gain = old_merit - answer.value
        self._is_stalled = not self._is_stalled and promised_gain < _STALL_AIMS * proof.aim

        has_overshot = new_merit > old_merit + _MERIT_ROUNDING
        if has_overshot:
            self._bundle.append(answer.mix)
            new_x, new_worst = self._shorten_step(new_x, new_worst, old_merit)
        self._adjust_hinge_count(answer.active_hinges, has_overshot)
        self._x = new_x
        self._worst = new_worst
        self._has_valid_merit = True
        return True

    def _add_bundled_cases(self) -> None:
        """Add the worst cases that earlier steps overlooked to those of the current point."""
        if not self._bundle or self._risk.fixed:
            return
        worst = self._worst
        cases = np.vstack([worst.cases, *self._bundle[-_MOST_BUNDLED:]])
        # At a kink of the set its curvature spoils the bound, which shows as a stall. Then go without it.
        sensitivity = None if self._is_stalled else worst.sensitivity
        self._worst = Worst(worst.value, cases, sensitivity)
        self._bundle.append(cases[0])

    def _solve_model(self) -> ModelAnswer | None:
        """Solve the model without the inactive assets, or with them all if the limits need that."""
        iterate = Iterate(self._x, self._worst, self._mix, self._risk_multiplier)
        inactive = _inactive_assets(self._x - self._problem.region.lower, self._gradient)
        answer = solve_model(self._risk, self._fixed_part, iterate, self._hinge_count, inactive=inactive)
        if answer is None and inactive.size:
            answer = solve_model(
                self._risk, self._fixed_part, iterate, self._hinge_count, inactive=inactive[:0]
            )
        return answer

    def _clean_weights(self, x: Array) -> Array:
        """Return x within its bounds and without dust, so that its merit is that of the eventual offer."""
        region = self._problem.region
        clipped = region.clip(x)
        cleaned = region.without_dust(clipped)
        return clipped if cleaned is None else cleaned

    def _prove_bound(self, answer: ModelAnswer, new_x: Array, new_worst: Worst) -> None:
        """Give the proof the lower bound from a model's multipliers, and note what they say for the next."""
        risk = self._risk
        # Take the loss's slopes at the new point. At a kink it has a range of them, and the model chooses.
        loss_slopes = risk.curve.slope(-(risk.points @ new_x) - new_worst.value)
        loss_slopes[answer.hinged_scenarios] = answer.hinged_slopes
        risk_cut = risk.cut_along(self._mix, loss_slopes, answer.norm_direction)
        penalties = self._read_penalties(answer.multipliers)

        if self._cap is None:
            goal_cut = risk_cut
        else:
            self._risk_multiplier = max(float(answer.multipliers[self._cap_row]), _LEAST_MULTIPLIER)
            goal_cut = self._goal.cut(answer.multipliers)
            penalties.append(self._cap.penalty(self._risk_multiplier, risk_cut))
            # At a price above the multiplier, the merit is least at the optimum. The price falls only by
            # halves, so that one small multiplier does not excuse a breach.
            self._breach_price = max(2 * self._risk_multiplier, self._breach_price / 2)

        self._proof.bound(goal_cut, penalties)
        self._gradient = sum((penalty.slope for penalty in penalties), start=goal_cut.slope)

    def _merit(self, x: Array, worst: Worst) -> float:
        """Return what a step should lower: the objective, plus a charge for any risk over the cap."""
        if self._cap is None:
            return worst.value + self._problem.cost_at(x)
        breach = max(worst.value - self._cap.level, 0)
        return self._problem.value(x) + self._breach_price * breach

    def _shorten_step(self, x: Array, worst: Worst, old_merit: float) -> tuple[Array, Worst]:
        """Halve the step to x until it lowers the merit, and return its end and the worst case there."""
        for _ in range(_MOST_HALVINGS):
            self._bundle.append(worst.cases[0])
            x = (self._x + x) / 2
            worst = self._risk.worst_for(x, self._worst.value)
            if self._merit(x, worst) < old_merit:
                break
        return x, worst

    def _adjust_hinge_count(self, active_hinges: int, has_overshot: bool) -> None:
        """Give the next model more hinges, if this one may have had too few."""
        has_ample_hinges = (
            not self._risk.fixed
            and self._hinge_count >= _AMPLE_HINGES_PER_ACTIVE * active_hinges
            and self._hinge_count >= _AMPLE_HINGES_PER_ASSET * len(self._x)
        )
        if has_overshot and not has_ample_hinges:
            self._hinge_count *= 2
        if self._hinge_count < _SCARCE_HINGES_PER_ACTIVE * active_hinges:
            self._hinge_count = _RAISED_HINGES_PER_ACTIVE * active_hinges


def _first_hinge_count(risk: Reweighting, worst: Worst, x: Array, lower: Array) -> int:
    """Return how many hinges the first model gets."""
    holdings = int(np.count_nonzero(x > lower + _HELD))
    shorts = int(np.count_nonzero(lower < 0))
    hinge_count = max(
        min(_HINGES_PER_FREE_ASSET * holdings + _SPARE_HINGES, _MOST_HINGES_FOR_HOLDINGS),
        _HINGES_PER_FREE_ASSET * shorts,
        len(risk.points) // _SCENARIOS_PER_HINGE,
    )
    # Where the worst case jumps, no curvature holds a step back, so it crosses more kinks.
    worst_case_jumps = not risk.fixed and worst.sensitivity is None
    return 2 * hinge_count if worst_case_jumps else hinge_count


def _concentrated_start(region: Region, gradient: Array) -> Array:
    """Return long-only weights in a few assets, those of least gradient, so that the first model is small."""
    order = gradient.argsort(kind="stable")
    net = region.net[1]
    caps = np.minimum(region.upper[order], net / _FEW_ASSETS)
    filled_before = caps.cumsum() - caps
    x = np.empty(len(order))
    x[order] = np.clip(net - filled_before, 0, caps)
    return x


def _inactive_assets(above_lower_bound: Array, gradient: Array) -> np.ndarray:
    """Return the assets that rest at their lower bounds, but for those most worth buying.

    As many are left out of this list as are held, so that the holdings can double in each step.
    """
    resting = np.flatnonzero(above_lower_bound <= _RESTING)
    holdings = len(above_lower_bound) - len(resting)
    best_first = resting[gradient[resting].argsort(kind="stable")]
    return best_first[max(_FEW_ASSETS, holdings) :]
