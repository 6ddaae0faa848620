"""An interior-point method for programs with a dense block of returns.

    minimise    c'y + y'Py / 2
    subject to  Ay + s = b,  s in a product of zero, non-negative and second-order cones

It takes Mehrotra's predictor-corrector steps in Nesterov-Todd scaling.
"""

import numpy as np
from scipy.sparse import csc_array, csr_array

from drsr_zipline.optimize.solver.clock import check_time
from drsr_zipline.optimize.solver.cones import Cones
from drsr_zipline.optimize.solver.kkt import System
from drsr_zipline.typing import Array

_STEPS = 80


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
    system, inside = (
        System(hessian, matrix, sizes, hinges),
        np.append(np.flatnonzero(sizes == 1), np.flatnonzero((sizes > 1) | (sizes < 0))),
    )
    rows, cones = system.rows, Cones(int((sizes == 1).sum()), sizes[sizes > 1].tolist())

    def spread(u: Array, fill: float = 0.0) -> Array:
        whole = np.full(len(limits), fill)
        whole[inside] = u
        return whole

    # A hinge's multipliers are about a scenario's probability, so they start small.
    y, duals, s = np.zeros(len(cost)), spread(cones.unit) / max(len(hinges[0]), 1) ** 0.5, cones.unit.copy()
    best, least = None, 1e3 * tolerance
    for _ in range(_STEPS):
        check_time()
        z, primal = duals[inside], rows.times(y) + spread(s) - limits
        dual = hessian @ y + cost + rows.sums(duals)
        gap = float(s @ z) / (1 + abs(float(cost @ y)))
        error = max(gap, max(10, 1e9 * tolerance) * np.abs(primal).max(), np.abs(dual).max())
        if error < least:
            best, least = (y, duals), error
        if not tolerance < error < 1e12 or (best and error > 10 * least):
            break
        weights, axes = cones.scale(s, z)
        step, scaled = system.factor(spread(weights, 1.0), spread(axes)), cones.w(z)
        aim = cones.times(scaled, scaled)
        for corrector in (False, True):
            second = spread(cones.w(cones.over(aim, scaled))) - primal
            dy, dz = step(-dual, second)
            if corrector and error < 1e-3:  # a round of refinement, as the system grows ill-conditioned
                left = second - rows.times(dy) + spread(cones.w(cones.w(dz[inside])))
                more = step(-dual - hessian @ dy - rows.sums(dz), np.where(system.kept, left, 0))
                dy, dz = dy + more[0], dz + more[1]
            ds = -(primal + rows.times(dy))[inside]
            moves = cones.w(ds, inverse=True), cones.w(dz[inside])
            lengths = [1 / max(1.0, cones.pace(scaled, move) / 0.99) for move in moves]
            primal_step, dual_step = [min(lengths)] * 2 if hessian.nnz else lengths
            reached = (scaled + primal_step * moves[0]) @ (scaled + dual_step * moves[1])
            centre = min(reached / (s @ z), 1) ** 3 * (s @ z) / cones.degree
            aim = aim + cones.times(*moves) - centre * cones.unit
        y, duals, s = y + primal_step * dy, duals + dual_step * dz, s + primal_step * ds
    return best
