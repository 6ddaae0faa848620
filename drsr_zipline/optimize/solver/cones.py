"""Nesterov-Todd scaling for a product of non-negative and second-order cones."""

import numpy as np

from drsr_zipline.typing import Array


class Cones:
    """A vector has its `linear` non-negative entries first, and then second-order cones of these `sizes`.

    `scale(s, z)` sets W, for which W z and W^-1 s are both the same point.
    """

    def __init__(self, linear: int, sizes: list[int]) -> None:
        ends = linear + np.cumsum(sizes, dtype=int)
        self.linear, self.blocks = (
            slice(linear),
            [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)],
        )
        self.degree, self.unit = linear + len(sizes), np.zeros(linear + sum(sizes))
        self.unit[self.linear] = self.unit[[block.start for block in self.blocks]] = 1
        self.sign = 2 * self.unit - 1

    def _det(self, u: Array) -> float:
        return u[0] ** 2 - u[1:] @ u[1:]

    def scale(self, s: Array, z: Array) -> tuple[Array, Array]:
        """Gives W^-2: a diagonal, plus the outer product of the second vector within each cone."""
        self._eta, axes = np.empty(len(s)), np.zeros(len(s))
        self._eta[self.linear], self._mirrors = np.sqrt(s[self.linear] / z[self.linear]), []
        for block in self.blocks:
            lengths, sign = np.sqrt([self._det(s[block]), self._det(z[block])]), self.sign[block]
            ours, theirs = s[block] / lengths[0], z[block] / lengths[1]
            w = (ours + sign * theirs) / np.sqrt(2 + 2 * ours @ theirs)
            self._eta[block] = np.sqrt(lengths[0] / lengths[1])
            self._mirrors.append((w + self.unit[block]) / np.sqrt(2 + 2 * w[0]))
            axes[block] = np.sqrt(2) * sign * w / self._eta[block]
        diagonal = self._eta**-2.0
        diagonal[[block.start for block in self.blocks]] *= -1
        return diagonal, axes

    def w(self, u: Array, inverse: bool = False) -> Array:
        """W u, or W^-1 u."""
        found = u.copy()
        for block, v in zip(self.blocks, self._mirrors, strict=True):
            v = self.sign[block] * v if inverse else v
            found[block] = 2 * (v @ u[block]) * v - self.sign[block] * u[block]
        return found / self._eta if inverse else found * self._eta

    def times(self, u: Array, v: Array) -> Array:
        """The Jordan product."""
        found = u * v
        for block in self.blocks:
            a, b = u[block], v[block]
            found[block] = a[0] * b + b[0] * a
            found[block.start] = a @ b
        return found

    def over(self, v: Array, u: Array) -> Array:
        """The w with u times w equal to v."""
        found = v / u
        for block in self.blocks:
            a, b = u[block], v[block]
            head = (a[0] * b[0] - a[1:] @ b[1:]) / self._det(a)
            found[block] = (b - head * a) / a[0]
            found[block.start] = head
        return found

    def pace(self, u: Array, step: Array) -> float:
        """One over the longest step from u that stays inside."""
        most = -float((step[self.linear] / u[self.linear]).min(initial=0))
        for block in self.blocks:
            a, b = u[block], step[block]
            own, cross = self._det(a), a[0] * b[0] - a[1:] @ b[1:]
            most = max(most, (np.sqrt(max(cross**2 - own * self._det(b), 0)) - cross) / own)
        return most
