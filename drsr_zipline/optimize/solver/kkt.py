"""The Newton system of an interior-point step, reduced to one small dense matrix.

    P dy + A'dz = first,    A dy - W^2 dz = second,    where W is 0 for an equation

General solvers factor this as a sparse matrix. Here each hinge variable is eliminated by hand. Then either
the scenarios or the weights are, whichever are more, and BLAS factors what is left many times as fast.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array, vstack

from drsr_zipline.typing import Array

_SHORT = 8  # entries in a row that is kept sparse


class Rows:
    """A matrix whose long rows are stored densely, in the columns that most of them use."""

    def __init__(self, matrix: csr_array) -> None:
        uses = np.diff(matrix.indptr) > _SHORT
        long = matrix[uses]
        self._long = np.flatnonzero(uses)
        self._columns = np.flatnonzero(np.bincount(long.indices, minlength=matrix.shape[1]) > uses.sum() / 4)
        self._block = long[:, self._columns].toarray()
        rest, common = matrix.copy(), np.zeros(matrix.shape[1], dtype=bool)
        common[self._columns] = True
        rest.data[uses.repeat(np.diff(matrix.indptr)) & common[matrix.indices]] = 0
        rest.eliminate_zeros()
        self._rest, self._transposed = rest, rest.T.tocsr()

    def times(self, y: Array) -> Array:
        found = self._rest @ y
        found[self._long] += self._block @ y[self._columns]
        return found

    def sums(self, z: Array) -> Array:
        """A'z, for one z or a column of each."""
        found = self._transposed @ z
        found[self._columns] += self._block.T @ z[self._long]
        return found


