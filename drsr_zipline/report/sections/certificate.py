"""The section "Did the certificate hold?": the risk that each solve promised, against what was realised.

A holding period runs from the day after one decision's fills to the day of the next one's. A period's risks
are in basis points over the risk of cash.
"""

import pandas as pd

from drsr_zipline.optimize.certificate import CERTIFICATE
from drsr_zipline.report.results.run_data import Rule, Run
from drsr_zipline.report.sections import comparison
from drsr_zipline.report.stats import significance
from drsr_zipline.report.stats.metrics import BASIS_POINTS

PERIOD_COLUMNS = ["start", "end", "days", "promised", "realised", "held"]

# In basis points. With one period the overrun is exactly that period's excess, and rounding must not decide
# whether it would have held.
_TIE_TOLERANCE = 1e-9


def list_days(run: Run, rule: Rule, span: slice) -> pd.DataFrame:
    """Return a row for each day within a span of dates on which a certificate can be checked.

    It has the day's `returns` and the risk over cash that was `promised` for it, both as fractions, and the
    number of its `period`.
    """
    returns = _certified_returns(run, rule)
    # `why_unchecked` gives the reason in each of these cases.
    if rule.risk is None or _horizon(rule) > 1 or returns is None:
        return pd.DataFrame(columns=["returns", "promised", "period"])

    # A rebalance that changed nothing starts no period: the last promise stands through it.
    certificates = _comparable_promises(rule)[rule.log["status"] != "unchanged"]
    periods = rule.decision_held_on(returns.index, certificates.index)
    certificate_by_period = certificates.reset_index(drop=True)
    promised = certificate_by_period.reindex(periods).to_numpy() - rule.risk.cash  # NaN before the first
    days = pd.DataFrame({"returns": returns, "promised": promised, "period": periods})
    return days.loc[span].dropna()


def list_periods(run: Run, rule: Rule, span: slice) -> pd.DataFrame:
    """Return a row for each certificate that can be checked, over its days within a span of dates."""
    rows = []
    for _, days in list_days(run, rule, span).groupby("period"):
        assert rule.risk  # or it would have no days
        promised = days["promised"].iloc[0] * BASIS_POINTS
        realised = (rule.risk.realised(days["returns"].to_numpy()) - rule.risk.cash) * BASIS_POINTS
        rows.append([days.index[0], days.index[-1], len(days), promised, realised, realised <= promised])
    return pd.DataFrame(rows, columns=PERIOD_COLUMNS)


def summarise_periods(run: Run, rule: Rule, span: slice, periods: pd.DataFrame) -> dict[str, float]:
    """Return how often the promise held in a rule's periods, and its overrun on all their days together.

    The overrun is the cash to add to every promise for the mean loss over all days to meet the level.
    Pooling the days removes most of the noise of a short period. `held_if_exact` is the share of periods
    that would have held with that cash added: the rate to expect of promises that are right on the whole.
    """
    assert rule.risk  # or it would have no periods

    # Adding cash to returns lowers their risk by as much. So with each day's promise added to its return,
    # the risk over cash that is left is the overrun.
    days = list_days(run, rule, span)
    interval = significance.realised_risk(days["returns"] + days["promised"], rule.risk)
    overrun = interval.estimate * BASIS_POINTS

    held_if_exact = periods["realised"] <= periods["promised"] + overrun + _TIE_TOLERANCE
    return {
        "periods": len(periods),
        "held": periods["held"].mean(),
        "held_if_exact": held_if_exact.mean(),
        "promised": days["promised"].mean() * BASIS_POINTS,
        "overrun": overrun,
        "low": interval.low * BASIS_POINTS,
        "high": interval.high * BASIS_POINTS,
    }


def describe_overrun(summary: pd.Series) -> str:
    """Return a sentence on the overrun that `summarise_periods` found, with its interval."""
    overrun, low, high = summary[["overrun", "low", "high"]]
    finding = comparison.judge_interval(low, high, higher_is_better=False)
    if finding == comparison.WORSE:
        return f"With all days pooled, risk overran it by {overrun:.1f} bp ({low:.1f} to {high:.1f})."
    if finding == comparison.BETTER:
        return f"With all days pooled, it had {-overrun:.1f} bp to spare ({-high:.1f} to {-low:.1f})."
    if finding == comparison.UNCLEAR:
        return f"With all days pooled, risk minus it was {overrun:+z.1f} bp ({low:+z.1f} to {high:+z.1f})."
    return "There are too few days or trades to judge the promise as a whole."


def list_caveats(run: Run, rule: Rule) -> list[str]:
    """Return a sentence for each thing that limits the meaning of a rule's certificates."""
    sentences = []
    if "scenarios" in rule.parts:
        sentences.append(
            "It is a promise about the window as a scenario model transformed it, not as it was."
        )
    left_out = rule.log["risk"].count() - _comparable_promises(rule).count()
    if left_out:
        sentences.append(f"Promises made under another loss are left out: {left_out:,}.")
    if run.is_mixed and rule.returns is None:
        sentences.append("Realised risk is that of the whole account, which also traded outside this rule.")
    return sentences


def why_unchecked(rule: Rule | None) -> str:
    """Return the reason why a portfolio has no holding period to check."""
    if rule is None:
        return "This algorithm ran no Rebalancer, so it promised nothing."
    if rule.risk is None:
        return "Its loss cannot be rebuilt from the results, so realised risk cannot be measured."
    horizon = _horizon(rule)
    if horizon > 1:
        return f"Its promises are about returns over {horizon} days, too few of which fit a holding period."
    if rule.info.get("relative") and rule.benchmark_returns(CERTIFICATE, rule.log.index) is None:
        return (
            "Its promises are about a payoff or the return over a benchmark, which the results do not hold."
        )
    if rule.log["risk"].isna().all():
        return "No rebalance gave a certificate."
    if _comparable_promises(rule).isna().all():
        return "Its promises were made under another loss than the one it started with."
    return "The run ended before its first weights were held for a day."


def _certified_returns(run: Run, rule: Rule) -> pd.Series | None:
    """Return the returns that a rule's certificates are about, or None if the results do not hold them."""
    returns = run.returns_of(rule)
    if not rule.info.get("relative"):
        return returns
    # Only a calibrated radius records its benchmark.
    benchmark = rule.benchmark_returns(CERTIFICATE, returns.index)
    return None if benchmark is None else returns - benchmark


def _horizon(rule: Rule) -> int:
    """Return the number of days that a promise is about. It is 1 in results that do not say."""
    return rule.info.get("horizon", 1)


def _comparable_promises(rule: Rule) -> pd.Series:
    """Return each rebalance's certificate, or NaN where the optimizer had been given another loss.

    Such a figure means something else than the risk that the run started with, which is the one measured.
    """
    checksums = rule.log["measure"]
    has_the_first_loss = checksums.isna() | (checksums == rule.info.get("measure"))
    return rule.log["risk"].where(has_the_first_loss)
