"""A check for weights that are too large to be shares of the capital."""

import numpy as np

from drsr_zipline.errors import WeightsError
from drsr_zipline.typing import Array

_MARGIN_LEVERAGE = 2.0  # what a margin account allows, taken where no constraint says more

# Both of these are multiples of the leverage allowed.
# Up to this there is no warning, since a user may well ask for a portfolio to be scaled down by 2 or 3.
_WARN_MULTIPLE = 3
# Weights in percent are 100 times too large, or 20 times if only a fifth of the capital is invested.
_REFUSE_MULTIPLE = 15


def leverage_warning(weights: Array, name: str, allowed: float = _MARGIN_LEVERAGE) -> str:
    """Return the text of a warning if the weights may be in percent, or else "". Raise if they must be.

    `name` is the subject of that text, and `allowed` is the largest gross exposure that is expected.
    """
    gross = float(np.abs(weights).sum())
    text = f"{name} comes to {gross:,.6g} times the capital. If it is in percent, divide it by 100."
    if gross > _REFUSE_MULTIPLE * allowed:
        raise WeightsError(f"{text} Weights are shares of the capital, with 5% as 0.05.")
    if gross > _WARN_MULTIPLE * allowed:
        return text
    return ""
