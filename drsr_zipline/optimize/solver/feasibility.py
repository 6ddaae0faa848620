"""Solve a problem, or find which constraint cannot be met and what can."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drsr_zipline.errors import InfeasibleError
from drsr_zipline.optimize.solver import methods
from drsr_zipline.optimize.solver.limits import Limit
from drsr_zipline.optimize.solver.methods.base import attempt
from drsr_zipline.optimize.solver.methods.conic import least_miss
from drsr_zipline.optimize.solver.problem import FEASIBLE, Problem
from drsr_zipline.optimize.solver.proof import AIM, Guess, Proof
from drsr_zipline.optimize.solver.terms import Polyhedral

_MARGINS = 1e-6, 1e-5, 1e-4, 1e-3  # a target eased exactly to its best value leaves the solver no interior


class Search(NamedTuple):
    """How to solve: whether targets may be eased, whether to try the fast methods, and the gap to reach."""

    relax: bool = False
    fast: bool = True
    aim: float = AIM


def prove(problem: Problem, guess: Guess, search: Search) -> Proof:
    """The best proof that the methods reach. Raises `InfeasibleError` if a limit is to blame."""
    proof = Proof(problem, search.aim)
    methods.solve(proof, guess, search.fast)
    for margin in _MARGINS if problem.limits and not proof.acceptable else ():
        eased, relaxed = _reconcile(problem, guess, search, margin)
        proof = Proof(replace(problem, limits=eased), search.aim)
        proof.relaxed = relaxed
        methods.solve(proof, guess, search.fast)
        if proof.acceptable or not relaxed:
            break
    if proof.x is None:
        anywhere = Proof(replace(proof.problem, goal=Polyhedral.score(np.zeros(len(guess.x)))))
        methods.solve(anywhere, guess, fast=False)
        if anywhere.x is not None:
            proof.rescue(anywhere.x)
    return proof


def _reconcile(
    problem: Problem, guess: Guess, search: Search, margin: float
) -> tuple[tuple[Limit, ...], str]:
    """Limits that can be met together, and a note of the targets eased to make it so.

    Limits are added one at a time, targets last, and the first that cannot be met takes the blame.
    """
    kept: list[Limit] = []
    notes = []
    for limit, source in sorted(
        zip(problem.limits, problem.sources, strict=True), key=lambda pair: pair[1].is_target
    ):
        miss = _miss(problem, kept, limit, guess if search.fast else None)
        if math.isinf(miss):
            raise InfeasibleError(f"{source.constraint} cannot be met by any weights. Loosen or remove it.")
        if miss * limit.unit <= FEASIBLE / 2:
            kept.append(limit.widened(FEASIBLE / 2 / limit.unit))
            continue
        reachable = source.reachable(miss * limit.unit)
        if not (search.relax and source.is_target):
            others = " with the other constraints" if kept else ""
            raise InfeasibleError(
                f"{source.constraint} cannot be met{others}: {reachable}. Loosen or remove it."
            )
        notes.append(f"{source.constraint} was relaxed: {reachable}.")
        kept.append(limit.widened(miss + margin))
    return tuple(kept), " ".join(notes)


def _miss(problem: Problem, kept: Sequence[Limit], limit: Limit, guess: Guess | None) -> float:
    if guess is not None and (cap := limit.cap):
        least = Proof(Problem(cap.surface, problem.region, tuple(kept)), 1e-7)
        if attempt(methods.FAST, least, guess) and not least.lower - 1e-6 <= cap.level < least.upper:
            return max(least.upper - cap.level, 0.0)
    return least_miss(problem.region, kept, limit)
