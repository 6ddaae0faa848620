"""Constraints on sums of weights."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import by_asset, by_name, check_tickers
from drsr_zipline.inputs.numbers import check_floats, check_number
from drsr_zipline.optimize.constraints.base import Constraint, Setting, warn_of_percent_caps
from drsr_zipline.optimize.solver.limits import Cap, Limit, Rows
from drsr_zipline.optimize.solver.region import Region, RegionBuilder
from drsr_zipline.optimize.solver.terms import Polyhedral
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut
from drsr_zipline.typing import Array, ByAsset, ByName, Labelled, Returns
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing

_LIKELY_PERCENT = (50, 400)  # no broker lends this many times the capital, and a larger number means no limit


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
            check_number(self.gross, "gross", 0)

    def _net(self) -> tuple[float, float]:
        pair = self.net if isinstance(self.net, tuple | list) and len(self.net) == 2 else (self.net, self.net)
        low = check_number(pair[0], "net")
        return low, check_number(pair[1], "The highest net exposure", low)

    def shape(self, outline: RegionBuilder, sample: Sample) -> None:
        (low, high), before = self._net(), outline.net or (-np.inf, np.inf)
        outline.net = max(low, before[0]), min(high, before[1])
        if self.gross is not None:
            outline.gross = min(outline.gross, self.gross)

    def limit(self, setting: Setting) -> Limit | None:
        largest = max(*map(abs, self._net()), self.gross or 0)
        if _LIKELY_PERCENT[0] <= largest <= _LIKELY_PERCENT[1]:
            text = f"Exposure allows {largest:g} times the capital. Write {largest:g}% as {largest / 100:g}."
            warn("Exposure", text)
        size = Polyhedral.distance(np.zeros(len(setting.sample.assets)))
        return None if self.gross is None else Cap(size, self.gross)

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least gross exposure is {(self.gross or 0) + miss:.4g}"


def _rows(matrix: Array, names: pd.Index, lower: ByName | None, upper: ByName | None, owner: str) -> Rows:
    sides = []
    for given, side, default in ((lower, "lower", -np.inf), (upper, "upper", np.inf)):
        if unknown := set(by_name(given, owner) or ()) - set(names):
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
        The group of each ticker, or the name of a Pipeline's column. A ticker left out is in no group.
    lower, upper
        One number for all groups, or a mapping by group.
    """

    groups: Mapping[Any, Hashable] | Labelled | str
    lower: ByName | None = None
    upper: ByName | None = None

    def __post_init__(self) -> None:
        if isinstance(self.groups, str):
            return
        values = dict(self.groups.items()).values() if isinstance(self.groups, Mapping | pd.Series) else [[]]
        if any(isinstance(group, list | set | tuple) for group in values):
            raise InputError('groups must map each ticker to its group, as in {"XOM": "energy"}.')

    def reads(self) -> dict[str, bool]:
        return {self.groups: False} if isinstance(self.groups, str) else {}

    def limit(self, setting: Setting) -> Limit:
        warn_of_percent_caps(setting, "GroupLimits", self.upper)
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
        if isinstance(self.groups, str):
            groups = sample.column(self.groups, "GroupLimits")
            names = pd.Index(groups.dropna().unique())
            limited = {
                **(by_name(self.lower, "GroupLimits") or {}),
                **(by_name(self.upper, "GroupLimits") or {}),
            }
            if empty := [name for name in limited if name not in names]:
                warn("empty group", f"No asset has {listing(empty)} as its {self.groups!r}.", empty)
                names = names.append(pd.Index(empty))
            if loose := groups.index[groups.isna()].tolist():
                warn("no group", f"In no group, for want of a {self.groups!r}: {listing(loose)}.", loose)
        else:
            groups = pd.Series(by_name(self.groups, "GroupLimits", sample.known), dtype=object)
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
        Tickers by factors, one factor's loading by ticker, or the names of a Pipeline's columns. Every
        asset needs one.
    lower, upper
        One number for all factors, or a mapping by factor. Equal values fix the exposure.
    """

    loadings: ByAsset | Returns | Sequence[str]
    lower: ByName | None = None
    upper: ByName | None = None

    def reads(self) -> dict[str, bool]:
        names = [self.loadings] if isinstance(self.loadings, str) else self.loadings
        listed = names if isinstance(names, list | tuple) else ()
        return {name: True for name in listed if isinstance(name, str)}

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
        if named := self.reads():
            factors: dict[Any, object] = {name: sample.column(name, "FactorLimits") for name in named}
        elif isinstance(given, pd.DataFrame):
            factors = dict(given.items())
        elif isinstance(given, Mapping | pd.Series):
            factors = {getattr(given, "name", None) or 0: given}
        else:
            factors = dict(enumerate(np.atleast_2d(check_floats(given, "loadings").T)))
        name = "FactorLimits loadings"
        matrix = np.array(
            [by_asset(row, sample.assets, name, absent=sample.absent) for row in factors.values()]
        )
        if not np.isfinite(matrix).all():
            raise InputError("FactorLimits loadings must be finite.")
        return matrix, pd.Index(list(factors))
