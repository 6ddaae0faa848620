"""The set that holds only the sample's own distribution."""

from dataclasses import dataclass

import numpy as np

from drsr_zipline.risk.ambiguity.base import Ambiguity
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Reweighting, Surface, Worst

# CONTRIBUTING.md has a user's own set import `Reweighting` and `Worst` from here.
__all__ = ["Empirical", "Reweighting", "Worst"]


@dataclass(frozen=True)
class Empirical(Ambiguity):
    """The sample's own distribution, with no ambiguity: the sample-average approximation (SAA)."""

    @property
    def is_point(self) -> bool:
        return True

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        return Reweighting(sample.scaled, sample.probabilities, curve, rows=np.arange(len(sample.returns)))
