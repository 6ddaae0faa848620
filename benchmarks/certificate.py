"""Realised against certified risk under `CalibratedRadius`, beside SAA and Ledoit-Wolf. Prints Markdown.

    python benchmarks/certificate.py [--sp500 PRICES.csv.gz]
    python benchmarks/certificate.py --picture docs/explanations/certificate.png

Each rule holds the least `Expectile(0.9)`, or the least variance, on 250 days, and trades monthly. Every
panel is walked with no lag or cost, and again with a lag of a day and 10 bp a trade. The first panel of each
size also runs `strategies/drsr_calibrated.py` in zipline, with zipline's own fills and costs, and is walked
under the default loss.
"""

import os

os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1"))

import argparse
import logging
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import cvxpy as cp
import empyrical
import numpy as np
import pandas as pd
from panels import Panel, returns_of, stocks
from rivals import Rival
from sklearn.covariance import ledoit_wolf

import drsr_zipline as dz
from drsr_zipline.report import records

LOOKBACK = 250
EXPECTILE = dz.ShortfallRisk(dz.Expectile(0.9))
BALL = dz.Kantorovich(dz.CalibratedRadius(), norm=2, units="volatility")
STRATEGY = Path(__file__).parents[1] / "strategies" / "drsr_calibrated.py"

GROSS_BY_BOOK = {"gross 2": 2, "long-only": 1}
FRICTIONS = {"none": {"lag": 0, "cost": 0.0}, "lag and costs": {"lag": 1, "cost": 0.001}}
FAMILIES = [f"S&P 500, {size} stocks" for size in (20, 50, 100)]
RATIOS = ["realised over certified", "risk over SAA's", "turnover over SAA's"]


def least_variance(gross: float, returns: np.ndarray) -> np.ndarray:
    """Return the weights of least variance under scikit-learn's Ledoit-Wolf covariance."""
    covariance, _ = ledoit_wolf(100 * returns)
    weights = cp.Variable(len(covariance))
    variance = cp.quad_form(weights, cp.psd_wrap(covariance))
    cp.Problem(cp.Minimize(variance), [cp.sum(weights) == 1, cp.norm1(weights) <= gross]).solve(cp.CLARABEL)
    return weights.value


def list_rules(assets: int, gross: float) -> dict[str, object]:
    """Return the rules by name. The fixed radius is the one that the calibrated starts from."""
    risk = dz.ShortfallRisk(EXPECTILE.loss, ambiguity=BALL)
    exposure = dz.Exposure(net=1, gross=gross)
    return {
        "SAA": dz.Optimizer(EXPECTILE, exposure),
        "fixed radius": dz.Optimizer(risk.with_radius(0.25 * np.sqrt(assets / LOOKBACK)), exposure),
        "calibrated": dz.Optimizer(risk, exposure),
        "Ledoit-Wolf": Rival(partial(least_variance, gross)),
    }


def realised_over_certified(returns: pd.Series, certificates: pd.Series, lag: int) -> float:
    """Return the risk of the returns, each divided by the certificate of the weights that earned it."""
    days = certificates.index.union(returns.index)
    in_force = certificates.reindex(days).ffill().shift(1 + lag)
    scaled = (returns / in_force).dropna()
    return EXPECTILE.realised(scaled) if len(scaled) else np.nan


def measure(returns: pd.Series, certificates: pd.Series, turnover: float, lag: int) -> dict[str, float]:
    return {
        "realised over certified": realised_over_certified(returns, certificates, lag),
        "risk": EXPECTILE.realised(returns),
        "turnover": turnover,
        "return": empyrical.annual_return(returns),
    }


def beside_saa(figures_by_rule: dict[str, dict[str, float]], **labels: str) -> pd.DataFrame:
    """Return a row for each rule, with its risk and turnover as multiples of SAA's."""
    table = pd.DataFrame.from_dict(figures_by_rule, orient="index").rename_axis("rule")
    table["risk over SAA's"] = table["risk"] / table.at["SAA", "risk"]
    table["turnover over SAA's"] = table["turnover"] / table.at["SAA", "turnover"]
    table["return over SAA's"] = table["return"] - table.at["SAA", "return"]
    return table.reset_index().assign(**labels)


def walk(panel: Panel) -> pd.DataFrame:
    """Return the figures of every rule on one panel, for each book and each kind of friction."""
    logging.disable(logging.WARNING)
    tables = []
    for book, gross in GROSS_BY_BOOK.items():
        for friction, options in FRICTIONS.items():
            figures = {}
            for name, rule in list_rules(panel.returns.shape[1], gross).items():
                run = dz.walk_forward(
                    panel.returns, rule, lookback=LOOKBACK, every=21, on_failure="raise", **options
                )
                figures[name] = measure(
                    run.returns, run.rebalances["risk"], run.turnover.sum(), options["lag"]
                )
            tables.append(beside_saa(figures, book=book, friction=friction, family=panel.family))
    return pd.concat(tables)


