"""A cross-validated radius that is kept for several solves, and the test of whether it still serves."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from drsr_zipline.inputs.dates import label_dates
from drsr_zipline.risk.ambiguity.base import RadiusRule
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.shortfall import ShortfallRisk

_SAME_ASSETS = 0.8  # the share of two windows' assets that both must have, for one radius to serve both
_MOST_CHOICES = 8  # that are kept at once, for an optimizer that takes turns on several sets of assets
_ADDRESS = re.compile(r" at 0x[0-9a-fA-F]+")  # in the default repr of an object, such as a user's own loss


@dataclass(frozen=True)
class RadiusChoice:
    """A radius, what it was chosen for, and how far it has been used. It is plain data, and can be saved.

    Attributes
    ----------
    radius
        What cross-validation chose.
    risk
        In text, the risk that it was chosen for.
    assets
        The names of the assets that it was chosen on.
    uses_left
        How many more solves may use it.
    last_row
        The date, or else the label, at which the last window to use it ended.
    last_returns
        That row's returns, if the window's rows were merely numbered from 0.
    """

    radius: float
    risk: str
    assets: frozenset[str]
    uses_left: int
    last_row: Hashable = None
    last_returns: tuple[float, ...] = ()

    @staticmethod
    def made_for(radius: float, risk: ShortfallRisk, window: Sample, uses: int) -> "RadiusChoice":
        """Return a new choice, which may serve so many solves."""
        return RadiusChoice(radius, _describe(risk), _asset_names(window), uses)

    def used_on(self, window: Sample) -> "RadiusChoice":
        """Return the choice after one more solve, on this window."""
        last_returns = tuple(window.returns[-1].tolist()) if _is_numbered_from_zero(window) else ()
        return replace(
            self, uses_left=self.uses_left - 1, last_row=_last_row(window), last_returns=last_returns
        )

    def serves(self, risk: ShortfallRisk, window: Sample) -> bool:
        """Tell whether it may be used on a window. It never goes back in time, where it would look ahead."""
        if not self.uses_left or self.risk != _describe(risk):
            return False
        if _is_numbered_from_zero(window):
            # The labels say nothing. A window that has rolled forward still holds the last one's newest row.
            if len(self.last_returns) != len(window.assets):
                return False
            return bool((window.returns == np.array(self.last_returns)).all(axis=1).any())
        try:
            return bool(_last_row(window) >= self.last_row)  # type: ignore[operator]
        except TypeError:  # labels of two kinds
            return False


def split_choices(
    choices: Sequence[RadiusChoice], window: Sample
) -> tuple[RadiusChoice | None, list[RadiusChoice]]:
    """Return the choice that was made on about this window's assets, if any, and the others worth keeping."""
    assets = _asset_names(window)
    match = None
    for choice in choices:
        shared = len(assets & choice.assets)
        if shared >= _SAME_ASSETS * max(len(assets), len(choice.assets)):
            match = choice
            break
    others = [choice for choice in choices if choice is not match and choice.uses_left]
    return match, others[: _MOST_CHOICES - 1]


class PickledChoice:
    """Loads a choice as an earlier release pickled it, with its risk and its whole window."""

    def __new__(  # type: ignore[misc]
        cls,
        radius: float,
        risk: ShortfallRisk,
        window: Sample,
        uses_left: int,
        assets: frozenset[Hashable] = frozenset(),
    ) -> RadiusChoice:
        choice = RadiusChoice.made_for(radius, risk, window, uses_left + 1).used_on(window)
        return replace(choice, assets=frozenset(map(str, assets)) or choice.assets)


def _describe(risk: ShortfallRisk) -> str:
    """Return the settings of a risk that decide its radius, as text that is the same in every process.

    A support or a function among them is left out, since its repr need not be.
    """
    ambiguity = risk.ambiguity
    settings = {
        name: value
        for name, value in sorted(vars(ambiguity).items())
        if isinstance(value, str | int | float | RadiusRule)
    }
    return _ADDRESS.sub("", f"{risk.loss!r} at {risk.level:g}, over {type(ambiguity).__name__} {settings}")


def _asset_names(window: Sample) -> frozenset[str]:
    return frozenset(map(str, window.assets))


def _is_numbered_from_zero(window: Sample) -> bool:
    return isinstance(window.index, pd.RangeIndex) and window.index[0] == 0


def _last_row(window: Sample) -> Hashable:
    dates = label_dates(window.index)
    return window.index.max() if dates is None else dates.max()
