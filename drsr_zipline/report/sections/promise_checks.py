"""Whether each promise that a rule made about its risk was kept.

A promise is the certificate of each solve, or a limit on risk or volatility. `certificate` and `promises`
measure those in their own units. Here both take one form, so that they can stand in one table and chart.
"""

import math
from dataclasses import dataclass

import pandas as pd

from drsr_zipline.inputs.spacing import periods_per_year
from drsr_zipline.optimize.certificate import CERTIFICATE, LEAST_SHARE_OF_VOLATILITY
from drsr_zipline.report.results.run_data import Rule, Run
from drsr_zipline.report.sections import certificate, promises
from drsr_zipline.report.stats import significance
from drsr_zipline.report.stats.metrics import BASIS_POINTS
from drsr_zipline.report.stats.significance import Interval
from drsr_zipline.risk.losses import Expectile
from drsr_zipline.risk.shortfall import ShortfallRisk

# The answers, here and to the scorecard's other questions.
YES = "yes"
NO = "no"
UNCLEAR = "unclear"
UNTESTED = "untested"
_ANSWERS_BY_SEVERITY = [UNTESTED, YES, UNCLEAR, NO]

# The measures of a promise.
RATIO = "realised / promised"
OVERRUN = "realised - promised"  # in basis points, for a promise of about 0 or less, which has no ratio

# A promise that is right on average is overrun about half of the time, if only by a little. So it counts as
# kept up to this ratio, which is the accuracy that calibration aims for.
MOST_KEPT_RATIO = 1.05
# A plain yes also needs an interval that rules out this ratio, which SAA's certificates commonly reach.
_MOST_POSSIBLE_RATIO = 1.5
# With more than this share of its promises near 0, to divide each return by its own would measure mostly
# the floor that is put under those.
_MOST_PROMISES_NEAR_ZERO = 0.05

_CERTIFICATE_NAME = "certificate"


@dataclass(frozen=True, eq=False)
class PromiseCheck:
    """One promise of one rule, and what was realised on the days that it covered.

    Attributes
    ----------
    name
        "certificate", or such as "limit on volatility".
    calibrated
        Whether the rule followed its realised returns so as to keep it.
    days
        By day, the risk that was `promised`, and the `returns` over any benchmark's.
    risk
        The measure of a shortfall risk, which is one row's, over cash. None for a volatility, a year's.
    rows_per_year
        The number of days in a year.
    measure, interval
        `RATIO` or `OVERRUN`, and that figure over all the days, with its 95% interval.
    """

    name: str
    calibrated: bool
    days: pd.DataFrame
    risk: ShortfallRisk | None
    rows_per_year: int
    measure: str
    interval: Interval

    @property
    def is_certificate(self) -> bool:
        """Whether it is the certificate, and not a limit."""
        return self.name == _CERTIFICATE_NAME

    @property
    def held(self) -> bool:
        """Whether the realised risk was within it, by luck or not."""
        return self.interval.estimate <= (MOST_KEPT_RATIO if self.measure == RATIO else 0)

    @property
    def answer(self) -> str:
        """Whether it was kept. That is `UNCLEAR` where luck could explain what happened."""
        _, low, high = self.interval
        if math.isnan(low):
            return UNTESTED
        if self.measure == OVERRUN:
            is_clear = high <= 0 or low > 0
        elif self.held:
            is_clear = high <= _MOST_POSSIBLE_RATIO
        else:
            is_clear = low > 1
        if not is_clear:
            return UNCLEAR
        return YES if self.held else NO


def check_promises(run: Run, rule: Rule, span: slice) -> dict[str, PromiseCheck]:
    """Return by name each of a rule's promises that can be checked within a span of dates."""
    checks = [_check_limit(track) for track in promises.list_tracks(run, rule, span)]
    certificate_check = check_certificate(run, rule, span)
    if certificate_check:
        checks.append(certificate_check)
    return {check.name: check for check in checks}


def check_main_promise(run: Run, span: slice) -> PromiseCheck | None:
    """Return the worst kept of a run's promises, or None if it has none, or has several rules.

    Beside a calibrated limit, a plain certificate is left out: the strategy was built to keep the limit.
    """
    if len(run.rules) != 1:
        return None
    (rule,) = run.rules
    if run.is_mixed and rule.returns is None:
        return None  # the account's returns are not those of the portfolio that the promise was about

    checks = list(check_promises(run, rule, span).values())
    if any(check.calibrated for check in checks):
        checks = [check for check in checks if check.calibrated or not check.is_certificate]
    return max(checks, key=_rank_by_overrun, default=None)


