"""Balls of scenario probabilities in a phi-divergence (section 3.2).

Around the nominal probabilities q, the ball (3.18) holds every p with

    sum_i q_i phi(p_i / q_i) <= radius.

`phi.py` has the formulas for each choice of phi.
"""

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import cvxpy as cp
import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.optimize import brentq

from drsr_zipline.console import guard_warning_filters
from drsr_zipline.errors import SolverError
from drsr_zipline.inputs.numbers import check_count
from drsr_zipline.risk.ambiguity.base import Ambiguity, RadiusRule, check_radius, describe_radius
from drsr_zipline.risk.ambiguity.phi import Phi, find_phi
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.returns_table import check_table_size
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Reweighting, Surface, Worst
from drsr_zipline.typing import Array, DivergenceKind

# The search for the worst case ends once a round moves the risk by no more than this. It converges
# quadratically, so the error that is left is far smaller.
_RISK_TOLERANCE = 1e-6
# A search that converges so needs few rounds. This only ends one that does not.
_MAX_ROUNDS = 100

# The solver's error is a large part of any probability below this.
_NOISY_PROBABILITY = 1e-7

# A solver's p is repaired by mixing in a share of q, which is sought by its logarithm. The least share,
# exp(-40), is below rounding, and only keeps each probability above 0, where phi may be infinite.
_LEAST_LOG_SHARE = -40.0
# Added to the root, since that may be off to either side by brentq's tolerance of 2e-12.
_LOG_SHARE_MARGIN = 1e-11


@dataclass(frozen=True)
class Divergence(Ambiguity):
    """The distributions on the same scenarios whose probabilities are within `radius` in a phi-divergence.

    Parameters
    ----------
    kind
        "kl", "burg", "j", "chi2", "modified_chi2", "hellinger" or "variation".
    radius
        A number, or a rule that chooses it. A row of probability 0 stays at 0 under "kl", "j" and
        "modified_chi2". The other four can move mass to it (3.18).
    cells, seed
        Compress the rows to at most this many Voronoi cells by seeded k-means (3.17). Each cell is one
        scenario at its centre. That thins the tails, and the certificate is about the compressed sample.
    """

    kind: DivergenceKind
    radius: float | RadiusRule
    _: KW_ONLY
    cells: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        find_phi(self.kind)  # raises if there is none
        object.__setattr__(self, "radius", check_radius(self.radius))
        check_count(self.seed, "seed", least=0)
        if self.cells is not None:
            check_count(self.cells, "cells")

    def describe(self) -> str:
        name = "KL" if self.kind == "kl" else self.kind
        return f"a {name} ball ({describe_radius(self.radius)})"

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        assert isinstance(self.radius, float)
        phi = find_phi(self.kind)

        # A row of probability 0 is left out, unless the ball can move mass to it.
        if phi.reaches_zero_rows and self.radius > 0:
            kept_rows = np.arange(len(sample.probabilities))
        else:
            kept_rows = np.flatnonzero(sample.probabilities > 0)
        points = sample.scaled[kept_rows]
        nominal = np.maximum(sample.probabilities[kept_rows], phi.least_mass)

        rows: np.ndarray | None = kept_rows
        if self.cells is not None and self.cells < len(kept_rows):
            points, nominal = _compress_to_cells(points, nominal, self.cells, self.seed)
            rows = None  # a cell's centre is no row of the window

        if self.radius == 0:
            return Reweighting(points, nominal, curve, rows)
        return DivergenceSurface(points, nominal, curve, rows, phi=phi, radius=self.radius)


