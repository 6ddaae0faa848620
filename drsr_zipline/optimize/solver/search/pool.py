"""A quick stand-in for the relaxation in a wide universe: the same problem, on a pool of likely assets."""

import numpy as np

from drsr_zipline.optimize.solver.proof import Guess, Proof
from drsr_zipline.optimize.solver.search.nodes import NEGLIGIBLE_WEIGHT, Node, NodeSolver
from drsr_zipline.typing import Array

# The number of assets that join the pool in one round: few enough to solve in about a tenth of a second.
_ASSETS_PER_ROUND = 250
# Each round brings the answer nearer to the relaxation's, but all of them run whatever the time limit.
_ROUNDS = 4


def solve_on_pool(solver: NodeSolver, guess: Guess) -> Proof | None:
    """Return the proof of the relaxation on a pool of assets, or None if the first pool has no answer.

    Each round keeps the assets that are held, and adds the most promising of the others. A cut holds for
    every asset, in the pool or not, so each round also bounds the whole problem.
    """
    last_solved = None
    in_pool = _first_pool(solver, guess)
    for _ in range(_ROUNDS):
        solved = solver.solve_among(in_pool, guess)
        if solved is None or solved.x is None or "bounding" not in solved.cuts:
            break
        last_solved = solved

        cut = solved.cuts["bounding"]
        solver.proof.bound(cut, solved.penalties)

        slope = sum((penalty.slope for penalty in solved.penalties), start=cut.slope)
        in_pool = solver.root.held | (np.abs(solved.x) > NEGLIGIBLE_WEIGHT)
        in_pool[_most_promising_assets(solver.root, slope, candidates=~in_pool)] = True
    return last_solved


def _first_pool(solver: NodeSolver, guess: Guess) -> np.ndarray:
    """Return a mask of the assets that must be held, and of the best for the goal and for each limit."""
    in_pool = solver.root.held.copy()
    # An even spread is added, so that a floor on each group is likely to find members of that group.
    stride = max(len(in_pool) // _ASSETS_PER_ROUND, 1)
    in_pool[::stride] = True

    surfaces = [solver.convex.goal]
    for limit in solver.convex.limits:
        violation = limit.violation()
        if violation is not None:
            surface, _ = violation
            surfaces.append(surface)

    for surface in surfaces:
        _, cut = surface.evaluate(guess.x)
        in_pool[_most_promising_assets(solver.root, cut.slope, candidates=np.ones_like(in_pool))] = True
    return in_pool


def _most_promising_assets(root: Node, slope: Array, candidates: np.ndarray) -> np.ndarray:
    """Return the `candidates` whose purchase, or short sale, would lower a function of this slope fastest."""
    # The sum of the weights is limited, so a purchase is paid for by selling a typical asset.
    advantage = np.median(slope) - slope
    gain_if_bought = np.where(root.upper > 0, advantage, -np.inf)
    gain_if_shorted = np.where(root.lower < 0, -advantage, -np.inf)
    gain = np.where(candidates, np.maximum(gain_if_bought, gain_if_shorted), -np.inf)
    return np.argsort(-gain, kind="stable")[:_ASSETS_PER_ROUND]
