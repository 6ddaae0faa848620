"""The paper's statistical guarantees, as plain functions of their assumptions.

All of them assume independent draws from one distribution. `coverage` is the probability that a statement
holds, such as 0.95: the paper's 1 - delta. Distances are in the Kantorovich metric, in units of return.
"""

import math
from collections.abc import Iterable

from scipy.special import chdtri

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_count, check_number
from drsr_zipline.risk.ambiguity.phi import find_phi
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

# The gammas (3.16) hold only for a delta below this.
_MAX_MOMENT_DELTA = 2 * math.exp(-3)


def divergence_radius(kind: DivergenceKind, *, coverage: float, observations: float, cells: int) -> float:
    """Return the radius (3.34) at which a divergence ball holds the true distribution as the sample grows.

    It is phi''(1) / (2 N) times the `coverage` quantile of chi-squared with M - 1 degrees of freedom.

    Parameters
    ----------
    kind
        As in `Divergence`, but not "variation".
    observations, cells
        N draws from a distribution on M points. Each point should have been drawn several times.
    """
    curvature = find_phi(kind).curvature
    if curvature is None:
        raise InputError(
            "The confidence radius (3.34) needs phi''(1), and the variation distance has a kink there. "
            "Give its radius as a number, or use another divergence."
        )
    delta = delta_from_coverage(coverage)
    observations = check_number(observations, "observations", least=1)
    cells = check_count(cells, "cells")

    if cells == 1:
        return 0.0  # there is only one distribution on a single point
    quantile = float(chdtri(cells - 1, delta))
    return curvature / (2 * observations) * quantile


def kantorovich_radius(
    *, coverage: float, observations: float, assets: int, c1: float, c2: float, tail: float | None = None
) -> float:
    """Return the radius (3.39) at which a Kantorovich ball holds the true distribution.

    For N observations it is a root of log(c1 / delta) / (c2 N). The order of the root is max(assets, 2) if
    that ratio is at most 1, and `tail` if not.

    Parameters
    ----------
    observations, assets
        The sample's rows and columns. The bound (3.38) excludes exactly 2 assets.
    c1, c2
        The constants of (3.38). They depend on the true distribution, and the paper gives no values.
    tail
        An a > 1 with E exp(||returns|| ** a) finite (3.37). Needed only where the radius exceeds 1.
    """
    delta = delta_from_coverage(coverage)
    observations = check_number(observations, "observations", least=1)
    if check_count(assets, "assets") == 2:
        raise InputError("The bound (3.38) does not hold for exactly 2 assets. Give the radius as a number.")
    if tail is not None:
        check_number(tail, "tail", least=1, strict=True)
    c1 = check_number(c1, "c1", least=1)
    c2 = check_number(c2, "c2", least=0, strict=True)

    needed = math.log(c1 / delta) / c2  # the observations at which the radius is 1
    if observations >= needed:
        return (needed / observations) ** (1 / max(assets, 2))
    if tail is None:
        raise InputError(
            f"With fewer than {math.ceil(needed):,} observations the radius (3.39) is above 1, a move of "
            "100%, and depends on the exponent of (3.37). Pass it as tail=..., or use more observations."
        )
    return (needed / observations) ** (1 / tail)


def moment_gammas(*, coverage: float, observations: float, assets: int, growth: float) -> tuple[float, float]:
    """Return the gammas (3.16) at which `Moments(gamma1, gamma2)` holds the true distribution.

    They are t_m / (1 - t_m - t_c) and (1 + t_m) / (1 - t_m - t_c), where t_m bounds the error of the
    sample's mean and t_c that of its covariance.

    Parameters
    ----------
    coverage
        It must be above 1 - 2 exp(-3), which is about 0.9004.
    growth
        The s of (3.15): E ||z|| ** q <= (s q) ** (q / 2) for all q >= 1, where z is the standardised
        vector of returns. For normal returns the number of assets will do.

    Raises
    ------
    InputError
        If there are too few observations. The message says how many it takes.
    """
    delta = delta_from_coverage(coverage)
    observations = check_number(observations, "observations", least=1)
    assets = check_count(assets, "assets")
    if delta >= _MAX_MOMENT_DELTA:
        raise InputError(f"The gammas (3.16) need a coverage above 0.9005, such as 0.95, not {coverage:g}.")
    growth = check_number(growth, "growth")
    if growth < assets / 2:
        raise InputError(
            f"No distribution of {assets} assets meets (3.15) with growth {growth:g}: at q = 2 it needs at "
            f"least {assets / 2:g}. For normal returns, use {assets}."
        )

    # The errors are t_m = a / N and t_c = b / sqrt(N).
    a = 4 * growth * (math.e * math.log(2 / delta)) ** 2
    log_term = 2 * math.e / 3 * math.log(4 * assets / delta)
    b = 4 * max(growth, 1) * log_term**1.5
    mean_error = a / observations
    covariance_error = b / math.sqrt(observations)

    margin = 1 - mean_error - covariance_error
    if margin <= 0:
        # The margin is 0 where N - b sqrt(N) - a = 0, which is a quadratic in sqrt(N).
        observations_at_zero = (b + math.sqrt(b * b + 4 * a)) ** 2 / 4
        needed = math.floor(observations_at_zero) + 1
        raise InputError(
            f"The gammas (3.16) need at least {needed:,} observations here, not {observations:,.0f}. "
            "With fewer, choose gamma1 and gamma2 yourself."
        )
    return mean_error / margin, (1 + mean_error) / margin


