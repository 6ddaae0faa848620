"""The bounds on each weight and on their sum."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsr_zipline.errors import InfeasibleError, InputError
from drsr_zipline.risk.surface import Cut
from drsr_zipline.typing import Array


@dataclass(frozen=True, eq=False)
class Region:
    """lower <= x <= upper and net[0] <= sum(x) <= net[1], all finite."""

    lower: Array
    upper: Array
    net: tuple[float, float]
    gross: float = np.inf  # not enforced here

    @property
    def leverage(self) -> float:
        """A bound on the sum of the weights' sizes, and at least 1."""
        return max(min(self.gross, self.net[1] - 2 * float(np.minimum(self.lower, 0).sum())), 1.0)

    def lowest(self, cut: Cut) -> float:
        """The least value of an affine function here: fill the cheapest assets first."""
        order = cut.slope.argsort()
        slope, room, base = cut.slope[order], (self.upper - self.lower)[order], self.lower.sum()
        total = min(max(room[slope < 0].sum(), self.net[0] - base), self.net[1] - base)
        filled = np.minimum(np.maximum(total - (room.cumsum() - room), 0), room)
        return cut(self.lower) + float(slope @ filled)

    def clip(self, x: Array) -> Array:
        """x without the solver's dust beyond its bounds. The sum is checked afterwards, never rescaled."""
        return np.minimum(np.maximum(x, self.lower), self.upper) + 0.0

    def without_dust(self, x: Array) -> Array | None:
        """x with its all but zero weights at zero, and their sum given to the freest. None if it has none."""
        dust = (np.abs(x) < 1e-8) & (x != 0)
        if not dust.any():
            return None
        tidy = self.clip(np.where(dust, 0, x))
        room = np.minimum(tidy - self.lower, self.upper - tidy) * (tidy != 0)
        if tidy.any():
            tidy[room.argmax() if room.any() else np.abs(tidy).argmax()] += (x - tidy).sum()
        return self.clip(tidy)

    def excess(self, x: Array) -> float:
        total = float(x.sum())
        return max(self.net[0] - total, total - self.net[1])


class RegionBuilder:
    """Collects what the constraints say about the region. By default: long-only, fully invested."""

    def __init__(self, assets: pd.Index) -> None:
        self.assets = assets
        self.lower, self.upper = np.full(len(assets), np.nan), np.full(len(assets), np.inf)
        self.net: tuple[float, float] | None = None
        self.gross = np.inf

    def broken_by(self, frozen: np.ndarray, holdings: Array) -> list[Hashable]:
        """The frozen assets whose holdings are over a tenth of a percent outside their bounds."""
        if not frozen.any():
            return []
        return self.assets[frozen & (np.fmax(self.lower - holdings, holdings - self.upper) > 1e-3)].tolist()

    def region(self, frozen: np.ndarray, holdings: Array) -> Region:
        """The region, with the `frozen` assets held at their `holdings` whatever their bounds."""
        low, high = self.net or (1.0, 1.0)
        lower = np.where(np.isnan(self.lower), -self.gross if np.isfinite(self.gross) else 0.0, self.lower)
        lower = np.where(frozen, holdings, np.maximum(lower, -self.gross))
        upper = np.where(frozen, holdings, np.minimum(self.upper, self.gross))
        if (lower > upper).any():
            at = int((lower - upper).argmax())
            raise InfeasibleError(
                f"Bounds leave no room for {self.assets.tolist()[at]!r}: at least {lower[at]:g} and at most "
                f"{upper[at]:g}. Widen them."
            )
        if low > high:
            raise InfeasibleError("Two Exposure constraints ask for different net exposures. Keep one.")
        held = f" ({frozen.sum()} of them halted)" if frozen.any() else ""
        if upper.sum() < low - 1e-9:
            raise InfeasibleError(
                f"Bounds cannot be met: the upper bounds of the {len(upper)} assets{held} add up to "
                f"{upper.sum():.6g}, but the weights must add up to {low:g}. Raise them, or add assets."
            )
        if lower.sum() > high + 1e-9:
            raise InfeasibleError(
                f"Bounds cannot be met: the lower bounds of the {len(lower)} assets{held} add up to "
                f"{lower.sum():.6g}, but the weights must add up to {high:g}. Lower them."
            )
        if np.isfinite(lower).all():
            upper = np.minimum(upper, lower + max(high - lower.sum(), 0))
        elif np.isfinite(upper).all():
            lower = np.maximum(lower, upper - max(upper.sum() - low, 0))
        else:
            raise InputError(
                "Short positions need a limit. Give finite lower Bounds, or Exposure(gross=...)."
            )
        return Region(lower, upper, (low, high), self.gross)
