"""The seven phi-divergences of section 3.2: the distance, the worst case and the dual of each.

The divergence of probabilities p from the nominal ones q is

    I(p, q) = sum_i q_i phi(p_i / q_i),    where phi is convex and phi(1) = 0.

For a value in each scenario, the worst case is the p with I(p, q) <= radius that gives them the largest mean.
Its dual (3.19) needs the conjugate phi*(s) = sup over ratio >= 0 of (s ratio - phi(ratio)), in the form
k phi*(s / k), where k >= 0 is the multiplier of the radius.
"""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy.special import wrightomega

from drsr_zipline.errors import InputError
from drsr_zipline.risk.numerics import TINY
from drsr_zipline.typing import Array

# An expression, and the cone constraints on the variables in it.
Conjugate = tuple[cp.Expression, list[cp.Constraint]]

# Values whose deviation is no more than this, relative to their range, are equal but for rounding.
_EQUAL_VALUES = 1e-14

# The search for the steepness of a tilt works on its logarithm, and has four ways to end.
# The divergence equals the radius to this relative error, beside the absolute error of rounding.
_RADIUS_TOLERANCE = 1e-10
_DIVERGENCE_ROUNDING = 1e-15
# The answer is bracketed about as closely as floats allow.
_NARROWEST_BRACKET = 1e-13
# Even this tilt is inside the ball. It leaves no mass that a float can see off the worst rows.
_LOG_STEEPEST = 90.0
# It has taken this many steps, which is several times what bisection would need.
_MAX_SEARCH_STEPS = 200

# The divergence levels off as the mass gathers on the worst rows, and a secant step would then leap far
# away. So its slope has a floor, and its length a cap.
_LEAST_SECANT_SLOPE = 1e-9
_LONGEST_STEP = 8

# Newton's method for the J-divergence converges quadratically, so a step this short leaves only rounding.
_J_STEP_TOLERANCE = 1e-7
_MAX_J_STEPS = 50  # far more than it needs once it converges so

# A scenario is rare if it is this many times less likely than the average one.
_RARE_RATIO = 10

# How many scenarios the variation distance offers as the worst. More make a method's model of the risk
# truer, and slower to solve.
_RIVAL_SCENARIOS = 12


class Tilt(NamedTuple):
    """A worst case, with `cases` and `sensitivity` as in `Worst`, and where the next search starts."""

    cases: Array
    sensitivity: Array | None
    log_steepness: float | None


class Phi(ABC):
    """One divergence, I(p, q) = sum_i q_i phi(p_i / q_i)."""

    curvature: float | None
    """phi''(1), where it exists."""
    reaches_zero_rows = True
    """Whether phi grows no faster than a line, so that mass can move to a row of probability 0."""
    least_mass = 1e-15
    """A smaller probability is raised to this, which changes no worst case by more than rounding."""

    @abstractmethod
    def phi(self, ratio: Array) -> Array:
        """Return phi at each ratio p_i / q_i."""

    @abstractmethod
    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Conjugate:
        """Return sum_i q_i k phi*(s_i / k), as an expression and the constraints that it needs."""

    @abstractmethod
    def worst(self, values: Array, q: Array, radius: float, start: float | None) -> Tilt:
        """Return the p within `radius` of q that gives `values` the largest mean.

        `start` is the `log_steepness` of an earlier answer for similar values, if there is one.
        """


class _SearchResult(NamedTuple):
    """Where the search for a tilt's steepness ended."""

    ratio: Array  # p / q for the steepest tilt that was inside the ball
    log_inside: float  # the log steepness of that tilt
    log_last: float  # the log steepness that the search had come to


