"""The certificate as a promise, which a `CalibratedRadius` makes come true.

Each solve certifies a risk over cash, g, for the rows until the next one. Those rows have the errors of a
calibrated `MaxRisk` with that budget, and `calibration.py` adds them up to theta. The next solve then takes
its rule's radius times exp(theta).

A larger radius raises g without bound, and a large enough g gives every row a negative error. So theta stays
bounded even if the portfolio is fully invested, and the mean error falls like 1 / rows.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TypeVar

import numpy as np

from drsr_zipline.errors import InputError
from drsr_zipline.optimize.constraints.base import Constraint, Promise, Setting
from drsr_zipline.optimize.constraints.risk import MaxRisk, shortfall_steps
from drsr_zipline.optimize.measure import Measure
from drsr_zipline.risk.sample import Sample
from drsr_zipline.typing import Array
from drsr_zipline.warning import warn

# Its name among a solution's `limits`. Readers of saved results tell its measure by the first two words.
CERTIFICATE = "shortfall risk certificate"

# Under a loss with a scale of its own, g can be near 0 or below it, and an error relative to g would explode.
# So errors are relative to no less than this share of the portfolio's volatility.
LEAST_SHARE_OF_VOLATILITY = 0.1

_FLOOR = -2.0  # of theta: a calm spell can shrink the radius to a seventh, and no further
_NO_VOLATILITY = 1e-8  # of a portfolio in cash, whose weights are the solver's rounding

_State = TypeVar("_State")


def without_certificate(limits: Mapping[str, _State]) -> dict[str, _State]:
    """Return those of a solution's `limits` that are limits, and not the certificate."""
    return {name: state for name, state in limits.items() if name != CERTIFICATE}


def check_certifiable(constraints: Sequence[Constraint], setting: Setting) -> None:
    """Raise unless realised returns can calibrate the radius of this solve."""
    for constraint in constraints:
        if isinstance(constraint, MaxRisk) and constraint.calibrated:
            raise InputError(
                "CalibratedRadius and a calibrated MaxRisk would both chase the same error. Leave "
                "calibrated out of MaxRisk, since the radius then keeps that limit too, or fix the radius."
            )
    if setting.sample.origin.horizon > 1:
        raise InputError(
            "CalibratedRadius needs scenarios one row long, as realised returns are. "
            "Leave out Aggregate, or fix the radius."
        )


def certificate_promise(setting: Setting, certified: float, unit: float) -> Promise:
    """Return the promise of the last solve, from the risk that it `certified` and its `error_unit`."""
    return Promise(
        what=CERTIFICATE,
        level=certified,
        benchmark=setting.measure.benchmark,
        steps=partial(shortfall_steps, setting, unit=unit) if unit else _no_steps,
        row_size=setting.sample.scale,
        floor=_FLOOR,
        counts_cash=False,
    )


def error_unit(weights: Array, certified: float, setting: Setting) -> float:
    """Return the risk that the errors under a certificate are relative to, or 0 if it certifies no risk."""
    measured_volatility = _volatility(weights, setting.measure, setting.sample)
    if measured_volatility < _NO_VOLATILITY:
        if setting.measure.benchmark is not None:
            warn(
                "calibrated radius",
                "The portfolio is its benchmark, so no radius can raise its certificate from 0, and drift "
                "and costs will overrun that. CalibratedRadius learns only while the two differ.",
            )
        return 0.0

    # Drift and costs grow with the whole portfolio, however near it is to a benchmark. And until its orders
    # fill, the account earns the returns of the old holdings. Neither may swamp a small certificate.
    whole_volatility = _volatility(weights, Measure(), setting.sample)
    held_volatility = _volatility(setting.holdings.or_cash, Measure(), setting.sample)
    volatility = max(measured_volatility, whole_volatility, held_volatility)
    return max(certified, LEAST_SHARE_OF_VOLATILITY * volatility)


def _volatility(weights: Array, measure: Measure, sample: Sample) -> float:
    """Return the standard deviation of a portfolio's measured return in the scenarios."""
    (returns,) = measure.returns(sample, weights[None])
    deviations = returns - sample.probabilities @ returns
    return float(np.sqrt(sample.probabilities @ deviations**2))


def _no_steps(returns: Array, certified: float) -> Array:
    """Return no change to theta: the certificate of cash says nothing of the radius."""
    return np.zeros_like(returns)
