"""Weights that are too large to be shares of the capital."""

import numpy as np

from drsr_zipline.errors import WeightsError
from drsr_zipline.typing import Array

_MARGIN_LEVERAGE = 2.0  # what a margin account allows, taken where no constraint says more
# Multiples of the leverage allowed. An overlay may well be asked to scale a book down by 2 or 3, and a book
# in percent is 100 times too large, or 20 times if it is a fifth invested.
_SUSPECT, _BEYOND_BELIEF = 3, 15


def leverage_warning(weights: Array, name: str, allowed: float = _MARGIN_LEVERAGE) -> str:
    """Return a warning if the weights may be in percent, or else nothing. Refuse them if they must be."""
    gross = float(np.abs(weights).sum())
    text = f"{name} comes to {gross:,.6g} times the capital. If it is in percent, divide it by 100."
    if gross > _BEYOND_BELIEF * allowed:
        raise WeightsError(f"{text} Weights are shares of the capital, with 5% as 0.05.")
    return text if gross > _SUSPECT * allowed else ""
