"""The 1/n baseline."""

import numpy as np

from drsr_zipline.optimize.allocation import Allocation
from drsr_zipline.optimize.weights import Holdings
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array, ByAsset


class EqualWeight(Allocation):
    """A stand-in for an `Optimizer` that gives every asset the same weight.

    Frozen assets keep their holdings, and the rest of the capital is shared among the others.
    Its certificate is the sample's own risk under the loss and level of `risk`. Its gap is NaN.
    """

    path = "equal"

    def weights(self, sample: Sample, held: Holdings, target: ByAsset | None) -> Array:
        free_capital = max(1 - held.or_cash[held.frozen].sum(), 0)
        free_assets = max(int((~held.frozen).sum()), 1)
        return np.full(len(sample.assets), free_capital / free_assets)
