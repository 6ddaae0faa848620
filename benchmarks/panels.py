"""The tuning and the test panels of the out-of-sample benchmark. They share no asset and no day.

Tuning: half of the S&P 500 file's tickers, up to 2008. Test: the other half, the example stocks and the
paper's ten, from 2009 on. A panel's windows lie inside its own years too.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import drsr_zipline as dz

SIZES = (10, 20, 50, 100)
_DRAWS = 6
_BORDER = "2009-01-01"


class Panel(NamedTuple):
    """Daily returns. Panels that are `derived` from real stocks are reported apart."""

    family: str
    returns: pd.DataFrame
    derived: bool = False


def panels(part: str, sp500: Path | None, nasdaq: Path | None) -> list[Panel]:
    """The panels of `part`, "tuning" or "test", from the files given and the example prices."""
    example = dz.example_prices()
    ten = dz.read_prices(nasdaq).adjusted_close if nasdaq else pd.DataFrame()
    found: list[Panel] = []
    if sp500:
        prices = pd.read_csv(sp500, index_col=0, parse_dates=True)
        tuned = np.array([zlib.crc32(name.encode()) % 2 == 0 for name in prices])
        tuned &= ~prices.columns.isin([*example, *ten])
        half = prices.loc[:_BORDER, tuned] if part == "tuning" else prices.loc[_BORDER:, ~tuned]
        found += stocks(returns_of(half))
    if part == "test":
        found += _examples(example)
        found += [Panel("The paper's 10 stocks", returns_of(ten[_BORDER:]))] if nasdaq else []
    return found


def market(path: Path) -> Iterator[Panel]:
    """Panels from any other wide table of daily prices, oldest first: the whole, and draws of 10 and 20."""
    prices = pd.read_csv(path).select_dtypes("number").dropna(axis=1)
    returns = prices.set_axis(pd.bdate_range("1970", periods=len(prices))).pct_change().iloc[1:]
    rng, count = np.random.default_rng(0), returns.shape[1]
    for size in (count, 10, 10, 10, 20, 20):
        if size <= count:
            yield Panel(path.stem, returns.iloc[:, rng.choice(count, size, replace=False)])


def returns_of(prices: pd.DataFrame) -> pd.DataFrame:
    """Of the assets with a price of at least 1 on every day: below that, rounding to cents is the return."""
    prices = prices.dropna(how="all")
    return prices.loc[:, (prices >= 1).all()].pct_change().iloc[1:]


def stocks(returns: pd.DataFrame) -> Iterator[Panel]:
    rng = np.random.default_rng(0)

    def draw(size: int) -> pd.DataFrame:
        return returns.iloc[:, rng.choice(returns.shape[1], size, replace=False)]

    for size in SIZES:
        for _ in range(_DRAWS):
            yield Panel(f"S&P 500, {size} stocks", draw(size))
    for size in (10, 10, 25, 25, 50, 50):
        # Stocks of like volatility, as in a fund or an industry, pooled so that the market dominates.
        ranked = returns[returns.iloc[:250].std().sort_values().index].to_numpy()
        starts = np.linspace(0, ranked.shape[1] - 40, size).astype(int)
        baskets = [ranked[:, start + rng.choice(40, 10, replace=False)].mean(axis=1) for start in starts]
        yield Panel("Correlated baskets", pd.DataFrame(np.array(baskets).T, returns.index), True)
        yield Panel("Unequal volatilities", draw(size) * np.geomspace(0.3, 1.5, size), True)


def _examples(prices: pd.DataFrame) -> Iterator[Panel]:
    rng = np.random.default_rng(1)
    for first, last in (("2009", "2014"), ("2014", "2018"), ("2018", "2022")):
        returns = prices[first:last].pct_change().iloc[1:]
        yield Panel("Example, 20 stocks", returns)
        for half in (*np.split(rng.permutation(20), 2), *np.split(rng.permutation(20), 2)):
            yield Panel("Example, 10 stocks", returns.iloc[:, half])
