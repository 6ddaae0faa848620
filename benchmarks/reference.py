"""Solve a file of reference cases and compare each risk with its known optimum.

    python benchmarks/reference.py CASES.json PRICES.csv.gz

The prices are a wide table of adjusted closes. The exit status is 1 if any case is off by over 1e-6.
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import pandas as pd
from timing import compare_optima

import drsr_zipline as dz

LOSSES = {"piecewise": dz.PiecewiseLinear, "exponential": dz.Exponential, "power": dz.Power}


def ambiguity(kind: str, box: list[float] | None = None, **options: Any) -> Any:
    if kind == "kantorovich":
        return dz.Kantorovich(support=dz.Box(*box) if box else None, **options)
    others = {"empirical": dz.Empirical, "mixture": dz.Mixture, "moments": dz.Moments}
    return others[kind](**options) if kind in others else dz.Divergence(kind, **options)


def solve(case: dict[str, Any], prices: pd.DataFrame) -> dz.Solution:
    loss = dict(case["loss"])
    level, kind = loss.pop("level"), loss.pop("kind")
    risk = dz.ShortfallRisk(LOSSES[kind](**loss), level, ambiguity(**case["ambiguity"]))
    constraints: list[Any] = [dz.Bounds(0, case.get("upper", 1))]
    if "min_mean" in case:
        constraints.append(dz.MinMeanReturn(case["min_mean"]))
    window = prices.loc[case["first_price"] : case["last_price"], case["tickers"]]
    return dz.Optimizer(risk, constraints).solve(window.pct_change().iloc[1:])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", type=Path)
    parser.add_argument("prices", type=Path)
    arguments = parser.parse_args()
    prices = pd.read_csv(arguments.prices, index_col=0, parse_dates=True)
    errors = []
    for case in json.loads(arguments.cases.read_text()):
        solution = solve(case, prices)
        errors.append(abs(solution.risk - case["optimal_risk"]))
        name = f"{case['loss']['kind']} / {case['ambiguity']['kind']}"
        print(f"{name:28} {solution.path:8} error {errors[-1]:.1e}  gap {solution.gap:.1e}")
    agree, note = compare_optima(errors)
    print(f"{len(errors)} cases: {note}")
    sys.exit(0 if agree else 1)


if __name__ == "__main__":
    main()
