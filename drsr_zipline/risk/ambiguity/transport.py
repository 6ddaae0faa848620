"""The risk surface of a Kantorovich ball with no support (5.69).

With nothing to stop it, the worst case spends the whole radius on mass that lies on the steepest piece of the
loss, and moves that straight against the portfolio. So the worst expected loss is

    sum_i q_i f(-r_i'x - t) + radius * steepest slope * ||units * x||_*

where ||.||_* is the dual of the norm in which moves are measured.
"""

import math

import cvxpy as cp
import numpy as np

from drsr_zipline.risk.ambiguity.support import Faces
from drsr_zipline.risk.curves import Pieces
from drsr_zipline.risk.numerics import TINY
from drsr_zipline.risk.regulariser import Regulariser
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Cut, Law, Program, Reweighting, Worst, multiplier
from drsr_zipline.typing import Array

# The room, in radii, of a scenario that no face stops. It is finite so that a move can be shared out in
# proportion to room.
OPEN_ROOM = 1e9

_DUAL_NORM: dict[float, float] = {1.0: math.inf, 2.0: 2.0, math.inf: 1.0}

# A step that takes a scenario from a kink, where rounding may leave it on either side, to the steeper piece.
_PAST_KINK = 1e-9

# With less mass than this on the steepest piece, no distribution is said to attain the worst case.
_LEAST_STEEP_MASS = 1e-7


