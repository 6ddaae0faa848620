"""A first guess of which assets to hold: those that best track a portfolio, by least squares.

With G the Gram matrix of the centred returns, weights v track x with the squared error (v - x)'G(v - x).
Choosing the few assets that v may hold is subset selection in regression, done here by forward selection.
"""

import numpy as np

from drsr_zipline.optimize.solver.search.nodes import NEGLIGIBLE_WEIGHT
from drsr_zipline.typing import Array

# These three are multiples of the assets' mean variance.
# A constant added to all of G charges for (sum(v) - sum(x))^2, so a large one keeps the sum of the weights.
_SUM_PENALTY = 100
# This much on the diagonal keeps G invertible when assets are duplicated, or outnumber the rows.
_RIDGE = 1e-6
# An asset that is chosen already has no residual, and this keeps its gain from being 0 / 0.
_LEAST_RESIDUAL = 1e-9

# Forward selection never undoes a choice, so each is then reconsidered this many times.
_SWAP_ROUNDS = 5


def choose_tracking_assets(returns: Array, x: Array, count: int, held: np.ndarray) -> np.ndarray:
    """Return a mask of `count` assets that track x well: all those `held`, and some that x holds."""
    candidates = np.flatnonzero((np.abs(x) > NEGLIGIBLE_WEIGHT) | held)
    centred = returns[:, candidates] - returns[:, candidates].mean(axis=0)
    gram = centred.T @ centred
    mean_variance = float(gram.diagonal().mean()) or 1.0
    gram += mean_variance * (_SUM_PENALTY + _RIDGE * np.eye(len(candidates)))
    covariances = gram @ x[candidates]  # Of each candidate with the portfolio.

    def best_addition(chosen: list[int]) -> int:
        """Return the candidate that lowers the error most when it joins the `chosen`."""
        # Regress each candidate on the chosen ones. It adds only what they leave unexplained.
        coefficients = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen])
        residual_variances = gram.diagonal() - (coefficients * gram[chosen]).sum(axis=0)
        residual_covariances = covariances - covariances[chosen] @ coefficients
        gains = residual_covariances**2 / np.maximum(residual_variances, _LEAST_RESIDUAL * mean_variance)
        gains[chosen] = -1  # Below any true gain.
        return int(gains.argmax())

    chosen = np.flatnonzero(held[candidates]).tolist()
    held_count = len(chosen)
    while len(chosen) < min(count, len(candidates)):
        chosen.append(best_addition(chosen))

    for _ in range(_SWAP_ROUNDS):
        for position in range(held_count, len(chosen)):
            others = chosen[:position] + chosen[position + 1 :]
            chosen[position] = best_addition(others)
    return np.isin(np.arange(len(x)), candidates[chosen])
