"""The risk surface of a Kantorovich ball with a support (3.40)."""

import math

import cvxpy as cp
import numpy as np

from drsr_zipline.errors import InputError, SolverError
from drsr_zipline.risk.ambiguity.transport import Transport
from drsr_zipline.risk.clarabel import attempts
from drsr_zipline.risk.curves import DUST
from drsr_zipline.risk.surface import Cut, Law, Program, Surface, multiplier
from drsr_zipline.typing import Array

_MAX_MULTIPLIERS = 2_000_000


class SupportedTransport(Surface):
    """A ball whose scenarios cannot leave a polyhedron."""

    def __init__(self, ball: Transport) -> None:
        assert ball.faces is not None
        self.ball, self.means = ball, ball.means
        self.normals, self.room = ball.faces[0] * ball.units, ball.faces[1]
        self.shared = ball.separable  # then the same multipliers serve every scenario
        self._solved: tuple[list[Array], Cut] | None = None  # multipliers and cut of the last program

    def shortcut(self) -> Surface:
        return self.ball

    def evaluate(self, x: Array) -> tuple[float, Cut]:
        upper, cut = self.ball.evaluate(x)
        if upper - cut(x) <= 1e-10:
            return upper, cut  # the support does not bind
        if (even := self._among_ties(x, upper)) and upper - even(x) <= 2e-7:
            return upper, even
        if self._solved and (known := self._upper(x, self._solved[0])) - self._solved[1](x) <= 2e-7:
            return known, self._solved[1]
        t = cp.Variable()
        program = self.program(cp.Constant(x), t)
        for solved in attempts(cp.Problem(cp.Minimize(t), program.constraints)):
            if solved:
                cut = max(cut, program.cut(), key=lambda candidate: candidate(x))
                assert self._solved
                upper = min(upper, self._upper(x, self._solved[0]))
                if upper - cut(x) <= 2e-7:
                    break
            elif math.isinf(upper):
                return upper, Cut(np.zeros(len(x)), -math.inf)  # the support is open where the losses lie
        if upper - cut(x) > 5e-6:
            raise SolverError("The worst case inside the support could not be proven. Try the l1 norm.")
        return upper, cut

    def _among_ties(self, x: Array, risk: float) -> Cut | None:
        """The cut that shares the move among the weights that are the largest but for a solver's dust."""
        ball, sizes = self.ball, np.abs(self.ball.units * x)
        if not (self.shared and math.isfinite(risk) and x.any()):
            return None
        largest, slopes = sizes >= sizes.max() - 1e-8, ball.curve.slope(-(ball.points @ x) - risk)
        return (
            ball.cut_along(ball.nominal, slopes, np.sign(x) * largest / largest.sum())
            if slopes.any()
            else None
        )

    def _upper(self, x: Array, multipliers: list[Array]) -> float:
        """The least t that (3.40) accepts with these multipliers of the faces: never below the risk."""
        ball, a = self.ball, self.ball.curve.slopes[:, None]
        gradients = [
            dual @ self.normals + slope * ball.units * x for dual, slope in zip(multipliers, a, strict=True)
        ]
        penalty = ball.radius * np.linalg.norm(np.vstack(gradients), ball.dual_norm, axis=1).max()
        lines = np.array([(dual * self.room).sum(axis=1) for dual in multipliers])
        lines += ball.curve.intercepts[:, None] - a * (ball.points @ x) + penalty
        t = float(ball.nominal @ lines[-1] / a[-1, 0])
        for _ in range(1000):
            values = lines - a * t
            excess, slope = ball.nominal @ values.max(axis=0), ball.nominal @ a[values.argmax(axis=0), 0]
            if excess <= (1e-13 * (1 + abs(t)) if slope else DUST):
                return t
            if slope == 0:
                break
            t += float(excess / slope)
        return math.inf

    def program(self, x: cp.Expression, t: cp.Expression) -> Program:
        ball = self.ball
        rows = 1 if self.shared else len(ball.points)
        if rows * len(ball.curve.slopes) * sum(self.normals.shape) > _MAX_MULTIPLIERS:
            raise InputError(
                f"This support needs over {_MAX_MULTIPLIERS:,} variables. "
                "Use a Box with norm=1, no support, or fewer rows or pieces."
            )
        u, w, penalty = cp.Variable(len(ball.points)), cp.Variable(len(ball.points)), cp.Variable()
        exposure = np.ones((rows, 1)) @ cp.reshape(cp.multiply(ball.units, x), (1, x.size), order="C")
        constraints = [w == -ball.points @ x - t, ball.radius * penalty + ball.nominal @ u <= 0]
        multipliers, lines, links = [], [], []
        for a, b in zip(ball.curve.slopes, ball.curve.intercepts, strict=True):
            dual = cp.Variable((rows, len(self.normals)), nonneg=True)
            slack_term = self.room @ dual[0] if self.shared else cp.sum(cp.multiply(dual, self.room), axis=1)
            multipliers.append(dual)
            lines.append(u >= a * w + b + slack_term)
            gradient = dual @ self.normals + a * exposure
            if ball.norm == 1:  # half the size of the general form
                links.append([-gradient <= penalty, gradient <= penalty])
            else:
                links.append([(copy := cp.Variable(gradient.shape)) == gradient])
                constraints.append(cp.norm(copy, ball.dual_norm, axis=1) <= penalty)  # type: ignore[arg-type]
            constraints += links[-1]

        def cut() -> Cut:
            mass = np.array([multiplier(line) for line in lines]) + 1e-300
            flows = np.array([link.dual_value - sum(c.dual_value for c in rest) for link, *rest in links])
            found = self._cut(mass * ball.nominal / mass.sum(axis=0), flows / mass.sum())
            self._solved = [np.maximum(np.asarray(dual.value), 0) for dual in multipliers], found
            return found

        return Program(constraints + lines, cut)

    def _cut(self, mass: Array, flows: Array) -> Cut:
        """The cut from a nearly feasible plan: mass by piece and scenario, and that mass times its move."""
        ball, (a, b) = self.ball, (self.ball.curve.slopes, self.ball.curve.intercepts)
        if self.shared:
            flows = np.array([self._spread(*pair) for pair in zip(mass, flows[:, 0], strict=True)])
        else:
            allowed = mass[:, :, None] * self.room + 1e-12
            # Dust across a face that a scenario lies on would cancel its whole move, so project first.
            for face in np.flatnonzero((flows @ self.normals.T > allowed).any(axis=(0, 1))):
                normal = self.normals[face]
                over = np.maximum(flows @ normal - allowed[:, :, face] + 1e-12, 0)
                flows = flows - over[:, :, None] * normal / (normal @ normal)
            used = flows @ self.normals.T
            flows = flows * (allowed / np.maximum(used, allowed)).min(axis=2, keepdims=True)
        cost = np.linalg.norm(flows, ball.norm, axis=2).sum()
        flows = flows * ball.units * ball.radius / max(cost, ball.radius)
        total = a @ mass.sum(axis=1)
        slope = -(a @ mass @ ball.points + a @ flows.sum(axis=1)) / total

        def law() -> Law | None:
            kept = mass > 1e-10
            if np.abs(flows[~kept]).sum() > 1e-6:
                return None
            rows = np.nonzero(kept)[1]
            moves = flows[kept] / mass[kept][:, None]
            used, room = moves / ball.units @ self.normals.T, self.room[rows] + 1e-10
            moves *= (room / np.maximum(used, room)).min(axis=1, keepdims=True)  # dust over a tiny mass
            return Law(ball.points[rows] + moves, mass[kept], rows)

        return Cut(slope, b @ mass.sum(axis=1) / total, law)

    def _spread(self, mass: Array, flow: Array) -> Array:
        """Share each asset's total flow among the scenarios, in proportion to their room in a box."""
        reach = np.full(self.ball.points.shape, 1e9 * self.ball.radius)
        for face, asset in zip(*np.nonzero(self.normals * flow > 0), strict=True):
            reach[:, asset] = np.minimum(reach[:, asset], self.room[:, face] / abs(self.normals[face, asset]))
        capacity = mass[:, None] * reach
        return capacity * flow / np.maximum(capacity.sum(axis=0), np.abs(flow) + 1e-300)
