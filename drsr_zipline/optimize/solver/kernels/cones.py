"""The algebra of a product of non-negative and second-order cones, and its Nesterov-Todd scaling.

A second-order cone holds the u = (u0, u1) with u0 >= |u1|. Its first entry is called its head. In each cone,

    J = diag(1, -1, ..., -1)        the reflection
    e = (1, 0, ..., 0)              the identity
    det u = u'Ju = u0^2 - |u1|^2    positive inside the cone
    u o v = (u'v, u0 v1 + v0 u1)    the Jordan product

A non-negative entry is a cone of size 1, for which all of these are ordinary arithmetic.
"""

import numpy as np

from drsr_zipline.typing import Array


def _det(u: Array) -> float:
    """Return u'Ju, within one second-order cone."""
    return u[0] ** 2 - u[1:] @ u[1:]


def _reflected_dot(u: Array, v: Array) -> float:
    """Return u'Jv, within one second-order cone."""
    return u[0] * v[0] - u[1:] @ v[1:]


class Cones:
    """A product of cones: some non-negative entries first, and then second-order cones of the given `sizes`.

    Attributes
    ----------
    linear, blocks
        Where the non-negative entries are in a vector, and where each second-order cone is.
    heads
        The first position of each block.
    degree
        The number of cones, counting each non-negative entry.
    identity, reflection
        e, and the diagonal of J.
    """

    def __init__(self, linear_count: int, sizes: list[int]) -> None:
        self.linear = slice(linear_count)
        self.blocks = []
        end = linear_count
        for size in sizes:
            self.blocks.append(slice(end, end + size))
            end += size
        self.heads = [block.start for block in self.blocks]
        self.degree = linear_count + len(sizes)

        self.identity = np.zeros(end)
        self.identity[self.linear] = 1
        self.identity[self.heads] = 1
        self.reflection = 2 * self.identity - 1

    def multiply(self, u: Array, v: Array) -> Array:
        """Return u o v."""
        product = u * v
        for block in self.blocks:
            head = block.start
            product[block] = u[head] * v[block] + v[head] * u[block]
            product[head] = u[block] @ v[block]
        return product

    def divide(self, v: Array, u: Array) -> Array:
        """Return the q for which u o q = v."""
        quotient = v / u
        for block in self.blocks:
            head = block.start
            q0 = _reflected_dot(u[block], v[block]) / _det(u[block])
            quotient[block] = (v[block] - q0 * u[block]) / u[head]
            quotient[head] = q0
        return quotient

    def inverse_longest_step(self, u: Array, du: Array) -> float:
        """Return 1 / a for the largest a that keeps u + a du in the cones, which is 0 if every a does."""
        inverse = -float((du[self.linear] / u[self.linear]).min(initial=0))
        for block in self.blocks:
            # With m = 1 / a, det(u + a du) = 0 is  det(u) m^2 + 2 (u'J du) m + det(du) = 0.
            det_u = _det(u[block])
            cross = _reflected_dot(u[block], du[block])
            discriminant = max(cross**2 - det_u * _det(du[block]), 0)
            larger_root = (np.sqrt(discriminant) - cross) / det_u
            inverse = max(inverse, larger_root)
        return inverse


class NesterovToddScaling:
    """The symmetric W that takes a slack s and a multiplier z to the same point: W z = W^-1 s.

    For a non-negative entry W = eta = sqrt(s / z). In a second-order cone, with s and z scaled to a det of 1,

        w = (s + Jz) / sqrt(2 + 2 s'z)    the scaling point
        v = (w + e) / sqrt(2 + 2 w0)      its square root
        W = eta (2 vv' - J)               where eta = (det s / det z)^(1/4), before they were scaled
        W^-1 = (2 Jv v'J - J) / eta
        W^-2 = (2 Jw w'J - J) / eta^2

    Attributes
    ----------
    diagonal, axes
        W^-2 is diag(`diagonal`), plus the outer product of `axes` within each second-order cone.
    """

    def __init__(self, cones: Cones, s: Array, z: Array) -> None:
        self._cones = cones
        self._eta = np.empty(len(s))
        self._eta[cones.linear] = np.sqrt(s[cones.linear] / z[cones.linear])
        self._roots: list[Array] = []  # v, for each second-order cone.
        self.axes = np.zeros(len(s))

        for block in cones.blocks:
            reflection = cones.reflection[block]
            s_size = np.sqrt(_det(s[block]))
            z_size = np.sqrt(_det(z[block]))
            unit_s = s[block] / s_size
            unit_z = z[block] / z_size
            w = (unit_s + reflection * unit_z) / np.sqrt(2 + 2 * unit_s @ unit_z)
            eta = np.sqrt(s_size / z_size)

            self._eta[block] = eta
            self._roots.append((w + cones.identity[block]) / np.sqrt(2 + 2 * w[0]))
            self.axes[block] = np.sqrt(2) * reflection * w / eta

        self.diagonal = self._eta**-2.0
        self.diagonal[cones.heads] *= -1

    def apply(self, u: Array) -> Array:
        """Return W u."""
        image = u.copy()
        for block, v in zip(self._cones.blocks, self._roots, strict=True):
            reflection = self._cones.reflection[block]
            image[block] = 2 * (v @ u[block]) * v - reflection * u[block]
        return image * self._eta

    def apply_inverse(self, u: Array) -> Array:
        """Return W^-1 u."""
        image = u.copy()
        for block, v in zip(self._cones.blocks, self._roots, strict=True):
            reflection = self._cones.reflection[block]
            jv = reflection * v
            image[block] = 2 * (jv @ u[block]) * jv - reflection * u[block]
        return image / self._eta
