"""Choose the radius by how its portfolios do on rows that they have not seen."""

from collections.abc import Hashable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from drsr_zipline.console import progress
from drsr_zipline.errors import InfiniteRiskError, InputError
from drsr_zipline.inputs.dates import dates_of
from drsr_zipline.inputs.numbers import check_count, check_floats, check_number
from drsr_zipline.optimize.constraints.base import Constraint, Setting
from drsr_zipline.optimize.formulation import WarmStart, certify, formulate, guess
from drsr_zipline.optimize.measure import Measure
from drsr_zipline.optimize.objectives import LeastRisk
from drsr_zipline.optimize.scenarios.base import ScenarioModel, model, outcomes
from drsr_zipline.optimize.solution import Solution
from drsr_zipline.optimize.solver.feasibility import SolveOptions, prove
from drsr_zipline.optimize.weights import read_holdings
from drsr_zipline.risk.ambiguity.base import RadiusRule, RiskLike
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Array
from drsr_zipline.warning import ignore_warnings

_PAPER = (0.0, *(step / size for size, first in ((1000, 5), (100, 1), (10, 1)) for step in range(first, 10)))
_PLAIN = Measure()
_SAME_ASSETS = 0.8  # the share of two windows' assets that both must have, for one radius to serve both
_MOST_CHOICES = 8  # that an optimizer keeps, each with a window, for sleeves that share it
_AIM = 1e-4  # a fold's portfolio is only scored, and the score is far noisier than this


@dataclass(frozen=True)
class CrossValidated(RadiusRule):
    """The radius whose least-risk portfolios have the least realised shortfall risk out of sample.

    The held-out returns of all folds are scored together, and a tie goes to the smaller radius. Folds keep
    the optimizer's constraints, but start from cash and relax a target that their rows cannot meet.
    Scenario models see a fold's training rows alone, and the held-out rows are scored as they happened.

    Parameters
    ----------
    grid
        A list of radii, "paper", or how many to spread in equal ratios over the useful range: 0.005 to 5
        times the window's volatility for a Kantorovich ball, 0.0001 to 1 for a divergence, which has no unit.
    folds
        The number of contiguous blocks of rows, each held out once.
    holdout
        Instead of folds, hold out this share of the rows at the end of the window.
    every
        An optimizer keeps the radius for this many solves before it chooses again. It chooses sooner once
        over a fifth of the assets differ from those that it chose on.
    """

    grid: int | Literal["paper"] | Sequence[float] = 25
    folds: int = 5
    _: KW_ONLY
    holdout: float | None = None
    every: int = 1

    def __post_init__(self) -> None:
        check_count(self.folds, "folds", 2)
        check_count(self.every, "every")
        if self.holdout is not None:
            check_number(self.holdout, "holdout", 0, 1, strict=True)
        if isinstance(self.grid, int | np.integer):
            check_count(self.grid, "grid", 2)
        elif isinstance(self.grid, str):
            if self.grid != "paper":
                raise InputError(f'grid must be a count, a list of radii or "paper", not {self.grid!r}.')
        else:
            radii = check_floats(self.grid, "grid")
            if radii.ndim != 1 or not radii.size or radii.min() < 0 or np.isinf(radii).any():
                raise InputError(
                    f"grid must be a count, or a list of radii of at least 0, not {self.grid!r}."
                )
            object.__setattr__(self, "grid", tuple(np.unique(radii).tolist()))

    def describe(self) -> str:
        return "cross-validated radius"

    def choose(
        self,
        risk: RiskLike,
        sample: Sample,
        constraints: Sequence[Constraint] = (),
        fast: bool = True,
        steps: Sequence[ScenarioModel] = (),
        measure: Measure = _PLAIN,
    ) -> float:
        sample = sample.oldest_first()
        with ignore_warnings():  # those of the folds are not about the user's solve
            return self._best_radius(risk, sample, constraints, fast, steps, measure)

    def _best_radius(
        self,
        risk: RiskLike,
        sample: Sample,
        constraints: Sequence[Constraint],
        fast: bool,
        steps: Sequence[ScenarioModel],
        measure: Measure,
    ) -> float:
        radii = self._radii(risk, outcomes(steps, sample))
        risks = [ShortfallRisk(risk.loss, risk.level, risk.ambiguity).with_radius(radius) for radius in radii]
        kept = [constraint for constraint in constraints if constraint.in_folds]
        blocks, rows = self._blocks(len(sample.returns)), np.arange(len(sample.returns))
        weights = np.empty((len(blocks), len(risks), len(sample.assets)))
        unseen = [outcomes(steps, sample.rows(block)) for block in blocks]
        first: WarmStart | None = None
        for fold, block in enumerate(progress(blocks, "Choosing the radius", "folds")):
            training, start = model(steps, sample.rows(np.delete(rows, block))), first
            for at, candidate in enumerate(risks):
                try:
                    start = WarmStart.after(_fit(candidate, training, kept, fast, start, measure))
                except InfiniteRiskError:  # so is every larger ball's: none of them is a candidate
                    if not at:
                        raise
                    risks, weights = risks[:at], weights[:, :at]
                    break
                weights[fold, at], first = start.x, first if at else start
        losses = np.hstack([-measure.returns(part, x) for x, part in zip(weights, unseen, strict=True)])
        shares = np.array([sample.probabilities[block].sum() for block in blocks])
        mass = np.hstack([share * part.probabilities for share, part in zip(shares, unseen, strict=True)])
        curve = risk.loss.curve(risk.level, sample.scale)
        scores = np.array([curve.root(row / sample.scale, mass / mass.sum()) for row in losses])
        return float(radii[(scores <= scores.min() + 1e-7).argmax()])

    def _radii(self, risk: RiskLike, sample: Sample) -> Array:
        if isinstance(self.grid, int | np.integer):
            return np.geomspace(*risk.ambiguity.useful_radii(sample), self.grid)
        return np.array(_PAPER if isinstance(self.grid, str) else self.grid)

    def _blocks(self, rows: int) -> list[np.ndarray]:
        if rows < (least := 2 * self.folds if self.holdout is None else 4):
            raise InputError(
                f"Cross-validation needs at least {least} rows, not {rows}. Use a longer window."
            )
        if self.holdout is None:
            return np.array_split(np.arange(rows), self.folds)
        return [np.arange(rows - min(max(round(self.holdout * rows), 1), rows - 2), rows)]


