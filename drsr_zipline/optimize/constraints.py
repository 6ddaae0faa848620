"""Constraints on a portfolio."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError
from ..risk.ambiguity.base import Cut, Surface
from ..risk.arguments import Array, ByAsset, by_asset, check_tickers, floats, listing, number
from ..risk.curves import LINEAR
from ..risk.sample import Sample
from ..risk.shortfall import ShortfallRisk
from .limits import Cap, DistanceCap, Limit, Rows
from .region import Outline, Region
from .snapshots import snapshot
from .steps import require_means
from .terms import Distance
from .written import Build, Written, build, frozen


class Setting(NamedTuple):
    """What a constraint may look at. `leaving` is the weight held in assets that are no longer offered."""

    sample: Sample
    risk: ShortfallRisk
    surface: Surface
    holdings: Array | None
    leaving: float
    region: Region


class Constraint:
    """A constraint shapes the region of weights, adds a limit, or both."""

    is_target: ClassVar[bool] = False
    """Whether `relax=True` may ease it to the best that can be reached."""

    def shape(self, outline: Outline, sample: Sample) -> None:
        """Narrow the bounds on the weights or on their sum."""

    def limit(self, setting: Setting) -> Limit | None:
        return None

    def review(self, risk_over_cash: float, setting: Setting) -> None:
        """Note any doubt that the answer raises."""

    def reachable(self, miss: float, setting: Setting) -> str:
        """What can be had instead, when the nearest portfolio misses by `miss`."""
        return f"the nearest portfolio misses it by {miss:.4g}"

    def snapshot(self, sample: Sample) -> "Constraint":
        """The constraint as it is now, for these scenarios: no later change by the user reaches it."""
        return snapshot(self)

    def __str__(self) -> str:
        return text if len(text := repr(self)) <= 80 and "\n" not in text else type(self).__name__


@dataclass(frozen=True)
class Bounds(Constraint):
    """Limits on each weight: numbers, sequences, or mappings by ticker. A negative `lower` allows shorts.

    Where no constraint gives a lower bound it is 0, unless an `Exposure` gives a gross limit.
    """

    lower: "ByAsset | None" = None
    upper: "ByAsset | None" = None

    def shape(self, outline: Outline, sample: Sample) -> None:
        if self.lower is not None:
            lower = by_asset(self.lower, sample.assets, "Bounds lower", np.nan, sample.absent)
            outline.lower = np.fmax(outline.lower, lower)
        if self.upper is not None:
            upper = by_asset(self.upper, sample.assets, "Bounds upper", np.inf, sample.absent)
            outline.upper = np.minimum(outline.upper, upper)

    def limit(self, setting: Setting) -> None:
        sample = setting.sample
        _doubt_percent(setting, "Bounds", self.upper)
        required = [
            ticker
            for side, sign in ((self.lower, 1), (self.upper, -1))
            if len(sample.absent) and isinstance(side, Mapping | pd.Series)
            for ticker, bound in side.items()
            if ticker not in sample.assets and sign * bound > 0
        ]
        if required:
            text = f"Bounds ask for a position in {listing(required)}, left out of this window: none is held."
            sample.doubt("floor", text, required)


def _doubt_percent(setting: Setting, name: str, caps: Any) -> None:
    """Warn of caps that are far beyond what any weights come to, and would make sense as percentages."""
    if caps is not None and (most := setting.region.leverage) < 5:
        values = list(dict(caps).values()) if isinstance(caps, Mapping | pd.Series) else caps
        if idle := [cap for cap in np.ravel(values) if 2 * most < cap < 100]:
            cap = idle[0]
            text = f"{name} has a cap of {cap:g}, which limits nothing. Write {cap:g}% as {cap / 100:g}."
            setting.sample.doubt(name, text)


@dataclass(frozen=True)
class Exposure(Constraint):
    """The sum of the weights, and a cap on the sum of their sizes.

    Parameters
    ----------
    net
        A number, or a (lowest, highest) pair: (0, 1) may hold cash.
    gross
        Giving it allows short positions wherever `Bounds` do not forbid them: 1.6 makes a 130/30 fund.
    """

    net: float | tuple[float, float] = 1.0
    gross: float | None = None

    def __post_init__(self) -> None:
        self._net()
        if self.gross is not None:
            number(self.gross, "gross", 0)

    def _net(self) -> tuple[float, float]:
        pair = self.net if isinstance(self.net, tuple | list) and len(self.net) == 2 else (self.net, self.net)
        low = number(pair[0], "net")
        return low, number(pair[1], "The highest net exposure", low)

    def shape(self, outline: Outline, sample: Sample) -> None:
        (low, high), before = self._net(), outline.net or (-np.inf, np.inf)
        outline.net = max(low, before[0]), min(high, before[1])
        if self.gross is not None:
            outline.gross = min(outline.gross, self.gross)

    def limit(self, setting: Setting) -> Limit | None:
        size = len(setting.sample.assets)
        return (
            None if self.gross is None else DistanceCap(Distance(np.zeros(size), np.ones(size)), self.gross)
        )

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least gross exposure is {(self.gross or 0) + miss:.4g}"


def _rows(matrix: Array, names: pd.Index, lower: Any, upper: Any, owner: str) -> Rows:
    sides = []
    for given, side, default in ((lower, "lower", -np.inf), (upper, "upper", np.inf)):
        if isinstance(given, Mapping | pd.Series) and (unknown := set(given.keys()) - set(names)):
            raise InputError(f"{owner} {side} names {unknown.pop()!r}, which is not one of {names.tolist()}.")
        sides.append(by_asset(default if given is None else given, names, f"{owner} {side}", default))
    if (sides[0] > sides[1]).any():
        raise InputError(
            f"{owner} has lower above upper for {names[(sides[0] > sides[1]).argmax()]!r}. Swap them."
        )
    units = _units(matrix)
    return Rows(matrix / units[:, None], sides[0] / units, sides[1] / units)


def _units(matrix: Array) -> Array:
    """Each row's typical entry. Tolerances are in these, so that a limit means the same in any unit."""
    sizes = np.abs(matrix).sum(axis=1) / np.maximum(np.count_nonzero(matrix, axis=1), 1)
    return np.where(sizes > 0, sizes, 1.0)


