"""Which assets a rule manages, and what they are called."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.errors import MultipleSymbolsFound, SymbolNotFound
from zipline.protocol import Position

from drsr_zipline.errors import InputError


def name_assets(modelled: Sequence[Asset], others: Iterable[Asset]) -> dict[Asset, str]:
    """Name each asset by its ticker, adding the sid where two share one.

    Constraints go by ticker, so an asset that may be `modelled` never loses its ticker to one of the others.
    """
    uses = Counter(asset.symbol for asset in modelled)
    names = {asset: asset.symbol if uses[asset.symbol] == 1 else name_with_sid(asset) for asset in modelled}
    for asset in others:
        if asset not in names:
            names[asset] = name_with_sid(asset) if uses[asset.symbol] else asset.symbol
            uses[asset.symbol] += 1
    return names


def name_with_sid(asset: Asset) -> str:
    return f"{asset.symbol}[{asset.sid}]"


class Universe:
    """The assets that a rule can choose from in one backtest: those given, or every equity of the bundle.

    An asset is `in` it while the rule manages it: while it is selected, and after that until it is sold.

    Attributes
    ----------
    namesakes
        The bundle's equities that share their ticker with another.
    first_session, last_session
        When the first of `assets` was listed, and when the bundle's data ends.
    selected
        The assets that the rule chose from at its last rebalance.
    """

    def __init__(self, algorithm: TradingAlgorithm, listed: Sequence[str | Asset] | None) -> None:
        finder = algorithm.asset_finder
        equities = finder.retrieve_all(sorted(finder.equities_sids))
        if not equities:
            raise InputError("The bundle holds no equities. Choose another with -b.")
        self._algorithm = algorithm
        self._by_ticker: dict[str, list[Asset]] = defaultdict(list)
        for asset in equities:
            self._by_ticker[asset.symbol].append(asset)

        self.assets = tuple(equities if listed is None else map(self.find, listed))
        repeated = [asset.symbol for asset, uses in Counter(self.assets).items() if uses > 1]
        if repeated:
            raise InputError(f"assets names {', '.join(repeated)} more than once. Name each asset once.")

        self.tickers = tuple(dict.fromkeys(asset.symbol for asset in self.assets))
        self.namesakes = tuple(asset for asset in equities if len(self._by_ticker[asset.symbol]) > 1)
        self.first_session: pd.Timestamp = min(asset.start_date for asset in self.assets)
        self.last_session: pd.Timestamp = max(asset.end_date for asset in equities)
        self.selected: frozenset[Asset] = frozenset()
        self._owned: set[Asset] = set()

    def __contains__(self, asset: Asset) -> bool:
        return asset in self.selected or asset in self._owned

    def select(self, assets: Iterable[Asset]) -> None:
        """Manage these assets from now on, with any positions in them."""
        self.release()
        self.selected = frozenset(assets)
        self.own(self.selected.intersection(self._algorithm.portfolio.positions))

    def own(self, assets: Iterable[Asset]) -> None:
        """Keep managing these assets after they leave the selection."""
        self._owned.update(assets)

    def release(self) -> None:
        """Forget what is neither held nor on order, so that a later position in it is someone else's."""
        positions = self._algorithm.portfolio.positions
        orders = self._algorithm.blotter.open_orders
        self._owned = {asset for asset in self._owned if asset in positions or orders.get(asset)}

    def positions_value(self) -> float:
        """Return the value of the positions that the rule manages."""
        positions = self._algorithm.portfolio.positions
        return sum(value_of(position) for asset, position in positions.items() if asset in self)

    def find(self, item: str | Asset, session: pd.Timestamp | None = None) -> Asset:
        """Return the asset that a ticker names. For a reused ticker, that is the one listed on `session`."""
        if not isinstance(item, str):
            return item
        matches = self._by_ticker.get(item, [])
        if len(matches) > 1 and session is not None:
            matches = [asset for asset in matches if asset.start_date <= session <= asset.end_date]
        if len(matches) == 1:
            return matches[0]

        try:
            return self._algorithm.symbol(item)  # knows former tickers, and who held a reused one when
        except MultipleSymbolsFound:
            raise InputError(
                f"Several assets are called {item!r}. Pass the one you mean as sid(N)."
            ) from None
        except SymbolNotFound:
            near = get_close_matches(item.upper(), self._by_ticker)
            remedy = (
                f"Did you mean {' or '.join(near)}?" if near else "Remove it, or choose a bundle with -b."
            )
            raise InputError(f"The bundle has no ticker {item!r}. {remedy}") from None


def value_of(position: Position) -> float:
    """Return a position's value at its last price. That of a short position is negative."""
    return position.amount * position.last_sale_price
