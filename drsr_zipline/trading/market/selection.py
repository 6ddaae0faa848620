"""Which assets a rule may hold at one decision, and what it knows of them."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset, Equity
from zipline.pipeline import Factor, Filter, Pipeline, Term
from zipline.protocol import BarData

from drsr_zipline.backtest.mandate import Constraints
from drsr_zipline.backtest.signal_table import SignalTable
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.optimize.constraints.base import Constraint, read_constraints
from drsr_zipline.trading.market.screen import SIGNAL, Screen
from drsr_zipline.trading.market.universe import Universe
from drsr_zipline.trading.schedule import last_bar
from drsr_zipline.typing import ByName, Labelled
from drsr_zipline.warning import WarningMessage

Assets: TypeAlias = (
    Iterable[str | Asset]
    | Callable[[TradingAlgorithm, BarData], Iterable[str | Asset]]
    | Filter
    | Pipeline
    | None
)
Alpha: TypeAlias = Callable[[TradingAlgorithm, BarData], ByName | None] | Factor | str | Labelled | None
Limits: TypeAlias = Callable[[TradingAlgorithm, BarData], Constraints] | Constraints


@dataclass(frozen=True)
class Selection:
    """What a rule was told at one decision.

    `signal` is "alpha", "target" or empty, and `values` has it by asset. `left_out` has, by reason, the
    assets of the universe that cannot be held. With `unchanged`, the target function asked for no trade.
    """

    assets: tuple[Asset, ...]
    signal: str = ""
    values: Mapping[Asset, float] = field(default_factory=dict)
    constraints: tuple[Constraint, ...] = ()
    columns: pd.DataFrame | None = None
    left_out: Mapping[str, frozenset[Asset]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    doubts: tuple[WarningMessage, ...] = ()
    unchanged: bool = False

    @property
    def target(self) -> dict[Asset, float]:
        """The weights that a target asks for, if there is one."""
        if self.signal != "target":
            return {}
        return {asset: weight for asset, weight in self.values.items() if weight and math.isfinite(weight)}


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
    elif isinstance(given, type) or not (isinstance(given, Factor | pd.DataFrame | None) or callable(given)):
        raise InputError(
            f"{name} must be a function of (context, data), a table of dates by assets, a Pipeline factor "
            f"such as Returns(window_length=21), or the name of a Pipeline's column, not {given!r}."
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
        self._algorithm = algorithm
        self._universe = universe
        self._assets = assets
        self._constraints = constraints
        self._name = "alpha" if target is None else "target"
        self._signal = alpha if target is None else target
        self._screened = isinstance(assets, Filter | Pipeline)
        needs_pipeline = self._screened or isinstance(self._signal, Factor | str)
        self._screen = Screen(algorithm, assets, self._signal) if needs_pipeline else None
        self._table = None
        if isinstance(self._signal, pd.DataFrame):
            self._table = SignalTable(self._signal, self._name)

    def awaited(self, session: pd.Timestamp) -> str:
        """Say what `select` is waiting for, when it has given None."""
        if self._table is not None and self._table.positions(self._moment(self._table, session))[0] < 0:
            return f"the {self._name} table has a row"
        return "the Pipeline's longest window lies within the data"

    def select(self, data: BarData, session: pd.Timestamp, own: Iterable[Constraint]) -> Selection | None:
        """Return the selection, or None while the Pipeline or the table has nothing to give yet.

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
            assets = self._called(self._call(self._assets, "assets", data), session)
        if self._signal is None:
            return self._constrained(Selection(assets), data, session, own)

        doubts = []
        if self._table is not None:
            moment = self._moment(self._table, session)
            position = self._table.positions(moment)[0]
            if position < 0:
                return None
            given = self._table.row(position)
            doubts = self._table.staleness(position, moment)
        else:
            given = self._call(self._signal, self._name, data) if callable(self._signal) else rows[SIGNAL]
        if given is None and self._name == "target":
            return Selection((), unchanged=True)

        values = self._values(given, session)
        if self._name == "target":
            values = dict.fromkeys(assets, 0.0) | values
        lacking = frozenset(asset for asset in assets if not math.isfinite(values.get(asset, math.nan)))
        left_out = {f"no {self._name}": lacking}
        selection = Selection(assets, self._name, values, left_out=left_out, doubts=tuple(doubts))
        return self._constrained(selection, data, session, own)

    def _constrained(
        self, selection: Selection, data: BarData, session: pd.Timestamp, own: Iterable[Constraint]
    ) -> Selection | None:
        """Add today's constraints, and the Pipeline's columns that they read, once it has those."""
        given = self._constraints
        constraints = read_constraints(self._call(given, "constraints", data) if callable(given) else given)
        if (rows := self._rows(session, constraints)) is None:
            return None
        read = [each for constraint in (*own, *constraints) for each in constraint.reads().items()]
        left_out = dict(selection.left_out)
        for column in (column for column, needed in read if needed and column in rows):
            lacking = rows[column].isna() | rows[column].isin([math.inf, -math.inf])
            left_out[f"no {column!r}"] = frozenset(rows.index[lacking])
        return replace(selection, constraints=constraints, columns=rows if read else None, left_out=left_out)

    def _call(self, function: Callable[..., Any], name: str, data: BarData) -> Any:
        return call_user_function(function, f"The {name} function", context=self._algorithm, data=data)

    def _moment(self, table: SignalTable, session: pd.Timestamp) -> pd.DatetimeIndex:
        """Return the present, in the form of the table's labels. A day's row is known from its close."""
        calendar = self._algorithm.trading_calendar
        now = self._algorithm.get_datetime()
        if table.timed:
            moment = now.tz_convert(table.zone or calendar.tz).tz_localize(None)
        elif now >= last_bar(calendar, session):
            moment = session
        else:
            moment = session - pd.Timedelta(1, "D")
        return pd.DatetimeIndex([moment]).tz_localize(table.zone)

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
