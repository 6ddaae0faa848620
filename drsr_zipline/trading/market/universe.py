"""Which assets a rule manages, and what they are called."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from difflib import get_close_matches

import pandas as pd
from zipline import TradingAlgorithm
from zipline.assets import Asset
from zipline.errors import MultipleSymbolsFound, SymbolNotFound

from drsr_zipline.errors import InputError


def tickers(assets: Sequence[Asset]) -> list[str]:
    """Name each asset by its ticker, adding the sid where two of them share one."""
    uses = Counter(asset.symbol for asset in assets)
    return [a.symbol if uses[a.symbol] == 1 else f"{a.symbol}[{a.sid}]" for a in assets]


class Universe:
    """The assets that a rule can choose from in one backtest: those given, or every equity of the bundle.

    An asset is `in` it while the rule manages it: while it is selected, and after that until it is sold.
    """

    def __init__(self, algorithm: TradingAlgorithm, given: Sequence[str | Asset] | None) -> None:
        finder = algorithm.asset_finder
        equities = finder.retrieve_all(sorted(finder.equities_sids))
        if not equities:
            raise InputError("The bundle holds no equities. Choose another with -b.")
        self._algorithm = algorithm
        self._owners = defaultdict(list)
        for asset in equities:
            self._owners[asset.symbol].append(asset)
        self.assets = tuple(equities if given is None else map(self.find, given))
        if repeated := [asset.symbol for asset, uses in Counter(self.assets).items() if uses > 1]:
            raise InputError(f"assets names {', '.join(repeated)} more than once. Name each asset once.")
        self.tickers = tuple(dict.fromkeys(asset.symbol for asset in self.assets))
        self.shared = tuple(
            asset for asset in equities if len(self._owners[asset.symbol]) > 1
        )  # their tickers
        self.first_session: pd.Timestamp = min(asset.start_date for asset in self.assets)
        self.last_session: pd.Timestamp = max(asset.end_date for asset in equities)
        self.selected: frozenset[Asset] = frozenset()
        self._owned: set[Asset] = set()

    def __contains__(self, asset: Asset) -> bool:
        return asset in self.selected or asset in self._owned

    def select(self, assets: Iterable[Asset]) -> None:
        """Manage `assets` from now on, with any positions in them."""
        self.release()
        self.selected = frozenset(assets)
        self.own(self.selected.intersection(self._algorithm.portfolio.positions))

    def own(self, assets: Iterable[Asset]) -> None:
        """Keep managing `assets` after they leave the selection."""
        self._owned.update(assets)

    def release(self) -> None:
        """Forget what is neither held nor on order, so that a later position in it is someone else's."""
        positions, orders = self._algorithm.portfolio.positions, self._algorithm.blotter.open_orders
        self._owned = {asset for asset in self._owned if asset in positions or orders.get(asset)}

    def find(self, item: str | Asset, session: pd.Timestamp | None = None) -> Asset:
        """The asset that a ticker names; for a reused ticker, the one listed on `session`."""
        if not isinstance(item, str):
            return item
        owners = self._owners.get(item, [])
        if len(owners) > 1 and session is not None:
            owners = [asset for asset in owners if asset.start_date <= session <= asset.end_date]
        if len(owners) == 1:
            return owners[0]
        try:
            return self._algorithm.symbol(item)  # knows former tickers, and who held a reused one when
        except MultipleSymbolsFound:
            raise InputError(
                f"Several assets are called {item!r}. Pass the one you mean as sid(N)."
            ) from None
        except SymbolNotFound:
            near = get_close_matches(item.upper(), self._owners)
            hint = f"Did you mean {' or '.join(near)}?" if near else "Remove it, or choose a bundle with -b."
            raise InputError(f"The bundle has no ticker {item!r}. {hint}") from None
