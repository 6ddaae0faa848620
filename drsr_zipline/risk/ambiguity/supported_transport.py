"""The risk surface of a Kantorovich ball with a support (3.40).

Scenario i may move by d only if N d <= room_i, where the rows of N are the faces' normals. The cash t is then
enough just when there are a price of transport, losses u, and multipliers g_ij >= 0 of the faces, with

    radius * price + q'u <= 0
    u_i >= a_j w_i + b_j + room_i'g_ij          for each scenario i and piece j, where w_i = -r_i'x - t
    ||N'g_ij + a_j units * x||_* <= price       likewise, in the dual norm

The dual of that is a transport plan. It has the `mass` of each scenario that ends on each piece of the loss,
and its `flows`, which are that mass times its move.

A solver gives both only roughly. But any g >= 0 gives an upper bound on the risk, and any plan that is
repaired to be feasible gives a cut. A value is returned only when those two agree.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from drsr_zipline.errors import InputError, SolverError
from drsr_zipline.risk.ambiguity.transport import OPEN_ROOM, Transport, vacuous_cut
from drsr_zipline.risk.clarabel import try_settings
from drsr_zipline.risk.numerics import DUST, MAX_ROOT_STEPS, ROOT_TOLERANCE, TINY
from drsr_zipline.risk.surface import Cut, Law, Program, Surface, multiplier
from drsr_zipline.typing import Array

# The program grows as scenarios * pieces * (faces + assets). This guards memory, not time.
_MAX_VARIABLES = 2_000_000

# Gaps between the upper bound and the cut, in units of the window's volatility.
_NO_GAP = 1e-10  # only rounding, so the support does not bind
_GOOD_GAP = 2e-7  # a fifth of the gap at which a solve stops, and not worth more work
_LARGEST_GAP = 5e-6  # above this a solve is refused too

# Exposures that a solver meant to be equal may differ by this much.
_TIE_TOLERANCE = 1e-8

# A flow may cross a face by this much, so that one along a face is not cut back for its rounding.
_FLOW_TOLERANCE = 1e-12
# The same for a move in the distribution that is reported.
_MOVE_TOLERANCE = 1e-10

# Less mass than this is the solver's stand-in for 0, and is left out of that distribution.
_LEAST_MASS = 1e-10
# If the mass that is left out carries more flow than this in all, no distribution attains the worst case.
_MOST_OMITTED_FLOW = 1e-6


class _SolvedProgram(NamedTuple):
    """What a solve of the program leaves: the multipliers g for each piece, and the cut from its plan."""

    face_multipliers: list[Array]
    cut: Cut


class SupportedTransport(Surface):
    """The risk over a Kantorovich ball whose scenarios cannot leave a polyhedron.

    `ball` is the same ball with a risk that ignores the support.
    """

    def __init__(self, ball: Transport) -> None:
        assert ball.faces is not None
        self.ball = ball
        self.means = ball.means
        self.normals = ball.faces.normals * ball.units  # N, which applies to a move and not to returns
        self.room = ball.faces.room
        self._last_solved: _SolvedProgram | None = None

    def shortcut(self) -> Surface:
        return self.ball

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        # Three cheap pairs of bounds come before a solve. The first is exact if the support does not bind.
        upper, cut = self.ball.evaluate(x)
        if upper - cut(x) <= _NO_GAP:
            return upper, cut

        shared_cut = self._cut_shared_among_ties(x, upper)
        if shared_cut is not None and upper - shared_cut(x) <= _GOOD_GAP:
            return upper, shared_cut

        # If x has just come from an optimizer's program, the multipliers of that solve prove its risk.
        last = self._last_solved
        if last is not None:
            last_upper = self._upper_bound(x, last.face_multipliers)
            if last_upper - last.cut(x) <= _GOOD_GAP:
                return last_upper, last.cut

        return self._solve_for_risk(x, upper, cut)

    def _cut_shared_among_ties(self, x: Array, risk: float) -> Cut | None:
        """Return the cut that shares the move among all the exposures that are nearly the largest.

        An l1 ball moves only the largest exposure, and a box may stop that one asset. But an optimum often
        has several that tie, up to the solver's error, and together they have more room.
        """
        ball = self.ball
        if not (ball.is_separable and math.isfinite(risk) and x.any()):
            return None
        slopes = ball.curve.slope(-(ball.points @ x) - risk)
        if not slopes.any():
            return None

        sizes = np.abs(ball.units * x)
        is_largest = sizes >= sizes.max() - _TIE_TOLERANCE
        direction = np.sign(x) * is_largest / is_largest.sum()
        return ball.cut_along(ball.nominal, slopes, direction)

    def _solve_for_risk(self, x: Array, upper: float, cut: Cut) -> tuple[float, Cut]:
        """Return the risk and its cut, by tightening these two bounds with the program for fixed weights."""
        t = cp.Variable()
        program = self.program(cp.Constant(x), t)
        for has_point in try_settings(cp.Problem(cp.Minimize(t), program.constraints)):
            if has_point:
                new_cut = program.cut()  # which also sets `_last_solved`
                assert self._last_solved is not None
                if new_cut(x) > cut(x):
                    cut = new_cut
                upper = min(upper, self._upper_bound(x, self._last_solved.face_multipliers))
                if upper - cut(x) <= _GOOD_GAP:
                    break
            elif math.isinf(upper):
                return upper, vacuous_cut(len(x))  # the support is open where the losses lie

        if upper - cut(x) > _LARGEST_GAP:
            raise SolverError("The worst case inside the support could not be proven. Try the l1 norm.")
        return upper, cut

    def _upper_bound(self, x: Array, face_multipliers: list[Array]) -> float:
        """Return the least t that the program accepts with these multipliers g. The risk is no more."""
        ball = self.ball
        a = ball.curve.slopes[:, None]
        b = ball.curve.intercepts[:, None]

        # The least price that the norm constraints allow.
        gradients = [
            g @ self.normals + slope * ball.units * x
            for g, slope in zip(face_multipliers, ball.curve.slopes, strict=True)
        ]
        price = np.linalg.norm(np.vstack(gradients), ball.dual_norm, axis=1).max()

        # Then u_i + radius * price is the maximum over j of the line intercepts_ji - a_j t.
        intercepts = np.array([(g * self.room).sum(axis=1) for g in face_multipliers])
        intercepts += b - a * (ball.points @ x) + ball.radius * price
        return _root_of_mean_maximum(intercepts, ball.curve.slopes, ball.nominal)

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        """Return the constraints in this module's docstring."""
        ball = self.ball
        # If the assets move apart from each other, the same multipliers serve every scenario.
        g_rows = 1 if ball.is_separable else len(ball.points)
        self._check_program_size(g_rows)

        u = cp.Variable(len(ball.points))
        w = cp.Variable(len(ball.points))
        price = cp.Variable()
        exposure = cp.reshape(cp.multiply(ball.units, x), (1, x.size), order="C")
        exposure_rows = np.ones((g_rows, 1)) @ exposure
        constraints = [w == -ball.points @ x - t, ball.radius * price + ball.nominal @ u <= 0]

        g_by_piece = []
        loss_constraints = []
        flow_readers = []
        for slope, intercept in zip(ball.curve.slopes, ball.curve.intercepts, strict=True):
            g = cp.Variable((g_rows, len(self.normals)), nonneg=True)
            g_by_piece.append(g)

            # u_i >= a_j w_i + b_j + room_i'g_ij
            room_term = self.room @ g[0] if ball.is_separable else cp.sum(cp.multiply(g, self.room), axis=1)
            loss_constraints.append(u >= slope * w + intercept + room_term)

            # ||N'g_ij + a_j units * x||_* <= price
            norm_constraints, read_flows = self._limit_norms(g @ self.normals + slope * exposure_rows, price)
            constraints += norm_constraints
            flow_readers.append(read_flows)

        def read_cut() -> Cut:
            # The multipliers are the plan times a factor. Each scenario's mass is scaled to be exactly q_i.
            mass = np.array([multiplier(constraint) for constraint in loss_constraints]) + TINY
            flows = np.array([read_flows() for read_flows in flow_readers])
            cut = self._cut_from_plan(mass * ball.nominal / mass.sum(axis=0), flows / mass.sum())
            face_multipliers = [np.maximum(np.asarray(g.value), 0) for g in g_by_piece]
            self._last_solved = _SolvedProgram(face_multipliers, cut)
            return cut

        return Program(constraints + loss_constraints, read_cut)

    def _check_program_size(self, g_rows: int) -> None:
        """Raise if the program is too large, with this many rows of multipliers for each piece."""
        faces, assets = self.normals.shape
        if g_rows * len(self.ball.curve.slopes) * (faces + assets) > _MAX_VARIABLES:
            raise InputError(
                f"This support needs over {_MAX_VARIABLES:,} variables. "
                "Use a Box with norm=1, no support, or fewer rows or pieces."
            )

    def _limit_norms(
        self, gradients: cp.Expression, price: cp.Variable
    ) -> tuple[list[cp.Constraint], Callable[[], Array]]:
        """Return constraints that no row's dual norm is above `price`, and a reader of the rows' flows."""
        if self.ball.norm == 1:
            # The dual is the max norm, which takes half the size of the general form.
            from_below = -gradients <= price
            from_above = gradients <= price
            return [from_below, from_above], lambda: from_below.dual_value - from_above.dual_value

        # The rows get variables of their own, so that the multipliers of the link are the flows.
        rows = cp.Variable(gradients.shape)
        link = rows == gradients
        within_price = cp.norm(rows, self.ball.dual_norm, axis=1) <= price  # type: ignore[arg-type]
        return [within_price, link], lambda: link.dual_value

    def _cut_from_plan(self, mass: Array, flows: Array) -> Cut:
        """Return the cut from a nearly feasible plan, once it is brought within the support and the radius.

        `mass` is pieces by scenarios, and `flows` is pieces by scenarios by assets. If the ball is separable,
        `flows` has one row for all the scenarios together.
        """
        ball = self.ball
        if ball.is_separable:
            pieces = zip(mass, flows[:, 0], strict=True)
            flows = np.array([self._share_out(piece_mass, total_flow) for piece_mass, total_flow in pieces])
        else:
            flows = self._keep_within_faces(mass, flows)

        # Scale the flows down to the radius if they cost more, and turn them from moves into returns.
        cost = np.linalg.norm(flows, ball.norm, axis=2).sum()
        flows = flows * ball.units * ball.radius / max(cost, ball.radius)

        # This is `Reweighting.cut` for the moved mass, with each piece as the tangent for the mass on it.
        a = ball.curve.slopes
        b = ball.curve.intercepts
        mass_by_piece = mass.sum(axis=1)
        mean_slope = a @ mass_by_piece
        weighted_returns = a @ mass @ ball.points
        weighted_flows = a @ flows.sum(axis=1)
        return Cut(
            slope=-(weighted_returns + weighted_flows) / mean_slope,
            offset=b @ mass_by_piece / mean_slope,
            law=lambda: self._law(mass, flows),
        )

    def _share_out(self, mass: Array, total_flow: Array) -> Array:
        """Return each asset's total flow shared among the scenarios, in proportion to their room in a box."""
        reach = np.full(self.ball.points.shape, OPEN_ROOM * self.ball.radius)
        faces_ahead, face_assets = np.nonzero(self.normals * total_flow > 0)
        for face, asset in zip(faces_ahead, face_assets, strict=True):
            distance = self.room[:, face] / abs(self.normals[face, asset])
            reach[:, asset] = np.minimum(reach[:, asset], distance)

        # Where the flow is more than all the scenarios can take, each goes as far as its face.
        capacity = mass[:, None] * reach
        return capacity * total_flow / np.maximum(capacity.sum(axis=0), np.abs(total_flow) + TINY)

    def _keep_within_faces(self, mass: Array, flows: Array) -> Array:
        """Return the flows, cut back so that none takes its mass across a face."""
        allowed = mass[:, :, None] * self.room + _FLOW_TOLERANCE

        # If a scenario lies on a face, the least error across it would shrink its whole move to nothing
        # in the step below. So the flows are first projected onto each face that they cross.
        is_crossed = (flows @ self.normals.T > allowed).any(axis=(0, 1))
        for face in np.flatnonzero(is_crossed):
            normal = self.normals[face]
            overshoot = np.maximum(flows @ normal - allowed[:, :, face] + _FLOW_TOLERANCE, 0)
            flows = flows - overshoot[:, :, None] * normal / (normal @ normal)

        # A projection may cross another face, so each flow is then shrunk until it crosses none.
        return _shrink_to_fit(flows, used=flows @ self.normals.T, allowed=allowed)

    def _law(self, mass: Array, flows: Array) -> Law | None:
        """Return the distribution that a feasible plan leads to, where `flows` are in returns."""
        has_mass = mass > _LEAST_MASS
        if np.abs(flows[~has_mass]).sum() > _MOST_OMITTED_FLOW:
            return None  # the supremum needs ever less mass ever further out
        _, scenarios = np.nonzero(has_mass)
        moves = flows[has_mass] / mass[has_mass][:, None]

        # Dividing by a tiny mass magnifies the error of its flow, which could take it out of the support.
        used = moves / self.ball.units @ self.normals.T
        moves = _shrink_to_fit(moves, used=used, allowed=self.room[scenarios] + _MOVE_TOLERANCE)
        return Law(self.ball.points[scenarios] + moves, mass[has_mass], scenarios)


def _shrink_to_fit(vectors: Array, *, used: Array, allowed: Array) -> Array:
    """Return each vector scaled down until it uses no more than the room allowed at any face.

    The last axis of `used` and `allowed` is the faces, and that of `vectors` is the assets.
    """
    share_that_fits = allowed / np.maximum(used, allowed)
    return vectors * share_that_fits.min(axis=-1, keepdims=True)


def _root_of_mean_maximum(intercepts: Array, slopes: Array, q: Array) -> float:
    """Return the least t with sum_i q_i max_j (intercepts_ji - slopes_j t) <= 0, or infinity if none has."""
    # The sum is convex and falls with t. Its steepest lines alone have a root that is no greater, and from
    # there Newton's method cannot overshoot.
    t = float(q @ intercepts[-1] / slopes[-1])
    for _ in range(MAX_ROOT_STEPS):
        lines = intercepts - slopes[:, None] * t
        excess = q @ lines.max(axis=0)
        mean_slope = q @ slopes[lines.argmax(axis=0)]
        if mean_slope == 0:  # more cash would change nothing
            return t if excess <= DUST else math.inf
        if excess <= ROOT_TOLERANCE * (1 + abs(t)):
            return t
        t += float(excess / mean_slope)
    return math.inf