def divergence_distance(
    radius: float, *, coverage: float, observations: float, cells: int, diameter: float, cell_radius: float
) -> float:
    """Return how far a member of a divergence ball can be from the true distribution (Proposition 3.1).

    It holds for all seven divergences. A result above `diameter` says nothing.

    Parameters
    ----------
    observations, cells
        N draws, counted in M cells whose centres were fixed beforehand.
    diameter
        The diameter of the support of the returns.
    cell_radius
        The farthest that a point of the support is from a centre (3.22); 0 if the centres are the support.
    """
    radius = check_number(radius, "radius", least=0)
    diameter = check_number(diameter, "diameter", least=0)
    from_centre = diameter / 2 * max(2 * math.sqrt(radius), radius)  # the second term of (3.23)
    return from_centre + _cell_error(
        coverage=coverage, observations=observations, cells=cells, diameter=diameter, cell_radius=cell_radius
    )


def kantorovich_distance(
    radius: float,
    *,
    coverage: float | None = None,
    observations: float | None = None,
    cells: int | None = None,
    diameter: float | None = None,
    cell_radius: float | None = None,
) -> float:
    """Return how far a member of a Kantorovich ball can be from the true distribution.

    Given only a `radius` from `kantorovich_radius`, this is Proposition 3.3, at that radius's coverage.
    For a ball of any radius around cell centres, give all the arguments of `divergence_distance`: that
    is (3.43), with the factor diameter / 2 of (3.45).
    """
    radius = check_number(radius, "radius", least=0)
    cell_arguments = (coverage, observations, cells, diameter, cell_radius)
    if all(argument is None for argument in cell_arguments):
        return 2 * radius  # (3.41): the member and the true distribution both lie in the ball
    if None in cell_arguments:
        raise InputError("Give all of coverage, observations, cells, diameter and cell_radius, or none.")
    return radius + _cell_error(
        coverage=coverage, observations=observations, cells=cells, diameter=diameter, cell_radius=cell_radius
    )