def run_in_zipline(panel: Panel) -> pd.DataFrame:
    """Return zipline's results for the shipped strategy, on a bundle of the panel in a folder of its own."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {**os.environ, "ZIPLINE_ROOT": folder}
        run = partial(subprocess.run, cwd=folder, env=environment, check=True, capture_output=True)
        closes = 100 * (1 + panel.returns).cumprod()
        closes.rename_axis("date").to_csv(Path(folder, "closes.csv"))
        run([sys.executable, "-m", "drsr_zipline", "ingest", "panel", "closes.csv"])
        run([sys.executable, "-m", "zipline", "run", "-f", STRATEGY, "-b", "panel", "-o", "perf.pickle"])
        return pd.read_pickle(Path(folder, "perf.pickle"))


def measure_in_zipline(panel: Panel) -> pd.DataFrame:
    """Return the figures of the shipped strategy and its SAA on one panel."""
    perf = run_in_zipline(panel)
    first_decision = records.weights(perf).index[0]
    invested = perf[first_decision:].iloc[2:]
    saa = "drsr_baseline_saa"
    figures = {
        "SAA": measure(invested[f"{saa}_returns"], perf[f"{saa}_risk"], perf[f"{saa}_turnover"].sum(), lag=1),
        "calibrated": measure(invested["returns"], perf["drsr_risk"], perf["drsr_turnover"].sum(), lag=1),
    }
    return beside_saa(figures, book="gross 2", friction="zipline's", family=panel.family)


def walk_under_the_default_loss(panel: Panel) -> str:
    """Return the report's figures for a loss whose certificate can be near 0, with lag and costs."""
    logging.disable(logging.WARNING)
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=BALL), dz.Exposure(net=1, gross=2))
    walk_with = partial(dz.walk_forward, panel.returns, lookback=LOOKBACK, every=21, lag=1, cost=0.001)
    scorecard = dz.Report(
        {"calibrated": walk_with(optimizer), "SAA": walk_with(optimizer.baseline())}
    ).scorecard
    figures = [f"{row.run}, {row.measure} {row.estimate:.2f}" for row in scorecard.itertuples()]
    return f"{panel.family}, default loss: {'; '.join(figures)}"


def list_panels(sp500: Path | None) -> list[Panel]:
    found = [Panel("Example, 20 stocks", dz.example_prices().pct_change().iloc[1:])]
    if sp500:
        returns = returns_of(pd.read_csv(sp500, index_col=0, parse_dates=True))
        found += [panel for panel in stocks(returns) if panel.family in FAMILIES]
    return found


def format_range(values: pd.Series) -> str:
    if values.isna().all():
        return ""
    return f"{values.min():.2f} to {values.max():.2f}" if len(values) > 1 else f"{values.iloc[0]:.2f}"


def summarise(rows: pd.DataFrame, by: list[str]) -> str:
    """Return a Markdown table of each ratio's range over the panels, and the mean gain in return."""
    lines = [[*by, "panels", *RATIOS, "return over SAA's"]]
    lines.append(["---" for _ in lines[0]])
    for labels, group in rows.groupby(by, sort=False):
        ranges = [format_range(group[ratio]) for ratio in RATIOS]
        gain = group["return over SAA's"].mean()
        lines.append([*labels, str(len(group)), *ranges, f"{gain:+.1%}"])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sp500", type=Path)
    parser.add_argument("--picture", type=Path, help="only draw the report's chart for the example stocks")
    arguments = parser.parse_args()

    panels = list_panels(arguments.sp500)
    if arguments.picture:
        report = dz.Report({STRATEGY.stem: run_in_zipline(panels[0])})
        report.figures()[f"Promise of {STRATEGY.stem}"].savefig(arguments.picture, dpi=100)
        return
    first_of_each_size = {panel.family: panel for panel in reversed(panels)}.values()
    with ProcessPoolExecutor() as pool:
        rows = pd.concat([*pool.map(walk, panels), *pool.map(measure_in_zipline, first_of_each_size)])
        default_loss_lines = list(pool.map(walk_under_the_default_loss, first_of_each_size))

    print(summarise(rows, by=["book", "friction", "rule"]), end="\n\n")
    calibrated = rows[(rows["rule"] == "calibrated") & (rows["book"] == "gross 2")]
    print(summarise(calibrated, by=["friction", "family"]), end="\n\n")
    print("\n".join(default_loss_lines))


if __name__ == "__main__":
    main()
