"""A sparse matrix with a dense block in it, stored so that BLAS multiplies the block."""

import numpy as np
from scipy.sparse import csr_array

from drsr_zipline.typing import Array

# A row of up to this many entries is short, and is kept sparse. Bounds and trades have one or two entries,
# and a scenario has one for each asset.
SHORT_ROW = 8
# A column is in the dense block if more than this share of the long rows use it. That takes in the weights,
# and leaves out the hinge that each scenario has to itself.
_COMMON_SHARE = 1 / 4


class SplitMatrix:
    """A matrix A, split into a dense block of its long rows and their common columns, and a sparse rest."""

    def __init__(self, matrix: csr_array) -> None:
        row_lengths = np.diff(matrix.indptr)
        is_long = row_lengths > SHORT_ROW
        long_rows = matrix[is_long]
        uses = np.bincount(long_rows.indices, minlength=matrix.shape[1])
        is_common = uses > _COMMON_SHARE * is_long.sum()

        self._block_rows = np.flatnonzero(is_long)
        self._block_columns = np.flatnonzero(is_common)
        self._block = long_rows[:, self._block_columns].toarray()

        is_in_block = is_long.repeat(row_lengths) & is_common[matrix.indices]
        self._rest = matrix.copy()
        self._rest.data[is_in_block] = 0
        self._rest.eliminate_zeros()
        self._rest_transposed = self._rest.T.tocsr()

    def times(self, y: Array) -> Array:
        """Return Ay."""
        product = self._rest @ y
        product[self._block_rows] += self._block @ y[self._block_columns]
        return product

    def transposed_times(self, z: Array) -> Array:
        """Return A'z, for a vector or a matrix z."""
        product = self._rest_transposed @ z
        product[self._block_columns] += self._block.T @ z[self._block_rows]
        return product
