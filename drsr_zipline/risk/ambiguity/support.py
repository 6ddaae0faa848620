"""Supports: where returns can lie."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from drsr_zipline.errors import InputError, WindowError
from drsr_zipline.inputs.by_ticker import by_asset
from drsr_zipline.inputs.numbers import check_floats
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array, ByAsset


class Support(ABC):
    """A set {r : G r <= h} of return vectors."""

    @abstractmethod
    def faces(self, sample: Sample) -> tuple[Array, Array]:
        """G and h for this window's assets."""

    def room(self, sample: Sample) -> tuple[Array, Array]:
        """G with unit rows, and each scenario's scaled distance to each face."""
        normals, limits = self.faces(sample)
        lengths = np.linalg.norm(normals, axis=1)
        room = (limits - sample.returns @ normals.T) / lengths
        if room.size and room.min() < -1e-12:
            row, face = np.unravel_index(room.argmin(), room.shape)
            asset = np.abs(normals[face]).argmax()
            raise WindowError(
                f"The data lies outside the support: at row {sample.index[row]}, where "
                f"{sample.assets.tolist()[asset]!r} returned {sample.returns[row, asset]:g}, it is "
                f"{-room.min():g} beyond a limit. Widen the {type(self).__name__} to hold every row."
            )
        return normals / lengths[:, None], np.maximum(room, 0) / sample.scale


@dataclass(frozen=True)
class Box(Support):
    """Each asset's return lies in [lower, upper]: numbers, sequences or mappings by ticker."""

    lower: ByAsset
    upper: ByAsset

    def faces(self, sample: Sample) -> tuple[Array, Array]:
        lower = by_asset(self.lower, sample.assets, "Box lower", -np.inf, sample.absent)
        upper = by_asset(self.upper, sample.assets, "Box upper", np.inf, sample.absent)
        if not (lower <= upper).all() or np.isposinf(lower).any() or np.isneginf(upper).any():
            raise InputError("The Box is empty: a lower limit lies above its upper limit. Swap them.")
        limits, eye = np.concatenate([upper, -lower]), np.eye(len(lower))
        finite = np.isfinite(limits)
        return np.vstack([eye, -eye])[finite], limits[finite]


@dataclass(frozen=True)
class Polyhedron(Support):
    """Return vectors r with G r <= h (3.40). G has a column for each asset, in the window's order."""

    G: ArrayLike
    h: ArrayLike

    def __post_init__(self) -> None:
        normals, limits = check_floats(self.G, "G"), check_floats(self.h, "h")
        if normals.ndim != 2 or limits.shape != normals.shape[:1]:
            raise InputError(f"G must be a matrix with one h a row, not {normals.shape} with {limits.shape}.")
        if not (np.isfinite(normals).all() and np.isfinite(limits).all() and normals.any(axis=1).all()):
            raise InputError("G and h must be finite, and no row of G all zero. Drop such rows.")

    def faces(self, sample: Sample) -> tuple[Array, Array]:
        normals = check_floats(self.G, "G")
        if hasattr(self.G, "columns"):
            rows = (row for _, row in self.G.iterrows())  # type: ignore[union-attr]
            normals = np.array([by_asset(row, sample.assets, "G", 0.0, sample.absent) for row in rows])
        if normals.shape[1] != len(sample.assets):
            raise InputError(
                f"G has {normals.shape[1]} columns. Give one for each of {len(sample.assets)} assets."
            )
        return normals, check_floats(self.h, "h")
