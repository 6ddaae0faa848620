"""Distributions known only by their mean and covariance (section 3.1)."""

import math
from dataclasses import KW_ONLY, dataclass

import cvxpy as cp
import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from drsr_zipline.errors import InputError, SolverError
from drsr_zipline.inputs.by_ticker import by_asset, check_tickers, spelling
from drsr_zipline.inputs.numbers import check_floats, check_number
from drsr_zipline.risk.ambiguity.base import Ambiguity, needs_pieces
from drsr_zipline.risk.clarabel import attempts
from drsr_zipline.risk.curves import Curve, Pieces
from drsr_zipline.risk.polytope import Polytope
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Law, Program, Surface, Term, multiplier
from drsr_zipline.typing import Array, ByAsset, Returns
from drsr_zipline.warning import warn
from drsr_zipline.wording import listing


@dataclass(frozen=True)
class Moments(Ambiguity):
    """The Delage-Ye set (3.11). The defaults give exact moments (5.67).

    Parameters
    ----------
    gamma1
        The mean m may move as far as (m - mean)' covariance^-1 (m - mean) <= gamma1.
    gamma2
        The second moment about `mean` is at most gamma2 times `covariance`.
    mean, covariance
        By default the window's, dividing by N. The covariance may be singular.
    """

    gamma1: float = 0.0
    gamma2: float = 1.0
    _: KW_ONLY
    mean: ByAsset | None = None
    covariance: Returns | None = None

    def __post_init__(self) -> None:
        check_number(self.gamma1, "gamma1", 0)
        check_number(self.gamma2, "gamma2", 0, strict=True)

    def describe(self) -> str:
        return "distributions with a given mean and covariance"

    @property
    def moves_rows(self) -> bool:
        return True

    def check(self, curve: Curve) -> None:
        needs_pieces(
            curve,
            "The worst case over a moment set is infinite for the exponential loss and for powers above 2, "
            "and has no exact program here for other smooth losses.",
        )

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        mean = sample.mean
        if sample.anchored and not (self.mean is None and self.covariance is None):
            raise InputError(
                "A benchmark given as returns needs the window's own moments. Give the benchmark as weights, "
                "or leave out the mean and covariance."
            )
        if self.mean is not None:
            mean = by_asset(self.mean, sample.assets, "Moments mean", absent=sample.absent)
            sample.check_means(mean, "Moments")
        if not np.isfinite(mean).all():
            raise InputError("Moments mean must be finite.")
        factor = self._factor(sample) / sample.scale
        return MomentSet(mean / sample.scale, factor, needs_pieces(curve, ""), self.gamma1, self.gamma2)

    def _factor(self, sample: Sample) -> Array:
        """F with F'F the covariance."""
        if self.covariance is None:
            centred = np.sqrt(sample.probabilities)[:, None] * (sample.returns - sample.mean)
            return np.asarray(np.linalg.qr(centred, mode="r"))
        given = self.covariance
        if isinstance(given, pd.DataFrame):
            spell = spelling(sample.known)
            given = given.rename(index=spell, columns=spell)
            check_tickers(given.columns, sample.assets, "Moments covariance", sample.absent)
            if missing := [
                asset for asset in sample.assets if asset not in given or asset not in given.index
            ]:
                raise InputError(f"Moments covariance needs a row and a column for {listing(missing)}.")
            given = given.loc[sample.assets, sample.assets]
        matrix, size = check_floats(given, "Moments covariance"), len(sample.assets)
        if matrix.shape != (size, size) or not np.isfinite(matrix).all():
            raise InputError(
                f"Moments covariance must be a finite {size} by {size} matrix, not {matrix.shape}."
            )
        values, vectors = np.linalg.eigh(matrix)
        if max(np.abs(matrix - matrix.T).max(), -values[0]) > 1e-9 * values[-1]:
            raise InputError(
                "Moments covariance must be symmetric, with no negative eigenvalue. Repair it first."
            )
        moving = sample.volatility >= sample.scale
        if moving.any() and len(sample.returns) >= 20:
            ratio = np.median(matrix.diagonal()[moving] / sample.volatility[moving] ** 2)
            if not 1 / 15 < ratio < 8:
                warn(
                    "covariance",
                    f"The covariance given to Moments is {ratio:.3g} times the window's. It must be that of "
                    "one row's returns, as fractions: divide an annual one by the rows in a year.",
                )
        return np.sqrt(np.maximum(values, 0))[:, None] * vectors.T


