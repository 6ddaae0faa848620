"""What a rule asks of its optimizer at one decision."""

import pandas as pd
from zipline.assets import Asset

from drsr_zipline.backtest.policies import Outcome, Policies
from drsr_zipline.backtest.track_record import TrackRecord
from drsr_zipline.trading.account.book import Book
from drsr_zipline.trading.market.selection import Selection
from drsr_zipline.trading.market.universe import Universe
from drsr_zipline.trading.market.window import Window, note
from drsr_zipline.typing import OptimizerLike, Record


def decide(
    optimizer: OptimizerLike,
    policies: Policies,
    window: Window,
    book: Book,
    selection: Selection,
    universe: Universe,
    track: TrackRecord,
) -> tuple[Outcome, dict[Asset, float] | None]:
    """Solve on `window`. Gives how that went, and the weights if there are any."""
    gone = [asset for asset in book.shares if asset in book.quotes and asset not in universe.selected]
    aside = [asset for asset in book.shares if asset not in book.values]
    notes = [
        *note("sold on leaving the universe", gone),
        *note("halted or restricted", [asset for asset in window.assets if asset not in book.quotes]),
        *note("held but not tradable, and outside the weights and the certificate", aside),
        *selection.notes,
        *window.notes,
    ]
    if not any(asset in book.quotes for asset in window.assets):
        outcome = Outcome("empty", "no asset is selected, has a full window and can be traded")
    elif book.capital <= 0:
        outcome = Outcome("empty", "the algorithm's other positions and orders leave no capital")
    else:
        columns, options = _options(window, book, selection, universe)
        outcome = policies.solve(optimizer, track=track, **options)
    weights = (
        None
        if outcome.solution is None
        else {columns[name]: x for name, x in outcome.solution.weights.items()}
    )
    return outcome.noting(notes), weights


def _options(
    window: Window, book: Book, selection: Selection, universe: Universe
) -> tuple[dict[str, Asset], Record]:
    """The asset of each column, and the arguments of `Optimizer.solve`."""
    columns = {
        ticker: asset
        for ticker, asset in zip(window.returns.columns, window.assets, strict=True)
        if asset in book.quotes or asset in book.values
    }
    # Positions outside the window are about to be sold, which counts as turnover.
    modelled = set(columns.values())
    leaving = {
        f"{asset.symbol}[{asset.sid}]" if asset.symbol in columns else asset.symbol: asset
        for asset in book.values
        if asset not in modelled
    }
    held = {
        ticker: book.values.get(asset, 0.0) / book.capital for ticker, asset in (columns | leaving).items()
    }
    namesakes = [f"{asset.symbol}[{asset.sid}]" for asset in universe.shared if asset not in modelled]
    options = {
        "returns": window.returns if len(columns) == len(window.assets) else window.returns[list(columns)],
        "holdings": pd.Series(held),
        "frozen": tuple(ticker for ticker, asset in columns.items() if asset not in book.quotes),
        "universe": tuple(dict.fromkeys([*universe.tickers, *leaving, *namesakes])),
    }
    if selection.signal:
        options[selection.signal] = pd.Series(
            {name: selection.values[asset] for name, asset in columns.items()}
        )
    if selection.constraints:
        options["constraints"] = selection.constraints
    if selection.columns is not None:
        options["columns"] = selection.columns.reindex(list(columns.values())).set_axis(list(columns))
    return columns, options
