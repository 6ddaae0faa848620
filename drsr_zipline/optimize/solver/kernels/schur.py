"""What `kkt` leaves of a step's system, reduced to one small dense matrix and factored.

    [M  B'] [dy]   [g]
    [B  -E] [dz] = [r],    M = H + C'C

H is sparse: it is P plus the short rows, such as bounds. C is dense: it is the long rows, such as scenarios,
each times the root of its weight, and a row for each cone. There are two ways on, and the cheaper is taken.

With more scenarios than variables, M is formed in full, and the system is factored as it stands.

With more variables than scenarios, most of the variables are eliminated. Those are the separable ones, whose
block of H is a diagonal L. The others are called coupled. With v = C dy as a further unknown, and the columns
of H, B and C split into separable (s) and coupled (c), the Schur complement of L is GG' - K:

        [H_cs]                  [H_cc  B_c'  C_c']               [dy_c]                   [g_c]
    G = [B_s ] L^-1/2,      K = [B_c   -E    0   ],    (GG' - K) [dz  ] = G L^-1/2 g_s -  [r  ]
        [C_s ]                  [C_c   0     -I  ]               [v   ]                   [0  ]

The first way is the second with nothing separable, M in place of H, and no C. So one piece of code does both.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.sparse import csr_array

from drsr_zipline.typing import Array

# This is added to the diagonal of H, which can otherwise be 0 for a variable that has no bounds.
_REGULARISATION = 1e-11


class _OuterProducts(NamedTuple):
    """The entries of aa' for each of some sparse rows a: `row` adds `value` at (`i`, `j`)."""

    row: np.ndarray
    i: np.ndarray
    j: np.ndarray
    value: Array


def _outer_products(rows: csr_array) -> _OuterProducts:
    """List every ordered pair of entries within each row."""
    lengths = np.diff(rows.indptr)
    pair_counts = lengths**2
    row = np.arange(len(lengths)).repeat(pair_counts)

    # Number the pairs of a row of n entries from 0. Pair k is then its entries k // n and k % n.
    first_pair = np.cumsum(pair_counts) - pair_counts
    pair_in_row = np.arange(len(row)) - first_pair[row]
    left, right = np.divmod(pair_in_row, lengths[row])
    left = left + rows.indptr[row]
    right = right + rows.indptr[row]
    return _OuterProducts(row, rows.indices[left], rows.indices[right], rows.data[left] * rows.data[right])


def _find_coupled(p: csr_array, products: _OuterProducts, head_variables: np.ndarray) -> np.ndarray:
    """Return a mask of variables without which H is a positive diagonal."""
    size = p.shape[0]
    is_coupled = np.diff(p.indptr) > 1
    is_coupled[head_variables] = True  # A cone's head has a negative weight.

    # Of two variables that share a short row, one must be coupled. Take the one with more such links: under a
    # max norm, that is the one peak and not each of the weights below it.
    _, i, j, _ = products
    is_link = i != j
    links = np.bincount(i[is_link], minlength=size)
    is_coupled[i[is_link & (links[i] >= links[j])]] = True

    has_no_diagonal = np.bincount(i, minlength=size) + p.diagonal() == 0
    return is_coupled | has_no_diagonal


def _is_elimination_cheaper(is_coupled: np.ndarray, long_count: int, border_count: int) -> bool:
    """Return whether eliminating the separable variables takes less arithmetic than forming M."""
    size = len(is_coupled)
    separable_count = int((~is_coupled).sum())
    schur_side = size - separable_count + border_count + long_count
    # Each way is one product of a matrix with its transpose, and then one factorisation.
    to_eliminate = schur_side**2 * separable_count + schur_side**3
    to_form_m = size**2 * long_count + (size + border_count) ** 3
    return to_eliminate < to_form_m