class Transport(Reweighting):
    """The risk over a Kantorovich ball: that of the sample, with a regulariser.

    A move d of a scenario changes its returns by `units * d` and costs the `norm` of d. The `faces` of a
    support are ignored by the risk but respected by the cuts. So this surface lies above that of the ball
    with the support, and its cuts lie below.
    """

    curve: Pieces
    regulariser: Regulariser

    def __init__(
        self, sample: Sample, curve: Pieces, *, radius: float, norm: float, units: Array, faces: Faces | None
    ) -> None:
        super().__init__(sample.scaled, sample.probabilities, curve, rows=np.arange(len(sample.returns)))
        self.radius = radius
        self.norm = norm
        self.dual_norm = _DUAL_NORM[norm]
        self.units = units
        self.faces = faces
        self.regulariser = Regulariser(weight=radius * curve.slopes[-1], units=units, order=self.dual_norm)
        # In a box and under the l1 norm, each asset moves, and pays for its move, apart from the others.
        self.is_separable = faces is not None and norm == 1 and _is_box(faces)

    def worst_for(self, x: Array, near: float | None = None) -> Worst:
        losses = -(self.points @ x)
        risk = self.curve.root(losses, self.nominal, extra=self.regulariser(x))
        return Worst(risk, self.nominal[None])

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        t = self.worst_for(x).value
        if math.isinf(t):
            return t, vacuous_cut(len(x))

        w = -(self.points @ x) - t
        slopes = self.curve.slope(w)
        if self.nominal @ slopes == 0:
            # At the edge of finite risk every scenario is on the flat piece, and the worst is at its end.
            # A cut divides by the mean slope, so that one takes the slope on the other side.
            slopes = self.curve.slope(w + _PAST_KINK)
        return t, self.cut_along(self.nominal, slopes, self.regulariser.direction(x))

    def cut_along(self, p: Array, slopes: Array, direction: Array) -> Cut:
        """Return the cut from tangent slopes, when the mass on the steepest piece moves against `direction`.

        It is `Reweighting.cut` for the moved scenarios. `p` is not used, as no probability changes.
        """
        # A solver's direction may be slightly longer than 1, and would then overspend the radius.
        length = max(float(np.linalg.norm(direction, self.norm)), 1)
        step = self.units * direction / length
        slopes, intercepts = self.curve.tangent(slopes)

        if self.faces is None:
            mean_move = self.radius * step
        else:
            steep_mass = self._steep_mass(slopes)
            mean_move = steep_mass @ self._moves(steep_mass, step)

        weighted_slopes = self.nominal * slopes
        mean_slope = weighted_slopes.sum()
        return Cut(
            slope=(self.curve.slopes[-1] * mean_move - weighted_slopes @ self.points) / mean_slope,
            offset=self.nominal @ intercepts / mean_slope,
            law=lambda: self._law(slopes, step),
        )

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        """Return these constraints, in the further variables w, u and exposure:

        w_i = -r_i'x - t,  u_i >= f(w_i)
        exposure = radius * steepest slope * units * x
        q'u + ||exposure||_* <= 0
        """
        u, loss_constraints, read_multipliers = self.scenario_losses(self.scenario_returns(x), t)
        # The exposure has a variable of its own, so that the multiplier of its link gives the direction.
        exposure = cp.Variable(x.size)
        link = exposure == self.regulariser.weight * cp.multiply(self.units, x)
        acceptable = self.nominal @ u + cp.norm(exposure, self.dual_norm) <= 0  # type: ignore[arg-type]

        def read_cut() -> Cut:
            _, slopes = read_multipliers()
            direction = -link.dual_value / (multiplier(acceptable) + TINY)
            return self.cut_along(self.nominal, slopes, direction)

        return Program([*loss_constraints, link, acceptable], read_cut)

    def _steep_mass(self, slopes: Array) -> Array:
        """Return how much of each scenario's probability lies on the steepest piece.

        A scenario at the last kink may have any slope between those of the last two pieces, and is split
        between them in that proportion.
        """
        if len(self.curve.slopes) == 1:
            return self.nominal
        second_steepest, steepest = self.curve.slopes[-2:]
        share = np.maximum(slopes - second_steepest, 0) / (steepest - second_steepest)
        return self.nominal * share

    def _moves(self, steep_mass: Array, step: Array) -> Array:
        """Return how far each scenario's steep mass goes against `step`, as scenarios by assets.

        Each goes the same share of the way to the support's edge: all of it, or as much as the radius allows.
        """
        reach = self._reach(step)
        return reach * (step * self.radius / np.maximum(steep_mass @ reach, self.radius))

    def _reach(self, step: Array) -> Array:
        """Return how many steps backward each scenario can take before it meets a face.

        There is a column for each asset if they move apart from each other, and otherwise a single one.
        """
        scenarios = len(self.points)
        open_room = OPEN_ROOM * self.radius
        if self.faces is None:
            return np.full((scenarios, 1), open_room)

        normals, room = self.faces
        speed = -normals @ step  # at which each face comes nearer
        faces_ahead = np.flatnonzero(speed > 0)
        steps_to_face = room[:, faces_ahead] / speed[faces_ahead]
        if not self.is_separable:
            return steps_to_face.min(axis=1, initial=open_room, keepdims=True)

        face_assets = np.abs(normals[faces_ahead]).argmax(axis=1)
        reach_by_asset = np.full((len(step), scenarios), open_room)
        np.minimum.at(reach_by_asset, face_assets, steps_to_face.T)
        return reach_by_asset.T

    def _law(self, slopes: Array, step: Array) -> Law | None:
        """Return the distribution behind a cut. Each scenario is in it twice: where it was, and moved."""
        steep_mass = self._steep_mass(slopes)
        if steep_mass.sum() < _LEAST_STEEP_MASS:
            return None  # the supremum needs ever less mass ever further out
        moved_points = self.points - self._moves(steep_mass, step)
        return Law(
            points=np.vstack([self.points, moved_points]),
            probabilities=np.concatenate([self.nominal - steep_mass, steep_mass]),
            rows=np.tile(np.arange(len(steep_mass)), 2),
        )


def vacuous_cut(assets: int) -> Cut:
    """Return the cut that bounds nothing, to go with a risk that is infinite."""
    return Cut(slope=np.zeros(assets), offset=-math.inf)


def _is_box(faces: Faces) -> bool:
    """Tell whether each face limits a single asset."""
    assets_in_face = np.count_nonzero(faces.normals, axis=1)
    return bool((assets_in_face == 1).all())
