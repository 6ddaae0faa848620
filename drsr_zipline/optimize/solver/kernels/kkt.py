"""The linear system of an interior-point step, with its hinges and most of its multipliers eliminated.

    P dy + A'dz = r_y,    A dy - W^2 dz = r_z,    where W is 0 for an equation

General solvers factor this as a sparse matrix. Here it is reduced by hand, so that BLAS can factor what is
left many times as fast. The variables are the hinges h and the core, which is all the others. The rows are

    hinge rows     the two of each hinge, a_up'y - h and a_down'y - h
    border rows    the equations, and the rows that sum hinges, with the coefficients S
    plain rows     all the others

With D = W^-2, each row off the border has dz = D (A dy - r_z), which is substituted. If u and d are the D of
a hinge's two rows, that hinge's own equation is then

    dh = h0 + (u a_up'dy + d a_down'dy - S'dz_border) / (u + d),
    h0 = (r_y - u r_up - d r_down) / (u + d),

which is substituted too. What is left is the system of `schur`, in the core and the border's multipliers:

    [M  B'] [dy_core  ]   [g              ]
    [B  -E] [dz_border] = [r_border - S h0]

    M = P + A_plain' D A_plain + sum over hinges of ud / (u + d) (a_up - a_down)(a_up - a_down)'
    B = A_border + S (u a_up + d a_down)' / (u + d)
    E = W^2_border + S S' / (u + d)

So within M, a hinge counts as one row, a_up - a_down, whose weight is ud / (u + d).
"""

import numpy as np
from scipy.sparse import csr_array, vstack

from drsr_zipline.optimize.solver.kernels.schur import CoreSystem
from drsr_zipline.optimize.solver.kernels.split_matrix import SHORT_ROW, SplitMatrix
from drsr_zipline.optimize.solver.kernels.standard_form import EQUATION, HingeIndex, StandardForm
from drsr_zipline.typing import Array

# This is added to the diagonal of E, so that equations which repeat each other do not make it singular.
_BORDER_REGULARISATION = 1e-13


class KktSystem:
    """The parts of the system that are the same at every step, given P and A in the forms that it uses.

    Attributes
    ----------
    is_equation, is_border
        Masks of the rows.
    plain_rows, cones
        Where the plain rows are, and where each second-order cone is.
    core
        The core variables, in the order of `core_system`.
    a_border
        The border rows, over the core.
    summing_rows, s
        Which of the border rows sum hinges, and S for those rows.
    is_long, long_rows
        Of the rows that make up M, the plain ones and then one for each hinge: which are long, and those
        as a dense matrix over the core. `core_system` has the short ones.
    """

    def __init__(self, program: StandardForm, p: csr_array, a: SplitMatrix, hinges: HingeIndex) -> None:
        self.a = a
        self.hinges = hinges
        cone_sizes = program.cone_sizes
        is_cone_head = cone_sizes > 1
        self.cones = [slice(head, head + cone_sizes[head]) for head in np.flatnonzero(is_cone_head)]

        core = np.delete(np.arange(len(program.cost)), hinges.variables)
        a_core = program.matrix[:, core]
        a_hinges = program.matrix[:, hinges.variables]

        has_hinge = np.diff(a_hinges.indptr) > 0
        self.is_equation = cone_sizes == EQUATION
        self.is_border = self.is_equation | has_hinge
        self.is_border[hinges.up_rows] = False
        self.is_border[hinges.down_rows] = False
        self.plain_rows = np.flatnonzero(~self.is_border & ~has_hinge)
        self.summing_rows = np.flatnonzero(has_hinge[self.is_border])
        self.s = a_hinges[self.is_border & has_hinge].toarray()

        hinge_differences = a_core[hinges.up_rows] - a_core[hinges.down_rows]
        rows_of_m = vstack([a_core[self.plain_rows], hinge_differences], format="csr")
        self.is_long = np.diff(rows_of_m.indptr) > SHORT_ROW
        # A long row is scaled by the root of its weight, and a cone's head has a negative weight.
        self.is_long[: len(self.plain_rows)] &= ~is_cone_head[self.plain_rows]

        self.core_system = CoreSystem(
            p=p[core][:, core],
            short_rows=rows_of_m[~self.is_long],
            long_count=int(self.is_long.sum()),
            border_count=int(self.is_border.sum()),
            head_variables=a_core[is_cone_head].indices,
        )
        order = self.core_system.order
        self.core = core[order]
        self.long_rows = np.ascontiguousarray(rows_of_m[self.is_long].toarray()[:, order])
        self.a_border = np.ascontiguousarray(a_core[self.is_border].toarray()[:, order])

    def factor(self, diagonal: Array, axes: Array) -> "KktFactor":
        """Factor the system for D = diag(`diagonal`), plus the outer product of `axes` within each cone."""
        return KktFactor(self, diagonal, axes)


