"""Distributions known only by their mean and covariance (section 3.1).

The set (3.11) holds every distribution of the returns r with

    (E r - mean)' covariance^-1 (E r - mean) <= gamma1
    E (r - mean)(r - mean)' <= gamma2 * covariance,     in the order of semidefinite matrices.

This file reads and checks the moments, and `moment_surface.py` works out the risk.
"""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.by_ticker import align_to_assets, check_tickers, ticker_translator
from drsr_zipline.inputs.numbers import check_floats, check_number
from drsr_zipline.risk.ambiguity.base import Ambiguity, require_pieces
from drsr_zipline.risk.ambiguity.moment_surface import MomentSurface
from drsr_zipline.risk.annual_means import warn_if_annual
from drsr_zipline.risk.curves import Curve
from drsr_zipline.risk.plausibility import check_covariance_unit
from drsr_zipline.risk.sample import Sample
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import Array, ByAsset, Returns
from drsr_zipline.wording import listing

# Asymmetry or a negative eigenvalue is put down to rounding, up to this share of the largest eigenvalue.
_COVARIANCE_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Moments(Ambiguity):
    """The Delage-Ye set (3.11). The defaults give exact moments (5.67).

    Parameters
    ----------
    gamma1
        The mean m may move as far as (m - mean)' covariance^-1 (m - mean) <= gamma1.
    gamma2
        The second moment about `mean` is at most gamma2 times `covariance`.
    mean, covariance
        By default the window's, dividing by N. The covariance may be singular.
    """

    gamma1: float = 0.0
    gamma2: float = 1.0
    _: KW_ONLY
    mean: ByAsset | None = None
    covariance: Returns | None = None

    def __post_init__(self) -> None:
        check_number(self.gamma1, "gamma1", least=0)
        check_number(self.gamma2, "gamma2", least=0, strict=True)

    def describe(self) -> str:
        return "distributions with a given mean and covariance"

    @property
    def moves_rows(self) -> bool:
        return True

    def check(self, curve: Curve) -> None:
        require_pieces(
            curve,
            "The worst case over a moment set is infinite for the exponential loss and for powers above 2, "
            "and has no exact program here for other smooth losses.",
        )

    def surface(self, sample: Sample, curve: Curve) -> Surface:
        has_own_moments = self.mean is not None or self.covariance is not None
        if sample.anchored and has_own_moments:
            raise InputError(
                "A benchmark given as returns needs the window's own moments. Give the benchmark as weights, "
                "or leave out the mean and covariance."
            )
        return MomentSurface(
            mean=self._mean(sample) / sample.scale,
            factor=self._covariance_factor(sample) / sample.scale,
            curve=require_pieces(curve),
            gamma1=self.gamma1,
            gamma2=self.gamma2,
        )

    def _mean(self, sample: Sample) -> Array:
        """Return the user's mean for the window's assets, or else the window's own."""
        if self.mean is None:
            mean = sample.mean
        else:
            mean = align_to_assets(self.mean, sample.assets, "Moments mean", absent=sample.absent)
            warn_if_annual(mean, sample, "Moments")
        if not np.isfinite(mean).all():
            raise InputError("Moments mean must be finite.")
        return mean

    def _covariance_factor(self, sample: Sample) -> Array:
        """Return a matrix F for which F'F is the user's covariance, or else the window's own.

        Neither way needs the covariance to have full rank, as a Cholesky factor would.
        """
        if self.covariance is None:
            # These rows are such an F already. Their triangular factor has no more rows than assets.
            centred = np.sqrt(sample.probabilities)[:, None] * (sample.returns - sample.mean)
            return np.asarray(np.linalg.qr(centred, mode="r"))

        covariance = _read_covariance(self.covariance, sample)
        eigenvalues, eigenvectors = np.linalg.eigh(covariance)  # in rising order
        asymmetry = np.abs(covariance - covariance.T).max()
        if max(asymmetry, -eigenvalues[0]) > _COVARIANCE_TOLERANCE * eigenvalues[-1]:
            raise InputError(
                "Moments covariance must be symmetric, with no negative eigenvalue. Repair it first."
            )
        check_covariance_unit(
            covariance, volatility=sample.volatility, scale=sample.scale, rows=len(sample.returns)
        )
        return np.sqrt(np.maximum(eigenvalues, 0))[:, None] * eigenvectors.T


def _read_covariance(covariance: Returns, sample: Sample) -> Array:
    """Return a user's covariance as a finite, square matrix in the order of the window's assets."""
    if isinstance(covariance, pd.DataFrame):
        covariance = _select_assets(covariance, sample)
    matrix = check_floats(covariance, "Moments covariance")
    size = len(sample.assets)
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise InputError(f"Moments covariance must be a finite {size} by {size} matrix, not {matrix.shape}.")
    return matrix


def _select_assets(covariance: pd.DataFrame, sample: Sample) -> pd.DataFrame:
    """Return the rows and columns of the window's assets. Raise if one is missing, or a ticker unknown."""
    respell = ticker_translator(sample.known)
    covariance = covariance.rename(index=respell, columns=respell)
    check_tickers(covariance.columns, sample.assets, "Moments covariance", sample.absent)

    missing = [asset for asset in sample.assets if asset not in covariance or asset not in covariance.index]
    if missing:
        raise InputError(f"Moments covariance needs a row and a column for {listing(missing)}.")
    return covariance.loc[sample.assets, sample.assets]
