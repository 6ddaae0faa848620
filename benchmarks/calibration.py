"""Promised against realised risk on many panels, with a lag of one day and a 250-day window.

    python benchmarks/calibration.py [--sp500 PRICES.csv.gz] [--market PRICES.csv]... [--picture FILE.png]

Each promise is run calibrated and plain. Volatility is also run by scaling equal weights by their volatility
over the last 63 days. There are no costs, and cash earns nothing.
"""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import argparse
import logging
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import cvxpy as cp
import empyrical
import numpy as np
import pandas as pd
import panels
from matplotlib.figure import Figure

import drsr_zipline as dz
from drsr_zipline.backtest.walk_forward import WalkForward

BUDGET, VOLATILITY = 0.005, 0.06
RISK = dz.ShortfallRisk(dz.Expectile(0.9))


def momentum(weights: cp.Variable, window: pd.DataFrame) -> cp.Expression:
    return ((1 + window.iloc[:-21]).prod() - 1).to_numpy() @ weights


def scaled(window: pd.DataFrame) -> pd.Series:
    share = min(VOLATILITY / (window.tail(63).mean(axis=1).std() * 252**0.5), 1)
    return pd.Series(share / window.shape[1], window.columns)


def runs(returns: pd.DataFrame) -> dict[tuple[str, str], WalkForward]:
    logging.disable(logging.WARNING)
    limits = [dz.Exposure(net=(0, 1)), dz.MaxRisk(BUDGET, over_cash=True, calibrated=True)]
    budget, target = dz.Optimizer(RISK, limits, maximize=momentum), dz.target_risk(VOLATILITY)
    plain = dz.Optimizer(
        RISK, target.baseline().constraints, maximize=target.maximize, scenarios=target.scenarios
    )
    methods = {
        ("50 bp", "calibrated"): (budget, 21),
        ("50 bp", "SAA"): (budget.baseline(), 21),
        ("6%", "target_risk"): (target, 5),
        ("6%", "the same, uncalibrated"): (plain, 5),
        ("6%", "SAA"): (target.baseline(), 5),
        ("6%", "volatility scaling"): (scaled, 5),
    }
    return {
        name: dz.walk_forward(returns, optimizer, lookback=250, every=every, lag=1)
        for name, (optimizer, every) in methods.items()
    }


def figures(promise: str, run: WalkForward) -> dict[str, float]:
    days = run.returns
    rolling = days.rolling(756).std() * 252**0.5 / VOLATILITY if promise == "6%" else days * np.nan
    return {
        "ratio": days.std() * 252**0.5 / VOLATILITY if promise == "6%" else RISK.realised(days) / BUDGET,
        "three years, least": rolling.min(),
        "three years, most": rolling.max(),
        "return": empyrical.annual_return(days),
        "turnover": run.turnover.sum() / 2 * 252 / len(days),
        "drawdown": empyrical.max_drawdown(days),
    }


def markets(sp500: Path | None, others: list[Path]) -> Iterator[tuple[str, pd.DataFrame]]:
    example = dz.example_prices().pct_change().iloc[1:]
    yield "Example stocks", example
    for half in np.split(np.random.default_rng(0).permutation(20), 2):
        yield "Example stocks", example.iloc[:, half]
    if sp500:
        found = list(panels.stocks(panels.returns_of(pd.read_csv(sp500, index_col=0, parse_dates=True))))
        yield from (("S&P 500 members", panel.returns) for panel in found[:24:6] + found[24:32:3])
    for path in others:
        yield path.stem, next(panels.market(path)).returns


def draw(found: dict[tuple[str, str], WalkForward], path: Path) -> None:
    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots()
    for name, label, colour in (
        ("SAA", "the limit on the sample (SAA)", "#9aa4b1"),
        ("target_risk",) * 2 + ("#1f6fd0",),
    ):
        rolling = found["6%", name].returns.rolling(252).std() * 252**0.5
        axes.plot(rolling, color=colour, label=label)
    axes.axhline(VOLATILITY, color="#1c2430", linestyle="--", linewidth=1, label="promised")
    axes.set_title("Realised volatility over the last year, on the 20 example stocks", loc="left")
    axes.set_ylim(0)
    axes.yaxis.set_major_formatter("{x:.0%}")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, ncols=3, loc="lower left")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sp500", type=Path)
    parser.add_argument("--market", type=Path, action="append", default=[], help="a wide table of closes")
    parser.add_argument("--picture", type=Path)
    arguments = parser.parse_args()
    names, tables = zip(*markets(arguments.sp500, arguments.market), strict=True)
    with ProcessPoolExecutor() as pool:
        results = list(pool.map(runs, tables))
    if arguments.picture:
        draw(results[0], arguments.picture)
    rows = pd.DataFrame(
        {"promise": promise, "market": name, "method": method, **figures(promise, run)}
        for name, found in zip(names, results, strict=True)
        for (promise, method), run in found.items()
    )
    means = dict.fromkeys(["return", "turnover", "drawdown"], "mean")
    spread = {"ratio": ["count", "min", "max"], "three years, least": "min", "three years, most": "max"}
    print(rows.groupby(["promise", "market", "method"], sort=False).agg(spread | means).round(3).to_string())


if __name__ == "__main__":
    main()
