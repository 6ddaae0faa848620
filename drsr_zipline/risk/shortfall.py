"""Distributionally robust shortfall risk (2.5): a loss, a level and an ambiguity set together."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from drsr_zipline.errors import InfiniteRiskError, InputError
from drsr_zipline.inputs.by_ticker import align_to_assets
from drsr_zipline.inputs.numbers import check_number
from drsr_zipline.risk.ambiguity.base import Ambiguity, RadiusRule
from drsr_zipline.risk.ambiguity.empirical import Empirical
from drsr_zipline.risk.losses import Loss, PiecewiseLinear
from drsr_zipline.risk.returns_table import check_table_size
from drsr_zipline.risk.sample import Sample, read_sample
from drsr_zipline.risk.surface import Surface
from drsr_zipline.typing import ByAsset, Probabilities, Returns
from drsr_zipline.warning import collect_warnings, ignore_warnings, log_new_warnings


@dataclass(frozen=True)
class ShortfallRisk:
    """The least cash t with E_P[loss(-return - t)] <= level for every P in the ambiguity set.

    Parameters
    ----------
    loss
        By default the paper's piecewise-linear loss.
    level
        The acceptable expected loss. By default 1, and 0 for an `Expectile`.
    ambiguity
        By default `Empirical()`, the sample itself.
    """

    loss: Loss = field(default_factory=PiecewiseLinear)
    level: float = None  # type: ignore[assignment]  # None is replaced by the loss's default level
    ambiguity: Ambiguity = field(default_factory=Empirical)

    def __post_init__(self) -> None:
        if not isinstance(self.loss, Loss):
            raise InputError(
                f"loss must be a loss such as PiecewiseLinear() or Exponential(), not {self.loss!r}."
            )
        if not isinstance(self.ambiguity, Ambiguity):
            raise InputError(f"ambiguity must be a set such as Kantorovich(0.001), not {self.ambiguity!r}.")

        level = self.loss.default_level if self.level is None else check_number(self.level, "level")
        if level <= self.loss.floor:
            raise InputError(
                f"The level {level:g} is outside the range of {self.loss!r}. "
                f"Choose a level above {self.loss.floor:g}."
            )
        object.__setattr__(self, "level", level)

        if isinstance(self.radius, RadiusRule):
            self.radius.check(self)
        # Whether the set takes the loss depends only on the kind of curve, so any scale will do.
        any_scale = 1.0
        self.ambiguity.check(self.loss.curve(level, any_scale))

    @cached_property
    def cash(self) -> float:
        """The risk of holding nothing. Risks are easiest to read as the excess over it."""
        return 0.0 - self.loss.inverse(self.level)  # a bare minus would turn 0.0 into -0.0

    @property
    def radius(self) -> float | RadiusRule:
        """The ambiguity set's radius or its rule; 0 for a set without one."""
        return getattr(self.ambiguity, "radius", 0.0)

    @property
    def has_calibrated_radius(self) -> bool:
        """Whether its radius follows realised returns."""
        return isinstance(self.radius, RadiusRule) and self.radius.calibrated

    def with_radius(self, radius: float | RadiusRule) -> "ShortfallRisk":
        """Return the same risk with another radius."""
        if hasattr(self.ambiguity, "radius"):
            ball = replace(self.ambiguity, radius=radius)  # type: ignore[type-var]
            return replace(self, ambiguity=ball)
        if radius == 0:
            return self
        raise InputError(f"{self.ambiguity!r} has no radius. Use Kantorovich or Divergence.")

    def evaluate(
        self, returns: Returns, weights: ByAsset, *, probabilities: Probabilities | None = None
    ) -> float:
        """Return the worst-case risk of a portfolio.

        Parameters
        ----------
        returns
            Simple returns, dates by assets. A single column of gains and losses may be in any unit.
        weights
            A sequence in the order of the columns, or a mapping by ticker (0 where left out).
        probabilities
            One for each row; equal by default.
        """
        with collect_warnings() as warnings:
            sample = _read_returns_or_payoffs(returns, probabilities)
            x = align_to_assets(weights, sample.assets, "weights", default=0.0)
            if not np.isfinite(x).all():
                raise InputError("weights must be finite.")

            risk = self._with_chosen_radius(sample)
            scaled_risk, _ = risk.surface(sample).evaluate(x)
            scaled_risk = risk.finite(scaled_risk)

        log_new_warnings(warnings.values(), already_logged=frozenset())
        return self.cash + sample.scale * scaled_risk

    def finite(self, value: float) -> float:
        """Return a value of this risk, or raise `InfiniteRiskError` if it is infinite."""
        if np.isinf(value):
            raise InfiniteRiskError(
                f"The worst case is infinite: {self.loss!r} never falls below {self.loss.floor:g}, and a "
                f"ball of radius {self.radius:g} adds more to it than the level {self.level:g} allows. "
                "Use a smaller radius, a higher level or a bounded support."
            )
        return value

    def realised(self, returns: Returns, *, probabilities: Probabilities | None = None) -> float:
        """Return the shortfall risk of one series of returns or payoffs, with no ambiguity."""
        with ignore_warnings():
            sample = read_sample(returns, probabilities, payoffs=True)
        if len(sample.assets) > 1:
            raise InputError("realised takes one series. For a table of assets, pass returns @ weights.")

        curve = self.loss.curve(self.level, sample.scale)
        losses = -sample.scaled[:, 0]
        return self.cash + sample.scale * curve.root(losses, sample.probabilities)

    def surface(self, sample: Sample) -> Surface:
        """Return the risk on one window, in the form that solves use. The radius must be a number."""
        curve = self.loss.curve(self.level, sample.scale)
        check_table_size(len(sample.returns), len(curve.kinks), "kinks between the pieces of the loss")
        return self.ambiguity.surface(sample, curve)

    def _with_chosen_radius(self, sample: Sample) -> "ShortfallRisk":
        """Return the same risk, with a radius rule replaced by the number that it gives on this window."""
        rule = self.radius
        if not isinstance(rule, RadiusRule):
            return self
        return self.with_radius(rule.choose(self, sample))


def _read_returns_or_payoffs(returns: Returns, probabilities: Probabilities | None) -> Sample:
    """Return a sample of simple returns, or of one column of payoffs in any unit."""
    sample = read_sample(returns, probabilities, payoffs=True)
    # A single column that is always above 0 may be prices, and so must pass for returns as a table does.
    if len(sample.assets) > 1 or sample.returns.min() > 0:
        return read_sample(returns, probabilities)
    return sample
