"""Which assets a rule may hold at one decision, and their alpha."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset, Equity
from zipline.pipeline import Factor, Filter, Pipeline, Term
from zipline.protocol import BarData

from drsr_zipline.errors import InputError
from drsr_zipline.trading.screen import ALPHA, Screen
from drsr_zipline.trading.universe import Universe
from drsr_zipline.typing import ByName

Assets: TypeAlias = (
    Iterable[str | Asset]
    | Callable[[TradingAlgorithm, BarData], Iterable[str | Asset]]
    | Filter
    | Pipeline
    | None
)
Alpha: TypeAlias = Callable[[TradingAlgorithm, BarData], ByName] | Factor | str | None


@dataclass(frozen=True)
class Selection:
    """The universe at one decision, and the finite scores in it if the rule has an alpha."""

    assets: tuple[Asset, ...]
    alpha: Mapping[Asset, float] | None = None


def check_assets(assets: Assets) -> Assets:
    """Check the `assets` argument of a rule as far as that can be done without a bundle."""
    if assets is None or isinstance(assets, Filter | Pipeline) or callable(assets):
        return assets
    if isinstance(assets, str | Term) or not isinstance(assets, Iterable):
        raise InputError(
            "assets must be a list such as ['AAPL', 'KO'], a function of (context, data), "
            f"a Pipeline or a Pipeline filter such as factor.top(50), not {assets!r}."
        )
    if not (given := _items(assets, "assets")):
        raise InputError("assets is empty. Name at least one, or pass None for all of the bundle's.")
    return given


def check_alpha(alpha: Alpha, assets: Assets) -> Alpha:
    """Check the `alpha` argument of a rule."""
    if isinstance(alpha, str):
        columns = assets.columns if isinstance(assets, Pipeline) else {}
        if not isinstance(columns.get(alpha), Factor):
            factors = [name for name, term in columns.items() if isinstance(term, Factor)]
            hint = f"Use one of {factors}." if factors else "Pass the factor itself."
            raise InputError(f"alpha={alpha!r} names no factor of a Pipeline given as assets. {hint}")
    elif isinstance(alpha, type) or not (alpha is None or isinstance(alpha, Factor) or callable(alpha)):
        raise InputError(
            "alpha must be a function of (context, data), a Pipeline factor such as "
            f"Returns(window_length=21), or the name of a Pipeline's column, not {alpha!r}."
        )
    return alpha


class Selector:
    """Asks a rule's `assets` and `alpha`, whatever their kinds, for today's selection."""

    def __init__(self, algorithm: TradingAlgorithm, universe: Universe, assets: Assets, alpha: Alpha) -> None:
        self._algorithm, self._universe = algorithm, universe
        self._assets, self._alpha = assets, alpha
        self._screened, scored = isinstance(assets, Filter | Pipeline), isinstance(alpha, Factor | str)
        self._screen = Screen(algorithm, assets, alpha) if self._screened or scored else None

    def select(self, data: BarData, session: pd.Timestamp) -> Selection | None:
        """The selection, or None while the Pipeline's windows reach back before the data."""
        if session > self._universe.last_session:
            return Selection(())
        rows: pd.DataFrame = self._screen.rows(session) if self._screen else ()
        if rows is None:
            return None
        assets = self._universe.assets
        if self._screened:
            assets = tuple(sorted(rows.index))
        elif callable(self._assets):
            assets = self._called(self._assets(self._algorithm, data), session)
        if self._alpha is None:
            return Selection(assets)
        given = self._alpha(self._algorithm, data) if callable(self._alpha) else rows[ALPHA]
        scores = self._scores(given, session)
        return Selection(assets, {a: scores[a] for a in assets if math.isfinite(scores.get(a, math.nan))})

    def _called(self, given: object, session: pd.Timestamp) -> tuple[Asset, ...]:
        if isinstance(given, pd.DataFrame):  # a Pipeline's output
            given = given.index
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"The assets function must return a list of tickers or assets, not {given!r}.")
        items = _items(given, "The result of the assets function")
        return tuple(sorted({self._universe.find(item, session) for item in items}))

    def _scores(self, given: object, session: pd.Timestamp) -> dict[Asset, float]:
        if not isinstance(given, Mapping | pd.Series):
            raise InputError(
                "The alpha function must return a dict or Series of scores by ticker or asset, "
                f"not a {type(given).__name__}."
            )
        assets = [self._universe.find(key, session) for key in _items(given.keys(), "The index of alpha")]
        if len(set(assets)) < len(assets):
            raise InputError("alpha scores an asset more than once. Give each one score.")
        try:
            scores = [math.nan if pd.isna(score) else float(score) for _, score in given.items()]
        except (TypeError, ValueError) as error:
            raise InputError(f"alpha must give each asset one number, or NaN for none ({error}).") from None
        return dict(zip(assets, scores, strict=True))


def _items(assets: Iterable[object], name: str) -> tuple[str | Asset, ...]:
    given = tuple(assets)
    for item in given:
        if not isinstance(item, str | Equity):
            raise InputError(f"{name} holds {item!r}. Give tickers, or equities from zipline's symbol().")
    return given
