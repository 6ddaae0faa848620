"""The result of a solve: the weights, their risk, and the worst case that explains it."""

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

_NO_PROBABILITY = 1e-12  # a scenario with no more than this is the solver's rounding, and is left out
_LEAST_WEIGHT_SHOWN = 5e-5  # a smaller one would print as 0.00%
_MOST_HOLDINGS_SHOWN = 10  # so that a notebook's card stays short
_BASIS_POINTS = 1e4  # the factor from a return to basis points


class WorstCase(NamedTuple):
    """A discrete distribution: returns by asset, a row for each scenario, and their probabilities."""

    scenarios: pd.DataFrame
    probabilities: pd.Series


@dataclass(frozen=True, eq=False)
class Solution:
    """A portfolio with its certificate: its worst-case risk, and a bound on how far it is from the optimum.

    Attributes
    ----------
    weights
        Each asset's share of the capital.
    risk
        The worst-case risk of these weights around `distribution`, evaluated apart from the solver.
    gap
        How far from the optimum the objective can be, at most, in the objective's units.
    radius
        The radius used; 0 for a set without one.
    path
        Which method found the weights.
    relaxed
        Which limits were eased, and to what; empty if none.
    cost
        What the objective was charged for trading to these weights. It is not part of `risk`.
    optimal
        False if the time limit ended the search over holdings first. `gap` still holds.
    limits
        By name, each limit on risk or volatility as `promised` and as `in_force`, and what a
        `CalibratedRadius` has learnt. Pass it to the next solve.
    warnings
        By kind, what may be wrong with the input or the answer. An optimizer also logs each, once.
    """

    weights: pd.Series
    risk: float
    gap: float
    radius: float
    path: str
    relaxed: str
    _cash: float = field(repr=False)  # the risk of holding nothing
    _sample: Sample = field(repr=False)  # the scenarios that were solved on
    _cut: Cut = field(repr=False)  # a tangent of the scaled risk at the weights, with its worst case
    cost: float = 0.0
    optimal: bool = True
    limits: Mapping[str, LimitState] = field(default_factory=dict)
    _payoff_mean: float | None = field(default=None, repr=False)
    warnings: dict[str, str] = field(default_factory=dict, repr=False)

    @property
    def distribution(self) -> str:
        """The distribution at the centre of the set, in words. It is what the certificate is about."""
        origin = self._sample.origin
        window = f"the window's {len(origin.window):,} rows"
        if not origin.steps:
            return window

        scenarios = f"{len(origin.rows):,} scenarios"
        if origin.horizon > 1:
            scenarios += f", each {origin.horizon} rows long,"
        steps = ", then ".join(origin.steps)
        return f"{scenarios} made from {window} by {steps}"

    @property
    def scenarios(self) -> pd.DataFrame:
        """The returns of that distribution, under the dates that they came from."""
        return self._sample.frame()

    @property
    def probabilities(self) -> pd.Series:
        """The probability of each of the `scenarios`."""
        return pd.Series(self._sample.probabilities, self._sample.index, name="probability", copy=True)

    @property
    def risk_over_cash(self) -> float:
        """The `risk`, less that of holding nothing."""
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
        weights = self.weights.to_numpy()
        marginal_risks = self._sample.scale * self._cut.slope
        contributions = marginal_risks * weights

        unexplained = self.risk_over_cash - contributions.sum()
        sizes = np.abs(weights)
        gross = sizes.sum() or 1  # all cash has no positions to share among
        contributions = contributions + unexplained * sizes / gross
        return pd.Series(contributions, self.weights.index, name="contribution")

    @cached_property
    def worst_case(self) -> WorstCase | None:
        """A distribution in the set under which the weights have this risk; None if none attains it.

        Its rows carry the dates they came from. A date comes twice if only a part of its mass has moved.
        """
        law = self._law
        if law is None:
            return None
        kept = np.flatnonzero(law.probabilities > _NO_PROBABILITY)
        # The points of some sets, such as one of moments, come from no row of the window.
        index = pd.RangeIndex(len(kept)) if law.rows is None else self._sample.index[law.rows[kept]]
        returns = law.points[kept] * self._sample.scale
        return WorstCase(
            scenarios=pd.DataFrame(returns, index, self._sample.assets),
            probabilities=pd.Series(law.probabilities[kept], index, name="probability"),
        )

    @cached_property
    def scenario_weights(self) -> pd.Series | None:
        """The worst-case probability of each scenario; None if the worst case is not built on them."""
        law = self._law
        if law is None or law.rows is None:
            return None
        mass = np.bincount(law.rows, weights=law.probabilities, minlength=len(self._sample.index))
        return pd.Series(mass, self._sample.index, name="probability")

    @cached_property
    def _law(self) -> Law | None:
        """The worst-case distribution, in scaled returns. It is worked out only if it is asked for."""
        return self._cut.law()

    def _repr_html_(self) -> str:
        """Return the card that a notebook shows: the largest holdings, and what the certificate is about."""
        held = self.weights[self.weights.abs() >= _LEAST_WEIGHT_SHOWN]
        largest = held.abs().nlargest(_MOST_HOLDINGS_SHOWN).index
        table = pd.DataFrame(
            {
                "weight": held[largest].map("{:.2%}".format),
                "risk, bp": (_BASIS_POINTS * self.contributions[largest]).map("{:.1f}".format),
            }
        )
        risk_in_bp = _BASIS_POINTS * self.risk_over_cash
        title = f"{len(held):,} holdings, with a worst-case risk of {risk_in_bp:.1f} bp over cash"

        note = f"Radius {self.radius:.3g}, gap {self.gap:.1g}, around {self.distribution}."
        if len(largest) < len(held):
            note = f"These are the largest {len(largest)}. {note}"
        return card(title, table, note, self.relaxed, *self.warnings.values())

    def __getstate__(self) -> dict[str, object]:
        """Return the state to pickle, without the functions in it, which may not be picklable."""
        sample = copy.copy(self._sample)
        vars(sample).pop("trail", None)  # it may hold the user's functions
        # The cut's function for the worst case is dropped too, so its result is worked out now and kept.
        cut = Cut(self._cut.slope, self._cut.offset)
        return {"_law": self._law, **vars(self), "_cut": cut, "_sample": sample}

    def __setstate__(self, state: dict[str, object]) -> None:
        """Load a pickle. An earlier release's may lack `limits`, or hold its warnings in its sample."""
        warnings_in_sample = vars(state["_sample"]).pop("doubts", {})
        defaults = {"limits": {}, "warnings": texts_by_kind(warnings_in_sample.values())}
        vars(self).update(defaults | state)
