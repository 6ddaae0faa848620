"""Time rolling solves against their baselines, on one thread, and print a Markdown table.

    python benchmarks/speed.py [--prices PRICES.csv.gz] [--skfolio-python PYTHON] [--only TEXT] [--quick]

Unless a row says otherwise: the 20 example stocks, 500 days, and the mean time of `Optimizer.solve` over
daily steps from five start dates. The first solve of each run is cold, and is shown apart. The textbook's
time is the mean of its successful solves on some of the same windows. A missed target exits with 1, and
so does an optimum that differs from the baseline's.
"""

import os

os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1"))

import argparse
import json
import subprocess
import sys
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import backtest
import desk
import numpy as np
import pandas as pd
import positions
import scaling
from cases import RADIUS, Case, Run, cases
from timing import HEADER, Row, compare_optima, show, timed

import drsr_zipline as dz

STARTS = ("2008-09-02", "2011-07-01", "2015-01-02", "2018-01-02", "2020-02-14")
DAYS = 500


def runs(case: Case, quick: bool) -> Iterator[list[pd.DataFrame]]:
    """For each start date, the window that ends there and those of the next days."""
    returns = dz.example_prices().pct_change().iloc[1:, : case.assets]
    steps = max(case.steps // 3, 1) if quick else case.steps
    for start in STARTS[2:3] if quick else STARTS:
        first = returns.index.get_loc(start) + 1
        yield [returns.iloc[end - DAYS : end] for end in range(first, first + steps + 1)]


def against_textbook(case: Case, quick: bool) -> Iterator[Row]:
    cold, warm, solved, failed, errors, paths = [], [], [], [], [], Counter()
    for windows in runs(case, quick):
        run, seen = Run(case, windows), []
        holdings = np.full(case.assets, 1 / case.assets) if run.turnover else None
        for step, window in enumerate(windows):
            solution, seconds = timed(run.optimizer.solve, window, holdings=holdings)
            (warm if step else cold).append(seconds)
            paths[solution.path] += 1
            seen.append((solution.mean if run.budget else solution.risk, holdings, solution.radius))
            holdings = solution.weights.to_numpy() if run.turnover else None
        for step in np.unique(np.linspace(len(windows) - 1, 1, case.checks, dtype=int)):
            value, holdings, radius = seen[step]
            answer, seconds = timed(run.textbook, windows[step].to_numpy(), holdings, radius)
            (solved if answer else failed).append(seconds)
            errors += [abs(answer.value - value)] if answer else []

    ours, baseline = float(np.mean(warm)), float(np.mean(solved or failed))
    agree, agreement = compare_optima(errors)
    notes = [
        f"cold {show(float(np.mean(cold)))}",
        ", ".join(f"{path} {count}" for path, count in paths.most_common()),
        agreement,
        f"textbook failed {len(failed)} of {len(failed) + len(solved)}" if failed else "",
    ]
    if case.target < 1:
        result, target = f"{ours / baseline:.1f} textbook solves", f"under {1 / case.target:g}"
    else:
        result, target = f"{baseline / ours:,.1f}x", f"{case.target:g}x"
    met = agree and baseline / ours >= case.target
    yield Row(case.name, ours, baseline, result, target, met, "; ".join(filter(None, notes)))


def against_skfolio(python: str, quick: bool) -> Iterator[Row]:
    """skfolio's ball is the l1 ball on returns of at least -1."""
    case = Case("skfolio", 1000, dz.Kantorovich(RADIUS, support=dz.Box(-1, np.inf)))
    times, shared = [], []
    for windows in runs(case, quick):
        optimizer = Run(case, windows).optimizer
        times += [timed(optimizer.solve, window)[1] for window in windows][1:]
        shared.append(windows[-1].to_numpy())
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder, "windows.npy"), shared)
        command = [python, str(Path(__file__).with_name("skfolio_fit.py")), str(file), str(RADIUS)]
        theirs = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    ours, baseline = float(np.mean(times)), float(np.mean(theirs["seconds"]))
    name = f"skfolio {theirs['version']} `DistributionallyRobustCVaR`"
    note = "same windows and ball, but a different risk measure, so the optima are not compared"
    yield Row(name, ours, baseline, f"{baseline / ours:,.0f}x", "1,000x", baseline >= 1000 * ours, note)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--prices", type=Path, help="a wide table of closes: 400 assets, 1,500 days or more")
    parser.add_argument("--skfolio-python", help="the Python of an environment that has skfolio")
    parser.add_argument("--only", action="append", help="run the rows whose name has this text; repeatable")
    parser.add_argument("--quick", action="store_true", help="one start date and few steps: a rough look")
    arguments = parser.parse_args()

    jobs: dict[str, Callable[[bool], Iterator[Row]] | str] = {
        case.name: partial(against_textbook, case) for case in cases()
    }
    python, prices = arguments.skfolio_python, arguments.prices
    jobs["skfolio"] = partial(against_skfolio, python) if python else "--skfolio-python"
    jobs["zipline backtest"] = backtest.rows
    jobs["large: 400 assets"] = partial(scaling.large, prices) if prices else "--prices"
    jobs["desk"] = partial(desk.rows, prices) if prices else "--prices"
    jobs["holdings"] = partial(positions.rows, prices) if prices else "--prices"
    jobs["growth"] = partial(scaling.growth, prices) if prices else "--prices"
    chosen = [name for name in jobs if any(text.lower() in name.lower() for text in arguments.only or [""])]
    if not chosen:
        parser.error(f"--only matches no row. The rows are: {'; '.join(jobs)}")

    list(against_textbook(Case("load the solvers", 1, dz.Empirical(), steps=3), True))
    print(HEADER)
    missed = False
    for name in chosen:
        job = jobs[name]
        try:
            if isinstance(job, str):
                rows = [Row(name, None, None, "not run", "", None, f"needs {job}")]
            else:
                rows = list(job(arguments.quick))
        except dz.DRSRError as error:
            rows = [Row(name, None, None, "failed", "", False, str(error))]
        print(*rows, sep="\n", flush=True)
        missed |= any(row.met is not None and not row.met for row in rows)
    sys.exit(missed)


if __name__ == "__main__":
    main()
