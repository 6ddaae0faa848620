"""Today's universe, signal and constraints, whether each comes from a function, a table or a Pipeline."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.pipeline import Factor, Filter, Pipeline
from zipline.protocol import BarData

from drsr_zipline.backtest.signal_table import SignalTable
from drsr_zipline.decision.mandate import lacking_columns
from drsr_zipline.errors import InputError
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.optimize.constraints.base import Constraint, read_constraints
from drsr_zipline.trading.arguments import RuleAssets, RuleConstraints, RuleSignal, check_tickers_or_equities
from drsr_zipline.trading.market.screen import SIGNAL, Screen
from drsr_zipline.trading.market.universe import Universe
from drsr_zipline.trading.schedule import last_bar
from drsr_zipline.warning import WarningMessage


@dataclass(frozen=True)
class Selection:
    """What the user's arguments say at one decision.

    Attributes
    ----------
    assets
        Today's universe.
    signal_name, signal
        "alpha", "target" or nothing, and its values by asset.
    constraints, columns
        Today's further constraints, and the Pipeline's output if any constraint reads it.
    left_out
        By reason, the assets that lack a signal or a column.
    notes, warnings
        For the decision's note.
    is_unchanged
        Whether the target function asked for no trade.
    """

    assets: tuple[Asset, ...]
    signal_name: str = ""
    signal: Mapping[Asset, float] = field(default_factory=dict)
    constraints: tuple[Constraint, ...] = ()
    columns: pd.DataFrame | None = None
    left_out: Mapping[str, frozenset[Asset]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[WarningMessage, ...] = ()
    is_unchanged: bool = False

    @property
    def target(self) -> dict[Asset, float]:
        """The weights other than 0 that a target asks for, if there is one."""
        if self.signal_name != "target":
            return {}
        return {asset: weight for asset, weight in self.signal.items() if weight and math.isfinite(weight)}


class Selector:
    """Makes each decision's `Selection`."""

    def __init__(
        self,
        algorithm: TradingAlgorithm,
        universe: Universe,
        *,
        assets: RuleAssets,
        alpha: RuleSignal,
        target: RuleSignal,
        constraints: RuleConstraints,
    ) -> None:
        self._algorithm = algorithm
        self._universe = universe
        self._assets = assets
        self._constraints = constraints
        self._signal_name = "alpha" if target is None else "target"
        self._signal = alpha if target is None else target

        self._is_screened = isinstance(assets, Filter | Pipeline)
        self._screen = None
        if self._is_screened or isinstance(self._signal, Factor | str):
            self._screen = Screen(algorithm, assets, self._signal)
        self._table = None
        if isinstance(self._signal, pd.DataFrame):
            self._table = SignalTable(self._signal, self._signal_name)

    def select(
        self, data: BarData, session: pd.Timestamp, own_constraints: Iterable[Constraint]
    ) -> Selection | None:
        """Return today's selection, or None while the Pipeline or the table has nothing to give yet.

        The optimizer's `own_constraints` may name columns of the Pipeline too.
        """
        if session > self._universe.last_session:
            return Selection(())
        rows = self._pipeline_rows(session, own_constraints)
        if rows is None:
            return None

        selection: Selection | None = Selection(self._assets_today(data, session, rows))
        if selection and self._signal is not None:
            selection = self._with_signal(selection, data, session, rows)
        if selection is None or selection.is_unchanged:
            return selection
        return self._with_constraints(selection, data, session, own_constraints)

    def awaited(self, session: pd.Timestamp) -> str:
        """Say what `select` is waiting for, when it has given None."""
        if self._table is not None and self._table.positions(self._now_in(self._table, session))[0] < 0:
            return f"the {self._signal_name} table has a row"
        return "the Pipeline's longest window lies within the data"

    def _assets_today(self, data: BarData, session: pd.Timestamp, rows: pd.DataFrame) -> tuple[Asset, ...]:
        if self._is_screened:
            return tuple(sorted(rows.index))
        if not callable(self._assets):
            return self._universe.assets

        result = self._call(self._assets, "assets", data)
        if isinstance(result, pd.DataFrame):  # a Pipeline's output
            result = result.index
        if isinstance(result, str) or not isinstance(result, Iterable):
            raise InputError(f"The assets function must return a list of tickers or assets, not {result!r}.")
        items = check_tickers_or_equities(result, "The result of the assets function")
        return tuple(sorted({self._universe.find(item, session) for item in items}))

    def _with_signal(
        self, selection: Selection, data: BarData, session: pd.Timestamp, rows: pd.DataFrame
    ) -> Selection | None:
        """Add today's alpha or target. Return None if it is a table with no row yet."""
        name = self._signal_name
        warnings = []
        if self._table is not None:
            now = self._now_in(self._table, session)
            position = self._table.positions(now)[0]
            if position < 0:
                return None
            answer = self._table.row(position)
            warnings = self._table.staleness(position, now)
        elif callable(self._signal):
            answer = self._call(self._signal, name, data)
        else:
            answer = rows[SIGNAL]
        if answer is None and name == "target":
            return Selection((), is_unchanged=True)

        unnamed = 0.0 if name == "target" else math.nan
        signal = dict.fromkeys(selection.assets, unnamed) | self._by_asset(answer, session)
        lacking = frozenset(asset for asset in selection.assets if not math.isfinite(signal[asset]))
        return replace(
            selection,
            signal_name=name,
            signal=signal,
            left_out={f"no {name}": lacking},
            warnings=tuple(warnings),
        )

    def _with_constraints(
        self,
        selection: Selection,
        data: BarData,
        session: pd.Timestamp,
        own_constraints: Iterable[Constraint],
    ) -> Selection | None:
        """Add today's constraints, and the Pipeline's columns that they read. None until it has those."""
        answer = self._constraints
        if callable(answer):
            answer = self._call(answer, "constraints", data)
        constraints = read_constraints(answer)
        rows = self._pipeline_rows(session, constraints)
        if rows is None:
            return None

        all_constraints = [*own_constraints, *constraints]
        columns = rows if any(constraint.reads() for constraint in all_constraints) else None
        left_out = {**selection.left_out, **lacking_columns(all_constraints, columns)}
        return replace(selection, constraints=constraints, columns=columns, left_out=left_out)

    def _call(self, function: Callable[..., Any], name: str, data: BarData) -> Any:
        return call_user_function(function, f"The {name} function", context=self._algorithm, data=data)

    def _now_in(self, table: SignalTable, session: pd.Timestamp) -> pd.DatetimeIndex:
        """Return the present, in the form of the table's labels. A day's row is known from its close."""
        calendar = self._algorithm.trading_calendar
        now = self._algorithm.get_datetime()
        if table.has_time_of_day:
            label = now.tz_convert(table.zone or calendar.tz).tz_localize(None)
        elif now >= last_bar(calendar, session):
            label = session
        else:
            label = session - pd.Timedelta(1, "D")
        return pd.DatetimeIndex([label]).tz_localize(table.zone)

    def _pipeline_rows(self, session: pd.Timestamp, constraints: Iterable[Constraint]) -> pd.DataFrame | None:
        """Return today's output of the Pipeline, with the columns that these constraints read."""
        if self._screen is None:
            return pd.DataFrame()
        self._screen.include(column for constraint in constraints for column in constraint.reads())
        return self._screen.rows(session)

    def _by_asset(self, answer: object, session: pd.Timestamp) -> dict[Asset, float]:
        """Return a signal's values by asset, with NaN for any kind of missing value."""
        name = self._signal_name
        noun = "scores" if name == "alpha" else "weights"
        if not isinstance(answer, Mapping | pd.Series):
            raise InputError(
                f"The {name} function must return a dict or Series of {noun} by ticker or asset, "
                f"not a {type(answer).__name__}."
            )
        try:
            keys = check_tickers_or_equities(answer.keys(), f"The index of {name}")
            assets = [self._universe.find(key, session) for key in keys]
        except InputError as error:
            raise InputError(f"On {session.date()}: {error}") from None
        if len(set(assets)) < len(assets):
            raise InputError(f"{name} {noun} an asset more than once. Give each one number.")
        try:
            values = [math.nan if pd.isna(value) else float(value) for _, value in answer.items()]
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must give each asset one number, or NaN for none ({error}).") from None
        return dict(zip(assets, values, strict=True))
