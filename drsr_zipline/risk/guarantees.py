"""The paper's statistical guarantees, as plain functions of their assumptions.

All of them assume independent draws from one distribution. `coverage` is the probability that a statement
holds, such as 0.95: the paper's 1 - delta. Distances are in the Kantorovich metric, in units of return.
"""

import math
from collections.abc import Iterable

from scipy.special import chdtri

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_count, check_number
from drsr_zipline.risk.ambiguity.phi import KINDS
from drsr_zipline.typing import DivergenceKind

__all__ = [
    "divergence_distance",
    "divergence_radius",
    "kantorovich_distance",
    "kantorovich_radius",
    "mixture_distance",
    "moment_gammas",
    "objective_interval",
    "risk_interval",
    "weights_distance",
]


def divergence_radius(kind: DivergenceKind, *, coverage: float, observations: float, cells: int) -> float:
    """The radius (3.34) at which a divergence ball holds the true distribution, as the sample grows.

    Parameters
    ----------
    kind
        As in `Divergence`, but not "variation".
    observations, cells
        N draws from a distribution on M points. Each point should have been drawn several times.
    """
    if not isinstance(kind, str) or kind not in KINDS:
        raise InputError(f"Unknown divergence {kind!r}. Choose one of {', '.join(KINDS)}.")
    if (curvature := KINDS[kind].curvature) is None:
        raise InputError(
            "The confidence radius (3.34) needs phi''(1), and the variation distance has a kink there. "
            "Give its radius as a number, or use another divergence."
        )
    delta, n, m = (
        significance(coverage),
        check_number(observations, "observations", 1),
        check_count(cells, "cells"),
    )
    return curvature / (2 * n) * float(chdtri(m - 1, delta)) if m > 1 else 0.0


def kantorovich_radius(
    *, coverage: float, observations: float, assets: int, c1: float, c2: float, tail: float | None = None
) -> float:
    """The radius (3.39) at which a Kantorovich ball holds the true distribution.

    Parameters
    ----------
    observations, assets
        The sample's rows and columns. The bound (3.38) excludes exactly 2 assets.
    c1, c2
        The constants of (3.38). They depend on the true distribution, and the paper gives no values.
    tail
        An a > 1 with E exp(||returns|| ** a) finite (3.37). Needed only where the radius exceeds 1.
    """
    delta, n = significance(coverage), check_number(observations, "observations", 1)
    if check_count(assets, "assets") == 2:
        raise InputError("The bound (3.38) does not hold for exactly 2 assets. Give the radius as a number.")
    if tail is not None:
        check_number(tail, "tail", 1, strict=True)
    least = math.log(check_number(c1, "c1", 1) / delta) / check_number(c2, "c2", 0, strict=True)
    if n >= least:
        return (least / n) ** (1 / max(assets, 2))
    if tail is None:
        raise InputError(
            f"With fewer than {math.ceil(least):,} observations the radius (3.39) is above 1, a move of "
            "100%, and depends on the exponent of (3.37). Pass it as tail=..., or use more observations."
        )
    return (least / n) ** (1 / tail)


def moment_gammas(*, coverage: float, observations: float, assets: int, growth: float) -> tuple[float, float]:
    """The gammas (3.16) at which `Moments(gamma1, gamma2)` holds the true distribution.

    Parameters
    ----------
    coverage
        Above 1 - 2 exp(-3), which is about 0.9004.
    growth
        The s of (3.15): E ||z|| ** q <= (s q) ** (q / 2) for all q >= 1, where z is the standardised
        vector of returns. For normal returns the number of assets will do.

    Raises
    ------
    InputError
        If there are too few observations. The message says how many it takes.
    """
    delta, n, k = (
        significance(coverage),
        check_number(observations, "observations", 1),
        check_count(assets, "assets"),
    )
    if delta >= 2 * math.exp(-3):
        raise InputError(f"The gammas (3.16) need a coverage above 0.9005, such as 0.95, not {coverage:g}.")
    if (s := check_number(growth, "growth")) < k / 2:
        raise InputError(
            f"No distribution of {k} assets meets (3.15) with growth {s:g}: at q = 2 it needs at least "
            f"{k / 2:g}. For normal returns, use {k}."
        )
    a = 4 * s * (math.e * math.log(2 / delta)) ** 2
    b = 4 * max(s, 1) * (2 * math.e / 3 * math.log(4 * k / delta)) ** 1.5
    mean, covariance = a / n, b / math.sqrt(n)
    if (rest := 1 - mean - covariance) <= 0:
        least = math.floor((b + math.sqrt(b * b + 4 * a)) ** 2 / 4) + 1
        raise InputError(
            f"The gammas (3.16) need at least {least:,} observations here, not {n:,.0f}. "
            "With fewer, choose gamma1 and gamma2 yourself."
        )
    return mean / rest, (1 + mean) / rest


