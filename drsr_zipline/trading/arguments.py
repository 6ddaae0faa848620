"""The arguments of a `Rebalancer`: their types, and the checks that need no bundle."""

from collections.abc import Callable, Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset, Equity
from zipline.pipeline import Factor, Filter, Pipeline, Term
from zipline.protocol import BarData

from drsr_zipline.decision.mandate import Constraints
from drsr_zipline.decision.policy import Policy
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.typing import (
    ByName,
    Labelled,
    OnFailure,
    OnInfeasible,
    OptimizerLike,
    PipelineLike,
    PipelineTerm,
    Record,
)

AssetList: TypeAlias = Iterable[str | Asset]
RuleAssets: TypeAlias = (
    AssetList | Callable[[TradingAlgorithm, BarData], AssetList] | PipelineTerm | PipelineLike | None
)
RuleSignal: TypeAlias = (
    Callable[[TradingAlgorithm, BarData], ByName | None] | PipelineTerm | str | Labelled | None
)
RuleConstraints: TypeAlias = Callable[[TradingAlgorithm, BarData], Constraints] | Constraints


class RuleSettings(NamedTuple):
    """The plain arguments of a rule. The user may change them from one rebalance to the next."""

    lookback: int
    on_infeasible: OnInfeasible
    on_failure: OnFailure
    cash_reserve: float
    min_trade: float
    capital: float | None

    def check(self, optimizer: OptimizerLike) -> None:
        """Raise if any is unfit."""
        if not isinstance(self.lookback, int | np.integer) or self.lookback < 2:
            raise InputError(
                f"lookback must be a whole number of sessions, at least 2, not {self.lookback!r}."
            )
        self.policy(optimizer)  # which checks the two fallbacks
        _check_share(self.cash_reserve, "cash_reserve")
        _check_share(self.min_trade, "min_trade")
        if self.capital is not None and not 0 < check_number(self.capital, "capital") <= 1:
            raise InputError(
                "capital is a share of the account, above 0 and at most 1, such as 0.7, "
                f"not {self.capital:g}."
            )

    def policy(self, optimizer: OptimizerLike) -> Policy:
        """Return the policy that decides under these settings."""
        return Policy(
            optimizer, lookback=self.lookback, on_infeasible=self.on_infeasible, on_failure=self.on_failure
        )

    def as_saved(self) -> Record:
        """Return them by name, as saved results have them: `capital` is there only for a sleeve."""
        saved = self._asdict()
        if not self.capital:
            del saved["capital"]
        return saved


def _check_share(share: object, name: str) -> None:
    if not isinstance(share, int | float | np.number) or not 0 <= share < 1:
        raise InputError(f"{name} must be a share of capital in [0, 1), such as 0.01, not {share!r}.")


def check_assets(assets: RuleAssets) -> RuleAssets:
    """Return the `assets` of a rule, with a list as a tuple."""
    if assets is None or isinstance(assets, Filter | Pipeline) or callable(assets):
        return assets
    if isinstance(assets, str | Term) or not isinstance(assets, Iterable):
        raise InputError(
            "assets must be a list such as ['AAPL', 'KO'], a function of (context, data), "
            f"a Pipeline or a Pipeline filter such as factor.top(50), not {assets!r}."
        )
    listed = check_tickers_or_equities(assets, "assets")
    if not listed:
        raise InputError("assets is empty. Name at least one, or pass None for all of the bundle's.")
    return listed


def check_signal(signal: RuleSignal, assets: RuleAssets, name: str) -> RuleSignal:
    """Return the `alpha` or the `target` of a rule, if it is of a kind that the rule can ask."""
    if isinstance(signal, str):
        columns = assets.columns if isinstance(assets, Pipeline) else {}
        factors = [column for column, term in columns.items() if isinstance(term, Factor)]
        if signal not in factors:
            remedy = f"Use one of {factors}." if factors else "Pass the factor itself."
            raise InputError(f"{name}={signal!r} names no factor of a Pipeline given as assets. {remedy}")
        return signal

    is_function = callable(signal) and not isinstance(signal, type)  # a class is a factor that lacks its ()
    if not (is_function or isinstance(signal, Factor | pd.DataFrame | None)):
        raise InputError(
            f"{name} must be a function of (context, data), a table of dates by assets, a Pipeline factor "
            f"such as Returns(window_length=21), or the name of a Pipeline's column, not {signal!r}."
        )
    return signal


def check_tickers_or_equities(items: Iterable[object], name: str) -> tuple[str | Asset, ...]:
    """Return the items, if each is a ticker or one of zipline's equities."""
    items = tuple(items)
    for item in items:
        if not isinstance(item, str | Equity):
            raise InputError(f"{name} holds {item!r}. Give tickers, or equities from zipline's symbol().")
    return items
