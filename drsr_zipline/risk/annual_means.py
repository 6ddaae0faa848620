"""A check for annual mean returns that were given in place of the means of one row."""

import numpy as np

from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array
from drsr_zipline.warning import warn

# The mean of one row is small beside its volatility, and an annual mean is not.
_MOST_MEDIAN_MEAN = 0.75  # the most that the median asset's mean may be, in volatilities
_MOST_SINGLE_MEAN = 1.25  # the most that any one asset's may be


def look_annual(means: Array, sample: Sample) -> bool:
    """Tell whether these figures, one for each asset, are too large to be the means of one row."""
    if not sample.volatility.any():
        return False
    # Twice the window's own mean is always credible, even for a fund that earns much and barely moves.
    excess = np.abs(means) - 2 * np.abs(sample.mean)
    in_volatilities = excess / np.maximum(sample.volatility, sample.scale)
    return bool(np.median(in_volatilities) > _MOST_MEDIAN_MEAN or in_volatilities.max() > _MOST_SINGLE_MEAN)


def warn_if_annual(means: Array, sample: Sample, name: str) -> None:
    """Warn if the means that `name` was given look like annual figures."""
    if look_annual(means, sample):
        largest = means[np.abs(means).argmax()]
        warn(
            name,
            f"{name} has a mean of {largest:.3g} a row, where the volatility is "
            f"about {sample.scale:.2g}. If these are annual figures, divide them by the rows in a year.",
        )
