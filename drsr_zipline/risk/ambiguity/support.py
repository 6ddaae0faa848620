"""Supports: polyhedra of return vectors, which the scenarios of a Kantorovich ball cannot leave."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drsr_zipline.errors import InputError, WindowError
from drsr_zipline.inputs.by_ticker import align_to_assets
from drsr_zipline.inputs.numbers import check_floats
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array, ByAsset

# A row may lie this far beyond a face. One that lies on it, as when the limits come from the data, can be
# put just outside by rounding.
_OUTSIDE_TOLERANCE = 1e-12


class Faces(NamedTuple):
    """A support as a window's scenarios see it: scenario i may move by d if normals @ d <= room[i]."""

    normals: Array  # faces by assets. Each has length 1, and points out of the support
    room: Array  # scenarios by faces: the distance between them, in units of the window's scale


class Support(ABC):
    """A set {r : G r <= h} of return vectors."""

    @abstractmethod
    def faces(self, sample: Sample) -> tuple[Array, Array]:
        """Return G and h for this window's assets."""

    def room(self, sample: Sample) -> Faces:
        """Return the faces, with each scenario's distance to them. Raise if a scenario lies outside."""
        normals, limits = self.faces(sample)
        lengths = np.linalg.norm(normals, axis=1)
        room = (limits - sample.returns @ normals.T) / lengths

        if room.size > 0 and room.min() < -_OUTSIDE_TOLERANCE:
            row, face = np.unravel_index(room.argmin(), room.shape)
            asset = np.abs(normals[face]).argmax()  # the one that counts most in that face
            raise WindowError(
                f"The data lies outside the support: at row {sample.index[row]}, where "
                f"{sample.assets.tolist()[asset]!r} returned {sample.returns[row, asset]:g}, it is "
                f"{-room.min():g} beyond a limit. Widen the {type(self).__name__} to hold every row."
            )
        return Faces(normals=normals / lengths[:, None], room=np.maximum(room, 0) / sample.scale)


@dataclass(frozen=True)
class Box(Support):
    """Each asset's return lies in [lower, upper]: numbers, sequences or mappings by ticker."""

    lower: ByAsset
    upper: ByAsset

    def faces(self, sample: Sample) -> tuple[Array, Array]:
        lower = align_to_assets(self.lower, sample.assets, "Box lower", default=-np.inf, absent=sample.absent)
        upper = align_to_assets(self.upper, sample.assets, "Box upper", default=np.inf, absent=sample.absent)
        if not (lower <= upper).all() or np.isposinf(lower).any() or np.isneginf(upper).any():
            raise InputError("The Box is empty: a lower limit lies above its upper limit. Swap them.")

        # r <= upper and -r <= -lower, where an infinite limit makes no face.
        identity = np.eye(len(lower))
        normals = np.vstack([identity, -identity])
        limits = np.concatenate([upper, -lower])
        is_finite = np.isfinite(limits)
        return normals[is_finite], limits[is_finite]


@dataclass(frozen=True)
class Polyhedron(Support):
    """The return vectors r with G r <= h (3.40). G has a column for each asset, in the window's order."""

    G: ArrayLike
    h: ArrayLike

    def __post_init__(self) -> None:
        normals = check_floats(self.G, "G")
        limits = check_floats(self.h, "h")
        if normals.ndim != 2 or limits.shape != normals.shape[:1]:
            raise InputError(f"G must be a matrix with one h a row, not {normals.shape} with {limits.shape}.")

        are_finite = np.isfinite(normals).all() and np.isfinite(limits).all()
        has_zero_row = not normals.any(axis=1).all()
        if not are_finite or has_zero_row:
            raise InputError("G and h must be finite, and no row of G all zero. Drop such rows.")

    def faces(self, sample: Sample) -> tuple[Array, Array]:
        normals = check_floats(self.G, "G")
        if hasattr(self.G, "columns"):  # a DataFrame's columns go by ticker, in any order
            rows = [
                align_to_assets(row, sample.assets, "G", default=0.0, absent=sample.absent)
                for _, row in self.G.iterrows()  # type: ignore[union-attr]
            ]
            normals = np.array(rows)

        if normals.shape[1] != len(sample.assets):
            raise InputError(
                f"G has {normals.shape[1]} columns. Give one for each of {len(sample.assets)} assets."
            )
        return normals, check_floats(self.h, "h")