def mixture_distance(
    *,
    coverage: float,
    observations: Iterable[float],
    assets: int,
    c1: float,
    c2: float,
    tail: float | None = None,
) -> float:
    """Return how far the mixtures of sampled groups can be from those of the true ones (Proposition 3.4).

    `observations` holds each group's size, and the constants of `kantorovich_radius` must suit every group.
    All the groups must be close at once, so each gets an equal share of 1 - coverage.
    """
    sizes = list(observations) if isinstance(observations, Iterable) else []
    if not sizes:
        raise InputError(f"observations must list each group's size, as in [250, 250], not {observations!r}.")
    group_coverage = 1 - delta_from_coverage(coverage) / len(sizes)
    return max(
        kantorovich_radius(coverage=group_coverage, observations=size, assets=assets, c1=c1, c2=c2, tail=tail)
        for size in sizes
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
    """Return an interval for the least risk under the true distribution (Corollary 4.1).

    Give `min_slope` for the direct bound, or `diameter` and `slack` for the paper's. With both, the
    narrower is returned. The constraints on the weights must not depend on the sample.

    Parameters
    ----------
    risk
        The least risk on the sample.
    distance
        The result of one of the distance functions, whose coverage the interval shares.
    max_slope, min_slope
        The largest and the least slope of the loss.
    kappa
        The largest dual norm of the weights. 1 holds for long-only weights that add up to 1 or less.
    diameter
        The diameter of the allowed pairs (weights, t), with t in an interval that holds both least risks.
    slack
        By how much the true expected loss is below the level at some such pair (2.7).
    """
    loss_error = _loss_error(distance, max_slope, kappa)
    half_widths = []
    if check_number(min_slope, "min_slope", least=0, most=max_slope) > 0:
        # Each unit of cash lowers the expected loss by at least the least slope.
        half_widths.append(loss_error / min_slope)
    if diameter is not None or slack is not None:
        diameter = check_number(diameter, "diameter", least=0)
        slack = check_number(slack, "slack", least=0, strict=True)
        half_widths.append(2 * diameter * loss_error / slack)
    if not half_widths:
        raise InputError("Give the loss's min_slope if it is above 0, or else diameter and slack.")

    risk = check_number(risk, "risk")
    half_width = min(half_widths)
    return risk - half_width, risk + half_width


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
    """Return an interval for the best objective within a risk budget under the true distribution (4.61).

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
    loss_error = _loss_error(distance, max_slope, kappa)
    share_of_slack = loss_error / check_number(slack, "slack", least=0, strict=True)
    modulus = check_number(modulus, "modulus", least=0)
    diameter = check_number(diameter, "diameter", least=0)
    value = check_number(value, "value")

    half_width = modulus * diameter * share_of_slack if share_of_slack <= 1 else math.inf
    return value - half_width, value + half_width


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
    """Return how far the best weights within a risk budget can be from the truly best ones (4.62).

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
    loss_error = _loss_error(distance, max_slope, kappa)
    share_of_slack = loss_error / check_number(slack, "slack", least=0, strict=True)
    diameter = check_number(diameter, "diameter", least=0)
    modulus = check_number(modulus, "modulus", least=0)
    growth = check_number(growth, "growth", least=0, strict=True)
    if share_of_slack > 1 or distance > 1:
        return math.inf

    # (4.62) is max(2 C, sqrt(8 C modulus / growth)) sqrt(distance), with C as in `objective_interval`.
    constant = diameter * max_slope * kappa / slack
    factor = max(2 * constant, math.sqrt(8 * constant * (modulus / growth)))
    return factor * math.sqrt(distance)


def delta_from_coverage(coverage: object) -> float:
    """Return the paper's delta, which is 1 - coverage.

    A coverage of a half or less is refused, as it is most likely a delta itself.
    """
    coverage = check_number(coverage, "coverage")
    if 0.5 < coverage < 1:
        return 1 - coverage

    if 0 < coverage < 0.5:  # a delta
        suggestion = 1 - coverage
    elif 50 < coverage < 100:  # a percentage
        suggestion = coverage / 100
    else:
        suggestion = 0.95
    raise InputError(
        f"coverage is the probability that the guarantee holds, above 0.5 and below 1, not {coverage:g}. "
        f"Did you mean {suggestion:g}?"
    )


def _cell_error(
    *, coverage: object, observations: object, cells: object, diameter: object, cell_radius: object
) -> float:
    """Return how far the sample's cell frequencies can be from the true distribution.

    That is beta_M + D Delta / 2 in (3.23), where beta_M is `cell_radius` and D is `diameter`.
    """
    cells = check_count(cells, "cells")
    observations = check_number(observations, "observations", least=1)
    delta = delta_from_coverage(coverage)
    diameter = check_number(diameter, "diameter", least=0)
    cell_radius = check_number(cell_radius, "cell_radius", least=0)

    # The bound must hold in every cell at once, so each gets an equal share of delta.
    error_in_one_cell = (2 + math.sqrt(2 * math.log(cells / delta))) / math.sqrt(observations)
    error_in_all_cells = min(cells * error_in_one_cell, 4 + error_in_one_cell)  # Delta: (3.28) and (3.32)
    return cell_radius + diameter / 2 * error_in_all_cells


def _loss_error(distance: float, max_slope: float, kappa: float) -> float:
    """Return how far the worst expected loss can be off, if the distributions are `distance` off (4.55)."""
    max_slope = check_number(max_slope, "max_slope", least=0, strict=True)
    kappa = check_number(kappa, "kappa", least=0)
    distance = check_number(distance, "distance", least=0)
    return max_slope * kappa * distance
