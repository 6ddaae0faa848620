"""Did the certificate hold? Promised against realised risk."""

import pandas as pd

from drsr_zipline.report.results.runs import Rule, Run
from drsr_zipline.report.sections import verdict
from drsr_zipline.report.stats import significance
from drsr_zipline.report.stats.metrics import BASIS_POINTS

COLUMNS = ["start", "end", "days", "promised", "realised", "held"]


def periods(run: Run, rule: Rule) -> pd.DataFrame:
    """A row for each certificate, over the days that its weights were held. Risks are in bp over cash."""
    returns, rows = run.daily["returns"], []
    if rule.info.get("horizon", 1) > 1 or rule.info.get("relative"):
        return pd.DataFrame(columns=COLUMNS)
    promises = _promises(rule)[rule.log["status"] != "unchanged"]  # the last promise stands through those
    firsts = rule.firsts(promises.index, returns.index)
    for first, last, promise in zip(firsts, [*firsts[1:], None], promises, strict=False):
        days = returns.iloc[first:last]
        if rule.risk and len(days) and pd.notna(promise):
            risks = (promise, rule.risk.realised(days))
            promised, realised = ((risk - rule.risk.cash) * BASIS_POINTS for risk in risks)
            rows.append([days.index[0], days.index[-1], len(days), promised, realised, realised <= promised])
    return pd.DataFrame(rows, columns=COLUMNS)


def _promises(rule: Rule) -> pd.Series:
    """NaN where the optimizer had been given another loss, whose figures mean something else."""
    measure = rule.log["measure"]
    return rule.log["risk"].where(measure.isna() | (measure == rule.info.get("measure")))


def summary(run: Run, rule: Rule, found: pd.DataFrame) -> dict[str, float]:
    """How often the promise held in some `periods`, and by how much it was overrun on all days together.

    The overrun is the cash to add to every promise for the mean loss over all days to meet the level.
    Pooling the days removes most of the noise of a short period. `held_if_exact` is the share of periods
    that would have held with that cash added: the rate to expect of promises that are right on the whole.
    """
    assert rule.risk
    returns = run.daily["returns"]
    covered = pd.concat(
        [returns[row.start : row.end] + row.promised / BASIS_POINTS for row in found.itertuples()]
    )
    overrun, low, high = significance.paired(covered, covered * 0, rule.risk).loc["risk"] * BASIS_POINTS
    promised = (found["promised"] * found["days"]).sum() / found["days"].sum()
    return {
        "periods": len(found),
        "held": found["held"].mean(),
        "held_if_exact": (found["realised"] <= found["promised"] + overrun + 1e-9).mean(),
        "promised": promised,
        "overrun": overrun,
        "low": low,
        "high": high,
    }


def words(run: Run, rule: Rule, row: pd.Series) -> str:
    """A `summary` in plain words."""
    overrun, low, high = row[["overrun", "low", "high"]]
    text = {
        verdict.WORSE: f"Over all days risk overran it, by {overrun:.1f} bp ({low:.1f} to {high:.1f}).",
        verdict.BETTER: f"Over all days it had {-overrun:.1f} bp to spare ({-high:.1f} to {-low:.1f}).",
        verdict.UNCLEAR: "Over all days there is no evidence of a difference: risk minus the promise was "
        f"{overrun:+z.1f} bp ({low:+z.1f} to {high:+z.1f}).",
        verdict.UNTESTED: "There are too few days or trades to judge the promise as a whole.",
    }[verdict.judge(-high, -low)]
    if "scenarios" in rule.parts:
        text += " It is a promise about the window as a scenario model transformed it, not as it was."
    if others := rule.log["risk"].count() - _promises(rule).count():
        text += f" Promises made under another loss are left out: {others:,}."
    if run.mixed:
        text += " Realised risk is that of the whole account, which also traded outside this rule."
    return text


def why_none(rule: Rule | None) -> str:
    """Why there is nothing to check."""
    if rule is None:
        return "This algorithm ran no Rebalancer, so it promised nothing."
    if rule.risk is None:
        return "Its loss cannot be rebuilt from the results, so realised risk cannot be measured."
    if (horizon := rule.info.get("horizon", 1)) > 1:
        return f"Its promises are about returns over {horizon} days, too few of which fit a holding period."
    if rule.info.get("relative"):
        return (
            "Its promises are about a payoff or the return over a benchmark, which the results do not hold."
        )
    if rule.log["risk"].isna().all():
        return "No rebalance gave a certificate."
    if _promises(rule).isna().all():
        return "Its promises were made under another loss than the one it started with."
    return "The run ended before its first weights were held for a day."