def divergence_distance(
    radius: float, *, coverage: float, observations: float, cells: int, diameter: float, cell_radius: float
) -> float:
    """How far any member of a divergence ball can be from the true distribution (Proposition 3.1).

    It holds for all seven divergences. A result above `diameter` says nothing.

    Parameters
    ----------
    observations, cells
        N draws, counted in M cells whose centres were fixed beforehand.
    diameter
        Of the support of the returns.
    cell_radius
        The farthest that a point of the support is from a centre (3.22); 0 if the centres are the support.
    """
    r = check_number(radius, "radius", 0)
    moved = check_number(diameter, "diameter", 0) / 2 * max(2 * math.sqrt(r), r)
    return moved + _cell_error(coverage, observations, cells, diameter, cell_radius)


def kantorovich_distance(
    radius: float,
    *,
    coverage: float | None = None,
    observations: float | None = None,
    cells: int | None = None,
    diameter: float | None = None,
    cell_radius: float | None = None,
) -> float:
    """How far any member of a Kantorovich ball can be from the true distribution.

    Given only a `radius` from `kantorovich_radius`, this is Proposition 3.3, at that radius's coverage.
    For a ball of any radius around cell centres, give all the arguments of `divergence_distance`: that
    is (3.43), with the factor diameter / 2 of (3.45).
    """
    r = check_number(radius, "radius", 0)
    partition = (coverage, observations, cells, diameter, cell_radius)
    if all(value is None for value in partition):
        return 2 * r
    if None in partition:
        raise InputError("Give all of coverage, observations, cells, diameter and cell_radius, or none.")
    return r + _cell_error(*partition)


def mixture_distance(
    *,
    coverage: float,
    observations: Iterable[float],
    assets: int,
    c1: float,
    c2: float,
    tail: float | None = None,
) -> float:
    """How far the mixtures of sampled groups can be from those of the true groups (Proposition 3.4).

    `observations` holds each group's size, and the constants of `kantorovich_radius` must suit every group.
    All the groups must be close at once, so each gets an equal share of 1 - coverage.
    """
    sizes = list(observations) if isinstance(observations, Iterable) else []
    if not sizes:
        raise InputError(f"observations must list each group's size, as in [250, 250], not {observations!r}.")
    each = 1 - significance(coverage) / len(sizes)
    return max(
        kantorovich_radius(coverage=each, observations=n, assets=assets, c1=c1, c2=c2, tail=tail)
        for n in sizes
    )


def risk_interval(
    risk: float,
    distance: float,
    *,
    max_slope: float,
    min_slope: float = 0.0,
    kappa: float = 1.0,
    diameter: float | None = None,
    slack: float | None = None,
) -> tuple[float, float]:
    """An interval for the least risk under the true distribution (Corollary 4.1).

    Give `min_slope` for the direct bound, or `diameter` and `slack` for the paper's. With both, the
    narrower is returned. The constraints on the weights must not depend on the sample.

    Parameters
    ----------
    risk
        The least risk on the sample.
    distance
        From one of the distance functions, whose coverage the interval shares.
    max_slope, min_slope
        Of the loss.
    kappa
        The largest dual norm of the weights. 1 holds for long-only weights that add up to 1 or less.
    diameter
        Of the allowed pairs (weights, t), with t in an interval that holds both least risks.
    slack
        By how much the true expected loss is below the level at some such pair (2.7).
    """
    error, widths = _loss_error(distance, max_slope, kappa), []
    if check_number(min_slope, "min_slope", 0, max_slope) > 0:
        widths.append(error / min_slope)
    if diameter is not None or slack is not None:
        widths.append(
            2 * check_number(diameter, "diameter", 0) * error / check_number(slack, "slack", 0, strict=True)
        )
    if not widths:
        raise InputError("Give the loss's min_slope if it is above 0, or else diameter and slack.")
    return check_number(risk, "risk") - min(widths), float(risk) + min(widths)