class MomentSet(Surface):
    """The loss sees only the portfolio's mean and deviation, so the SDP (3.13) is a small cone program."""

    def __init__(self, mean: Array, factor: Array, curve: Pieces, gamma1: float, gamma2: float) -> None:
        self.means, self.factor, self.curve = mean[None], factor, curve
        self.gamma1, self.gamma2 = gamma1, gamma2

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        exposure = self.factor @ x
        deviation, t = float(np.linalg.norm(exposure)), cp.Variable()
        if len(self.curve.slopes) == 2:  # a worst case has two atoms, so only their masses are unknown
            cut = self._cut(self._two_masses(deviation), exposure / (deviation or 1))
            return cut(x), cut
        constraints, lines = self._limits(cp.Constant(deviation), t)
        for solved in attempts(cp.Problem(cp.Minimize(t), [*constraints, lines])):
            if solved:
                cut = self._cut(multiplier(lines), exposure / (deviation or 1))
                value = float(t.value - self.means[0] @ x)  # type: ignore[operator]
                if abs(value - cut(x)) <= 1e-7 * (1 + abs(value)):  # the dual and a worst case agree
                    return max(value, cut(x)), cut
        raise SolverError("The worst case of the moment set could not be proven. Use a less steep loss.")

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        deviation, exposure = cp.Variable(), cp.Variable(len(self.factor))
        link, cone = exposure == self.factor @ x, cp.norm(exposure) <= deviation
        constraints, lines = self._limits(deviation, t + self.means[0] @ x)

        def cut() -> Cut:
            mass = multiplier(lines)
            return self._cut(mass, -link.dual_value / (mass @ self.curve.slopes + 1e-300), capped=True)

        return Program([link, cone, lines, *constraints], cut)

    @property
    def writable(self) -> bool:
        return True

    def write(self, polytope: Polytope) -> Term:
        """The program of `_limits`."""
        a, b, count = self.curve.slopes, self.curve.intercepts, len(self.curve.slopes)
        deviation, subgradient = polytope.add_length(polytope.weights, self.factor)
        if count == 2 and not b.any():  # a coherent risk is the mean loss plus a multiple of the deviation
            worst = self._two_masses(1.0)
            value = np.append(-self.means[0], self._atoms(worst)[1])
            return Term(
                np.append(polytope.weights, deviation),
                value,
                lambda duals: self._cut(worst, subgradient(duals), capped=True),
            )
        (t, y0, y2), (y1,) = polytope.add_variables(np.zeros(3), free=True), polytope.add_variables(0.0)
        z, ones, size = polytope.add_variables(np.zeros(count), free=True), np.ones(count), np.maximum(a, 1)
        shifted = polytope.define(np.append(polytope.weights, t), np.append(self.means[0], 1))
        pair = np.column_stack([z, np.full(count, y2)])
        index = np.hstack([pair, np.tile([deviation, y1], (count, 1)), pair])
        value = np.column_stack([ones, ones, a / size, -1 / size, ones, -ones])
        polytope.add_cones(index.reshape(-1, 2), value.reshape(-1, 2), 3)
        polytope.add_rows(
            np.array([y0, y1, y2]), np.array([[1, math.sqrt(self.gamma1), self.gamma2]]), np.zeros(1)
        )
        index = np.column_stack([np.tile([y0, shifted], (count, 1)), z])
        lines = polytope.add_rows(index, np.column_stack([-ones, -a, size**2]), -b)

        def cut(multipliers: Array) -> Cut:
            mass = np.maximum(multipliers[lines], 1e-300)
            return self._cut(mass, subgradient(multipliers) / (mass @ a), capped=True)

        return Term.variable(t, cut)

    def _limits(
        self, deviation: cp.Expression, t: cp.Expression
    ) -> tuple[list[cp.Constraint], cp.Constraint]:
        """A parabola y0 + y1 z + y2 z^2 over every piece, with a worst mean of at most 0."""
        a, b = self.curve.slopes, self.curve.intercepts
        y0, y1, y2, z = cp.Variable(), cp.Variable(), cp.Variable(), cp.Variable(len(a))
        # Dividing each cone by the size of its slope keeps steep pieces from swamping the flat ones.
        size = np.maximum(a, 1)
        cone = cp.SOC(z + y2, cp.vstack([cp.multiply(1 / size, a * deviation - y1), z - y2]))
        limit = y0 + self.gamma2 * y2 + math.sqrt(self.gamma1) * cp.abs(y1) <= 0
        return [cone, limit], y0 >= b - a * t + cp.multiply(size**2, z)

    def _two_masses(self, deviation: float) -> Array:
        def masses(angle: float) -> Array:
            return np.array([math.cos(angle), math.sin(angle)]) ** 2

        def lightness(angle: float) -> float:
            _, steepness, offset = self._atoms(masses(angle))
            return -(steepness * deviation + offset)

        found = minimize_scalar(lightness, bounds=(0, math.pi / 2), options={"xatol": 1e-13})
        if not found.success:
            raise SolverError("The worst case of the moment set could not be found. Use a less steep loss.")
        return masses(found.x)

    def _atoms(self, mass: Array) -> tuple[Array, float, float]:
        """Where each piece's mass does most harm, in deviations, and the risk's slope and offset."""
        a = self.curve.slopes
        average = float(mass @ a)
        spread = math.sqrt(mass @ np.square(a - average))
        shift = min(math.sqrt(self.gamma1), math.sqrt(self.gamma2) * average / math.hypot(average, spread))
        atoms = shift + math.sqrt(max(self.gamma2 - shift**2, 0)) * (a - average) / max(spread, 1e-12)
        return atoms, float((mass * a) @ atoms / average), float(mass @ self.curve.intercepts / average)

    def _cut(self, mass: Array, direction: Array, capped: bool = False) -> Cut:
        """The cut from a mass on each piece, placed as badly as the moments allow along `direction`.

        If `capped`, the cut is no steeper than `direction` is long: at a riskless portfolio it has a choice.
        """
        atoms, steepness, offset = self._atoms(mass := mass / mass.sum())
        length = max(float(np.linalg.norm(direction)), steepness if capped else 1, 1e-300)
        step = direction @ self.factor / length
        return Cut(
            steepness * step - self.means[0], offset, lambda: Law(self.means - np.outer(atoms, step), mass)
        )
