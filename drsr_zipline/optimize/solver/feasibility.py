"""Solve a problem, or find which constraint cannot be met and what can."""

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
from drsr_zipline.optimize.solver.methods.base import attempt
from drsr_zipline.optimize.solver.methods.conic import least_miss
from drsr_zipline.optimize.solver.problem import FEASIBLE, Problem, Source
from drsr_zipline.optimize.solver.proof import AIM, Guess, Proof
from drsr_zipline.optimize.solver.terms import Polyhedral

_MARGINS = 1e-6, 1e-5, 1e-4, 1e-3  # a target eased exactly to its best value leaves the solver no interior


class SolveOptions(NamedTuple):
    """How to solve: whether targets may be eased, whether to try the fast methods, the gap, and the time."""

    relax: bool = False
    fast: bool = True
    aim: float = AIM
    deadline: float = math.inf  # by `time.monotonic`, for a search over holdings

    def run(self, problem: Problem, guess: Guess) -> Proof:
        proof = Proof(problem, self.aim)
        if problem.counting:
            HoldingSearch(proof, guess, self.fast, self.deadline).run()
        else:
            methods.solve(proof, guess, self.fast)
        return proof


def prove(problem: Problem, guess: Guess, search: SolveOptions) -> Proof:
    """The best proof that the methods reach. Raises `InfeasibleError` if a limit is to blame."""
    proof = search.run(problem, guess)
    limited = problem.limits or problem.counting
    for margin in _MARGINS if limited and not (proof.acceptable or proof.timed_out) else ():
        eased, relaxed = _reconcile(problem, guess, search, margin)
        proof = search.run(
            replace(problem, limits=eased, sources=tuple(sorted(problem.sources, key=_last))), guess
        )
        proof.relaxed = relaxed
        if proof.acceptable or not relaxed:
            break
    if proof.x is None and not problem.counting:
        anywhere = search._replace(fast=False).run(_feasibility(proof.problem, proof.problem.limits), guess)
        if anywhere.x is not None:
            proof.rescue(anywhere.x)
    return proof


def _last(source: Source) -> bool:
    return source.is_target


def _feasibility(problem: Problem, limits: Sequence[Limit]) -> Problem:
    """The problem of finding any weights within some limits."""
    return replace(
        problem, goal=Polyhedral.score(np.zeros(len(problem.region.lower))), limits=tuple(limits), cost=None
    )


def _check_counting(problem: Problem, kept: Sequence[Limit], guess: Guess, search: SolveOptions) -> None:
    """Refuse limits on the holdings that the `kept` limits leave no room for."""
    if (counting := problem.counting) is None:
        return

    def possible(most: int) -> bool:
        return not search.run(
            replace(_feasibility(problem, kept), counting=counting._replace(most=most)), guess
        ).infeasible

    if not possible(counting.most):
        counts = range(min(counting.most, len(guess.x)) + 1, len(guess.x) + 1)
        needed = counts[bisect.bisect(counts, False, key=possible) :]
        reachable = f"it takes at least {needed[0]} holdings" if needed else "no holdings of that size fit"
        raise InfeasibleError(
            f"{counting.names} cannot be met: {reachable}. Loosen it, or the other constraints."
        )


def _reconcile(
    problem: Problem, guess: Guess, search: SolveOptions, margin: float
) -> tuple[tuple[Limit, ...], str]:
    """Limits that can be met together, and a note of the targets eased to make it so.

    Limits are added one at a time, targets last, and the first that cannot be met takes the blame. Then
    those that calibration has tightened are tightened again, as far as the others allow.
    """
    kept: list[Limit] = []
    notes = []
    pairs = sorted(zip(problem.limits, problem.sources, strict=True), key=lambda pair: _last(pair[1]))
    mandate = sum(not source.is_target for _, source in pairs)
    for at, (limit, source) in enumerate(pairs):
        if at == mandate:
            _check_counting(problem, kept, guess, search)
        if source.tightening > 0:
            limit = limit.widened(source.tightening / limit.unit)
        miss = _miss(
            problem if source.is_target else replace(problem, counting=None), kept, limit, guess, search
        )
        if math.isinf(miss):
            raise InfeasibleError(f"{source.constraint} cannot be met by any weights. Loosen or remove it.")
        if miss * limit.unit <= FEASIBLE / 2:
            kept.append(limit.widened(FEASIBLE / 2 / limit.unit))
            continue
        reachable = source.reachable(miss * limit.unit - min(source.tightening, 0))
        if not (search.relax and source.is_target):
            others = " with the other constraints" if kept else ""
            raise InfeasibleError(
                f"{source.constraint} cannot be met{others}: {reachable}. Loosen or remove it."
            )
        notes.append(f"{source.constraint} was relaxed: {reachable}.")
        kept.append(limit.widened(miss + margin))
    if mandate == len(pairs):
        _check_counting(problem, kept, guess, search)
    for at, (limit, source) in enumerate(pairs):
        if source.tightening > 0:
            miss = _miss(problem, kept[:at] + kept[at + 1 :], limit, guess, search)
            if miss * limit.unit <= FEASIBLE / 2:
                kept[at] = limit.widened(FEASIBLE / 2 / limit.unit)
            elif (miss + margin) * limit.unit < source.tightening:
                kept[at] = limit.widened(miss + margin)
                reachable = source.reachable(miss * limit.unit - source.tightening)
                notes.append(f"{source.constraint} could not tighten further: {reachable}.")
    return tuple(kept), " ".join(notes)


def _miss(problem: Problem, kept: Sequence[Limit], limit: Limit, guess: Guess, search: SolveOptions) -> float:
    """How far `limit` must be widened for some portfolio to meet it along with the `kept` limits."""
    if (violation := limit.violation()) and (problem.counting or (search.fast and limit.cap)):
        goal, level = violation
        inner = Problem(goal, problem.region, tuple(kept), counting=problem.counting)
        if problem.counting:
            return max(search._replace(aim=1e-7).run(inner, guess).upper - level, 0.0)
        least = Proof(inner, 1e-7)
        if attempt(methods.FAST, least, guess) and not least.lower - 1e-6 <= level < least.upper:
            return max(least.upper - level, 0.0)
    return least_miss(problem.region, kept, limit)
