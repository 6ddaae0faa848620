"""Solve a problem, or find which constraint cannot be met and what can.

A limit is *relaxable* if `relax=True` may ease it, and otherwise *firm*. If the methods prove nothing, the
limits are added back one at a time, the firm ones first, and the error names the first that cannot be met.
With `relax=True`, a relaxable one is eased instead, and the problem is solved again.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drsr_zipline.errors import InfeasibleError
from drsr_zipline.optimize.solver import methods
from drsr_zipline.optimize.solver.branching import HoldingSearch
from drsr_zipline.optimize.solver.limits import Limit
from drsr_zipline.optimize.solver.methods.base import try_methods
from drsr_zipline.optimize.solver.methods.conic import least_miss
from drsr_zipline.optimize.solver.problem import FEASIBLE, LimitSource, Problem
from drsr_zipline.optimize.solver.proof import AIM, Guess, Proof
from drsr_zipline.optimize.solver.terms import Polyhedral

# A limit that is eased exactly to its best value leaves the solver no interior. So it is eased further by a
# margin, in its own units: the least of these that gives a proof.
_MARGINS = (1e-6, 1e-5, 1e-4, 1e-3)
# A limit that is missed by no more than this, in the user's units, counts as met, and is widened by as much.
_NEGLIGIBLE_MISS = FEASIBLE / 2
# A miss is measured to this gap, so that its error is well within the least margin.
_MISS_AIM = 1e-7
# A level within this of the least value that a fast method proves is too close to call either way.
_TOO_CLOSE = 1e-6


class SolveOptions(NamedTuple):
    """How to solve a problem.

    Attributes
    ----------
    relax
        Whether a relaxable limit that cannot be met is eased, and not refused.
    fast
        Whether the fast methods are tried before the conic one.
    aim
        The gap at which to stop.
    deadline
        When a search over holdings ends, by `time.monotonic`.
    """

    relax: bool = False
    fast: bool = True
    aim: float = AIM
    deadline: float = math.inf

    def run(self, problem: Problem, guess: Guess) -> Proof:
        """Return the best proof that the methods reach for the problem as it stands."""
        proof = Proof(problem, self.aim)
        if problem.counting is None:
            methods.solve(proof, guess, self.fast)
        else:
            HoldingSearch(proof, guess, self.fast, self.deadline).run()
        return proof


def prove(problem: Problem, guess: Guess, options: SolveOptions) -> Proof:
    """Return the best proof that the methods reach. Raise `InfeasibleError` if a limit is to blame."""
    proof = options.run(problem, guess)

    has_limits = bool(problem.limits) or problem.counting is not None
    if has_limits and not (proof.acceptable or proof.timed_out):
        proof = _prove_with_eased_limits(problem, guess, options)

    if proof.x is None and problem.counting is None:
        # The offers may have broken a limit by a hair. Any feasible point shows which way to move them.
        any_weights = _without_objective(proof.problem, proof.problem.limits)
        feasible = options._replace(fast=False).run(any_weights, guess)
        if feasible.x is not None:
            proof.rescue(feasible.x)
    return proof


def _prove_with_eased_limits(problem: Problem, guess: Guess, options: SolveOptions) -> Proof:
    """Ease the limits until they can be met together, and solve again, with wider margins if need be."""
    for margin in _MARGINS:
        easing = _Easing(problem, guess, options, margin)
        proof = options.run(easing.eased_problem(), guess)
        proof.relaxed = " ".join(easing.notes)
        if proof.acceptable or not easing.notes:  # If nothing was eased, a wider margin changes nothing.
            break
    return proof


def _without_objective(problem: Problem, limits: Sequence[Limit]) -> Problem:
    """Return the problem of finding any weights within some limits."""
    zero_goal = Polyhedral.score(np.zeros(len(problem.region.lower)))
    return replace(problem, goal=zero_goal, limits=tuple(limits), cost=None)


class _Easing:
    """One pass over a problem's limits, which eases them until they can be met together.

    Attributes
    ----------
    notes
        A sentence for each limit that had to be eased.
    """

    def __init__(self, problem: Problem, guess: Guess, options: SolveOptions, margin: float) -> None:
        self._problem = problem
        self._guess = guess
        self._options = options
        self._margin = margin
        self._kept: list[Limit] = []  # The limits so far, as eased. They can be met together.
        self.notes: list[str] = []

    def eased_problem(self) -> Problem:
        """Return the problem with limits that can be met, the firm ones first. Raise if there is none."""
        pairs = list(zip(self._problem.limits, self._problem.sources, strict=True))
        firm = [(limit, source) for limit, source in pairs if not source.can_relax]
        relaxable = [(limit, source) for limit, source in pairs if source.can_relax]

        for limit, source in firm:
            self._add(limit, source)
        self._check_holdings_fit()
        for limit, source in relaxable:
            self._add(limit, source)

        ordered = firm + relaxable
        for position, (limit, source) in enumerate(ordered):
            if source.tightening > 0:
                self._tighten_again(position, limit, source)

        sources = tuple(source for _, source in ordered)
        return replace(self._problem, limits=tuple(self._kept), sources=sources)

    def _add(self, limit: Limit, source: LimitSource) -> None:
        """Keep one more limit, eased if it must be and may be. Raise if it cannot be met."""
        # Start from the level that the user gave: calibration alone must never take the blame.
        if source.tightening > 0:
            limit = limit.widened(source.tightening / limit.unit)

        # The limits on the holdings come after the firm limits, so those are measured without them.
        problem = self._problem if source.can_relax else replace(self._problem, counting=None)
        miss = self._measure_miss(problem, self._kept, limit)
        if math.isinf(miss):
            raise InfeasibleError(
                f"{self._short_name(source)} cannot be met by any weights. Loosen or remove it."
            )
        if miss * limit.unit <= _NEGLIGIBLE_MISS:
            self._kept.append(limit.widened(_NEGLIGIBLE_MISS / limit.unit))
            return

        # Calibration may also have loosened the limit. A message gives the miss from the user's own level.
        reachable = source.reachable(miss * limit.unit - min(source.tightening, 0))
        if not (self._options.relax and source.can_relax):
            with_others = " with the other constraints" if self._kept else ""
            raise InfeasibleError(
                f"{self._short_name(source)} cannot be met{with_others}: {reachable}. Loosen or remove it."
            )
        self.notes.append(f"{self._short_name(source)} was relaxed: {reachable}.")
        self._kept.append(limit.widened(miss + self._margin))

    def _tighten_again(self, position: int, limit: Limit, source: LimitSource) -> None:
        """Move a kept limit back toward `limit`, its calibrated level, as far as the others allow."""
        others = self._kept[:position] + self._kept[position + 1 :]
        miss = self._measure_miss(self._problem, others, limit)
        if miss * limit.unit <= _NEGLIGIBLE_MISS:
            self._kept[position] = limit.widened(_NEGLIGIBLE_MISS / limit.unit)
        elif (miss + self._margin) * limit.unit < source.tightening:
            self._kept[position] = limit.widened(miss + self._margin)
            reachable = source.reachable(miss * limit.unit - source.tightening)
            self.notes.append(f"{self._short_name(source)} could not tighten further: {reachable}.")

    def _short_name(self, source: LimitSource) -> str:
        """Return a constraint's name for a message: its kind alone, unless the problem has two of those."""
        kind = type(source.constraint)
        kinds = [type(other.constraint) for other in self._problem.sources]
        return kind.__name__ if kinds.count(kind) == 1 else str(source.constraint)

    def _check_holdings_fit(self) -> None:
        """Raise if the kept limits leave no room for the limits on the holdings, and say what would fit."""
        cardinality = self._problem.counting
        if cardinality is None:
            return
        any_weights = _without_objective(self._problem, self._kept)

        def is_enough(most: int) -> bool:
            """Tell whether the kept limits may be met with at most this many holdings."""
            problem = replace(any_weights, counting=cardinality._replace(most=most))
            return not self._options.run(problem, self._guess).infeasible

        if is_enough(cardinality.most):
            return

        assets = len(self._guess.x)
        larger_counts = range(min(cardinality.most, assets) + 1, assets + 1)
        first_enough = bisect.bisect_left(larger_counts, True, key=is_enough)
        if first_enough < len(larger_counts):
            reachable = f"it takes at least {larger_counts[first_enough]} holdings"
        else:
            reachable = "no holdings of that size fit"
        raise InfeasibleError(
            f"{cardinality.names} cannot be met: {reachable}. Loosen it, or the other constraints."
        )

    def _measure_miss(self, problem: Problem, others: Sequence[Limit], limit: Limit) -> float:
        """Return how far `limit` must be widened for some portfolio to meet it along with the `others`."""
        violation = limit.violation()
        if violation is None:
            return least_miss(problem.region, others, limit)

        # The miss is the least value of a surface, less a level. That is a problem like any other.
        surface, level = violation
        least_violation = Problem(surface, problem.region, tuple(others), counting=problem.counting)
        if problem.counting is not None:
            proof = self._options._replace(aim=_MISS_AIM).run(least_violation, self._guess)
            return max(proof.upper - level, 0.0)

        if self._options.fast and limit.cap is not None:
            proof = Proof(least_violation, _MISS_AIM)
            is_solved = try_methods(methods.FAST, proof, self._guess)
            is_too_close_to_call = proof.lower - _TOO_CLOSE <= level < proof.upper
            if is_solved and not is_too_close_to_call:
                return max(proof.upper - level, 0.0)
        return least_miss(problem.region, others, limit)