def _fit(
    risk: ShortfallRisk,
    rows: Sample,
    constraints: Sequence[Constraint],
    fast: bool,
    start: WarmStart | None,
    measure: Measure,
) -> Solution:
    setting = Setting.of(risk, rows, read_holdings(0.0, (), rows), constraints, measure)
    problem = formulate(setting, constraints, LeastRisk())
    return certify(prove(problem, guess(start, setting), SolveOptions(True, fast, _AIM)), setting)


class RadiusChoice(NamedTuple):
    """A radius that was chosen for `risk` on these `assets`. After the window `last`, it has `uses` left."""

    radius: float
    risk: ShortfallRisk
    last: Sample
    uses: int
    assets: frozenset[Hashable] = frozenset()

    def holds_for(self, risk: ShortfallRisk, sample: Sample) -> bool:
        """A radius is never carried back in time, since it may have seen what comes next."""
        if risk is not self.risk or not self.uses:
            return False
        if isinstance(sample.index, pd.RangeIndex) and sample.index[0] == 0:  # no dates: go by the values
            newest = self.last.returns[-1]
            return len(newest) == len(sample.assets) and bool((sample.returns == newest).all(axis=1).any())
        ours, theirs = (
            each.index if (dates := dates_of(each.index)) is None else dates for each in (sample, self.last)
        )
        try:
            return bool(ours.max() >= theirs.max())
        except TypeError:
            return False


def choice_for(
    choices: Sequence[RadiusChoice], window: Sample
) -> tuple[RadiusChoice | None, list[RadiusChoice]]:
    """Return the choice that was made on about this window's assets, if any, and the others worth keeping."""
    assets = frozenset(window.assets)
    found = None
    for choice in choices:
        if len(assets & choice.assets) >= _SAME_ASSETS * max(len(assets), len(choice.assets)):
            found = choice
            break
    others = [choice for choice in choices if choice is not found and choice.uses]
    return found, others[: _MOST_CHOICES - 1]