class KktFactor:
    """The system at one step, factored, and ready to be solved for any right side."""

    def __init__(self, system: KktSystem, diagonal: Array, axes: Array) -> None:
        self._system = system
        self._axes = axes
        self._diagonal_off_border = np.where(system.is_border, 0, diagonal)
        self._u = diagonal[system.hinges.up_rows]
        self._d = diagonal[system.hinges.down_rows]
        self._u_plus_d = self._u + self._d
        self._s_shares = system.s / self._u_plus_d  # S / (u + d)

        hinge_part_of_b, cone_rows = self._combine_rows()
        b = system.a_border.copy()
        b[system.summing_rows] += hinge_part_of_b

        w_squared = np.where(system.is_equation, 0, 1 / diagonal)
        e = np.diag(w_squared[system.is_border] + _BORDER_REGULARISATION)
        e[np.ix_(system.summing_rows, system.summing_rows)] += self._s_shares @ system.s.T

        row_weights = np.append(diagonal[system.plain_rows], self._u * self._d / self._u_plus_d)
        self._core_factor = system.core_system.factor(
            short_weights=row_weights[~system.is_long],
            long_rows=system.long_rows * np.sqrt(row_weights[system.is_long])[:, None],
            cone_rows=cone_rows,
            b=b,
            e=e,
        )

    def _combine_rows(self) -> tuple[Array, Array]:
        """Return S (u a_up + d a_down)' / (u + d), and each cone's row axes'A, over the core.

        Both are combinations of the rows of A, so one pass over A makes them all.
        """
        system = self._system
        sum_count = len(self._s_shares)
        coefficients = np.zeros((len(self._axes), sum_count + len(system.cones)))
        coefficients[system.hinges.up_rows, :sum_count] = (self._s_shares * self._u).T
        coefficients[system.hinges.down_rows, :sum_count] = (self._s_shares * self._d).T
        for column, cone in enumerate(system.cones, start=sum_count):
            coefficients[cone, column] = self._axes[cone]
        combined = system.a.transposed_times(coefficients)[system.core].T
        return combined[:sum_count], combined[sum_count:]

    def _times_d(self, vector: Array) -> Array:
        """Return D times a vector over the rows, with 0 on the border."""
        product = self._diagonal_off_border * vector
        for cone in self._system.cones:
            axis = self._axes[cone]
            product[cone] += (axis @ vector[cone]) * axis
        return product

    def solve(self, r_y: Array, r_z: Array) -> tuple[Array, Array]:
        """Return dy and dz."""
        system = self._system
        hinges, up_rows, down_rows = system.hinges

        # Carry the right sides of the eliminated rows and hinges over to the core and the border.
        carried = self._times_d(r_z)
        h0 = (r_y[hinges] - carried[up_rows] - carried[down_rows]) / self._u_plus_d
        carried[up_rows] += self._u * h0
        carried[down_rows] += self._d * h0
        g = (r_y + system.a.transposed_times(carried))[system.core]
        s_h0 = np.zeros(len(system.a_border))
        s_h0[system.summing_rows] = system.s @ h0

        dy_core, dz_border = self._core_factor.solve(g, r_z[system.is_border], s_h0)

        # Substitute back: first for the hinges, and then for the multipliers.
        dy = np.zeros(len(r_y))
        dy[system.core] = dy_core
        a_dy = system.a.times(dy)
        mean_of_rows = (self._u * a_dy[up_rows] + self._d * a_dy[down_rows]) / self._u_plus_d
        dh = h0 + mean_of_rows - dz_border[system.summing_rows] @ self._s_shares
        dy[hinges] = dh
        a_dy[up_rows] -= dh
        a_dy[down_rows] -= dh

        dz = self._times_d(a_dy - r_z)
        dz[system.is_border] = dz_border
        return dy, dz
