"""How soon a search over holdings proves its answer, and how wide a gap it leaves at the time limit."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from timing import Row, timed

import drsr_zipline as dz

_ENDS = ("2006-12-29", "2009-12-31", "2011-12-30")


def rows(path: Path, quick: bool) -> Iterator[Row]:
    prices = pd.read_csv(path, index_col=0, parse_dates=True)
    for count, assets, limit in ((5, 50, 5), (10, 400, 60)):
        for name, ball in (("SAA", dz.Empirical()), ("Kantorovich l1", dz.Kantorovich(1e-3))):
            optimizer, times, gaps = (
                dz.Optimizer(dz.ShortfallRisk(ambiguity=ball), dz.MaxPositions(count)),
                [],
                [],
            )
            for end in _ENDS[: 1 if quick else 3]:
                window = prices[:end].tail(501).dropna(axis=1).sample(assets, axis=1, random_state=0)
                solution, seconds = timed(optimizer.solve, window.pct_change().iloc[1:])
                times.append(seconds)
                gaps.append(solution.gap / solution.risk_over_cash)
            most = 0.02 if assets > 50 else 1e-4
            result = "gaps of " + ", ".join(f"{gap:.1%}" for gap in gaps)
            met = max(times) <= limit and max(gaps) <= most
            case = f"{count} of {assets} assets, {name}"
            yield Row(case, float(np.max(times)), None, result, f"{most:.0%} in {limit} s", met)