class _SmoothPhi(Phi):
    """A differentiable divergence, whose worst cases form a family with one parameter.

    At a worst case, phi'(p_i / q_i) is an affine function of value i. So p is a tilt of q: p_i / q_i falls
    with the drop of value i below the largest, times a steepness. The worst case is the steepest tilt that
    is still in the ball.
    """

    curvature: float
    power: float
    """The shape of the tilt, which is (1 + power * drop) ** (-1 / power) unless `tilt` is overridden."""

    def tilt(self, drop: Array, q: Array) -> Array:
        """Return p / q up to a factor, for drops that have been multiplied by the steepness."""
        return np.maximum(1 + self.power * drop, 0) ** (-1 / self.power)

    def decay(self, drop: Array, ratio: Array) -> Array:
        """Return the rate at which the log of the tilt falls with the drop, where p / q is `ratio`."""
        return 1 / np.maximum(1 + self.power * drop, TINY)

    def worst(self, values: Array, q: Array, radius: float, start: float | None) -> Tilt:
        drop = values.max() - values
        deviation = math.sqrt(q @ np.square(drop - q @ drop))
        if deviation <= _EQUAL_VALUES * (1 + drop.max()):
            return Tilt(q[None], sensitivity=None, log_steepness=start)  # every p gives the same mean
        drop /= deviation

        if start is None:
            # With drops of deviation 1, a slight tilt has the divergence phi''(1) * steepness^2 / 2.
            start = 0.5 * math.log(2 * radius / self.curvature)
        search = self._search_steepness(drop, q, radius, start)

        p = q * search.ratio
        steepness = math.exp(search.log_inside)
        sensitivity = p * self.decay(steepness * drop, search.ratio) * steepness / deviation
        return Tilt(p[None], sensitivity, search.log_last)

    def _search_steepness(self, drop: Array, q: Array, radius: float, start: float) -> _SearchResult:
        """Find the tilt whose divergence is the radius, by secant steps within a bracket.

        The steps are on log divergence against log steepness, which is nearly a line of slope 2.
        """
        tolerance = _RADIUS_TOLERANCE + _DIVERGENCE_ROUNDING / radius
        log_inside = -math.inf  # no tilt at all is inside any ball
        log_outside = math.inf
        ratio_inside = np.ones(len(q))
        log_steepness = start
        slope = 2.0
        previous: tuple[float, float] | None = None

        for _ in range(_MAX_SEARCH_STEPS):
            ratio = self.tilt(math.exp(log_steepness) * drop, q)
            ratio /= q @ ratio
            divergence = max(float(q @ self.phi(ratio)), TINY)
            miss = math.log(divergence / radius)

            is_on_edge = abs(miss) < tolerance
            if is_on_edge or miss < 0:
                log_inside = log_steepness
                ratio_inside = ratio
            else:
                log_outside = log_steepness
            if is_on_edge or log_outside - log_inside < _NARROWEST_BRACKET or log_inside >= _LOG_STEEPEST:
                break

            if previous is not None:
                previous_log_steepness, previous_miss = previous
                slope = (miss - previous_miss) / (log_steepness - previous_log_steepness)
            previous = (log_steepness, miss)
            step = miss / max(slope, _LEAST_SECANT_SLOPE)
            step = max(min(step, _LONGEST_STEP), -_LONGEST_STEP)
            log_steepness = min(log_steepness - step, _LOG_STEEPEST)
            if not log_inside < log_steepness < log_outside:
                log_steepness = (log_inside + log_outside) / 2

        return _SearchResult(ratio_inside, log_inside, log_steepness)


class KullbackLeibler(_SmoothPhi):
    """The divergence sum p log(p / q), with phi*(s) = exp(s) - 1."""

    curvature = 1.0
    power = 0.0  # in that limit the tilt is an exponential
    reaches_zero_rows = False
    least_mass = 1e-290  # only its logarithm limits how much mass can move to a row

    def phi(self, ratio: Array) -> Array:
        return ratio * np.log(ratio + TINY) - (ratio - 1)

    def tilt(self, drop: Array, q: Array) -> Array:
        return np.exp(-drop)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Conjugate:
        z = cp.Variable(len(q))
        factors = _rarity_factors(q)
        # z_i >= factor_i k exp(s_i / k)
        cone = cp.ExpCone(s + k * np.log(factors), k * np.ones(len(q)), z)
        return (q / factors) @ z - k, [cone]


class Burg(_SmoothPhi):
    """The divergence sum q log(q / p), with phi*(s) = -log(1 - s)."""

    curvature = 1.0
    power = 1.0

    def phi(self, ratio: Array) -> Array:
        return ratio - 1 - np.log(ratio)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Conjugate:
        z = cp.Variable(len(q))
        # k exp(-z_i / k) <= k - s_i
        cone = cp.ExpCone(-z, k * np.ones(len(q)), k - s)
        return q @ z, [cone]


class Jeffreys(_SmoothPhi):
    """The J-divergence, sum (p - q) log(p / q), which is Kullback-Leibler's plus Burg's."""

    curvature = 2.0
    reaches_zero_rows = False
    least_mass = KullbackLeibler.least_mass

    def phi(self, ratio: Array) -> Array:
        return (ratio - 1) * np.log(ratio)

    def tilt(self, drop: Array, q: Array) -> Array:
        """Return the ratios with phi'(ratio) = top - 2 drop, for the `top` at which their mean is 1.

        That equation gives 1 / ratio = omega(1 + 2 drop - top), where omega is Wright's function.
        """
        # The mean ratio is convex and rising in `top`, so Newton's method cannot overshoot from above. Both
        # starts are above: one by Jensen's inequality, and at the other the worst row alone has a mass of 1.
        q_worst = q[drop.argmin()]
        top = min(2 * q @ drop, 1 - q_worst - np.log(q_worst))
        for _ in range(_MAX_J_STEPS):
            omega = wrightomega(1 + 2 * drop - top)
            mean_ratio = q @ (1 / omega)
            derivative = q @ (1 / (omega * (1 + omega)))
            step = (mean_ratio - 1) / derivative
            top -= step
            if step < _J_STEP_TOLERANCE:
                break
        # The last step is applied to first order, which saves working out omega again.
        return (1 - step / (1 + omega)) / omega

    def decay(self, drop: Array, ratio: Array) -> Array:
        return 2 * ratio / (1 + ratio)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Conjugate:
        # The conjugate of a sum is the least sum of the conjugates, over the ways to split s between them.
        kl_share = cp.Variable(len(q))
        kl_term, kl_cones = KullbackLeibler().conjugate(kl_share, k, q)
        burg_term, burg_cones = Burg().conjugate(s - kl_share, k, q)
        return kl_term + burg_term, kl_cones + burg_cones


