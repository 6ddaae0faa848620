"""Between zipline's assets and the tickers that a decision goes by."""

from collections.abc import Hashable, Iterable

import pandas as pd
from zipline.assets import Asset

from drsr_zipline.decision.facts import Facts
from drsr_zipline.decision.planner import Book
from drsr_zipline.decision.record import Decision
from drsr_zipline.trading.market.closes import AssetReturns
from drsr_zipline.trading.market.selection import Selection
from drsr_zipline.trading.market.universe import Universe, name_assets, name_with_sid
from drsr_zipline.typing import Record


class Translation:
    """Puts a rebalance's market and book into the arguments of `Policy.decide`, and reads its answer."""

    def __init__(self, market: AssetReturns, book: Book, selection: Selection, universe: Universe) -> None:
        self._market = market
        self._book = book
        self._selection = selection
        self._universe = universe
        self._columns = market.returns.columns.tolist()
        self._tickers = name_assets(market.fetched, [*self._columns, *book.shares, *selection.target])
        self._assets: dict[Hashable, Asset] = {ticker: asset for asset, ticker in self._tickers.items()}

    def returns(self) -> pd.DataFrame:
        return self._market.returns.set_axis(self._tickers_of(self._columns), axis=1, copy=False)

    def arguments(self) -> Record:
        """Return the arguments that follow the returns."""
        selection = self._selection
        arguments = {
            "holdings": self._holdings(),
            "constraints": selection.constraints,
            "facts": self._facts(),
        }
        if selection.signal_name:
            assets = list(dict.fromkeys([*self._columns, *selection.target]))
            values = [selection.signal[asset] for asset in assets]
            arguments[selection.signal_name] = pd.Series(values, self._tickers_of(assets), dtype=float)
        if selection.columns is not None:
            columns = selection.columns.reindex(self._columns)
            arguments["columns"] = columns.set_axis(self._tickers_of(self._columns))
        return arguments

    def usable_assets(self, decision: Decision) -> tuple[Asset, ...]:
        """Return the assets that had a usable window."""
        return tuple(self._assets[ticker] for ticker in decision.assets)

    def weights(self, decision: Decision) -> dict[Asset, float]:
        """Return the decision's weights of the usable assets, and of any other that it does not put at 0."""
        usable = set(decision.assets)
        return {
            self._assets[ticker]: weight
            for ticker, weight in decision.weights.items()
            if weight or ticker in usable
        }

    def _holdings(self) -> dict[str, float]:
        values = self._book.values
        capital = self._book.capital
        if capital <= 0:  # nothing will be solved, and it only matters which assets are held
            capital = sum(map(abs, values.values())) or 1.0
        return {self._tickers[asset]: value / capital for asset, value in values.items()}

    def _facts(self) -> Facts:
        market = self._market
        halted = [asset for asset in (*market.fetched, *self._book.shares) if asset not in self._book.quotes]
        # A constraint may name an asset that is not here today, and that shares its ticker with another.
        absent_namesakes = set(self._universe.namesakes).difference(market.fetched)
        known_tickers = [
            *self._universe.tickers,
            *self._assets,
            *map(name_with_sid, sorted(absent_namesakes)),
        ]
        return Facts(
            halted=self._tickers_of(halted),
            pegged=self._tickers_of(market.pegged),
            left_out={reason: self._tickers_of(assets) for reason, assets in market.left_out.items()},
            universe=tuple(dict.fromkeys(known_tickers)),
            has_capital=self._book.capital > 0,
            computed_holdings=True,
        )

    def _tickers_of(self, assets: Iterable[Asset]) -> list[str]:
        return [self._tickers[asset] for asset in assets]
