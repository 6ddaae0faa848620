"""Every mixture of the distributions of a few groups of rows."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import align_to_rows
from drsr_zipline.inputs.callbacks import call_user_function
from drsr_zipline.inputs.numbers import check_count
from drsr_zipline.risk.ambiguity.base import Ambiguity
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.returns_table import check_table_size
from drsr_zipline.risk.sample import Origin, Sample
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
        if isinstance(self.groups, int):
            return f"mixtures of {self.groups} groups of days"
        return "mixtures of labelled groups of days"

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        scenario_groups = self._assign_groups(sample.origin)
        scenarios = len(scenario_groups)
        groups = scenario_groups.max() + 1
        check_table_size(scenarios, groups, "groups")

        is_member = scenario_groups == np.arange(groups)[:, None]  # groups by scenarios
        mass = np.where(is_member, sample.probabilities, 0.0)
        if not mass.any(axis=1).all():
            raise InputError("A group of the Mixture has probability 0. Drop its rows, or give them some.")
        vertices = mass / mass.sum(axis=1, keepdims=True)

        hull = Hull(sample.scaled, sample.probabilities, curve, rows=np.arange(scenarios), vertices=vertices)
        # Each group is a nominal distribution, so a limit on the mean must hold in every one (5.70).
        hull.means = vertices @ hull.points
        return hull

    def _assign_groups(self, origin: Origin) -> np.ndarray:
        """Return each scenario's group, as a number from 0 with none skipped.

        The user's labels are those of the window's rows as they were given: before any sorting, and before
        any scenario model.
        """
        index = origin.window
        scenario_rows = origin.rows
        if origin.order is not None:
            index = index[origin.order.argsort()]
            scenario_rows = origin.order[scenario_rows]

        groups = self.groups
        if callable(groups):
            groups = call_user_function(groups, "The Mixture's groups function", index=index)
        if isinstance(groups, int | np.integer):
            return _consecutive_groups(len(scenario_rows), groups)

        row_groups = _number_labels(groups, index)
        # A scenario model may have left a group with no scenario, so they are numbered again.
        _, scenario_groups = np.unique(row_groups[scenario_rows], return_inverse=True)
        return scenario_groups


def _consecutive_groups(scenarios: int, groups: int | np.integer) -> np.ndarray:
    """Return each scenario's group, for runs of equal size. The first runs take one each of any remainder."""
    if groups > scenarios:
        raise InputError(f"{scenarios} rows cannot make {groups} groups. Use a longer window.")
    size, remainder = divmod(scenarios, groups)
    numbers = np.arange(groups)
    sizes = np.where(numbers < remainder, size + 1, size)
    return np.repeat(numbers, sizes)


def _number_labels(labels: object, index: pd.Index) -> np.ndarray:
    """Return a number for each row of `index`, which is the same for rows with the same label."""
    if not isinstance(labels, Collection):
        raise InputError(f"The Mixture's groups function returned {labels!r}. Return a label for each row.")
    row_labels = align_to_rows(labels, index) if isinstance(labels, pd.Series) else labels
    if len(row_labels) != len(index):
        raise InputError(
            f"Mixture has {len(row_labels)} labels for {len(index)} rows. "
            "Give one for each row, or a Series of labels by date."
        )

    numbers, _ = pd.Series(list(row_labels)).factorize()
    if numbers.min() < 0:  # pandas numbers a missing label -1
        raise InputError(f"Mixture has no label for the row {index[numbers.argmin()]}. Label every row.")
    return numbers
