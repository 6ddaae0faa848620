"""What a backtest leaves unpaid."""

import numpy as np

from drsr_zipline.typing import Array

_NOTABLE = 0.01  # of the capital: the interest on a smaller loan is a few basis points a year


def free_loan(weights: Array) -> str:
    """Return a sentence if any row of weights borrows cash, since neither engine charges for that."""
    largest_net_weight = np.nansum(weights, axis=1).max(initial=0)
    loan = largest_net_weight - 1
    if loan <= _NOTABLE:
        return ""
    return f"It borrowed up to {loan:.0%} of its capital and paid no interest, so its returns are too high."