def _out_of_reach(rows: Rows, names: pd.Index, units: Array, region: Region) -> str:
    """Which row cannot be met even alone, if there is one, as the start of a sentence."""
    for name, row, low, high, unit in zip(names, rows.matrix, rows.low, rows.high, units, strict=True):
        least, most = region.lowest(Cut(row, 0.0)), 0.0 - region.lowest(Cut(-row, 0.0))
        if low > most + 1e-9 or high < least - 1e-9:
            what = repr(name) if len(names) > 1 or name else "the exposure"
            return f"{what} can only lie between {least * unit:.4g} and {most * unit:.4g}; "
    return ""


@dataclass(frozen=True)
class GroupLimits(Constraint):
    """Limits on the total weight of each group, such as a sector.

    Parameters
    ----------
    groups
        The group of each ticker. A ticker left out is in no group.
    lower, upper
        One number for all groups, or a mapping by group.
    """

    groups: "Mapping[Any, Hashable] | pd.Series"
    lower: float | Mapping[Any, float] | None = None
    upper: float | Mapping[Any, float] | None = None

    def __post_init__(self) -> None:
        values = dict(self.groups).values() if isinstance(self.groups, Mapping | pd.Series) else [[]]
        if any(isinstance(group, list | set | tuple) for group in values):
            raise InputError('groups must map each ticker to its group, as in {"XOM": "energy"}.')

    def limit(self, setting: Setting) -> Limit:
        _doubt_percent(setting, "GroupLimits", self.upper)
        return self._rows(setting.sample)[0]

    def reachable(self, miss: float, setting: Setting) -> str:
        (rows, names), region = self._rows(setting.sample), setting.region
        others = ~rows.matrix.any(axis=0)
        if (floors := rows.low.sum()) + region.lower[others].sum() > region.net[1]:
            cause = f"its floors add up to {floors:.4g}, and the weights to at most {region.net[1]:g}; "
        elif (caps := rows.high.sum()) + region.upper[others].sum() < region.net[0]:
            cause = f"its caps add up to {caps:.4g}, and the weights to at least {region.net[0]:g}; "
        else:
            cause = _out_of_reach(rows, names, np.ones(len(names)), region)
        return cause + super().reachable(miss, setting)

    def _rows(self, sample: Sample) -> tuple[Rows, pd.Index]:
        groups = pd.Series(self.groups)
        check_tickers(groups.index, sample.assets, "GroupLimits", sample.absent)
        names = pd.Index(groups.dropna().unique())
        members = names.get_indexer(groups.reindex(sample.assets)) == np.arange(len(names))[:, None]
        return _rows(members.astype(float), names, self.lower, self.upper, "GroupLimits"), names


@dataclass(frozen=True)
class FactorLimits(Constraint):
    """Limits on linear exposures, loadings' weights.

    Parameters
    ----------
    loadings
        Tickers by factors, or one factor's loading by ticker. Every asset needs one.
    lower, upper
        One number for all factors, or a mapping by factor. Equal values fix the exposure.
    """

    loadings: "pd.DataFrame | ByAsset"
    lower: float | Mapping[Any, float] | None = None
    upper: float | Mapping[Any, float] | None = None

    def limit(self, setting: Setting) -> Limit:
        return _rows(*self._loadings(setting.sample), self.lower, self.upper, "FactorLimits")

    def reachable(self, miss: float, setting: Setting) -> str:
        matrix, names = self._loadings(setting.sample)
        rows = _rows(matrix, names, self.lower, self.upper, "FactorLimits")
        if len(names) == 1:
            nearest = super().reachable(miss * _units(matrix)[0], setting)
        else:
            nearest = f"{super().reachable(miss, setting)} of a typical loading"
        return _out_of_reach(rows, names, _units(matrix), setting.region) + nearest

    def _loadings(self, sample: Sample) -> tuple[Array, pd.Index]:
        given = self.loadings
        if isinstance(given, pd.DataFrame):
            factors = dict(given.items())
        elif isinstance(given, Mapping | pd.Series):
            factors = {getattr(given, "name", None) or 0: given}
        else:
            factors = dict(enumerate(np.atleast_2d(floats(given, "loadings").T)))
        name = "FactorLimits loadings"
        matrix = np.array(
            [by_asset(row, sample.assets, name, absent=sample.absent) for row in factors.values()]
        )
        if not np.isfinite(matrix).all():
            raise InputError("FactorLimits loadings must be finite.")
        return matrix, pd.Index(list(factors))


