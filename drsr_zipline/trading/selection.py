"""Which assets a rule may hold at one decision, and what it knows of them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset, Equity
from zipline.pipeline import Factor, Filter, Pipeline, Term
from zipline.protocol import BarData

from drsr_zipline.backtest.mandate import Constraints
from drsr_zipline.errors import InputError
from drsr_zipline.optimize.constraints.base import Constraint, read_constraints
from drsr_zipline.trading.screen import SIGNAL, Screen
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
Limits: TypeAlias = Callable[[TradingAlgorithm, BarData], Constraints] | Constraints


@dataclass(frozen=True)
class Selection:
    """What a rule was told at one decision.

    `signal` is "alpha", "target" or empty, and `values` has it by asset. `left_out` has, by reason, the
    assets of the universe that cannot be held.
    """

    assets: tuple[Asset, ...]
    signal: str = ""
    values: Mapping[Asset, float] = field(default_factory=dict)
    constraints: tuple[Constraint, ...] = ()
    columns: pd.DataFrame | None = None
    left_out: Mapping[str, frozenset[Asset]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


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


def check_signal(given: Alpha, assets: Assets, name: str) -> Alpha:
    """Check the `alpha` or `target` argument of a rule."""
    if isinstance(given, str):
        columns = assets.columns if isinstance(assets, Pipeline) else {}
        if not isinstance(columns.get(given), Factor):
            factors = [column for column, term in columns.items() if isinstance(term, Factor)]
            hint = f"Use one of {factors}." if factors else "Pass the factor itself."
            raise InputError(f"{name}={given!r} names no factor of a Pipeline given as assets. {hint}")
    elif isinstance(given, type) or not (given is None or isinstance(given, Factor) or callable(given)):
        raise InputError(
            f"{name} must be a function of (context, data), a Pipeline factor such as "
            f"Returns(window_length=21), or the name of a Pipeline's column, not {given!r}."
        )
    return given


class Selector:
    """Asks a rule's `assets`, `alpha` or `target`, and `constraints`, of whatever kind, about today."""

    def __init__(
        self,
        algorithm: TradingAlgorithm,
        universe: Universe,
        assets: Assets,
        alpha: Alpha,
        target: Alpha,
        constraints: Limits,
    ) -> None:
        self._algorithm, self._universe = algorithm, universe
        self._assets, self._constraints = assets, constraints
        self._name, self._signal = ("alpha", alpha) if target is None else ("target", target)
        self._screened, scored = isinstance(assets, Filter | Pipeline), isinstance(self._signal, Factor | str)
        self._screen = Screen(algorithm, assets, self._signal) if self._screened or scored else None

    def select(self, data: BarData, session: pd.Timestamp, own: Iterable[Constraint]) -> Selection | None:
        """The selection, or None while the Pipeline's windows reach back before the data.

        `own` are the optimizer's constraints, which may name columns too.
        """
        if session > self._universe.last_session:
            return Selection(())
        if (rows := self._rows(session, own)) is None:
            return None
        assets = self._universe.assets
        if self._screened:
            assets = tuple(sorted(rows.index))
        elif callable(self._assets):
            assets = self._called(self._assets(self._algorithm, data), session)
        name, values, left_out = "", {}, {}
        if self._signal is not None:
            given = self._signal(self._algorithm, data) if callable(self._signal) else rows[SIGNAL]
            name, values = self._name, self._values(given, session)
            if name == "target":
                values = dict.fromkeys(assets, 0.0) | values
            left_out[f"no {name}"] = frozenset(
                a for a in assets if not math.isfinite(values.get(a, math.nan))
            )
        limits = self._constraints
        constraints = read_constraints(limits(self._algorithm, data) if callable(limits) else limits)
        if (rows := self._rows(session, constraints)) is None:
            return None
        read = [each for constraint in (*own, *constraints) for each in constraint.reads().items()]
        for column in (column for column, needed in read if needed and column in rows):
            left_out[f"no {column!r}"] = frozenset(
                rows.index[rows[column].isna() | rows[column].isin([math.inf, -math.inf])]
            )
        return Selection(assets, name, values, constraints, rows if read else None, left_out)

    def _rows(self, session: pd.Timestamp, constraints: Iterable[Constraint]) -> pd.DataFrame | None:
        if self._screen is None:
            return pd.DataFrame()
        self._screen.include(name for constraint in constraints for name in constraint.reads())
        return self._screen.rows(session)

    def _called(self, given: object, session: pd.Timestamp) -> tuple[Asset, ...]:
        if isinstance(given, pd.DataFrame):  # a Pipeline's output
            given = given.index
        if isinstance(given, str) or not isinstance(given, Iterable):
            raise InputError(f"The assets function must return a list of tickers or assets, not {given!r}.")
        items = _items(given, "The result of the assets function")
        return tuple(sorted({self._universe.find(item, session) for item in items}))

    def _values(self, given: object, session: pd.Timestamp) -> dict[Asset, float]:
        name, what = self._name, "scores" if self._name == "alpha" else "weights"
        if not isinstance(given, Mapping | pd.Series):
            raise InputError(
                f"The {name} function must return a dict or Series of {what} by ticker or asset, "
                f"not a {type(given).__name__}."
            )
        try:
            assets = [
                self._universe.find(key, session) for key in _items(given.keys(), f"The index of {name}")
            ]
        except InputError as error:
            raise InputError(f"On {session.date()}: {error}") from None
        if len(set(assets)) < len(assets):
            raise InputError(f"{name} {what} an asset more than once. Give each one number.")
        try:
            values = [math.nan if pd.isna(value) else float(value) for _, value in given.items()]
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must give each asset one number, or NaN for none ({error}).") from None
        return dict(zip(assets, values, strict=True))


def _items(assets: Iterable[object], name: str) -> tuple[str | Asset, ...]:
    given = tuple(assets)
    for item in given:
        if not isinstance(item, str | Equity):
            raise InputError(f"{name} holds {item!r}. Give tickers, or equities from zipline's symbol().")
    return given