class System:
    """`sizes` and `hinges` are as for `dense.solve`."""

    def __init__(self, hessian: csr_array, matrix: csr_array, sizes: np.ndarray, hinges: np.ndarray) -> None:
        self.rows, (self._tops, self._up, self._down) = Rows(matrix), hinges
        self._core = np.delete(np.arange(matrix.shape[1]), self._tops)
        core, tops = matrix[:, self._core], matrix[:, self._tops]
        self._inside, hinged = sizes != 0, np.diff(tops.indptr) > 0
        self.kept = ~self._inside | hinged  # these rows keep their multipliers
        self.kept[hinges[1:]] = False
        self._plain = np.flatnonzero(~self.kept & ~hinged)
        self._border, self._summing = core[self.kept].toarray(), np.flatnonzero(hinged[self.kept])
        self._sums = tops[self.kept & hinged].toarray()  # of hinge variables, in those of the kept rows
        self._cones = [slice(start, start + sizes[start]) for start in np.flatnonzero(sizes > 1)]

        rows = vstack([core[self._plain], core[self._up] - core[self._down]], format="csr")
        self._long = np.diff(rows.indptr) > _SHORT
        self._long[: len(self._plain)] &= sizes[self._plain] <= 1  # a cone's first row has a negative weight
        self._dense = rows[self._long].toarray()
        self._arrange(rows[~self._long], hessian[self._core][:, self._core], core[sizes > 1].indices)

    def _arrange(self, short: csr_array, hessian: csr_array, heads: np.ndarray) -> None:
        """List the entries that short rows add, and find the variables whose block stays diagonal."""
        size, counts = len(self._core), np.diff(short.indptr)
        row = np.arange(len(counts)).repeat(counts**2)
        left, right = np.divmod(np.arange(len(row)) - (np.cumsum(counts**2) - counts**2)[row], counts[row])
        left, right = left + short.indptr[row], right + short.indptr[row]
        i, j = short.indices[left], short.indices[right]
        links = np.bincount(i[i != j], minlength=size)
        tied = np.diff(hessian.indptr) > 1
        tied[heads] = tied[i[(i != j) & (links[i] >= links[j])]] = True
        tied |= np.bincount(i, minlength=size) + hessian.diagonal() == 0  # nothing holds it down
        free, long, rest = int((~tied).sum()), len(self._dense), int(tied.sum()) + len(self._border)
        self._by_rows = (long + rest) ** 2 * (free + long + rest) < size**2 * long + (free + rest) ** 3
        tied |= not self._by_rows

        order = tied.argsort(kind="stable")
        self._free, self._core, place = size - int(tied.sum()), self._core[order], order.argsort()
        self._dense, self._border = (
            np.ascontiguousarray(each[:, order]) for each in (self._dense, self._border)
        )
        # The sparse part is stored as its diagonal for free variables, and then its rows for the others.
        i, j, hessian = place[i], place[j], hessian[order][:, order]
        used = (i >= self._free) | (i == j)
        where = np.where(i < self._free, i, self._free + (i - self._free) * size + j)
        self._entries = where[used], row[used], (short.data[left] * short.data[right])[used]
        self._fixed = np.append(hessian.diagonal()[: self._free], hessian[self._free :].toarray())
        self._fixed[: self._free] += 1e-11
        self._fixed[2 * self._free :: size + 1] += 1e-11

    def factor(self, weights: Array, axes: Array) -> Callable[[Array, Array], tuple[Array, Array]]:
        """For W^-2 = diag(weights), plus the outer product of `axes` within each second-order cone."""
        up, down, free, size = weights[self._up], weights[self._down], self._free, len(self._core)
        total = up + down
        each, shares = np.append(weights[self._plain], up * down / total), self._sums / total
        mixes = np.zeros((len(weights), len(shares) + len(self._cones)))
        mixes[self._up, : len(shares)], mixes[self._down, : len(shares)] = (shares * up).T, (shares * down).T
        for at, cone in enumerate(self._cones, len(shares)):
            mixes[cone, at] = axes[cone]
        mixed = self.rows.sums(mixes)[self._core].T
        border, outer = self._border.copy(), mixed[len(shares) :]
        border[self._summing] += mixed[: len(shares)]
        softness = np.diag(np.where(self._inside, 1 / weights, 0)[self.kept] + 1e-13)
        softness[np.ix_(self._summing, self._summing)] += shares @ self._sums.T

        sparse, (where, row, value) = self._fixed.copy(), self._entries
        np.add.at(sparse, where, value * each[~self._long][row])
        root, tied = np.sqrt(sparse[:free]), sparse[free:].reshape(size - free, size)
        scaled = self._dense * np.sqrt(each[self._long])[:, None]
        if self._by_rows:
            strip = np.vstack([tied, border, outer, scaled])
        else:
            strip = np.vstack([scaled.T @ scaled + (tied + outer.T @ outer if len(outer) else tied), border])
        edges = size - free, size - free + len(border)
        strip[:, :free] /= root
        system = strip[:, :free] @ strip[:, :free].T
        system[:, : edges[0]] -= strip[:, free:]
        system[: edges[0], edges[0] :] -= strip[edges[0] :, free:].T
        system[edges[0] : edges[1], edges[0] : edges[1]] += softness
        system.ravel()[edges[1] * (len(system) + 1) :: len(system) + 1] += 1
        lu, pivots, _ = lapack.dgetrf(system.T, overwrite_a=True)
        soft = np.where(self.kept, 0, weights)

        def inverse(u: Array) -> Array:
            found = soft * u
            for cone in self._cones:
                found[cone] += (axes[cone] @ u[cone]) * axes[cone]
            return found

        def solve(first: Array, second: Array) -> tuple[Array, Array]:
            loads = inverse(second)
            own = (first[self._tops] - loads[self._up] - loads[self._down]) / total
            loads[self._up] += up * own
            loads[self._down] += down * own
            right = (first + self.rows.sums(loads))[self._core]
            reduced = strip[:, :free] @ (part := right[:free] / root)
            reduced[: edges[1]] -= np.append(right[free:], second[self.kept])
            reduced[edges[0] + self._summing] += self._sums @ own
            answer, dy = lapack.dgetrs(lu, pivots, reduced)[0], np.zeros(len(first))
            dy[self._core] = np.append((part - answer @ strip[:, :free]) / root, answer[: edges[0]])
            moved, kept = self.rows.times(dy), answer[edges[0] : edges[1]]
            dy[self._tops] = tops = (
                own + (up * moved[self._up] + down * moved[self._down]) / total - kept[self._summing] @ shares
            )
            moved[self._up] -= tops
            moved[self._down] -= tops
            dz = inverse(moved - second)
            dz[self.kept] = kept
            return dy, dz

        return solve
