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
    """Its certificate is the sample's own risk under the loss and level of `risk`. Its gap is NaN."""

    constraints = ()
    path: str

    def __init__(self, risk: ShortfallRisk | None = None) -> None:
        if not isinstance(risk, ShortfallRisk | None):
            raise InputError(f"{type(self).__name__} takes a ShortfallRisk or nothing, not {risk!r}.")
        self.risk = replace(risk or ShortfallRisk(), ambiguity=Empirical())

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def weights(self, sample: Sample, held: Holdings, target: ByAsset | None) -> Array: ...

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
        """As `Optimizer.solve`."""
        with collect_warnings() as warnings:
            sample = read_sample(returns, probabilities, universe)
            held = read_holdings(holdings, frozen, sample)
            x, kept = self.weights(sample, held, target), held.or_cash * held.frozen
            free, room = x[~held.frozen].sum(), max(max(x.sum(), 1) - kept.sum(), 0)
            if free > room + 1e-9:
                warn(
                    "room",
                    "Positions that cannot be sold leave less room, so the other weights are scaled down.",
                )
                x = x * room / free
            x = np.where(held.frozen, kept, x)
            value, cut = self.risk.surface(sample).evaluate(x)
        weights, cash = pd.Series(x, sample.assets, name="weight"), self.risk.cash
        return Solution(
            weights,
            cash + sample.scale * value,
            math.nan,
            0.0,
            self.path,
            "",
            cash,
            sample,
            cut,
            warnings=texts_by_kind(warnings.values()),
        )


class Untouched(Allocation):
    """Holds the target as it is."""

    path = "target"

    def weights(self, sample: Sample, held: Holdings, target: ByAsset | None) -> Array:
        assert target is not None
        return read_weights(target, sample, "The target")


class Function(Allocation):
    """Holds what a function of the window gives."""

    path = "function"

    def __init__(
        self, function: Callable[[pd.DataFrame], ByAsset], risk: ShortfallRisk | None = None
    ) -> None:
        super().__init__(risk)
        self.function = function

    def __repr__(self) -> str:
        return f"the function {getattr(self.function, '__name__', type(self.function).__name__)}"

    def weights(self, sample: Sample, held: Holdings, target: ByAsset | None) -> Array:
        given = call_user_function(self.function, "An optimizer's function", window=sample.frame())
        name = f"The result of {self!r}"
        if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
            given = given.iloc[:, 0]
        if isinstance(given, Mapping | pd.Series):
            if holes := [ticker for ticker, weight in given.items() if pd.isna(weight) is True]:
                raise WeightsError(
                    f"{name} is NaN for {listing(holes)}. Give each a weight, or leave it out."
                )
        elif given is None or np.isscalar(given):
            raise WeightsError(
                f"{name} is {given!r}. Return weights, by ticker or in the order of the columns."
            )
        try:
            weights = read_weights(given, sample, name)
        except InputError as error:
            raise WeightsError(str(error)) from None
        if text := leverage_warning(weights, name):
            warn("leverage", text)
        return weights
