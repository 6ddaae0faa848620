"""Weights from a rule that solves nothing, in the place of an `Optimizer`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError, WeightsError
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.optimize.leverage import leverage_warning
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.optimize.weights import Holdings, read_holdings, read_weights
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.sample import Sample, read_sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Array, ByAsset, Probabilities, Returns, Tickers
from drsr_zipline.warning import collect_warnings, texts_by_kind, warn
from drsr_zipline.wording import listing


class Allocation(ABC):
    """A rule that gives weights directly, with the interface of an `Optimizer`.

    Its certificate is the sample's own risk under the loss and level of `risk`. Its gap is NaN.
    """

    constraints = ()
    path: str

    def __init__(self, risk: ShortfallRisk | None = None) -> None:
        if not isinstance(risk, ShortfallRisk | None):
            raise InputError(f"{type(self).__name__} takes a ShortfallRisk or nothing, not {risk!r}.")
        self.risk = replace(risk or ShortfallRisk(), ambiguity=Empirical())

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def weights(self, sample: Sample, held: Holdings, target: ByAsset | None) -> Array:
        """Return the weight that the rule wants in each asset of the window."""

    def solve(
        self,
        returns: Returns,
        *,
        probabilities: Probabilities | None = None,
        holdings: ByAsset | None = None,
        frozen: Tickers = (),
        universe: Tickers = (),
        alpha: ByAsset | None = None,
        relax: bool = False,
        target: ByAsset | None = None,
    ) -> Solution:
        """Return the rule's weights and their risk. The arguments are those of `Optimizer.solve`."""
        with collect_warnings() as warnings:
            sample = read_sample(returns, probabilities, universe)
            held = read_holdings(holdings, frozen, sample)
            weights = _around_frozen(self.weights(sample, held, target), held)
            scaled_risk, cut = self.risk.surface(sample).evaluate(weights)
        return Solution(
            weights=pd.Series(weights, sample.assets, name="weight"),
            risk=self.risk.cash + sample.scale * scaled_risk,
            gap=math.nan,
            radius=0.0,
            path=self.path,
            relaxed="",
            _cash=self.risk.cash,
            _sample=sample,
            _cut=cut,
            warnings=texts_by_kind(warnings.values()),
        )


def _around_frozen(wanted: Array, held: Holdings) -> Array:
    """Return the weights with frozen assets as they are held, and the rest scaled to fit beside them."""
    frozen_weights = np.where(held.frozen, held.or_cash, 0.0)
    capital = max(wanted.sum(), 1)  # weights that add up to more than 1 borrow on purpose
    room = max(capital - frozen_weights.sum(), 0)
    needed = wanted[~held.frozen].sum()
    if needed > room + 1e-9:
        warn("room", "Positions that cannot be sold leave less room, so the other weights are scaled down.")
        wanted = wanted * room / needed
    return np.where(held.frozen, frozen_weights, wanted)


class Untouched(Allocation):
    """Holds the target as it is."""

    path = "target"

    def weights(self, sample: Sample, held: Holdings, target: ByAsset | None) -> Array:
        assert target is not None
        return read_weights(target, sample, "The target")


class Function(Allocation):
    """Holds what a user's function of the window returns."""

    path = "function"

    def __init__(
        self, function: Callable[[pd.DataFrame], ByAsset], risk: ShortfallRisk | None = None
    ) -> None:
        super().__init__(risk)
        self.function = function

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"the function {name}"

    def weights(self, sample: Sample, held: Holdings, target: ByAsset | None) -> Array:
        result = call_user_function(self.function, "An optimizer's function", window=sample.frame())
        if isinstance(result, pd.DataFrame) and result.shape[1] == 1:
            result = result.iloc[:, 0]

        name = f"The result of {self!r}"
        _check_result(result, name)
        try:
            weights = read_weights(result, sample, name)
        except InputError as error:
            raise WeightsError(str(error)) from None

        warning = leverage_warning(weights, name)
        if warning:
            warn("leverage", warning)
        return weights


def _check_result(result: object, name: str) -> None:
    """Refuse the usual slips of a function that is to return weights: NaN, a single number, or nothing."""
    if isinstance(result, Mapping | pd.Series):
        # `isna` gives an array for a value that is itself a list, which `read_weights` refuses.
        holes = [ticker for ticker, weight in result.items() if pd.isna(weight) is True]
        if holes:
            raise WeightsError(f"{name} is NaN for {listing(holes)}. Give each a weight, or leave it out.")
    elif result is None or np.isscalar(result):
        raise WeightsError(f"{name} is {result!r}. Return weights, by ticker or in the order of the columns.")
