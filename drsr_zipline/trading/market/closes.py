"""zipline's daily closes, as the table of returns that a decision takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.protocol import BarData

from drsr_zipline.decision.gaps import most_gaps, pegged_assets, returns_from_closes, still_assets
from drsr_zipline.engine.internals import first_history_day
from drsr_zipline.trading.market.selection import Selection
from drsr_zipline.trading.schedule import current_session


def first_full_session(
    algorithm: TradingAlgorithm, first_listing: pd.Timestamp, lookback: int
) -> pd.Timestamp | None:
    """Return the first session with `lookback` returns behind it, or None if the calendar ends first."""
    sessions = algorithm.trading_calendar.sessions
    position = _first_position(algorithm, first_listing) + lookback
    return sessions[position] if position < len(sessions) else None


@dataclass(frozen=True)
class AssetReturns:
    """The returns of today's universe, with zipline's assets for columns.

    Attributes
    ----------
    returns
        A column for each selected asset that is listed or held. It is all NaN unless the asset was `fetched`.
    fetched
        The assets whose closes were worth reading: they are old enough, and lack no signal or column.
    left_out
        By reason, those that are old enough but lack one.
    pegged
        Those whose price stands still although they trade.
    """

    returns: pd.DataFrame
    fetched: Sequence[Asset]
    left_out: dict[str, list[Asset]]
    pegged: Sequence[Asset]


def read_returns(
    algorithm: TradingAlgorithm, data: BarData, selection: Selection, lookback: int
) -> AssetReturns:
    """Return at least the last `lookback` daily returns of the selected assets."""
    sessions = algorithm.trading_calendar.sessions
    today = current_session(algorithm)
    position = sessions.get_loc(today)
    first_close = sessions[position - lookback]

    # zipline pays out a delisted position a little later. Until then it is a holding that cannot trade.
    positions = algorithm.portfolio.positions
    listed = [
        asset
        for asset in selection.assets
        if asset.start_date <= today and (today <= asset.end_date or asset in positions)
    ]
    old_enough = [asset for asset in listed if asset.start_date <= first_close]
    left_out = {
        reason: [asset for asset in old_enough if asset in lacking]
        for reason, lacking in selection.left_out.items()
    }
    lacking_any = frozenset().union(*selection.left_out.values())
    fetched = [asset for asset in old_enough if asset not in lacking_any]
    if not fetched:
        days = sessions[position - lookback + 1 : position + 1]
        return AssetReturns(pd.DataFrame(index=days, columns=listed, dtype=float), (), left_out, ())

    closes = data.history(fetched, "close", lookback + 1, "1d")
    pegged = _pegged(data, closes)
    closes = _with_spare_days(algorithm, data, closes)
    closes = _with_earlier_closes(algorithm, data, closes)
    returns = returns_from_closes(closes)
    if len(fetched) < len(listed):
        returns = returns.reindex(columns=listed)
    return AssetReturns(returns, fetched, left_out, pegged)


def _with_spare_days(algorithm: TradingAlgorithm, data: BarData, closes: pd.DataFrame) -> pd.DataFrame:
    """Add a few older days if some day has no close at all, since the decision puts those in its place."""
    is_blank_day = pd.isna(closes.to_numpy()).all(axis=1)
    if not is_blank_day.any():
        return closes
    assets = closes.columns.tolist()
    lookback = len(closes) - 1
    spare_count = min(most_gaps(lookback), _count_earlier_sessions(algorithm, assets, closes.index[0]))
    return data.history(assets, "close", len(closes) + spare_count, "1d")


def _with_earlier_closes(algorithm: TradingAlgorithm, data: BarData, closes: pd.DataFrame) -> pd.DataFrame:
    """Add the whole history of any asset whose window starts in a gap, for the return that spans that gap."""
    lacks_first_return = pd.isna(closes.to_numpy()[:2]).any(axis=0)
    if not lacks_first_return.any():
        return closes
    assets = closes.columns[lacks_first_return].tolist()
    earlier_count = _count_earlier_sessions(algorithm, assets, closes.index[0])
    if earlier_count <= 0:
        return closes
    earlier = data.history(assets, "close", earlier_count + len(closes), "1d").iloc[:earlier_count]
    return pd.concat([earlier.reindex(columns=closes.columns), closes])


def _pegged(data: BarData, closes: pd.DataFrame) -> list[Asset]:
    still = still_assets(closes)
    if still.empty:
        return []
    return pegged_assets(closes, volumes=data.history(still.tolist(), "volume", len(closes), "1d"))


def _count_earlier_sessions(
    algorithm: TradingAlgorithm, assets: Sequence[Asset], session: pd.Timestamp
) -> int:
    """Return how many sessions of history the oldest of these assets has before this one."""
    first_position = _first_position(algorithm, min(asset.start_date for asset in assets))
    return algorithm.trading_calendar.sessions.get_loc(session) - first_position


def _first_position(algorithm: TradingAlgorithm, listing_date: pd.Timestamp) -> int:
    """Return where, among the calendar's sessions, the history of an asset that was listed then begins."""
    first_session = max(listing_date, first_history_day(algorithm) or listing_date)
    return int(algorithm.trading_calendar.sessions.searchsorted(first_session))
