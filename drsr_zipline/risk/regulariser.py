"""A norm of the weights that an ambiguity set adds to the expected loss, as a Kantorovich ball does."""

from typing import NamedTuple

import numpy as np

from drsr_zipline.risk.numerics import unit_vector
from drsr_zipline.typing import Array

# Under the max norm, exposures within this share of the largest are tied with it: they differ by rounding.
_TIE_TOLERANCE = 1e-12


class Regulariser(NamedTuple):
    """The function weight * ||units * x||, in the norm of `order` 1, 2 or infinity."""

    weight: float
    units: Array
    order: float

    def __call__(self, x: Array) -> float:
        return self.weight * float(np.linalg.norm(self.units * x, self.order))

    def direction(self, x: Array) -> Array:
        """Return a subgradient of the norm at `units` * x."""
        exposure = self.units * x
        if self.order == 2:
            return unit_vector(exposure)
        if self.order == 1:
            return np.sign(exposure)

        # For the max norm, the largest exposures share it equally.
        sizes = np.abs(exposure)
        is_largest = sizes >= sizes.max() * (1 - _TIE_TOLERANCE)
        return np.sign(exposure) * is_largest / is_largest.sum()
