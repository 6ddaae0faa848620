"""The tolerances and the small numerical helper that several risk surfaces share."""

import numpy as np

from drsr_zipline.typing import Array

# Added to a divisor or a logarithm's argument that may be 0. It is near the least normal float, and so
# changes no number of an ordinary size.
TINY = 1e-300

# At the edge of finite risk a solver's weights may be this far over, in units of the window's volatility.
# Their risk still counts as finite.
DUST = 1e-8

# Newton's method for the cash t stops at this relative error, which is a few hundred roundings.
ROOT_TOLERANCE = 1e-13

# That method cannot cycle, but on a very steep loss its steps are short. This bounds the wait.
MAX_ROOT_STEPS = 1000


def unit_vector(vector: Array) -> Array:
    """Return the vector divided by its l2 norm. A vector of zeros is returned as it is."""
    length = np.linalg.norm(vector)
    if length == 0:
        return vector
    return vector / length
