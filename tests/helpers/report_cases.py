"""Made-up results in the saved format."""

import numpy as np
import pandas as pd

import drsr_zipline as dz
from drsr_zipline.report import records

ROBUST = dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Divergence("kl", 0.1)))
SAA = ROBUST.baseline()
# Names that could pass for markup, a formula, mathtext or a terminal's escape, or that break a layout.
HOSTILE = [
    '<img src="x" onerror="document.title=1"><script>document.title=1</script>',
    "=1+1",
    r"$\frac{a$ $b$",
    "_hidden",
    "W" * 200,
    "日本株 \x1b[2J",
]


def noise(seed, days=250, mean=4e-4, deviation=0.01):
    """Return normal daily returns."""
    return np.random.default_rng(seed).normal(mean, deviation, days)


def foreign(returns, start="2020-01-01"):
    """Return the results of an algorithm that ran no Rebalancer. zipline stamps each row with its close."""
    closes = pd.bdate_range(start, periods=len(returns), tz="UTC") + np.timedelta64(21, "h")
    return pd.DataFrame({"returns": returns}, index=closes)


def ruled(
    returns,
    start="2020-01-01",
    *,
    optimizer=ROBUST,
    every=21,
    promise=0.003,
    tickers="ABC",
    name="drsr",
    saa_promise=None,
    **baselines,
):
    """Return the results of a rule that decides on the first day, and then after `every` days.

    `promise` is its certificate over cash, `saa_promise` is SAA's, and `baselines` holds the returns of its
    baselines by key.
    """
    rng = np.random.default_rng(0)
    rows = [records.blank(name) for _ in returns]
    for row in rows[::every]:
        weights = rng.dirichlet(np.ones(len(tickers))).tolist()
        fields = {
            "status": "optimal",
            "note": "",
            "weights": dict(zip(tickers, weights, strict=True)),
            "risk": optimizer.risk.cash + promise,
            "gap": 1e-9,
            "radius": 0.1,
            "path": "lp",
        }
        row.update({f"{name}_{field}": value for field, value in fields.items()})

    info = records.info(name, optimizer, lookback=500)
    perf = foreign(returns, start)
    perf = perf.join(pd.DataFrame([row | info for row in rows], index=perf.index))
    for key, baseline_returns in baselines.items():
        daily = pd.DataFrame({"returns": baseline_returns, "turnover": 0, "costs": 0})
        records.store_baseline(perf, name, key, daily)
    if saa_promise is not None:
        perf[f"{name}_baseline_saa_risk"] = perf[f"{name}_risk"] - promise + saa_promise
    return perf


def hostile():
    """Return nine runs with awkward names and tickers, one of them on 500 assets."""
    days = 50
    results = {}
    for seed, label in enumerate(HOSTILE[:2]):
        results[label] = ruled(noise(seed, days), tickers=HOSTILE, saa=noise(20, days))
    for seed, label in enumerate([*HOSTILE[2:], "a", "b"], start=2):
        results[label] = foreign(noise(seed, days))

    wide = ruled(noise(9, days), tickers=[f"T{number}" for number in range(500)])
    second_rebalance = wide.index[21]
    wide.loc[second_rebalance, "drsr_status"] = "relaxed"
    wide.loc[second_rebalance, "drsr_note"] = HOSTILE[0]
    results["wide"] = wide
    return results
