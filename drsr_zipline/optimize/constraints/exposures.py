"""Constraints on sums of weights: of all the assets, of a group, or weighted by a factor's loadings."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import align_to_assets, check_tickers, values_by_ticker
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

# An exposure in this range is likely to be in percent. No broker lends this many times the capital, and a
# larger number is a way to say that there is no limit.
_LEAST_PERCENT = 50
_MOST_PERCENT = 400

_ROUNDING = 1e-9  # an exposure that is out of reach by less than this is not blamed


@dataclass(frozen=True)
class Exposure(Constraint):
    """Limits on the sum of the weights x, and on the sum of their sizes::

        lowest net <= sum(x) <= highest net,    sum(abs(x)) <= gross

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
        self._check_net()
        if self.gross is not None:
            check_number(self.gross, "gross", least=0)

    def shape(self, outline: RegionBuilder, sample: Sample) -> None:
        lowest, highest = self._check_net()
        if outline.net is not None:  # another Exposure has set it, and both must hold
            lowest = max(lowest, outline.net[0])
            highest = min(highest, outline.net[1])
        outline.net = (lowest, highest)
        if self.gross is not None:
            outline.gross = min(outline.gross, self.gross)

    def limit(self, setting: Setting) -> Limit | None:
        self._warn_if_in_percent()
        if self.gross is None:
            return None
        # The region only keeps each single weight within `gross`. Their sum needs a limit of its own.
        all_cash = np.zeros(len(setting.sample.assets))
        return Cap(Polyhedral.distance(all_cash), self.gross)

    def reachable(self, miss: float, setting: Setting) -> str:
        return f"the least gross exposure is {(self.gross or 0) + miss:.4g}"

    def _check_net(self) -> tuple[float, float]:
        """Return the lowest and the highest net exposure, and raise unless they are numbers in order."""
        if isinstance(self.net, tuple | list) and len(self.net) == 2:
            lowest = check_number(self.net[0], "net")
            highest = check_number(self.net[1], "The highest net exposure", least=lowest)
            return lowest, highest
        net = check_number(self.net, "net")
        return net, net

    def _warn_if_in_percent(self) -> None:
        lowest, highest = self._check_net()
        largest = max(abs(lowest), abs(highest), self.gross or 0)
        if _LEAST_PERCENT <= largest <= _MOST_PERCENT:
            text = f"Exposure allows {largest:g} times the capital. Write {largest:g}% as {largest / 100:g}."
            warn("Exposure", text)


@dataclass(frozen=True)
class GroupLimits(Constraint):
    """Limits on the total weight of each group, such as a sector::

        lower[group] <= sum(x[asset] for asset in group) <= upper[group]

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
        if not isinstance(self.groups, str) and not _maps_tickers_to_groups(self.groups):
            raise InputError('groups must map each ticker to its group, as in {"XOM": "energy"}.')

    def reads(self) -> dict[str, bool]:
        if isinstance(self.groups, str):
            return {self.groups: False}  # an asset with no value is kept, in no group
        return {}

    def limit(self, setting: Setting) -> Limit:
        warn_of_percent_caps(setting, "GroupLimits", self.upper)
        return self._exposures(setting.sample).rows

    def reachable(self, miss: float, setting: Setting) -> str:
        exposures = self._exposures(setting.sample)
        region = setting.region
        cause = _explain_totals(exposures.rows, region) or exposures.explain_out_of_reach(region)
        return cause + super().reachable(miss, setting)

    def _exposures(self, sample: Sample) -> "_LimitedExposures":
        """Return a row for each group, with 1 for each of its assets, and the limits on it."""
        if isinstance(self.groups, str):
            group_of_ticker, names = self._read_column(self.groups, sample)
        else:
            group_of_ticker, names = self._read_mapping(sample)
        group_numbers = names.get_indexer(group_of_ticker.reindex(sample.assets))  # -1 for no group
        is_member = group_numbers == np.arange(len(names))[:, None]
        return _limit_exposures(
            is_member.astype(float), names, lower=self.lower, upper=self.upper, owner="GroupLimits"
        )

    def _read_mapping(self, sample: Sample) -> tuple[pd.Series, pd.Index]:
        """Return each ticker's group and the names of the groups, from the user's mapping."""
        group_of_ticker = pd.Series(values_by_ticker(self.groups, "GroupLimits", sample.known), dtype=object)
        check_tickers(group_of_ticker.index, sample.assets, "GroupLimits", sample.absent)
        return group_of_ticker, pd.Index(group_of_ticker.dropna().unique())

    def _read_column(self, column: str, sample: Sample) -> tuple[pd.Series, pd.Index]:
        """Return each ticker's group and the names of the groups, from a Pipeline's column."""
        group_of_ticker = sample.column(column, "GroupLimits")
        names = pd.Index(group_of_ticker.dropna().unique())

        # A column changes from day to day, so a limit on a group that has no assets today is no error.
        floors = values_by_ticker(self.lower, "GroupLimits") or {}
        caps = values_by_ticker(self.upper, "GroupLimits") or {}
        empty_groups = [name for name in floors | caps if name not in names]
        if empty_groups:
            warn("empty group", f"No asset has {listing(empty_groups)} as its {column!r}.", empty_groups)
            names = names.append(pd.Index(empty_groups))

        ungrouped = group_of_ticker.index[group_of_ticker.isna()].tolist()
        if ungrouped:
            warn("no group", f"In no group, for want of a {column!r}: {listing(ungrouped)}.", ungrouped)
        return group_of_ticker, names


def _maps_tickers_to_groups(groups: object) -> bool:
    """Tell whether this is a mapping to single groups, and not one from each group to a list of tickers."""
    if not isinstance(groups, Mapping | pd.Series):
        return False
    return not any(isinstance(group, list | set | tuple) for _, group in groups.items())


def _explain_totals(groups: Rows, region: Region) -> str:
    """Return a clause if the sum of the floors or of the caps rules out the net exposure, or else nothing."""
    lowest_net, highest_net = region.net
    is_ungrouped = ~groups.matrix.any(axis=0)

    floors = groups.low.sum()
    if floors + region.lower[is_ungrouped].sum() > highest_net:
        return f"its floors add up to {floors:.4g}, and the weights to at most {highest_net:g}; "
    caps = groups.high.sum()
    if caps + region.upper[is_ungrouped].sum() < lowest_net:
        return f"its caps add up to {caps:.4g}, and the weights to at least {lowest_net:g}; "
    return ""


@dataclass(frozen=True)
class FactorLimits(Constraint):
    """Limits on the portfolio's exposure to each factor, such as its beta::

        lower[factor] <= loadings[factor] @ x <= upper[factor]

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
        if isinstance(self.loadings, str):
            return {self.loadings: True}
        if isinstance(self.loadings, list | tuple):  # of the names of columns, or else of numbers
            return {column: True for column in self.loadings if isinstance(column, str)}
        return {}

    def limit(self, setting: Setting) -> Limit:
        return self._exposures(setting.sample).rows

    def reachable(self, miss: float, setting: Setting) -> str:
        exposures = self._exposures(setting.sample)
        # The miss is in typical loadings. With several factors it cannot be put back in any one's unit.
        if len(exposures.names) == 1:
            nearest = super().reachable(miss * exposures.units[0], setting)
        else:
            nearest = f"{super().reachable(miss, setting)} of a typical loading"
        return exposures.explain_out_of_reach(setting.region) + nearest

    def _exposures(self, sample: Sample) -> "_LimitedExposures":
        """Return a row of loadings for each factor, and the limits on it."""
        by_factor = self._loadings_by_factor(sample)
        matrix = np.array(
            [
                align_to_assets(loadings, sample.assets, "FactorLimits loadings", absent=sample.absent)
                for loadings in by_factor.values()
            ]
        )
        if not np.isfinite(matrix).all():
            raise InputError("FactorLimits loadings must be finite.")
        names = pd.Index(list(by_factor))
        return _limit_exposures(matrix, names, lower=self.lower, upper=self.upper, owner="FactorLimits")

    def _loadings_by_factor(self, sample: Sample) -> dict[Any, object]:
        """Return each factor's loadings under its name. Factors with no names are numbered from 0."""
        columns = self.reads()
        if columns:
            return {column: sample.column(column, "FactorLimits") for column in columns}
        if isinstance(self.loadings, pd.DataFrame):
            return dict(self.loadings.items())
        if isinstance(self.loadings, Mapping | pd.Series):
            name = getattr(self.loadings, "name", None) or 0
            return {name: self.loadings}
        factors_by_assets = np.atleast_2d(check_floats(self.loadings, "loadings").T)
        return dict(enumerate(factors_by_assets))


