"""An entry of `Rebalancer.log`."""

from dataclasses import dataclass

import pandas as pd
from zipline.assets import Asset

from drsr_zipline.typing import Status


@dataclass(frozen=True)
class LogEntry:
    """What a rule keeps of a `Decision`, which itself holds a whole window of returns.

    Attributes
    ----------
    date
        The simulation time, in UTC.
    assets
        The assets that had a usable window.
    status, note
        As in the decision.
    """

    date: pd.Timestamp
    assets: tuple[Asset, ...]
    status: Status
    note: str
