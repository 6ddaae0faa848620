"""The bounds on each weight and on their sum."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsr_zipline.errors import InfeasibleError, InputError
from drsr_zipline.risk.surface import Cut
from drsr_zipline.typing import Array

# An interior-point solver never reaches a bound exactly, so a weight under this size ("dust") stands for 0.
_DUST = 1e-8
# Bounds may miss the net exposure by this much, as n caps of 1 / n can when they are added in floating point.
_ROUNDING = 1e-9
# A frozen holding may have drifted this far outside its bounds, a tenth of a percent, without a warning.
_DRIFT = 1e-3


@dataclass(frozen=True, eq=False)
class Region:
    """The weights with lower <= x <= upper and net[0] <= sum(x) <= net[1].

    All the bounds are finite, so every cut has a least value here. `gross` is only noted here, and a
    limit enforces it.
    """

    lower: Array
    upper: Array
    net: tuple[float, float]
    gross: float = np.inf

    @property
    def leverage(self) -> float:
        """A bound on the sum of the weights' sizes, and at least 1."""
        # The gross exposure is the net one plus twice the short positions.
        most_short = -float(np.minimum(self.lower, 0).sum())
        most_gross = min(self.gross, self.net[1] + 2 * most_short)
        return max(most_gross, 1.0)

    def lowest(self, cut: Cut) -> float:
        """Return the least value of an affine function in the region.

        This is a continuous knapsack: start with every weight at its lower bound, and fill the assets up to
        their upper bounds in the order of their slopes.
        """
        order = cut.slope.argsort()
        slopes = cut.slope[order]
        room = (self.upper - self.lower)[order]

        # Fill all the assets that lower the value, but no less and no more than the net exposure allows.
        invested = self.lower.sum()
        worth_adding = room[slopes < 0].sum()
        to_add = min(max(worth_adding, self.net[0] - invested), self.net[1] - invested)

        room_before = room.cumsum() - room
        added = np.minimum(np.maximum(to_add - room_before, 0), room)
        return cut(self.lower) + float(slopes @ added)

    def clip(self, x: Array) -> Array:
        """Return x within its bounds. The sum is checked afterwards, and never rescaled."""
        return np.minimum(np.maximum(x, self.lower), self.upper) + 0.0  # Adding 0 turns -0.0 into 0.0.

    def without_dust(self, x: Array) -> Array | None:
        """Return x with its tiny weights at 0, or None if it has no such weights.

        To keep the sum, what they held goes to the holding that is furthest from its bounds.
        """
        is_dust = (np.abs(x) < _DUST) & (x != 0)
        if not is_dust.any():
            return None

        tidy = self.clip(np.where(is_dust, 0, x))
        if tidy.any():
            distance_to_bounds = np.minimum(tidy - self.lower, self.upper - tidy)
            room = np.where(tidy != 0, distance_to_bounds, 0)
            receiver = room.argmax() if room.any() else np.abs(tidy).argmax()
            tidy[receiver] += (x - tidy).sum()
        return self.clip(tidy)

    def excess(self, x: Array) -> float:
        """Return by how much the sum of x is outside its range; at most 0 if it is inside."""
        total = float(x.sum())
        return max(self.net[0] - total, total - self.net[1])


class RegionBuilder:
    """What the constraints have said about the region so far. By default it is long-only and fully invested.

    Attributes
    ----------
    lower, upper
        The bounds by asset. A lower one is NaN until it is set, since its default depends on `gross`.
    net
        The range of the weights' sum, or None until a constraint sets it.
    gross
        The cap on the sum of the weights' sizes.
    """

    def __init__(self, assets: pd.Index) -> None:
        self.assets = assets
        self.lower = np.full(len(assets), np.nan)
        self.upper = np.full(len(assets), np.inf)
        self.net: tuple[float, float] | None = None
        self.gross = np.inf

    def broken_by(self, frozen: np.ndarray, holdings: Array) -> list[Hashable]:
        """Return the `frozen` assets whose holdings are well outside their bounds."""
        if not frozen.any():
            return []
        # `fmax` passes over the NaN of a lower bound that is not set.
        breach = np.fmax(self.lower - holdings, holdings - self.upper)
        return self.assets[frozen & (breach > _DRIFT)].tolist()

    def region(self, frozen: np.ndarray, holdings: Array) -> Region:
        """Return the region, with the `frozen` assets held at their `holdings` whatever their bounds."""
        net_low, net_high = self.net or (1.0, 1.0)

        # A cap on the gross exposure is how a user allows short sales without giving bounds.
        default_lower = -self.gross if np.isfinite(self.gross) else 0.0
        lower = np.where(np.isnan(self.lower), default_lower, self.lower)
        lower = np.where(frozen, holdings, np.maximum(lower, -self.gross))
        upper = np.where(frozen, holdings, np.minimum(self.upper, self.gross))

        self._check_each_asset_has_room(lower, upper)
        _check_net_can_be_met(lower, upper, (net_low, net_high), frozen)

        # Make the other side finite: a weight is at most what is left when the rest are at their least.
        if np.isfinite(lower).all():
            upper = np.minimum(upper, lower + max(net_high - lower.sum(), 0))
        elif np.isfinite(upper).all():
            lower = np.maximum(lower, upper - max(upper.sum() - net_low, 0))
        else:
            raise InputError(
                "Short positions need a limit. Give finite lower Bounds, or Exposure(gross=...)."
            )
        return Region(lower, upper, (net_low, net_high), self.gross)

    def _check_each_asset_has_room(self, lower: Array, upper: Array) -> None:
        """Raise if an asset's bounds cross, and name the one whose bounds cross furthest."""
        if not (lower > upper).any():
            return
        worst = int((lower - upper).argmax())
        ticker = self.assets.tolist()[worst]
        raise InfeasibleError(
            f"Bounds leave no room for {ticker!r}: at least {lower[worst]:g} and at most "
            f"{upper[worst]:g}. Widen them."
        )


def _check_net_can_be_met(lower: Array, upper: Array, net: tuple[float, float], frozen: np.ndarray) -> None:
    """Raise if no weights within the bounds have a sum in the range `net`."""
    net_low, net_high = net
    if net_low > net_high:
        raise InfeasibleError("Two Exposure constraints ask for different net exposures. Keep one.")

    halted = f" ({frozen.sum()} of them halted)" if frozen.any() else ""
    if upper.sum() < net_low - _ROUNDING:
        raise InfeasibleError(
            f"Bounds cannot be met: the upper bounds of the {len(upper)} assets{halted} add up to "
            f"{upper.sum():.6g}, but the weights must add up to {net_low:g}. Raise them, or add assets."
        )
    if lower.sum() > net_high + _ROUNDING:
        raise InfeasibleError(
            f"Bounds cannot be met: the lower bounds of the {len(lower)} assets{halted} add up to "
            f"{lower.sum():.6g}, but the weights must add up to {net_high:g}. Lower them."
        )