class _LimitedExposures(NamedTuple):
    """Named linear functions of the weights with their limits. Each row has been divided by its unit."""

    rows: Rows
    names: pd.Index
    units: Array

    def explain_out_of_reach(self, region: Region) -> str:
        """Return a clause on the first exposure whose limits cannot be met even alone, or else nothing."""
        for position, name in enumerate(self.names):
            row = self.rows.matrix[position]
            least = region.lowest(Cut(row, 0.0))
            most = 0.0 - region.lowest(Cut(-row, 0.0))  # a plain minus could print as "-0"
            floor_is_too_high = self.rows.low[position] > most + _ROUNDING
            cap_is_too_low = self.rows.high[position] < least - _ROUNDING
            if floor_is_too_high or cap_is_too_low:
                is_unnamed = len(self.names) == 1 and not name
                subject = "the exposure" if is_unnamed else repr(name)
                unit = self.units[position]
                return f"{subject} can only lie between {least * unit:.4g} and {most * unit:.4g}; "
        return ""


def _limit_exposures(
    matrix: Array, names: pd.Index, *, lower: ByName | None, upper: ByName | None, owner: str
) -> _LimitedExposures:
    """Return lower <= matrix @ x <= upper, for rows with these `names`. `owner` is named in any error."""
    floors = _read_side(lower, names, owner=owner, side="lower", default=-np.inf)
    caps = _read_side(upper, names, owner=owner, side="upper", default=np.inf)
    is_crossed = floors > caps
    if is_crossed.any():
        raise InputError(f"{owner} has lower above upper for {names[is_crossed.argmax()]!r}. Swap them.")

    # The solver's tolerances are absolute. Scaled so, a limit is as exact on market values as on betas.
    units = _typical_entries(matrix)
    rows = Rows(matrix / units[:, None], floors / units, caps / units)
    return _LimitedExposures(rows, names, units)


def _read_side(limits: ByName | None, names: pd.Index, *, owner: str, side: str, default: float) -> Array:
    """Return the lower or the upper limit for each of `names`, with `default` where none is given."""
    unknown = set(values_by_ticker(limits, owner) or ()) - set(names)
    if unknown:
        raise InputError(f"{owner} {side} names {unknown.pop()!r}, which is not one of {names.tolist()}.")
    return align_to_assets(default if limits is None else limits, names, f"{owner} {side}", default)


def _typical_entries(matrix: Array) -> Array:
    """Return the mean size of each row's entries that are not 0, or 1 for a row of zeros."""
    counts = np.maximum(np.count_nonzero(matrix, axis=1), 1)
    sizes = np.abs(matrix).sum(axis=1) / counts
    return np.where(sizes > 0, sizes, 1.0)