def objective_interval(
    value: float,
    distance: float,
    *,
    modulus: float,
    max_slope: float,
    diameter: float,
    slack: float,
    kappa: float = 1.0,
) -> tuple[float, float]:
    """An interval for the best objective within a risk budget under the true distribution (4.61).

    The constant that Theorem 4.3 leaves open is diameter * max_slope * kappa / slack, by Robinson's bound.
    If the distance could use up the slack, the budget may be out of reach and the interval is the whole line.

    Parameters
    ----------
    value
        The best objective on the sample. The objective itself must not depend on the sample.
    distance, max_slope, kappa
        As in `risk_interval`.
    modulus, diameter
        The objective's Lipschitz constant and the diameter of the allowed weights, in one norm.
    slack
        By how much the worst expected loss at t = budget is below the level, for some allowed weights, on
        the sample or in truth. The loss's least slope times (budget - least risk) will do.
    """
    share = _loss_error(distance, max_slope, kappa) / check_number(slack, "slack", 0, strict=True)
    span = check_number(modulus, "modulus", 0) * check_number(diameter, "diameter", 0)
    width = span * share if share <= 1 else math.inf
    return check_number(value, "value") - width, float(value) + width


def weights_distance(
    distance: float,
    *,
    modulus: float,
    growth: float,
    max_slope: float,
    diameter: float,
    slack: float,
    kappa: float = 1.0,
) -> float:
    """How far the best weights within a risk budget can be from the truly best ones (4.62).

    The paper's last step needs a distance of at most 1. Beyond that, or if the distance could use up the
    slack, the result is infinite. One above `diameter` says nothing.

    Parameters
    ----------
    distance, modulus, max_slope, diameter, slack, kappa
        As in `objective_interval`.
    growth
        The alpha of the second-order growth condition: the true objective is worse than its optimum by at
        least alpha times the squared distance from the best weights.
    """
    share = _loss_error(distance, max_slope, kappa) / check_number(slack, "slack", 0, strict=True)
    constant = check_number(diameter, "diameter", 0) * max_slope * kappa / slack
    ratio = check_number(modulus, "modulus", 0) / check_number(growth, "growth", 0, strict=True)
    bound = max(2 * constant, math.sqrt(8 * constant * ratio)) * math.sqrt(distance)
    return bound if share <= 1 and distance <= 1 else math.inf


def significance(given: object) -> float:
    """The paper's delta. A coverage of a half or less is refused, as it is most likely a delta itself."""
    if not 0.5 < (coverage := check_number(given, "coverage")) < 1:
        meant = 1 - coverage if 0 < coverage < 0.5 else coverage / 100 if 50 < coverage < 100 else 0.95
        raise InputError(
            f"coverage is the probability that the guarantee holds, above 0.5 and below 1, not {coverage:g}. "
            f"Did you mean {meant:g}?"
        )
    return 1 - coverage


def _cell_error(
    coverage: object, observations: object, cells: object, diameter: object, cell_radius: object
) -> float:
    """beta_M + D Delta / 2: how far the sample's cell frequencies can be from the true distribution."""
    m, n = check_count(cells, "cells"), check_number(observations, "observations", 1)
    each = (2 + math.sqrt(2 * math.log(m / significance(coverage)))) / math.sqrt(n)
    counting = check_number(diameter, "diameter", 0) / 2 * min(m * each, 4 + each)
    return check_number(cell_radius, "cell_radius", 0) + counting


def _loss_error(distance: float, max_slope: float, kappa: float) -> float:
    """How far the worst expected loss can be off (4.55)."""
    slope = check_number(max_slope, "max_slope", 0, strict=True)
    return slope * check_number(kappa, "kappa", 0) * check_number(distance, "distance", 0)
