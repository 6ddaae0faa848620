"""An interior-point method for programs with a dense block of returns.

    minimise    c'y + y'Py / 2
    subject to  Ay + s = b,  s in a product of zero, non-negative and second-order cones

It takes Mehrotra's predictor-corrector steps in Nesterov-Todd scaling. General solvers factor the Newton
system as a sparse matrix. Here each hinge variable is eliminated by hand, which leaves one dense matrix about
the size of the universe, and BLAS factors that many times as fast.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csc_array, csr_array, vstack

from drsr_zipline.typing import Array

_STEPS = 50


class _Cones:
    """Jordan algebra on a vector of cones. A non-negative entry is a cone of size 1."""

    def __init__(self, sizes: np.ndarray) -> None:
        self.heads = np.flatnonzero(sizes > 0)
        self.owner = np.cumsum(sizes > 0) - 1
        self.unit = 1.0 * (sizes > 0)
        self.sign = 2 * self.unit - 1

    def dot(self, u: Array, v: Array) -> Array:
        return np.add.reduceat(u * v, self.heads)

    def det(self, u: np.ndarray) -> Array:
        return self.dot(u, self.sign * u)

    def times(self, u: Array, v: Array) -> Array:
        product = u[self.heads][self.owner] * v + v[self.heads][self.owner] * u
        product[self.heads] = self.dot(u, v)
        return product

    def over(self, v: Array, u: Array) -> Array:
        """The w with u times w equal to v."""
        head = self.dot(self.sign * u, v) / self.det(u)
        quotient = (v - head[self.owner] * u) / u[self.heads][self.owner]
        quotient[self.heads] = head
        return quotient

    def reflect(self, v: Array, u: Array) -> Array:
        """(2 v v' - J) u."""
        return 2 * self.dot(v, u)[self.owner] * v - self.sign * u

    def pace(self, u: Array, step: Array) -> float:
        """One over the longest step from u that stays inside."""
        a, b, c = self.det(step), self.dot(u, self.sign * step), self.det(u)
        return float(((np.sqrt(np.maximum(b * b - a * c, 0)) - b) / c).max())


class _Newton:
    """Solves P dy + A'dz = first and A dy - W'W dz = second, in which W is 0 for an equation."""

    def __init__(self, hessian: csr_array, matrix: csr_array, sizes: np.ndarray, hinges: np.ndarray) -> None:
        self.matrix, self.transposed, (self.tops, self.up, self.down) = matrix, matrix.T, hinges
        self.core = np.delete(np.arange(matrix.shape[1]), self.tops)
        core, tops = matrix[:, self.core], matrix[:, self.tops]
        self.inside = sizes != 0
        self.coupled = ~self.inside | (np.diff(tops.indptr) > 0)  # these rows keep their multipliers
        self.coupled[hinges[1:]] = False
        self.plain = np.flatnonzero(~self.coupled & (np.diff(tops.indptr) == 0))
        self.border, self.border_tops = core[self.coupled].toarray(), tops[self.coupled].toarray()
        self.above, self.below = core[self.up], core[self.down]
        self.hessian = hessian[self.core][:, self.core].tocoo()
        rows = vstack([core[self.plain], self.above - self.below], format="csr")
        self.full = np.diff(rows.indptr) > 8
        self.full[: len(self.plain)] &= sizes[self.plain] <= 1  # a cone's first row has a negative weight
        self.dense, self.sparse = rows[self.full].toarray(), rows[~self.full]
        self.round = np.flatnonzero((sizes > 1) | (sizes < 0))  # the rows of second-order cones
        self.round_rows, self.round_starts = core[self.round], np.flatnonzero(sizes[self.round] > 1)

    def factor(self, weights: Array, axes: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
        """For (W'W)^-1 = diag(weights), plus the outer product of `axes` within each second-order cone."""
        up, down, size = weights[self.up], weights[self.down], len(self.core)
        total = up + down
        each = np.append(weights[self.plain], up * down / total)
        scaled = self.dense * np.sqrt(each[self.full])[:, None]
        spans = np.append(self.round_starts, len(self.round))
        outer = csr_array(
            (axes[self.round], np.arange(len(self.round)), spans), (len(spans) - 1, len(self.round))
        )
        scaled = np.vstack([scaled, (outer @ self.round_rows).toarray()])
        shares = self.border_tops / total
        border = self.border + (self.above.T @ (shares * up).T + self.below.T @ (shares * down).T).T
        system = np.empty((size + len(border),) * 2)
        system[:size, :size] = scaled.T @ scaled
        for part in ((self.sparse.T @ (self.sparse * each[~self.full][:, None])).tocoo(), self.hessian):
            system[part.row, part.col] += part.data
        softness = np.where(self.inside, 1 / weights, 0)[self.coupled] + 1e-13
        system[size:, :size], system[:size, size:] = border, border.T
        system[size:, size:] = -np.diag(softness) - shares @ self.border_tops.T
        system[np.diag_indices(size)] += 1e-11
        lu, pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)

        def inverse(u: Array) -> Array:
            found = np.where(self.coupled, 0, weights * u)
            if len(self.round):
                found[self.round] += (outer @ u[self.round]) @ outer
            return found

        def solve(first: Array, second: Array) -> tuple[Array, Array]:
            right = first + self.transposed @ inverse(second)
            own = right[self.tops] / total
            core = right[self.core] + self.above.T @ (up * own) + self.below.T @ (down * own)
            answer = lapack.dgetrs(
                lu, pivots, np.append(core, second[self.coupled] - self.border_tops @ own)
            )[0]
            dy, core, kept = np.empty(len(first)), answer[:size], answer[size:]
            dy[self.core] = core
            dy[self.tops] = (
                own + (up * (self.above @ core) + down * (self.below @ core)) / total - kept @ shares
            )
            dz = inverse(self.matrix @ dy - second)
            dz[self.coupled] = kept
            return dy, dz

        return solve


def solve(
    triangle: csc_array,
    cost: Array,
    matrix: csr_array,
    limits: Array,
    sizes: np.ndarray,
    hinges: np.ndarray,
    tolerance: float,
) -> tuple[Array, Array] | None:
    """The minimiser and the multipliers, or None if it does not converge, as on an infeasible program.

    `triangle` is P's upper one. `sizes` has the size of the cone that each row starts, 0 for an equation and
    -1 within a cone. `hinges` has a column for each variable that only its two rows hold down.
    """
    hessian = (triangle + triangle.T - csr_array((triangle.diagonal(), (np.arange(len(cost)),) * 2))).tocsr()
    newton, inside = _Newton(hessian, matrix, sizes, hinges), sizes != 0
    cones, count = _Cones(sizes[inside]), int((sizes > 0).sum())
    single = sizes[inside] == 1

    def spread(u: np.ndarray, fill: float = 0.0) -> Array:
        whole = np.full(len(limits), fill)
        whole[inside] = u
        return whole

    y, duals, s = np.zeros(len(cost)), spread(cones.unit), cones.unit.copy()
    best, least = None, 1e3 * tolerance
    for _ in range(_STEPS):
        z, primal = duals[inside], matrix @ y + spread(s) - limits
        dual = hessian @ y + cost + newton.transposed @ duals
        error = max(float(s @ z) / (1 + abs(float(cost @ y))), 10 * np.abs(primal).max(), np.abs(dual).max())
        if error < least:
            best, least = (y, duals), error
        if not tolerance < error < 1e12 or (best and error > 10 * least):
            break
        lengths = np.sqrt(cones.det(s))[cones.owner], np.sqrt(cones.det(z))[cones.owner]
        eta, s_unit, z_unit = np.sqrt(lengths[0] / lengths[1]), s / lengths[0], z / lengths[1]
        w = (s_unit + cones.sign * z_unit) / np.sqrt(2 + 2 * cones.dot(s_unit, z_unit))[cones.owner]
        v = (w + cones.unit) / np.sqrt(2 + 2 * w[cones.heads])[cones.owner]
        scaled = eta * cones.reflect(v, z)
        weights = spread(np.where(single, 1, -cones.sign) / eta**2, 1.0)
        step = newton.factor(weights, spread(np.sqrt(2) * cones.sign * w / eta))

        aim = cones.times(scaled, scaled)
        for corrector in (False, True):
            second = spread(eta * cones.reflect(v, cones.over(aim, scaled))) - primal
            dy, dz = step(-dual, second)
            if corrector and error < 1e-3:  # a round of refinement, as the system grows ill-conditioned
                left = second - matrix @ dy + spread(eta**2 * cones.reflect(w, dz[inside]))
                more = step(-dual - hessian @ dy - newton.transposed @ dz, np.where(newton.coupled, left, 0))
                dy, dz = dy + more[0], dz + more[1]
            ds = -(primal + matrix @ dy)[inside]
            moves = cones.reflect(cones.sign * v, ds) / eta, eta * cones.reflect(v, dz[inside])
            length = 1 / max(1.0, *(cones.pace(scaled, move) / 0.99 for move in moves))
            aim = aim + cones.times(*moves) - (1 - length) ** 3 * (s @ z) / count * cones.unit
        y, duals, s = y + length * dy, duals + length * dz, s + length * ds
    return best
