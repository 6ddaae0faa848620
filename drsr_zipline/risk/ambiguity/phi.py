"""The seven phi-divergences of section 3.2: the distance, the worst case and the dual of each."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import wrightomega

from drsr_zipline.typing import Array

Dual = tuple[cp.Expression, list[cp.Constraint]]
_LOG_STEEPEST = 90.0  # a tilt of exp(90) leaves no mass that double precision can see off the worst rows


class Tilt(NamedTuple):
    """The worst probabilities and their rivals, their sensitivity (see `Worst`), and their log tilt."""

    cases: Array
    sensitivity: Array | None
    steepness: float | None


class Phi(ABC):
    """I(p, q) = sum_i q_i phi(p_i / q_i)."""

    curvature: float | None
    """phi''(1), where it exists."""
    reaches_zero_rows = True
    """Whether phi grows no faster than a line, so that mass can move to a row of probability 0."""
    least_mass = 1e-15
    """A smaller probability is raised to this, which changes no worst case by more than rounding."""

    @abstractmethod
    def phi(self, ratio: Array) -> Array: ...

    @abstractmethod
    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Dual:
        """sum_i q_i k phi*(s_i / k), as an expression and the constraints that it needs."""

    @abstractmethod
    def worst(self, values: Array, q: Array, radius: float, start: float | None) -> Tilt:
        """The p within `radius` of q that gives `values` the largest mean. `start` guesses its steepness."""


class _Tilted(Phi):
    """A smooth divergence, whose worst cases form a family with one parameter."""

    curvature: float
    power: float

    def tilt(self, drop: Array, q: Array) -> Array:
        """p / q up to a factor, given how far each value lies below the largest, times the parameter."""
        return np.maximum(1 + self.power * drop, 0) ** (-1 / self.power)

    def decay(self, drop: Array, ratio: Array) -> Array:
        """The rate at which the log of the tilt falls with the drop."""
        return 1 / np.maximum(1 + self.power * drop, 1e-300)

    def worst(self, values: Array, q: Array, radius: float, start: float | None) -> Tilt:
        drop = values.max() - values
        spread = math.sqrt(q @ np.square(drop - q @ drop))
        if spread <= 1e-14 * (1 + drop.max()):
            return Tilt(q[None], None, start)
        drop /= spread
        # Secant steps on log distance against log parameter, which is nearly a line of slope 2.
        at = 0.5 * math.log(2 * radius / self.curvature) if start is None else start
        low, high, slope, inside, last = -math.inf, math.inf, 2.0, np.ones(len(q)), None
        for _ in range(200):
            ratio = self.tilt(math.exp(at) * drop, q)
            ratio /= q @ ratio
            miss = math.log(max(float(q @ self.phi(ratio)), 1e-300) / radius)
            close = abs(miss) < 1e-10 + 1e-15 / radius
            if close or miss < 0:
                low, inside = at, ratio
            else:
                high = at
            if close or high - low < 1e-13 or low >= _LOG_STEEPEST:
                break
            if last is not None:
                slope = (miss - last[1]) / (at - last[0])
            last = at, miss
            at = min(at - max(min(miss / max(slope, 1e-9), 8), -8), _LOG_STEEPEST)
            if not low < at < high:
                at = (low + high) / 2
        p, steepness = q * inside, math.exp(low)
        return Tilt(p[None], p * self.decay(steepness * drop, inside) * steepness / spread, at)


def _sizes(q: Array) -> Array:
    """Factors that keep the conjugate's variables near 1 where a probability is tiny."""
    return np.minimum(10 * len(q) * q, 1)


def _product_cone(y: cp.Expression, a: cp.Expression, b: cp.Expression) -> cp.Constraint:
    """y_i ** 2 <= a_i b_i, with a and b at least 0."""
    return cp.SOC(a + b, cp.vstack([2 * y, a - b]))


