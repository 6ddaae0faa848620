"""Made-up results in the saved format."""

import numpy as np
import pandas as pd

import drsr_zipline as dz
from drsr_zipline.report import records

ROBUST = dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Divergence("kl", 0.1)))
SAA = ROBUST.baseline()
HOSTILE = [
    '<img src="x" onerror="document.title=1"><script>document.title=1</script>',
    "=1+1",
    r"$\frac{a$ $b$",
    "_hidden",
    "W" * 200,
    "日本株 \x1b[2J",
]


def noise(seed, days=250, mean=4e-4, deviation=0.01):
    return np.random.default_rng(seed).normal(mean, deviation, days)


def foreign(returns, start="2020-01-01"):
    days = pd.bdate_range(start, periods=len(returns), tz="UTC") + np.timedelta64(21, "h")
    return pd.DataFrame({"returns": returns}, days)


def ruled(
    returns,
    start="2020-01-01",
    *,
    optimizer=ROBUST,
    every=21,
    promise=0.003,
    tickers="ABC",
    name="drsr",
    **stored,
):
    """A rule that first decides on the first day. `stored` holds its baselines' returns by key."""
    perf = foreign(returns, start)
    rng = np.random.default_rng(0)
    rows = [records.blank(name) for _ in returns]
    for row in rows[::every]:
        weights = dict(zip(tickers, rng.dirichlet(np.ones(len(tickers))).tolist(), strict=True))
        values = {
            "status": "optimal",
            "note": "",
            "weights": weights,
            "gap": 1e-9,
            "radius": 0.1,
            "path": "lp",
        }
        values["risk"] = optimizer.risk.cash + promise
        row.update({f"{name}_{field}": value for field, value in values.items()})
    info = records.info(name, optimizer, lookback=500)
    perf = perf.join(pd.DataFrame([row | info for row in rows], perf.index))
    for key, baseline in stored.items():
        records.store_baseline(
            perf, name, key, pd.DataFrame({"returns": baseline, "turnover": 0, "costs": 0})
        )
    return perf


def hostile():
    """Nine runs with awkward names and tickers, one of them on 500 assets."""
    results = {
        label: ruled(noise(seed, 50), tickers=HOSTILE, saa=noise(20, 50))
        for seed, label in enumerate(HOSTILE[:2])
    }
    results |= {label: foreign(noise(seed, 50)) for seed, label in enumerate([*HOSTILE[2:], "a", "b"], 2)}
    results["wide"] = ruled(noise(9, 50), tickers=[f"T{number}" for number in range(500)])
    results["wide"].loc[results["wide"].index[21], ["drsr_status", "drsr_note"]] = "relaxed", HOSTILE[0]
    return results
