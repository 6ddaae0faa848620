"""What an engine knows at a close that a table of returns cannot show."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from drsr_zipline.typing import Tickers


@dataclass(frozen=True)
class Facts:
    """What the package's own engines tell a decision, beside the returns. A user has no need of it.

    Attributes
    ----------
    halted
        Every asset that cannot trade now. None means those with no return today. zipline also knows of
        restrictions and of days with no volume, and that a minute with no trade yet is no halt.
    pegged
        Assets whose price stands still although they trade, so that their returns of 0 are real.
    left_out
        By reason, the assets that are ruled out already. Their returns need not have been fetched.
    universe
        Tickers that holdings, signals and constraints may name although the returns have no such column.
    has_capital
        False if other positions and orders in the account leave nothing to invest.
    computed_holdings
        Whether the holdings come from the engine's own books. Near ruin they can be many times the capital,
        which from a user would be a slip of units.
    """

    halted: Tickers | None = None
    pegged: Tickers = ()
    left_out: Mapping[str, Tickers] = field(default_factory=dict)
    universe: Tickers = ()
    has_capital: bool = True
    computed_holdings: bool = False
