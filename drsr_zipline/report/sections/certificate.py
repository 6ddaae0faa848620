"""The section "Did the certificate hold?": the risk that each solve promised, against what was realised.

A holding period runs from the day after one decision's fills to the day of the next one's. Risks are in
basis points over the risk of cash.
"""

import itertools

import pandas as pd

from drsr_zipline.report.results.run_data import Rule, Run
from drsr_zipline.report.sections import comparison
from drsr_zipline.report.stats import significance
from drsr_zipline.report.stats.metrics import BASIS_POINTS

PERIOD_COLUMNS = ["start", "end", "days", "promised", "realised", "held"]

# In basis points. With one period the overrun is exactly that period's excess, and rounding must not decide
# whether it would have held.
_TIE_TOLERANCE = 1e-9


def list_periods(run: Run, rule: Rule) -> pd.DataFrame:
    """Return a row for each certificate that can be checked, over the days that its weights were held."""
    risk = rule.risk
    # `why_unchecked` gives the reason in each of these cases.
    if risk is None or _horizon(rule) > 1 or rule.info.get("relative"):
        return pd.DataFrame(columns=PERIOD_COLUMNS)

    # A rebalance that changed nothing starts no period: the last promise stands through it.
    promises = _comparable_promises(rule)[rule.log["status"] != "unchanged"]
    returns = run.daily["returns"]
    first_rows = rule.first_earning_rows(promises.index, returns.index)
    row_ranges = itertools.pairwise([*first_rows, len(returns)])

    rows = []
    for promise, (first_row, end_row) in zip(promises, row_ranges, strict=True):
        held_returns = returns.iloc[first_row:end_row]
        if held_returns.empty or pd.isna(promise):
            continue
        promised = (promise - risk.cash) * BASIS_POINTS
        realised = (risk.realised(held_returns) - risk.cash) * BASIS_POINTS
        days = held_returns.index
        rows.append([days[0], days[-1], len(days), promised, realised, realised <= promised])
    return pd.DataFrame(rows, columns=PERIOD_COLUMNS)


def summarise_periods(run: Run, rule: Rule, periods: pd.DataFrame) -> dict[str, float]:
    """Return how often the promise held in a rule's periods, and its overrun on all their days together.

    The overrun is the cash to add to every promise for the mean loss over all days to meet the level.
    Pooling the days removes most of the noise of a short period. `held_if_exact` is the share of periods
    that would have held with that cash added: the rate to expect of promises that are right on the whole.
    """
    assert rule.risk  # or it would have no periods

    # Adding cash to returns lowers their risk by as much. So with each day's promise added to its return,
    # the risk over cash that is left is the overrun.
    returns = run.daily["returns"]
    covered_returns = pd.concat(
        returns[period.start : period.end] + period.promised / BASIS_POINTS for period in periods.itertuples()
    )
    interval = significance.realised_risk(covered_returns, rule.risk)
    overrun = interval.estimate * BASIS_POINTS

    held_if_exact = periods["realised"] <= periods["promised"] + overrun + _TIE_TOLERANCE
    mean_promise = (periods["promised"] * periods["days"]).sum() / periods["days"].sum()
    return {
        "periods": len(periods),
        "held": periods["held"].mean(),
        "held_if_exact": held_if_exact.mean(),
        "promised": mean_promise,
        "overrun": overrun,
        "low": interval.low * BASIS_POINTS,
        "high": interval.high * BASIS_POINTS,
    }


def describe_summary(run: Run, rule: Rule, summary: pd.Series) -> str:
    """Return the result of `summarise_periods` in words, with whatever limits its meaning."""
    sentences = [_describe_overrun(summary["overrun"], summary["low"], summary["high"])]
    if "scenarios" in rule.parts:
        sentences.append(
            "It is a promise about the window as a scenario model transformed it, not as it was."
        )
    left_out = rule.log["risk"].count() - _comparable_promises(rule).count()
    if left_out:
        sentences.append(f"Promises made under another loss are left out: {left_out:,}.")
    if run.is_mixed:
        sentences.append("Realised risk is that of the whole account, which also traded outside this rule.")
    return " ".join(sentences)


def why_unchecked(rule: Rule | None) -> str:
    """Return the reason why a portfolio has no holding period to check."""
    if rule is None:
        return "This algorithm ran no Rebalancer, so it promised nothing."
    if rule.risk is None:
        return "Its loss cannot be rebuilt from the results, so realised risk cannot be measured."
    horizon = _horizon(rule)
    if horizon > 1:
        return f"Its promises are about returns over {horizon} days, too few of which fit a holding period."
    if rule.info.get("relative"):
        return (
            "Its promises are about a payoff or the return over a benchmark, which the results do not hold."
        )
    if rule.log["risk"].isna().all():
        return "No rebalance gave a certificate."
    if _comparable_promises(rule).isna().all():
        return "Its promises were made under another loss than the one it started with."
    return "The run ended before its first weights were held for a day."


def _describe_overrun(overrun: float, low: float, high: float) -> str:
    """Return a sentence on the realised risk minus the promise, given with its interval in basis points."""
    finding = comparison.judge_interval(low, high, higher_is_better=False)
    if finding == comparison.WORSE:
        return f"Over all days risk overran it, by {overrun:.1f} bp ({low:.1f} to {high:.1f})."
    if finding == comparison.BETTER:
        return f"Over all days it had {-overrun:.1f} bp to spare ({-high:.1f} to {-low:.1f})."
    if finding == comparison.UNCLEAR:
        return (
            "Over all days there is no evidence of a difference: risk minus the promise was "
            f"{overrun:+z.1f} bp ({low:+z.1f} to {high:+z.1f})."
        )
    return "There are too few days or trades to judge the promise as a whole."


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