class ChiSquared(_SmoothPhi):
    """The divergence sum (p - q)^2 / p, with phi*(s) = 2 - 2 sqrt(1 - s)."""

    curvature = 2.0
    power = 2.0

    def phi(self, ratio: Array) -> Array:
        return np.square(ratio - 1) / ratio

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Conjugate:
        z = cp.Variable(len(q))
        # z_i <= sqrt(k (k - s_i))
        cone = _square_below_product(z, k * np.ones(len(q)), k - s)
        return 2 * k - 2 * q @ z, [cone]


class ModifiedChiSquared(_SmoothPhi):
    """The divergence sum (p - q)^2 / q, with phi*(s) = max(s / 2 + 1, 0)^2 - 1."""

    curvature = 2.0
    power = -1.0
    reaches_zero_rows = False
    least_mass = 1e-30  # the mass that can move to a row grows with the square root of this

    def phi(self, ratio: Array) -> Array:
        return np.square(ratio - 1)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Conjugate:
        roots = cp.multiply(np.sqrt(q), cp.pos(s / 2 + k))
        return cp.quad_over_lin(roots, k) - k, []


class Hellinger(_SmoothPhi):
    """The divergence sum (sqrt(p) - sqrt(q))^2, with phi*(s) = 1 / (1 - s) - 1."""

    curvature = 0.5
    power = 0.5
    least_mass = 1e-24  # its square root enters the divergence

    def phi(self, ratio: Array) -> Array:
        return np.square(np.sqrt(ratio) - 1)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Conjugate:
        z = cp.Variable(len(q))
        factors = _rarity_factors(q)
        # z_i >= factor_i k^2 / (k - s_i)
        cone = _square_below_product(k * np.sqrt(factors), z, k - s)
        return (q / factors) @ z - k, [cone]


class Variation(Phi):
    """The distance sum |p - q|, with phi*(s) = max(s, -1) for s <= 1."""

    curvature = None

    def phi(self, ratio: Array) -> Array:
        return np.abs(ratio - 1)

    def worst(self, values: Array, q: Array, radius: float, start: float | None) -> Tilt:
        # Mass that moves counts twice, so half the radius is taken from the scenarios with the least values.
        rising = values.argsort()
        remaining = np.empty_like(q)
        remaining[rising] = np.clip(q[rising].cumsum() - radius / 2, 0, q[rising])

        # It all goes to the worst scenario. That may soon be another, so the next few are offered as well.
        rivals = rising[::-1][:_RIVAL_SCENARIOS]
        cases = np.tile(remaining, (len(rivals), 1))
        cases[np.arange(len(rivals)), rivals] += 1 - remaining.sum()
        return Tilt(cases, sensitivity=None, log_steepness=None)

    def conjugate(self, s: cp.Expression, k: cp.Expression, q: Array) -> Conjugate:
        return q @ cp.maximum(s, -k), [s <= k]


_PHI_BY_KIND: dict[str, Phi] = {
    "kl": KullbackLeibler(),
    "burg": Burg(),
    "j": Jeffreys(),
    "chi2": ChiSquared(),
    "modified_chi2": ModifiedChiSquared(),
    "hellinger": Hellinger(),
    "variation": Variation(),
}


def find_phi(kind: object) -> Phi:
    """Return the divergence that a user names, and raise if there is none of that name."""
    if not isinstance(kind, str) or kind not in _PHI_BY_KIND:
        raise InputError(f"Unknown divergence {kind!r}. Choose one of {', '.join(_PHI_BY_KIND)}.")
    return _PHI_BY_KIND[kind]


def _rarity_factors(q: Array) -> Array:
    """Return a factor for each scenario: 1 as a rule, and in proportion to its probability if it is rare.

    A conjugate's variable grows with p_i / q_i, which is huge in a rare scenario that the worst case weighs.
    Times the factor, it stays near 1.
    """
    return np.minimum(_RARE_RATIO * len(q) * q, 1)


def _square_below_product(y: cp.Expression, a: cp.Expression, b: cp.Expression) -> cp.Constraint:
    """Return the second-order cones for y_i^2 <= a_i b_i, with a and b at least 0."""
    return cp.SOC(a + b, cp.vstack([2 * y, a - b]))