def check_certificate(run: Run, rule: Rule, span: slice) -> PromiseCheck | None:
    """Return a rule's certificates within a span of dates as one promise, or None if none can be checked."""
    days = certificate.list_days(run, rule, span)
    if days.empty or rule.risk is None:
        return None
    # A day in cash keeps a promise of nothing, which says nothing of the other promises.
    invested = days[days["returns"].abs() > significance.ROUNDING_NOISE]
    measure, interval = _measure_certificates(invested["returns"], invested["promised"], rule.risk)
    return PromiseCheck(
        name=_CERTIFICATE_NAME,
        calibrated=any(CERTIFICATE in limits for limits in rule.log["limits"].dropna()),
        days=days,
        risk=rule.risk,
        rows_per_year=run.rows_per_year or periods_per_year(run.daily.index),
        measure=measure,
        interval=interval,
    )


def format_figure(measure: str, interval: Interval) -> str:
    """Return such as "1.02 ± 0.10", "+3.1 ± 1.2 bp" or, with no interval, "1.02"."""
    if math.isnan(interval.estimate):
        return ""
    is_overrun = measure == OVERRUN
    text = f"{interval.estimate:+z.1f}" if is_overrun else f"{interval.estimate:z.2f}"
    if not math.isnan(interval.high):
        half_width = interval.high - interval.estimate
        text += f" ± {half_width:.1f}" if is_overrun else f" ± {half_width:.2f}"
    return f"{text} bp" if is_overrun else text


def describe_check(check: PromiseCheck, saa_check: PromiseCheck | None = None) -> str:
    """Return one line on whether a promise held, with what SAA made of the same one."""
    subject = check.name.capitalize()
    if math.isnan(check.interval.estimate):
        return f"{subject} not tested: nothing was invested."

    outcome = "held" if check.held else "overrun"
    if check.answer == UNCLEAR:
        outcome += ", maybe by luck"
    elif check.answer == UNTESTED:
        outcome += ", on too few days to test"
    text = f"{subject} {outcome}: {check.measure} {format_figure(check.measure, check.interval)}"
    if saa_check and saa_check.measure == check.measure and not math.isnan(saa_check.interval.estimate):
        text += f" (SAA {format_figure(check.measure, saa_check.interval.untested())})"
    return f"{text}."


def _measure_certificates(
    returns: pd.Series, promised: pd.Series, risk: ShortfallRisk
) -> tuple[str, Interval]:
    """Return the measure that suits these daily promises of a risk over cash, and its figure."""
    covered_returns = returns + promised  # whose risk is the overrun, since cash lowers a risk by as much
    near_zero = LEAST_SHARE_OF_VOLATILITY * returns.std()
    mean_promise = promised.mean()
    has_ratio = mean_promise > near_zero > 0  # false with under two days too, when these are NaN
    if not has_ratio:
        return OVERRUN, significance.realised_risk(covered_returns, risk).scaled(BASIS_POINTS)

    # An expectile has no scale, so each day can count relative to its own promise, as in calibration. The
    # ratio is then the risk of the returns, each divided by its promise. Other losses pool the days.
    has_no_scale = isinstance(risk.loss, Expectile) and risk.level == 0
    if has_no_scale and (promised < near_zero).mean() <= _MOST_PROMISES_NEAR_ZERO:
        relative_overrun = significance.realised_risk(covered_returns / promised.clip(lower=near_zero), risk)
    else:
        relative_overrun = significance.realised_risk(covered_returns, risk).scaled(1 / mean_promise)
    return RATIO, Interval(*(1 + value for value in relative_overrun))


def _check_limit(track: promises.LimitTrack) -> PromiseCheck:
    own_returns = track.returns.iloc[:, 0]
    interval = track.realised_over_promised()
    if not own_returns.any():
        interval = Interval(math.nan, math.nan, math.nan)  # cash keeps any limit, which is no test of it
    return PromiseCheck(
        name=f"limit on {track.name}",
        calibrated=track.calibrated,
        days=track.levels[["promised"]].assign(returns=own_returns - track.levels["benchmark"]),
        risk=track.risk,
        rows_per_year=track.rows_per_year,
        measure=RATIO,
        interval=interval,
    )


def _rank_by_overrun(check: PromiseCheck) -> tuple[int, bool, float]:
    """Return a sort key that is largest for the promise that was worst kept."""
    ratio = check.interval.estimate if check.measure == RATIO else 0.0
    return _ANSWERS_BY_SEVERITY.index(check.answer), not check.held, ratio