class CoreSystem:
    """The parts of the system that are the same at every step.

    `head_variables` are those in the first row of a second-order cone. The counts are of the rows of C and B.

    Attributes
    ----------
    order
        The variables with the separable ones first. `factor`, and what it returns, use this order.
    """

    def __init__(
        self,
        *,
        p: csr_array,
        short_rows: csr_array,
        long_count: int,
        border_count: int,
        head_variables: np.ndarray,
    ) -> None:
        products = _outer_products(short_rows)
        is_coupled = _find_coupled(p, products, head_variables)
        self._eliminates = _is_elimination_cheaper(is_coupled, long_count, border_count)
        if not self._eliminates:
            is_coupled[:] = True

        self.order = is_coupled.argsort(kind="stable")
        size = len(is_coupled)
        separable_count = size - int(is_coupled.sum())
        self._size = size
        self._separable_count = separable_count

        # H is stored flat: first L, and then the whole row of each coupled variable. H_sc is left out, since
        # it is the transpose of H_cs.
        new_position = self.order.argsort()
        i = new_position[products.i]
        j = new_position[products.j]
        is_stored = (i >= separable_count) | (i == j)
        places = np.where(i < separable_count, i, separable_count + (i - separable_count) * size + j)
        self._entry_places = places[is_stored]
        self._entry_rows = products.row[is_stored]
        self._entry_values = products.value[is_stored]

        p = p[self.order][:, self.order]
        self._flat_p = np.append(p.diagonal()[:separable_count], p[separable_count:].toarray())
        self._flat_p[:separable_count] += _REGULARISATION
        first_coupled_diagonal = 2 * separable_count  # After L, and after the first row's part of H_cs.
        self._flat_p[first_coupled_diagonal :: size + 1] += _REGULARISATION

    def factor(
        self, *, short_weights: Array, long_rows: Array, cone_rows: Array, b: Array, e: Array
    ) -> "CoreFactor":
        """Factor the system, given the weight of each short row, the two parts of C, and B and E."""
        separable_count = self._separable_count
        flat_h = self._flat_p.copy()
        np.add.at(flat_h, self._entry_places, self._entry_values * short_weights[self._entry_rows])
        diagonal_l = flat_h[:separable_count]
        h_coupled = flat_h[separable_count:].reshape(self._size - separable_count, self._size)

        if self._eliminates:
            stacked = np.vstack([h_coupled, b, cone_rows, long_rows])
        else:
            if len(cone_rows):
                h_coupled = h_coupled + cone_rows.T @ cone_rows
            m = long_rows.T @ long_rows + h_coupled
            stacked = np.vstack([m, b])
        return CoreFactor(stacked, diagonal_l, e)


class CoreFactor:
    """The LU factors of GG' - K.

    `stacked` has the coupled rows of H, then B, and then C. Its separable columns are overwritten by G.
    """

    def __init__(self, stacked: Array, diagonal_l: Array, e: Array) -> None:
        separable_count = len(diagonal_l)
        coupled_count = stacked.shape[1] - separable_count
        self._coupled = slice(coupled_count)
        self._border = slice(coupled_count, coupled_count + len(e))

        self._root_l = np.sqrt(diagonal_l)
        self._g_matrix = stacked[:, :separable_count]
        self._g_matrix /= self._root_l
        schur = self._g_matrix @ self._g_matrix.T

        # Subtract K block by block: its first column, the rest of its first row, -E, and -I.
        k_first_column = stacked[:, separable_count:]
        schur[:, :coupled_count] -= k_first_column
        schur[:coupled_count, coupled_count:] -= k_first_column[coupled_count:].T
        schur[self._border, self._border] += e
        diagonal = schur.ravel()[:: len(schur) + 1]
        diagonal[self._border.stop :] += 1

        # The matrix is symmetric, and its transpose is in the order in which LAPACK needs no copy.
        self._lu, self._pivots, _ = lapack.dgetrf(schur.T, overwrite_a=True)

    def solve(self, g: Array, r_plus: Array, r_minus: Array) -> tuple[Array, Array]:
        """Return dy and dz, for the right sides g and r = `r_plus` - `r_minus`."""
        separable_count = len(self._root_l)
        scaled_g = g[:separable_count] / self._root_l

        right_side = self._g_matrix @ scaled_g
        right_side[self._coupled] -= g[separable_count:]
        right_side[self._border] -= r_plus
        right_side[self._border] += r_minus
        unknowns, _ = lapack.dgetrs(self._lu, self._pivots, right_side)

        dy_separable = (scaled_g - unknowns @ self._g_matrix) / self._root_l
        return np.append(dy_separable, unknowns[self._coupled]), unknowns[self._border]