@dataclass(frozen=True)
class MaxTurnover(Constraint):
    """Purchases plus sales are at most `turnover` of the capital. The first purchase, from cash, is free."""

    turnover: float
    is_target: ClassVar[bool] = True

    def __post_init__(self) -> None:
        number(self.turnover, "turnover", 0)

    def limit(self, setting: Setting) -> Limit | None:
        held = setting.holdings
        if held is None:
            raise InputError(
                "MaxTurnover needs the current weights: solve(returns, holdings=...), 0 for cash."
            )
        _doubt_percent(setting, "MaxTurnover", self.turnover)
        if not held.any() and not setting.leaving:
            return None
        return DistanceCap(Distance(held, np.ones(len(held))), self.turnover - setting.leaving)

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least turnover is {self.turnover + miss:.4g}"


@dataclass(frozen=True)
class MinMeanReturn(Constraint):
    """The mean return a period is at least `target` on the sample, and in every group of a mixture.

    With `robust`, it is so under every distribution in the ambiguity set.
    """

    target: float
    robust: bool = False
    is_target: ClassVar[bool] = True

    def __post_init__(self) -> None:
        number(self.target, "target")

    def limit(self, setting: Setting) -> Limit:
        scale, means = setting.sample.scale, setting.surface.means
        if self.target > 0:
            require_means(setting.sample, repr(self))
        setting.sample.check_means(np.full(means.shape[1], self.target), "MinMeanReturn")
        if self.robust and len(means) == 1:  # the worst mean of a mixture is that of one of its groups
            return Cap(setting.risk.ambiguity.surface(setting.sample, LINEAR), -self.target / scale, scale)
        return Rows(means, np.full(len(means), self.target / scale), np.full(len(means), np.inf), scale)

    def reachable(self, miss: float, setting: Setting) -> str:
        best = self.target - miss
        where = " in every group" if len(setting.surface.means) > 1 else " in the worst case" * self.robust
        annual = " a row, and the target looks annual" * ("MinMeanReturn" in setting.sample.doubts)
        return f"the best mean{where} is {best:.{5 if miss > 1e-5 else 8}f}{annual}"


@dataclass(frozen=True)
class MaxRisk(Constraint):
    """The optimizer's risk is at most `gamma` (4.59). Use it with `Optimizer(maximize=...)`.

    With `over_cash`, gamma counts from the risk of cash: 0.003 is a budget of 30 bp.
    """

    gamma: float
    _: KW_ONLY
    over_cash: bool = False
    is_target: ClassVar[bool] = True

    def __post_init__(self) -> None:
        number(self.gamma, "gamma")

    def limit(self, setting: Setting) -> Limit:
        budget = self.gamma - (0 if self.over_cash else setting.risk.cash)
        return Cap(setting.surface, budget / setting.sample.scale, setting.sample.scale)

    def review(self, risk_over_cash: float, setting: Setting) -> None:
        budget, sample = self.gamma - (0 if self.over_cash else setting.risk.cash), setting.sample
        if max(2 * risk_over_cash, 2.5 * sample.scale) < budget < 0.5:
            sample.doubt(
                "MaxRisk",
                f"{self} limits nothing: the risk is {risk_over_cash:.2g}. The budget is for one row, not "
                "an annual one, and 30 bp is 0.003.",
            )

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least risk{' over cash' * self.over_cash} is {self.gamma + miss:.6f}"


@dataclass(frozen=True)
class Custom(Constraint):
    """Your own convex constraints.

    `build(weights, returns)` gets a cvxpy vector and the window, whose columns give its order, and returns
    one cvxpy constraint or a list.
    """

    build: Build

    def __post_init__(self) -> None:
        if not callable(self.build):
            raise InputError(f"Custom takes a function of (weights, returns), not {self.build!r}.")

    def limit(self, setting: Setting) -> Limit:
        return Written(build(self.build, setting.sample))

    def snapshot(self, sample: Sample) -> Constraint:
        return Custom(frozen(self.build, sample))

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the nearest portfolio is {miss:.4g} away in some weight"

    def __repr__(self) -> str:
        return f"Custom({getattr(self.build, '__name__', type(self.build).__name__)})"
