"""Rules that give a ball its radius by a formula."""

import math
from dataclasses import KW_ONLY, dataclass, replace

from drsr_zipline.errors import InputError
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.risk.ambiguity.base import RadiusRule, RiskLike
from drsr_zipline.risk.ambiguity.divergence import Divergence
from drsr_zipline.risk.ambiguity.kantorovich import Kantorovich
from drsr_zipline.risk.curves import LINEAR
from drsr_zipline.risk.guarantees import divergence_radius, kantorovich_radius, significance
from drsr_zipline.risk.sample import Sample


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
        For `Kantorovich` only, which needs the first two: see `guarantees.kantorovich_radius`.
    """

    coverage: float
    _: KW_ONLY
    observations: float | None = None
    c1: float | None = None
    c2: float | None = None
    tail: float | None = None

    def __post_init__(self) -> None:
        significance(self.coverage)
        for name, low, strict in (
            ("observations", 1, False),
            ("c1", 1, False),
            ("c2", 0, True),
            ("tail", 1, True),
        ):
            if (value := getattr(self, name)) is not None:
                check_number(value, name, low, strict=strict)

    def choose(self, risk: RiskLike, sample: Sample) -> float:
        ball = risk.ambiguity
        n = self.observations or sample.observations
        if isinstance(ball, Divergence):
            if (self.c1, self.c2, self.tail) != (None, None, None):
                raise InputError("c1, c2 and tail belong to a Kantorovich ball. Leave them out here.")
            centre = replace(ball, radius=0.0).surface(sample, LINEAR).reweighting
            assert centre
            cells = len(centre.nominal)
            return divergence_radius(ball.kind, coverage=self.coverage, observations=n, cells=cells)
        if not isinstance(ball, Kantorovich):
            raise InputError(f"Confidence sizes a Divergence or Kantorovich ball, not {ball!r}.")
        if self.c1 is None or self.c2 is None:
            raise InputError(
                "The Kantorovich radius (3.39) needs two constants that depend on the true distribution. "
                "Pass Confidence(coverage, c1=..., c2=...), or choose the radius another way."
            )
        return kantorovich_radius(
            coverage=self.coverage,
            observations=n,
            assets=len(sample.assets),
            c1=self.c1,
            c2=self.c2,
            tail=self.tail,
        )


@dataclass(frozen=True)
class NoiseRadius(RadiusRule):
    """`factor` * (1 - mean correlation) * sqrt(assets / observations), for an l2 ball in volatilities.

    The error of a sample correlation matrix grows as that root. What the assets share is measured well and
    cannot be diversified away, so only the rest counts, and never as less than 1%.
    """

    factor: float = 0.1

    def __post_init__(self) -> None:
        check_number(self.factor, "factor", 0)

    def choose(self, risk: RiskLike, sample: Sample) -> float:
        ball = risk.ambiguity
        if not (isinstance(ball, Kantorovich) and ball.norm == 2 and ball.units == "volatility"):
            raise InputError(
                'NoiseRadius sizes Kantorovich(..., norm=2, units="volatility") alone. '
                "Give any other ball a number or CrossValidated()."
            )
        moving = sample.volatility > 1e-10
        total = (sample.returns - sample.mean)[:, moving] @ (1 / sample.volatility[moving])
        size = max(int(moving.sum()), 1)
        correlation = (sample.probabilities @ total**2 - size) / (size * (size - 1)) if size > 1 else 0.0
        return self.factor * max(1 - float(correlation), 0.01) * math.sqrt(size / sample.observations)
