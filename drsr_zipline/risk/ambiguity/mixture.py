"""Every mixture of the distributions of a few groups of rows."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import by_row
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.inputs.numbers import check_count
from drsr_zipline.risk.ambiguity.base import Ambiguity
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.sample import Sample, check_size
from drsr_zipline.risk.surface import Hull, Surface


@dataclass(frozen=True)
class Mixture(Ambiguity):
    """The convex hull of the groups' own distributions (Example 5.4). The worst case is the worst group.

    Parameters
    ----------
    groups
        A number of consecutive groups of (nearly) equal size, or a label for each row. In a rolling
        backtest give labels as a Series by date, or as a function of the window's index.
    """

    groups: int | Collection[Hashable] | Callable[[pd.Index], Collection[Hashable]]

    def __post_init__(self) -> None:
        if not callable(self.groups) and np.ndim(self.groups) == 0:  # type: ignore[arg-type]
            check_count(self.groups, "groups")

    @property
    def is_point(self) -> bool:
        return isinstance(self.groups, int | np.integer) and bool(self.groups == 1)

    def describe(self) -> str:
        return f"mixtures of {self.groups if isinstance(self.groups, int) else 'labelled'} groups of days"

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        codes = self._codes(sample)
        check_size(len(codes), codes.max() + 1, "groups")
        mass = (codes == np.arange(codes.max() + 1)[:, None]) * sample.probabilities
        if not mass.any(axis=1).all():
            raise InputError("A group of the Mixture has probability 0. Drop its rows, or give them some.")
        vertices = mass / mass.sum(axis=1, keepdims=True)
        hull = Hull(sample.scaled, sample.probabilities, curve, np.arange(len(codes)), vertices)
        hull.means = vertices @ hull.points
        return hull

    def _codes(self, sample: Sample) -> np.ndarray:
        """Each scenario's group. Labels are those of the window's rows, before any scenario model."""
        index, rows, order = sample.origin.window, sample.origin.rows, sample.origin.order
        if order is not None:  # labels go with the rows as they were given
            index, rows = index[order.argsort()], order[rows]
        groups = self.groups
        if callable(groups):
            groups = call_user_function(groups, "The Mixture's groups function", index=index)
        if isinstance(groups, int | np.integer):
            if groups > len(rows):
                raise InputError(f"{len(rows)} rows cannot make {groups} groups. Use a longer window.")
            size, longer = divmod(len(rows), groups)
            return np.repeat(np.arange(groups), size + (np.arange(groups) < longer))
        if not isinstance(groups, Collection):
            raise InputError(
                f"The Mixture's groups function returned {groups!r}. Return a label for each row."
            )
        if isinstance(groups, pd.Series):
            groups = by_row(groups, index)
        if len(groups) != len(index):
            raise InputError(
                f"Mixture has {len(groups)} labels for {len(index)} rows. "
                "Give one for each row, or a Series of labels by date."
            )
        codes = pd.Series(list(groups)).factorize()[0]
        if codes.min() < 0:
            raise InputError(f"Mixture has no label for the row {index[codes.argmin()]}. Label every row.")
        return np.unique(codes[rows], return_inverse=True)[1]