class KullbackLeibler(_Tilted):
    curvature = 1.0
    power = 0.0
    reaches_zero_rows, least_mass = False, 1e-290

    def phi(self, ratio: Array) -> Array:
        return ratio * np.log(ratio + 1e-300) - (ratio - 1)

    def tilt(self, drop: Array, q: Array) -> Array:
        return np.exp(-drop)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Dual:
        z = cp.Variable(len(q))
        size = _sizes(q)
        return q / size @ z - k, [cp.ExpCone(s + k * np.log(size), k * np.ones(len(q)), z)]


class Burg(_Tilted):
    curvature = 1.0
    power = 1.0

    def phi(self, ratio: Array) -> Array:
        return ratio - 1 - np.log(ratio)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Dual:
        z = cp.Variable(len(q))
        return q @ z, [cp.ExpCone(-z, k * np.ones(len(q)), k - s)]


class Jeffreys(_Tilted):
    curvature = 2.0
    reaches_zero_rows, least_mass = False, 1e-290

    def phi(self, ratio: Array) -> Array:
        return (ratio - 1) * np.log(ratio)

    def tilt(self, drop: Array, q: Array) -> Array:
        # phi'(ratio) = top - 2 drop gives 1 / ratio = omega(1 + 2 drop - top). The mean ratio is convex
        # and rising in top, which Newton's method sets so that the mean is 1.
        first = drop.argmin()
        top = min(2 * q @ drop, 1 - q[first] - np.log(q[first]))
        for _ in range(50):
            omega = wrightomega(1 + 2 * drop - top)
            step = (q @ (1 / omega) - 1) / (q @ (1 / (omega * (1 + omega))))
            top -= step
            if step < 1e-7:
                break
        return (1 - step / (1 + omega)) / omega

    def decay(self, drop: Array, ratio: Array) -> Array:
        return 2 * ratio / (1 + ratio)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Dual:
        share = cp.Variable(len(q))  # J is KL plus Burg, so its conjugate is their infimal convolution
        first, cones = KullbackLeibler().conjugate(share, k, q)
        second, more = Burg().conjugate(s - share, k, q)
        return first + second, cones + more


class ChiSquared(_Tilted):
    curvature = 2.0
    power = 2.0

    def phi(self, ratio: Array) -> Array:
        return np.square(ratio - 1) / ratio

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Dual:
        y = cp.Variable(len(q))
        return 2 * k - 2 * q @ y, [_product_cone(y, k * np.ones(len(q)), k - s)]


class ModifiedChiSquared(_Tilted):
    curvature = 2.0
    power = -1.0
    reaches_zero_rows, least_mass = False, 1e-30

    def phi(self, ratio: Array) -> Array:
        return np.square(ratio - 1)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Dual:
        return cp.quad_over_lin(cp.multiply(np.sqrt(q), cp.pos(s / 2 + k)), k) - k, []


class Hellinger(_Tilted):
    curvature = 0.5
    power = 0.5
    least_mass = 1e-24  # its root counts

    def phi(self, ratio: Array) -> Array:
        return np.square(np.sqrt(ratio) - 1)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Dual:
        z = cp.Variable(len(q))
        size = _sizes(q)
        return q / size @ z - k, [_product_cone(k * np.sqrt(size), z, k - s)]


class Variation(Phi):
    curvature = None

    def phi(self, ratio: Array) -> Array:
        return np.abs(ratio - 1)

    def worst(self, values: Array, q: Array, radius: float, start: float | None) -> Tilt:
        order = values.argsort()
        p = np.empty_like(q)
        p[order] = np.clip(q[order].cumsum() - radius / 2, 0, q[order])
        rivals = order[::-1][:12]  # the freed mass goes to the worst row, which may soon be another
        cases = np.tile(p, (len(rivals), 1))
        cases[np.arange(len(rivals)), rivals] += 1 - p.sum()
        return Tilt(cases, None, None)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Dual:
        return q @ cp.maximum(s, -k), [s <= k]


KINDS: dict[str, Phi] = {
    "kl": KullbackLeibler(),
    "burg": Burg(),
    "j": Jeffreys(),
    "chi2": ChiSquared(),
    "modified_chi2": ModifiedChiSquared(),
    "hellinger": Hellinger(),
    "variation": Variation(),
}
