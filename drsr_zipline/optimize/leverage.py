"""A check for weights that are too large to be shares of the capital."""

import numpy as np

from drsr_zipline.errors import WeightsError
from drsr_zipline.typing import Array

_MARGIN_LEVERAGE = 2.0  # what a margin account allows, taken where no constraint says more

# Multiples of the leverage allowed. An overlay may well be asked to scale a book down by 2 or 3, and a book
# in percent is 100 times too large, or 20 times if it is a fifth invested.
_WARN_ABOVE = 3
_REFUSE_ABOVE = 15


def leverage_warning(weights: Array, name: str, allowed: float = _MARGIN_LEVERAGE) -> str:
    """Return the text of a warning if the weights may be in percent, or else "". Raise if they must be."""
    gross = float(np.abs(weights).sum())
    text = f"{name} comes to {gross:,.6g} times the capital. If it is in percent, divide it by 100."
    if gross > _REFUSE_ABOVE * allowed:
        raise WeightsError(f"{text} Weights are shares of the capital, with 5% as 0.05.")
    if gross > _WARN_ABOVE * allowed:
        return text
    return ""
