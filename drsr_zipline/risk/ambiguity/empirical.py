"""The sample itself."""

from dataclasses import dataclass

import numpy as np

from drsr_zipline.risk.ambiguity.base import Ambiguity
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Reweighting, Surface, Worst

__all__ = ["Empirical", "Reweighting", "Worst"]


@dataclass(frozen=True)
class Empirical(Ambiguity):
    """No ambiguity: the sample-average approximation (SAA)."""

    @property
    def is_point(self) -> bool:
        return True

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        return Reweighting(sample.scaled, sample.probabilities, curve, np.arange(len(sample.returns)))
