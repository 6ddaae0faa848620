"""Guesses at a good portfolio, before any branching. The better it is, the fewer nodes must be split."""

import math

import numpy as np

from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.search.nodes import NEGLIGIBLE_WEIGHT, NodeSolver
from drsr_zipline.optimize.solver.search.subsets import choose_tracking_assets
from drsr_zipline.typing import Array

# A step of a dive drops one in this many of the surplus holdings. Dropping fewer takes more solves, but lets
# the other weights adjust before the next ones are chosen.
_DROP_ONE_IN = 3
# The most holdings for which tracking is tried. It solves a system of that size for each, several times over.
_MOST_TRACKED = 100
# The most holdings that a round of swaps tries to drop. Each try is a whole dive.
_MOST_DROPS = 30
# The most assets that it tries to add, at the same cost.
_MOST_ADDITIONS = 50


def dive(solver: NodeSolver, solved: Proof | None) -> None:
    """Drop the smallest weights of an answer a few at a time, solving again, until the rest may be held.

    It gives up once what is left cannot beat the best portfolio so far.
    """
    cardinality = solver.cardinality
    while solved is not None and solved.x is not None and solved.lower < solver.proof.upper:
        x = solved.x
        guess = Guess(x, solved.value)

        sizes = np.where(solver.root.held, np.inf, np.abs(x))  # What must be held is never the smallest.
        holdings = np.flatnonzero(sizes > NEGLIGIBLE_WEIGHT)
        smallest_first = holdings[sizes[holdings].argsort(kind="stable")]

        # A weight under half of its least size is nearer to 0 than to that size.
        is_nearer_zero = sizes < cardinality.least / 2
        surplus = max(len(holdings) - cardinality.most, int(is_nearer_zero[holdings].sum()))
        drop_count = math.ceil(surplus / _DROP_ONE_IN)
        is_kept = np.isin(np.arange(len(x)), smallest_first[drop_count:])

        if surplus <= 1 and is_kept.sum() <= cardinality.most:
            signs = np.where(x < 0, -1, 1)
            solver.solve_holding(np.where(is_kept, signs, 0), guess)
            return
        solved = solver.solve_among(is_kept, guess)


def try_other_holdings(solver: NodeSolver, relaxed_x: Array, guess: Guess) -> None:
    """Dive from the assets that best track the relaxation, and from those of the guess. Then try swaps."""
    proof = solver.proof
    if solver.is_wide and solver.is_past_deadline and proof.x is not None:
        return

    most = solver.cardinality.most
    must_hold = solver.root.held
    if most < np.count_nonzero(relaxed_x) and most <= _MOST_TRACKED:
        trackers = choose_tracking_assets(solver.cardinality.returns, relaxed_x, most, must_hold)
        dive(solver, solver.solve_among(trackers, guess))

    # The guess is often the last window's answer, whose holdings are likely to be good still.
    if 0 < np.count_nonzero(guess.x) <= most:
        dive(solver, solver.solve_among((guess.x != 0) | must_hold, guess))

    upper_before = np.inf
    while proof.x is not None and proof.upper < upper_before - proof.aim and not proof.done:
        upper_before = proof.upper
        _try_swaps(solver, relaxed_x)


def _try_swaps(solver: NodeSolver, relaxed_x: Array) -> None:
    """Dive without each of the best holdings in turn, and then with each other asset of the relaxation.

    Any dive may replace the best portfolio, and the next one then starts from the new one.
    """
    proof = solver.proof
    assert proof.x is not None
    assets = np.arange(len(relaxed_x))

    droppable = np.flatnonzero((proof.x != 0) & ~solver.root.held)
    for asset in droppable[:_MOST_DROPS]:
        if solver.is_past_deadline:
            return
        dive(solver, solver.solve_among(assets != asset, Guess(proof.x, proof.value)))

    addable = np.flatnonzero((proof.x == 0) & (np.abs(relaxed_x) > NEGLIGIBLE_WEIGHT))
    for asset in addable[:_MOST_ADDITIONS]:
        if solver.is_past_deadline:
            return
        allowed = (proof.x != 0) | (assets == asset)
        dive(solver, solver.solve_among(allowed, Guess(proof.x, proof.value)))
