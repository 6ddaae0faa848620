"""The program that both interior-point solvers take, and the answer that they give.

    minimise    c'y + y'Py / 2
    subject to  Ay + s = b,  s in a product of zero, non-negative and second-order cones

The multipliers of the rows are z. At the optimum, Py + c + A'z = 0 and s'z = 0.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array

from drsr_zipline.typing import Array

# What a row's entry in `cone_sizes` can be. An entry above 1 starts a second-order cone of that many rows.
EQUATION = 0
INEQUALITY = 1
WITHIN_CONE = -1


class StandardForm(NamedTuple):
    """A program in the form that this module's docstring states.

    Attributes
    ----------
    triangle
        The upper triangle of P.
    cost, matrix, limits
        The vector c, the matrix A and the vector b.
    cone_sizes
        For each row, the size of the second-order cone that it starts, or else one of the constants above.
    """

    triangle: csc_array
    cost: Array
    matrix: csr_array
    limits: Array
    cone_sizes: np.ndarray


class HingeIndex(NamedTuple):
    """Where a program's hinges are. A hinge is a variable h that lies above two rows of its own:

        a_up'y - h <= b_up,    a_down'y - h <= b_down

    Elsewhere it appears only in a few rows that sum many hinges, such as an expected loss.
    """

    variables: np.ndarray
    up_rows: np.ndarray
    down_rows: np.ndarray


class SolvedBy(Enum):
    """Which solver gave an answer: `dense`, Clarabel by choice, or Clarabel after `dense` gave up."""

    DENSE = auto()
    SPARSE = auto()
    SPARSE_AS_FALLBACK = auto()


class Answer(NamedTuple):
    """The minimiser y, the multiplier of each row, and which solver found them."""

    y: Array
    multipliers: Array
    solved_by: SolvedBy
