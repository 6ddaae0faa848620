"""What a solve returns."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.notebook import card
from drsr_zipline.optimize.calibration import LimitState
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Law
from drsr_zipline.warning import texts_by_kind


class WorstCase(NamedTuple):
    """A discrete distribution: returns by asset, a row for each scenario, and their probabilities."""

    scenarios: pd.DataFrame
    probabilities: pd.Series


@dataclass(frozen=True, eq=False)
class Solution:
    """A portfolio with its certificate.

    Attributes
    ----------
    weights
        By asset.
    risk
        The worst-case risk of these weights around `distribution`, evaluated apart from the solver.
    gap
        How far from the optimum the objective can be, at most, in the objective's units.
    radius
        The radius used; 0 for a set without one.
    path
        Which method found the weights.
    relaxed
        Which targets were eased, and to what; empty if none.
    cost
        What the objective was charged for trading to these weights. It is not part of `risk`.
    optimal
        False if the time limit ended the search over holdings first. `gap` still holds.
    limits
        By name, each limit on risk or volatility as `promised` and as `in_force`. Pass it to the next solve.
    warnings
        By kind, what may be wrong with the input or the answer. An optimizer also logs each, once.
    """

    weights: pd.Series
    risk: float
    gap: float
    radius: float
    path: str
    relaxed: str
    _cash: float = field(repr=False)
    _sample: Sample = field(repr=False)
    _cut: Cut = field(repr=False)
    cost: float = 0.0
    optimal: bool = True
    limits: Mapping[str, LimitState] = field(default_factory=dict)
    _payoff_mean: float | None = field(default=None, repr=False)
    warnings: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def distribution(self) -> str:
        """In words, the distribution at the centre of the set: what the certificate is about."""
        origin = self._sample.origin
        if not origin.steps:
            return f"the window's {len(origin.window):,} rows"
        span = f", each {origin.horizon} rows long," * (origin.horizon > 1)
        return (
            f"{len(origin.rows):,} scenarios{span} made from the window's {len(origin.window):,} rows by "
            + ", then ".join(origin.steps)
        )

    @property
    def scenarios(self) -> pd.DataFrame:
        """The returns of that distribution, under the dates that they came from."""
        return self._sample.frame()

    @property
    def probabilities(self) -> pd.Series:
        """The probability of each of those."""
        return pd.Series(self._sample.probabilities, self._sample.index, name="probability", copy=True)

    @property
    def risk_over_cash(self) -> float:
        return self.risk - self._cash

    @property
    def mean(self) -> float:
        """The mean return on the scenarios: the payoff's, if there is one."""
        if self._payoff_mean is not None:
            return self._payoff_mean
        return float(self._sample.mean @ self.weights.to_numpy())

    @cached_property
    def contributions(self) -> pd.Series:
        """Each asset's share of `risk_over_cash`: its weight times its marginal risk.

        For a risk that is not coherent these do not add up, and the rest is shared by size of position.
        """
        x = self.weights.to_numpy()
        marginal = self._sample.scale * self._cut.slope * x
        rest = (self.risk_over_cash - marginal.sum()) * np.abs(x) / (np.abs(x).sum() or 1)
        return pd.Series(marginal + rest, self.weights.index, name="contribution")

    @cached_property
    def worst_case(self) -> WorstCase | None:
        """A distribution in the set under which the weights have this risk; None if none attains it.

        Its rows carry the dates they came from. A date comes twice if only a part of its mass has moved.
        """
        if (law := self._law) is None:
            return None
        kept = np.flatnonzero(law.probabilities > 1e-12)
        index = pd.RangeIndex(len(kept)) if law.rows is None else self._sample.index[law.rows[kept]]
        return WorstCase(
            pd.DataFrame(law.points[kept] * self._sample.scale, index, self._sample.assets),
            pd.Series(law.probabilities[kept], index, name="probability"),
        )

    @cached_property
    def scenario_weights(self) -> pd.Series | None:
        """The worst-case probability of each scenario; None if the worst case is not built on them."""
        if (law := self._law) is None or law.rows is None:
            return None
        mass = np.bincount(law.rows, law.probabilities, len(self._sample.index))
        return pd.Series(mass, self._sample.index, name="probability")

    @cached_property
    def _law(self) -> Law | None:
        return self._cut.law()

    def _repr_html_(self) -> str:
        held = self.weights[self.weights.abs() >= 5e-5]
        largest = held.abs().nlargest(10).index
        columns = {"weight": held[largest].map("{:.2%}".format)}
        columns["risk, bp"] = (1e4 * self.contributions[largest]).map("{:.1f}".format)
        return card(
            f"{len(held):,} holdings, with a worst-case risk of {1e4 * self.risk_over_cash:.1f} bp over cash",
            pd.DataFrame(columns),
            f"These are the largest {len(largest)}. " * (len(largest) < len(held))
            + f"Radius {self.radius:.3g}, gap {self.gap:.1g}, around {self.distribution}.",
            self.relaxed,
            *self.warnings.values(),
        )

    def __setstate__(self, state: dict[str, object]) -> None:
        """Load a pickle. An earlier release's has no `limits`, or has its warnings in its sample."""
        warnings_in_sample = vars(state["_sample"]).pop("doubts", {})
        defaults = {"limits": {}, "warnings": texts_by_kind(warnings_in_sample.values())}
        vars(self).update(defaults | state)

    def __getstate__(self) -> dict[str, object]:
        plain = {"_cut": Cut(self._cut.slope, self._cut.offset), "_sample": copy.copy(self._sample)}
        vars(plain["_sample"]).pop("trail", None)  # it may hold the user's functions
        return {"_law": self._law, **vars(self), **plain}
