"""Balls of scenario probabilities in a phi-divergence (section 3.2)."""

import warnings
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass

import cvxpy as cp
import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.optimize import brentq

from drsr_zipline.console import filters
from drsr_zipline.errors import InputError, SolverError
from drsr_zipline.inputs.numbers import check_count
from drsr_zipline.risk.ambiguity.base import Ambiguity, RadiusRule, checked_radius, describe_radius
from drsr_zipline.risk.ambiguity.phi import KINDS, Phi
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.sample import Sample, check_size
from drsr_zipline.risk.surface import Reweighting, Surface, Worst
from drsr_zipline.typing import Array, DivergenceKind


@dataclass(frozen=True)
class Divergence(Ambiguity):
    """The scenarios stay, and their probabilities move by at most `radius` in a phi-divergence.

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
        if not isinstance(self.kind, str) or self.kind not in KINDS:
            raise InputError(f"Unknown divergence {self.kind!r}. Choose one of {', '.join(KINDS)}.")
        object.__setattr__(self, "radius", checked_radius(self.radius))
        check_count(self.seed, "seed", 0)
        if self.cells is not None:
            check_count(self.cells, "cells")

    def describe(self) -> str:
        return f"a {'KL' if self.kind == 'kl' else self.kind} ball ({describe_radius(self.radius)})"

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        assert isinstance(self.radius, float)
        phi, mass = KINDS[self.kind], sample.probabilities
        kept = np.flatnonzero((mass > 0) | (phi.reaches_zero_rows and self.radius > 0))
        points, nominal = sample.scaled[kept], np.maximum(mass[kept], phi.least_mass)
        rows: np.ndarray | None = kept
        if self.cells is not None and self.cells < len(kept):
            (points, nominal), rows = _compress(points, nominal, self.cells, self.seed), None
        if self.radius == 0:
            return Reweighting(points, nominal, curve, rows)
        return DivergenceBall(points, nominal, curve, rows, phi, self.radius)


def _compress(points: Array, mass: Array, cells: int, seed: int) -> tuple[Array, Array]:
    """The centres and probabilities of the cells that hold a row."""
    cells = min(cells, len(np.unique(points, axis=0)))
    check_size(len(points), cells, "cells")
    with filters():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        labels = kmeans2(points, cells, minit="++", rng=np.random.default_rng(seed))[1]
    shares = (labels == np.unique(labels)[:, None]) * mass
    total = shares.sum(axis=1)
    return shares @ points / total[:, None], total


class DivergenceBall(Reweighting):
    """The risk surface of a divergence ball."""

    fixed = False

    def __init__(
        self, points: Array, nominal: Array, curve: Curve, rows: np.ndarray | None, phi: Phi, radius: float
    ) -> None:
        super().__init__(points, nominal, curve, rows)
        self.phi, self.radius = phi, radius
        self._steepness: float | None = None  # of the last worst case, to start the next from
        self._last: tuple[Array, Worst] | None = None

    def worst(self, losses: Array, near: float | None = None) -> Worst:
        # The worst p for t, then the root t for p. That converges quadratically, from below after one round.
        if self._last is not None and np.array_equal(self._last[0], losses):
            return self._last[1]
        t = near if near is not None else self.curve.root(losses, self.nominal)
        for _ in range(100):
            cases, sensitivity, self._steepness = self.phi.worst(
                self.curve.value(losses - t), self.nominal, self.radius, self._steepness
            )
            before, t = t, self.curve.root(losses, cases[0])
            if abs(t - before) <= 1e-6:
                self._last = losses, Worst(t, cases, sensitivity)
                return self._last[1]
        raise SolverError("The worst case of the divergence ball could not be found. Use a smaller radius.")

    def acceptable(self, u: cp.Expression) -> tuple[list[cp.Constraint], Callable[[Array], Array]]:
        shift, dual = cp.Variable(), cp.Variable(nonneg=True)
        total, cones = self.phi.conjugate(u - shift, dual, self.nominal)
        return [shift + self.radius * dual + total <= 0, *cones], lambda p: self._inside(p, u)

    def _inside(self, p: Array, u: cp.Expression) -> Array:
        """The solver's p for the losses u, moved toward the nominal probabilities until it is in the ball."""
        q = self.nominal
        if (dust := (p < 1e-7) & (q < 1e-7)).any():  # their ratio is noise, so work these out from u
            p = np.where(dust, self.phi.worst(np.asarray(u.value), q, self.radius, None).cases[0], p)
            p /= p.sum()

        def moved(log_share: float) -> Array:
            return np.exp(log_share) * q - np.expm1(log_share) * p

        def excess(log_share: float) -> float:
            return float(q @ self.phi.phi(moved(log_share) / q)) - self.radius

        if not np.isfinite(start := excess(-40)):
            return q
        return moved(-40.0 if start <= 0 else min(brentq(excess, -40, 0) + 1e-11, 0))
