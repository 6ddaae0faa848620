"""Choose the radius by how its portfolios do on rows that they have not seen."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np

from drsr_zipline.console import progress
from drsr_zipline.errors import InfiniteRiskError, InputError
from drsr_zipline.inputs.numbers import check_count, check_floats, check_number
from drsr_zipline.optimize.constraints.base import Constraint, Setting
from drsr_zipline.optimize.formulation import WarmStart, certify, formulate, initial_guess
from drsr_zipline.optimize.measure import Measure
from drsr_zipline.optimize.objectives import LeastRisk
from drsr_zipline.optimize.scenarios.base import ScenarioModel, apply_scenario_models, realised_outcomes
from drsr_zipline.optimize.solver.feasibility import SolveOptions, prove
from drsr_zipline.optimize.weights import read_holdings
from drsr_zipline.risk.ambiguity.base import RadiusRule, RiskLike
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.shortfall import ShortfallRisk
from drsr_zipline.typing import Array
from drsr_zipline.warning import ignore_warnings

_PAPER_GRID = (
    0.0,
    *(step / 1000 for step in range(5, 10)),
    *(step / 100 for step in range(1, 10)),
    *(step / 10 for step in range(1, 10)),
)
_PLAIN_RETURN = Measure()
_FOLD_GAP = 1e-4  # to which a fold is solved: its portfolio is only scored, and the score is far noisier
_TIE = 1e-7  # between two scores, in volatilities


@dataclass(frozen=True)
class CrossValidated(RadiusRule):
    """The radius whose least-risk portfolios have the least realised shortfall risk out of sample.

    The held-out returns of all folds are scored together, and a tie goes to the smaller radius. Folds keep
    the optimizer's constraints, but start from cash and relax a limit that their rows cannot meet.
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
        check_count(self.folds, "folds", least=2)
        check_count(self.every, "every")
        if self.holdout is not None:
            check_number(self.holdout, "holdout", least=0, most=1, strict=True)
        if isinstance(self.grid, int | np.integer):
            check_count(self.grid, "grid", least=2)
        elif not isinstance(self.grid, str):
            object.__setattr__(self, "grid", _sorted_radii(self.grid))
        elif self.grid != "paper":
            raise InputError(f'grid must be a count, a list of radii or "paper", not {self.grid!r}.')

    def describe(self) -> str:
        return "cross-validated radius"

    def choose(
        self,
        risk: RiskLike,
        sample: Sample,
        constraints: Sequence[Constraint] = (),
        fast: bool = True,
        steps: Sequence[ScenarioModel] = (),
        measure: Measure = _PLAIN_RETURN,
    ) -> float:
        """Return the best radius of the grid, for an optimizer with these constraints and scenario models."""
        window = sample.oldest_first()
        kept_constraints = [constraint for constraint in constraints if constraint.in_folds]
        with ignore_warnings():  # those of a fold are not about the user's solve
            radii = self._radii(risk, realised_outcomes(steps, window))
            plain_risk = ShortfallRisk(risk.loss, risk.level, risk.ambiguity)
            risks = [plain_risk.with_radius(radius) for radius in radii]
            blocks = self._held_out_blocks(len(window.returns))
            folds = _Folds(
                window, blocks, kept_constraints, scenario_models=steps, measure=measure, fast=fast
            )
            scores = folds.score(folds.fit(risks), risk)
        is_best = scores <= scores.min() + _TIE
        return float(radii[is_best.argmax()])

    def _radii(self, risk: RiskLike, sample: Sample) -> Array:
        """Return the radii to try, smallest first."""
        if isinstance(self.grid, int | np.integer):
            smallest, largest = risk.ambiguity.useful_radii(sample)
            return np.geomspace(smallest, largest, self.grid)
        return np.array(_PAPER_GRID if isinstance(self.grid, str) else self.grid)

    def _held_out_blocks(self, row_count: int) -> list[np.ndarray]:
        """Return the positions of the rows that each fold holds out."""
        fewest_rows = 2 * self.folds if self.holdout is None else 4
        if row_count < fewest_rows:
            raise InputError(
                f"Cross-validation needs at least {fewest_rows} rows, not {row_count}. Use a longer window."
            )
        if self.holdout is None:
            return np.array_split(np.arange(row_count), self.folds)
        held_out = max(round(self.holdout * row_count), 1)
        held_out = min(held_out, row_count - 2)  # two rows are left to train on
        return [np.arange(row_count - held_out, row_count)]


def _sorted_radii(grid: Sequence[float]) -> tuple[float, ...]:
    """Check a user's list of radii, and return each once, smallest first."""
    radii = check_floats(grid, "grid")
    if radii.ndim != 1 or not radii.size or radii.min() < 0 or np.isinf(radii).any():
        raise InputError(f"grid must be a count, or a list of radii of at least 0, not {grid!r}.")
    return tuple(np.unique(radii).tolist())


class _Folds(NamedTuple):
    """A window, the block of its rows that each fold holds out, and the model that is fitted to the rest."""

    window: Sample
    blocks: list[np.ndarray]
    constraints: Sequence[Constraint]
    scenario_models: Sequence[ScenarioModel]
    measure: Measure
    fast: bool

    def fit(self, risks: Sequence[ShortfallRisk]) -> Array:
        """Return the least-risk weights, by fold, risk and asset. The risks' radii must rise.

        The result stops short of any radius whose worst case is infinite in some fold.
        """
        all_rows = np.arange(len(self.window.returns))
        weights = np.empty((len(self.blocks), len(risks), len(self.window.assets)))
        # Each solve starts from that of the next smaller radius, and a fold's first from the last fold's.
        smallest_radius_start = None
        for fold, block in enumerate(progress(self.blocks, "Choosing the radius", "folds")):
            training = apply_scenario_models(
                self.scenario_models, self.window.rows(np.delete(all_rows, block))
            )
            start = smallest_radius_start
            for position, risk in enumerate(risks):
                try:
                    start = _fit(risk, training, self, start)
                except InfiniteRiskError:
                    if position == 0:
                        raise
                    risks = risks[:position]  # every larger ball's worst case is infinite too
                    break
                weights[fold, position] = start.x
                if position == 0:
                    smallest_radius_start = start
        return weights[:, : len(risks)]

    def score(self, weights: Array, risk: RiskLike) -> Array:
        """Return for each radius the shortfall risk that its weights realised, on all the held-out rows."""
        losses = []
        probabilities = []
        for block, fold_weights in zip(self.blocks, weights, strict=True):
            held_out = realised_outcomes(self.scenario_models, self.window.rows(block))
            losses.append(-self.measure.returns(held_out, fold_weights))
            probabilities.append(self.window.probabilities[block].sum() * held_out.probabilities)
        mass = np.hstack(probabilities)
        mass = mass / mass.sum()

        scale = self.window.scale
        curve = risk.loss.curve(risk.level, scale)
        return np.array([curve.root(radius_losses / scale, mass) for radius_losses in np.hstack(losses)])


def _fit(risk: ShortfallRisk, training: Sample, folds: _Folds, start: WarmStart | None) -> WarmStart:
    """Find the portfolio of least risk on one fold's training rows."""
    all_cash = read_holdings(0.0, (), training)
    setting = Setting.of(risk, training, all_cash, folds.constraints, measure=folds.measure)
    problem = formulate(setting, folds.constraints, LeastRisk())
    options = SolveOptions(relax=True, fast=folds.fast, aim=_FOLD_GAP)
    proof = prove(problem, initial_guess(start, setting), options)
    return WarmStart.after(certify(proof, setting))
