"""A rule's *word*: each promise that it made about its risk, and whether it was kept.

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
from drsr_zipline.risk.shortfall import ShortfallRisk

# The answers, here and to the scorecard's other questions.
YES = "yes"
NO = "no"
UNCLEAR = "unclear"
UNTESTED = "untested"

# The measures of a word.
RATIO = "realised over promised"
OVERRUN = "realised minus promised, bp"  # for a promise of about 0 or less, to which no ratio makes sense

# A promise that is right on average is overrun about half of the time, if only by a little. So a word counts
# as kept up to this ratio, which is the accuracy that calibration aims for.
MOST_KEPT_RATIO = 1.05

_CERTIFICATE_NAME = "certificate"
_OUTCOMES = {YES: "held", NO: "overrun", UNCLEAR: "overrun, maybe by luck", UNTESTED: "not tested"}


@dataclass(frozen=True, eq=False)
class Word:
    """One promise of one rule, on the days that it covered.

    Attributes
    ----------
    name
        "certificate", or such as "limit on volatility".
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
    def answer(self) -> str:
        """Whether it was kept. An overrun that is more than slight is `UNCLEAR` if luck could explain it."""
        exactly_kept = 1.0 if self.measure == RATIO else 0.0
        most_kept = MOST_KEPT_RATIO if self.measure == RATIO else 0.0
        if math.isnan(self.interval.low):
            return UNTESTED
        if self.interval.estimate <= most_kept:
            return YES
        return NO if self.interval.low > exactly_kept else UNCLEAR


def list_words(run: Run, rule: Rule, span: slice) -> dict[str, Word]:
    """Return by name each of a rule's promises that can be checked within a span of dates."""
    words = [_word_of_limit(track) for track in promises.list_tracks(run, rule, span)]
    certified = word_of_certificate(run, rule, span)
    if certified:
        words.append(certified)
    return {word.name: word for word in words}


def choose_word(run: Run, span: slice) -> Word | None:
    """Return the promise that a run is judged by, or None if it has none, or has several rules.

    That is the worst kept of its limits and any calibrated certificate, since the user asked for those.
    With neither, it is the plain certificate.
    """
    if len(run.rules) != 1:
        return None
    (rule,) = run.rules
    if run.is_mixed and rule.returns is None:
        return None  # the account's returns are not those of the portfolio that the promise was about

    words = list(list_words(run, rule, span).values())
    calibrates_radius = any(CERTIFICATE in limits for limits in rule.log["limits"].dropna())
    asked_for = [word for word in words if calibrates_radius or not word.is_certificate]
    return max(asked_for or words, key=_badness, default=None)


def word_of_certificate(run: Run, rule: Rule, span: slice) -> Word | None:
    """Return a rule's certificates within a span of dates as one promise, or None if none can be checked."""
    days = certificate.list_days(run, rule, span)
    if days.empty or rule.risk is None:
        return None

    # A day in cash keeps a promise of nothing, which says nothing of the other promises.
    invested = days[days["returns"].abs() > significance.ROUNDING_NOISE]
    returns = invested["returns"]
    promised = invested["promised"]
    least_promise = LEAST_SHARE_OF_VOLATILITY * returns.std()
    if promised.mean() > least_promise > 0:
        measure = RATIO
        interval = significance.risk_over_promise(returns, promised, rule.risk, least_promise)
    else:
        measure = OVERRUN
        interval = significance.realised_risk(returns + promised, rule.risk).scaled(BASIS_POINTS)

    rows_per_year = run.rows_per_year or periods_per_year(run.daily.index)
    return Word(_CERTIFICATE_NAME, days, rule.risk, rows_per_year, measure, interval)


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


def describe_word(word: Word, saa_word: Word | None = None) -> str:
    """Return one line on whether a promise held, with what SAA made of the same one."""
    opening = f"{word.name.capitalize()} {_OUTCOMES[word.answer]}"
    if math.isnan(word.interval.estimate):
        return f"{opening}: nothing was invested."

    text = f"{opening}: {describe_figure(word)} it"
    if saa_word and saa_word.measure == word.measure and not math.isnan(saa_word.interval.estimate):
        text += f" (SAA: {format_figure(word.measure, saa_word.interval.untested())})"
    return f"{text}."


def describe_figure(word: Word) -> str:
    """Return such as "risk was 1.02 ± 0.10 times", to be followed by a name for the promise."""
    relation = "times" if word.measure == RATIO else "over"
    return f"risk was {format_figure(word.measure, word.interval)} {relation}"


def _word_of_limit(track: promises.LimitTrack) -> Word:
    own_returns = track.returns.iloc[:, 0]
    days = track.levels[["promised"]].assign(returns=own_returns - track.levels["benchmark"])
    interval = track.realised_over_promised()
    if not own_returns.any():
        interval = interval.untested()  # cash keeps any limit, which is no test of it
    return Word(f"limit on {track.name}", days, track.risk, track.rows_per_year, RATIO, interval)


def _badness(word: Word) -> tuple[int, float]:
    """Return a sort key under which a promise that was broken comes last."""
    return [UNTESTED, YES, UNCLEAR, NO].index(word.answer), word.interval.estimate
