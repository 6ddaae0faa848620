"""Rules that give a ball its radius by a formula."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import ClassVar

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.risk.ambiguity.base import Ambiguity, RadiusRule, RiskLike
from drsr_zipline.risk.ambiguity.divergence import Divergence
from drsr_zipline.risk.ambiguity.kantorovich import Kantorovich
from drsr_zipline.risk.curves import LINEAR
from drsr_zipline.risk.guarantees import delta_from_coverage, divergence_radius, kantorovich_radius
from drsr_zipline.risk.plausibility import CONSTANT_VOLATILITY
from drsr_zipline.risk.sample import Sample

# The least that 1 - mean correlation counts as, so that assets which move as one still get a ball.
_LEAST_UNCORRELATED_SHARE = 0.01
# Times sqrt(assets / observations), the radius at which a certificate held, on five markets of stocks and
# funds. A calibrated radius only starts from it.
_STARTING_FACTOR = 0.25


@dataclass(frozen=True)
class Confidence(RadiusRule):
    """The radius (3.34) of a `Divergence` ball, or (3.39) of a `Kantorovich` ball.

    A divergence counts each row of positive probability as a point of the support, or each occupied cell
    if it has `cells`. Its radius is small only with many more observations than points.

    Parameters
    ----------
    coverage
        The probability that the ball holds the true distribution, such as 0.95. It must be above 0.5.
    observations
        How many draws lie behind the window. Give it when the probabilities are counts over their total.
        By default 1 / sum(probabilities ** 2): the number of rows if they are equally likely, else fewer.
        Rows that a scenario model uses twice count once.
    c1, c2, tail
        For `Kantorovich` only, which needs `c1` and `c2`: see `guarantees.kantorovich_radius`.
    """

    coverage: float
    _: KW_ONLY
    observations: float | None = None
    c1: float | None = None
    c2: float | None = None
    tail: float | None = None

    def __post_init__(self) -> None:
        delta_from_coverage(self.coverage)  # raises unless it is above 0.5 and below 1
        if self.observations is not None:
            check_number(self.observations, "observations", least=1)
        if self.c1 is not None:
            check_number(self.c1, "c1", least=1)
        if self.c2 is not None:
            check_number(self.c2, "c2", least=0, strict=True)
        if self.tail is not None:
            check_number(self.tail, "tail", least=1, strict=True)

    def choose(self, risk: RiskLike, sample: Sample) -> float:
        ball = risk.ambiguity
        observations = sample.observations if self.observations is None else self.observations
        if isinstance(ball, Divergence):
            return self._divergence_radius(ball, sample, observations)
        if isinstance(ball, Kantorovich):
            return self._kantorovich_radius(sample, observations)
        raise InputError(f"Confidence sizes a Divergence or Kantorovich ball, not {ball!r}.")

    def _divergence_radius(self, ball: Divergence, sample: Sample, observations: float) -> float:
        """Return the radius (3.34), for the number of points that the ball is centred on."""
        if any(constant is not None for constant in (self.c1, self.c2, self.tail)):
            raise InputError("c1, c2 and tail belong to a Kantorovich ball. Leave them out here.")

        # The points to count are those of the ball's centre, which are the same under any loss.
        centre = replace(ball, radius=0.0).surface(sample, LINEAR).reweighting
        assert centre is not None
        return divergence_radius(
            ball.kind, coverage=self.coverage, observations=observations, cells=len(centre.nominal)
        )

    def _kantorovich_radius(self, sample: Sample, observations: float) -> float:
        """Return the radius (3.39). Raise if its constants were not given."""
        if self.c1 is None or self.c2 is None:
            raise InputError(
                "The Kantorovich radius (3.39) needs two constants that depend on the true distribution. "
                "Pass Confidence(coverage, c1=..., c2=...), or choose the radius another way."
            )
        return kantorovich_radius(
            coverage=self.coverage,
            observations=observations,
            assets=len(sample.assets),
            c1=self.c1,
            c2=self.c2,
            tail=self.tail,
        )


@dataclass(frozen=True)
class NoiseRadius(RadiusRule):
    """The radius `factor` * (1 - mean correlation) * sqrt(assets / observations).

    It is for `Kantorovich(..., norm=2, units="volatility")`. The error of a sample correlation matrix grows
    as that square root. The part of the returns that the assets share is measured well and cannot be
    diversified away, so only the rest, 1 - mean correlation, counts. That is taken to be at least 1%.
    """

    factor: float = 0.1

    def __post_init__(self) -> None:
        check_number(self.factor, "factor", least=0)

    def choose(self, risk: RiskLike, sample: Sample) -> float:
        if not _is_l2_in_volatilities(risk.ambiguity):
            raise InputError(
                'NoiseRadius sizes Kantorovich(..., norm=2, units="volatility") alone. '
                "Give any other ball a number or CrossValidated()."
            )

        is_moving = sample.volatility > CONSTANT_VOLATILITY  # a constant asset has no correlations
        assets = max(int(is_moving.sum()), 1)
        uncorrelated_share = max(1 - _mean_correlation(sample, is_moving), _LEAST_UNCORRELATED_SHARE)
        return self.factor * uncorrelated_share * math.sqrt(assets / sample.observations)


@dataclass(frozen=True)
class CalibratedRadius(RadiusRule):
    """A radius that follows the portfolio's realised returns, so that the certificate holds in the long run.

    It is for `Kantorovich(..., norm=2, units="volatility")` with no support, under an `Expectile` or another
    piecewise-linear loss. It starts at 0.25 sqrt(assets / observations), grows while the realised risk runs
    over what the solves certified, and shrinks while it runs under.

    Both engines and `Policy` carry it from one decision to the next. With `Optimizer.solve`, pass `realised`
    and `previous`, as for a calibrated limit. A solve without them uses the starting radius.
    """

    calibrated: ClassVar[bool] = True

    def choose(self, risk: RiskLike, sample: Sample) -> float:
        """Return the starting radius. An optimizer multiplies it by what it has learnt."""
        return _STARTING_FACTOR * math.sqrt(len(sample.assets) / sample.observations)

    def check(self, risk: RiskLike) -> None:
        ball = risk.ambiguity
        if not _is_l2_in_volatilities(ball):
            raise InputError(
                f'CalibratedRadius sizes Kantorovich(..., norm=2, units="volatility") alone, not {ball!r}. '
                "Use that ball, or give this one a number or CrossValidated()."
            )
        if getattr(ball, "support", None) is not None:
            raise InputError(
                "CalibratedRadius needs a ball with no support, which would cap the risk that any radius "
                "can certify. Leave out the support, or fix the radius."
            )
        any_scale = 1.0
        if risk.loss.curve(risk.level, any_scale).pieces is None:
            raise InputError(
                f"CalibratedRadius needs a piecewise-linear loss, not {risk.loss!r}. "
                "Use Expectile(0.9), or this loss's .outer(lower, upper, pieces)."
            )

    def describe(self) -> str:
        return "calibrated radius"


def _is_l2_in_volatilities(ball: Ambiguity) -> bool:
    return isinstance(ball, Kantorovich) and ball.norm == 2 and ball.units == "volatility"


def _mean_correlation(sample: Sample, is_included: np.ndarray) -> float:
    """Return the mean correlation over the pairs of some assets, or 0 if there is no pair.

    The sum of n standardised returns has the variance n + n (n - 1) * mean correlation, so no matrix of
    correlations is needed.
    """
    n = int(is_included.sum())
    if n < 2:
        return 0.0
    centred = (sample.returns - sample.mean)[:, is_included]
    standardised_sum = centred @ (1 / sample.volatility[is_included])
    variance = sample.probabilities @ standardised_sum**2
    return float((variance - n) / (n * (n - 1)))
