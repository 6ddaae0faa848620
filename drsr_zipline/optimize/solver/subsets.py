"""A first guess of which assets to hold: those that best track a portfolio, by least squares."""

import numpy as np

from drsr_zipline.typing import Array


def best_tracking(returns: Array, x: Array, count: int, held: np.ndarray) -> np.ndarray:
    """A mask of `count` assets, with those `held`, chosen greedily and then improved by swaps."""
    pool = np.flatnonzero((np.abs(x) > 1e-7) | held)
    columns = returns[:, pool] - returns[:, pool].mean(axis=0)
    gram = columns.T @ columns
    size = float(gram.diagonal().mean()) or 1.0
    gram += size * (100 + 1e-6 * np.eye(len(pool)))  # the constant keeps the sum of the weights
    target = gram @ x[pool]

    def best_addition(chosen: list[int]) -> int:
        fit = np.linalg.solve(gram[np.ix_(chosen, chosen)], gram[chosen])
        left = gram.diagonal() - (fit * gram[chosen]).sum(axis=0)
        gains = (target - target[chosen] @ fit) ** 2 / np.maximum(left, 1e-9 * size)
        gains[chosen] = -1
        return int(gains.argmax())

    chosen = np.flatnonzero(held[pool]).tolist()
    fixed = len(chosen)
    while len(chosen) < min(count, len(pool)):
        chosen.append(best_addition(chosen))
    for _ in range(5):
        for at in range(fixed, len(chosen)):
            chosen[at] = best_addition(chosen[:at] + chosen[at + 1 :])
    return np.isin(np.arange(len(x)), pool[chosen])