def _compress_to_cells(points: Array, mass: Array, cells: int, seed: int) -> tuple[Array, Array]:
    """Cluster the points by k-means, and return the centre and the probability of each cell that has any."""
    distinct_points = len(np.unique(points, axis=0))
    cells = min(cells, distinct_points)
    check_table_size(len(points), cells, "cells")
    with guard_warning_filters():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        _, point_cells = kmeans2(points, cells, minit="++", rng=np.random.default_rng(seed))

    # The centres that k-means gives take no heed of the points' probabilities, so they are worked out here.
    is_member = point_cells == np.unique(point_cells)[:, None]  # occupied cells by points
    member_mass = np.where(is_member, mass, 0.0)
    cell_mass = member_mass.sum(axis=1)
    centres = member_mass @ points / cell_mass[:, None]
    return centres, cell_mass


class DivergenceSurface(Reweighting):
    """The risk over a divergence ball of a radius above 0."""

    fixed = False

    def __init__(
        self, points: Array, nominal: Array, curve: Curve, rows: np.ndarray | None, *, phi: Phi, radius: float
    ) -> None:
        super().__init__(points, nominal, curve, rows)
        self.phi = phi
        self.radius = radius
        self._log_steepness: float | None = None  # of the last worst case, to start the next search from
        self._last_answer: tuple[Array, Worst] | None = None  # the last losses, and their worst case

    def worst(self, losses: Array, near: float | None = None) -> Worst:
        if self._last_answer is not None:
            last_losses, last_worst = self._last_answer
            if np.array_equal(last_losses, losses):
                return last_worst

        # Alternate: the worst p for the cash t, then the t that this p needs. That converges quadratically,
        # and from below after the first round.
        t = self.curve.root(losses, self.nominal) if near is None else near
        for _ in range(_MAX_ROUNDS):
            values = self.curve.value(losses - t)
            tilt = self.phi.worst(values, self.nominal, self.radius, start=self._log_steepness)
            self._log_steepness = tilt.log_steepness
            previous_t = t
            t = self.curve.root(losses, tilt.cases[0])
            if abs(t - previous_t) <= _RISK_TOLERANCE:
                worst = Worst(t, tilt.cases, tilt.sensitivity)
                self._last_answer = (losses, worst)
                return worst
        raise SolverError("The worst case of the divergence ball could not be found. Use a smaller radius.")

    def acceptable(self, u: cp.Expression) -> tuple[list[cp.Constraint], Callable[[Array], Array]]:
        """Return the dual (3.19), in which phi* is the conjugate of phi, and a function that repairs a p:

        shift + radius k + sum_i q_i k phi*((u_i - shift) / k) <= 0,    k >= 0
        """
        shift = cp.Variable()  # the multiplier of sum(p) = 1
        k = cp.Variable(nonneg=True)  # the multiplier of the radius
        conjugate, cones = self.phi.conjugate(u - shift, k, self.nominal)
        worst_mean = shift + self.radius * k + conjugate
        return [worst_mean <= 0, *cones], lambda p: self._move_inside(p, u)

    def _move_inside(self, p: Array, u: cp.Expression) -> Array:
        """Return the solver's worst p for the losses u, mixed with just enough of q to lie in the ball."""
        q = self.nominal

        # Where both are tiny their ratio is noise, so those probabilities are worked out from u instead.
        is_noisy = (p < _NOISY_PROBABILITY) & (q < _NOISY_PROBABILITY)
        if is_noisy.any():
            tilt = self.phi.worst(np.asarray(u.value), q, self.radius, start=None)
            p = np.where(is_noisy, tilt.cases[0], p)
            p /= p.sum()

        def mixture(log_share: float) -> Array:
            """Return share * q + (1 - share) * p."""
            return np.exp(log_share) * q - np.expm1(log_share) * p

        def excess(log_share: float) -> float:
            """Return how far that mixture lies outside the ball."""
            return float(q @ self.phi.phi(mixture(log_share) / q)) - self.radius

        excess_of_p = excess(_LEAST_LOG_SHARE)
        if not np.isfinite(excess_of_p):
            return q
        if excess_of_p <= 0:
            return mixture(_LEAST_LOG_SHARE)
        log_share = brentq(excess, _LEAST_LOG_SHARE, 0) + _LOG_SHARE_MARGIN
        return mixture(min(log_share, 0))
