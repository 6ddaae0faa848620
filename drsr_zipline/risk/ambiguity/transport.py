"""The risk surface of a Kantorovich ball with no support (5.69)."""

import math

import cvxpy as cp
import numpy as np

from drsr_zipline.risk.curves import Pieces
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Law, Program, Regulariser, Reweighting, Worst, multiplier
from drsr_zipline.typing import Array

_DUAL_NORM: dict[float, float] = {1.0: math.inf, 2.0: 2.0, math.inf: 1.0}


class Transport(Reweighting):
    """The worst case adds radius * steepest slope * dual norm of the weights to the mean loss.

    A move d of a scenario changes its returns by `units * d` and costs the norm of d. The `faces` of a
    support, with each scenario's distance to them, are ignored by the risk but respected by the cuts.
    """

    curve: Pieces
    regulariser: Regulariser

    def __init__(
        self,
        sample: Sample,
        curve: Pieces,
        radius: float,
        norm: float,
        units: Array,
        faces: tuple[Array, Array] | None,
    ) -> None:
        super().__init__(sample.scaled, sample.probabilities, curve, np.arange(len(sample.returns)))
        self.radius, self.norm, self.units, self.faces = radius, norm, units, faces
        self.dual_norm = _DUAL_NORM[norm]
        self.regulariser = Regulariser(radius * curve.slopes[-1], units, self.dual_norm)
        # Under the l1 cost a box separates by asset.
        self.separable = faces is not None and norm == 1 and bool(((faces[0] != 0).sum(axis=1) == 1).all())

    def worst_for(self, x: Array, near: float | None = None) -> Worst:
        return Worst(
            self.curve.root(-(self.points @ x), self.nominal, self.regulariser(x)), self.nominal[None]
        )

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        if math.isinf(t := self.worst_for(x).value):
            return t, Cut(np.zeros(len(x)), -math.inf)
        w = -(self.points @ x) - t
        if not self.nominal @ (slopes := self.curve.slope(w)):  # at the edge of finite risk
            slopes = self.curve.slope(w + 1e-9)
        return t, self.cut_along(self.nominal, slopes, self.regulariser.direction(x))

    def cut_along(self, p: Array, slopes: Array, direction: Array) -> Cut:
        """The cut from tangent slopes, when the mass on the steepest piece moves against `direction`."""
        step = self.units * direction / max(float(np.linalg.norm(direction, self.norm)), 1)
        slopes, intercepts = self.curve.tangent(slopes)
        q = self.nominal * slopes
        moved = (
            self.radius * step
            if self.faces is None
            else (steep := self._steep(slopes)) @ self._moves(steep, step)
        )
        slope = (self.curve.slopes[-1] * moved - q @ self.points) / (total := q.sum())
        return Cut(slope, self.nominal @ intercepts / total, lambda: self._law(slopes, step))

    def _steep(self, slopes: Array) -> Array:
        """Each scenario's mass on the steepest piece."""
        a = self.curve.slopes
        return self.nominal * (np.maximum(slopes - a[-2], 0) / (a[-1] - a[-2]) if len(a) > 1 else 1)

    def _moves(self, steep: Array, step: Array) -> Array:
        """How far each scenario's steep mass goes against `step`, in proportion to its room."""
        far = 1e9 * self.radius
        normals, room = self.faces or (np.empty((0, len(step))), np.empty((len(steep), 0)))
        near = np.flatnonzero((speed := -normals @ step) > 0)
        reach = room[:, near] / speed[near]
        if self.separable:
            each = np.full((len(step), len(steep)), far)
            np.minimum.at(each, np.abs(normals[near]).argmax(axis=1), reach.T)
            reach = each.T
        else:
            reach = reach.min(axis=1, initial=far, keepdims=True)
        return reach * (step * self.radius / np.maximum(steep @ reach, self.radius))

    def _law(self, slopes: Array, step: Array) -> Law | None:
        if (steep := self._steep(slopes)).sum() < 1e-7:
            return None  # the supremum needs ever less mass ever further out
        points = self.points - self._moves(steep, step)
        mass = np.concatenate([self.nominal - steep, steep])
        return Law(np.vstack([self.points, points]), mass, np.tile(np.arange(len(steep)), 2))

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        u, constraints, read = self.scenario_losses(self.scenario_returns(x), t)
        exposure = cp.Variable(x.size)
        link = exposure == self.regulariser.weight * cp.multiply(self.units, x)
        limit = self.nominal @ u + cp.norm(exposure, self.dual_norm) <= 0  # type: ignore[arg-type]

        def cut() -> Cut:
            return self.cut_along(self.nominal, read()[1], -link.dual_value / (multiplier(limit) + 1e-300))

        return Program([*constraints, link, limit], cut)
