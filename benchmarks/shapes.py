"""Is any shape of problem solved wrongly, or slower than in plain cvxpy? Prints a row for each shape.

    python benchmarks/shapes.py [--turn N] [--only TEXT]...

Each size, side and set is run with one objective and one further limit, which `--turn` rotates. The returns
are a seeded factor model. The time is the mean of a cold solve and of one a month later. Where the plain
program fails, the ratio is infinite.

Each of our answers is checked apart from the package: its limits, the risk that it reports, and its objective
against the plain program's optimum, if that was found. A wrong answer, or a ratio under 1, exits with 1.
"""

import os

os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1"))

import argparse
import itertools
import logging
import math
import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import audit
import numpy as np
import pandas as pd
from shape_cases import EXTRAS, OBJECTIVES, SETS, SIDES, SIZES, UNIT, PlainAnswer, Shape, Task
from timing import show, timed

import drsr_zipline as dz

# Two optima are the same if either tolerance holds. They are in the plain program's units, where a risk is
# about 1. Neither solver is exact: on a ratio with thousands of rows they are 3e-6 apart.
OPTIMUM_RELATIVE_TOLERANCE = 1e-4
OPTIMUM_ABSOLUTE_TOLERANCE = 1e-6

# By how much weights may break a limit, and a risk be off, in units of volatility. `stress.py` has the same.
WEIGHT_TOLERANCE = 1e-8
RISK_TOLERANCE = 1e-5

# A quick shape's time is noisy, so it counts the best of several runs.
QUICK_SECONDS = 0.5
QUICK_RUNS = 3

COLUMNS = ("Shape", "Ours", "Plain", "Ratio", "Method", "Optima apart", "Verdict")


class Run(NamedTuple):
    """A task solved both ways: the answers on each of its windows, and the mean seconds of a solve."""

    task: Task
    solutions: list[dz.Solution]
    plain_answers: list[PlainAnswer | None]
    our_seconds: float
    plain_seconds: float


class Result(NamedTuple):
    """What was measured of a shape. `optima_apart` is None if the plain program never found its optimum."""

    shape: Shape
    our_seconds: float
    plain_seconds: float
    ratio: float
    method: str
    optima_apart: float | None
    faults: list[str]

    def __str__(self) -> str:
        apart = "not compared" if self.optima_apart is None else f"{self.optima_apart:.0e}"
        if self.faults:
            verdict = "**wrong**"
        elif self.ratio < 1:
            verdict = "**slower**"
        else:
            verdict = ""
        times = f"{show(self.our_seconds)} | {show(self.plain_seconds)} | {self.ratio:.2f}"
        return f"| {self.shape} | {times} | {self.method} | {apart} | {verdict} |"


def shapes(turn: int) -> Iterator[Shape]:
    """Yield each size, side and set, with the objective and the further limit that it has on this turn."""
    for number, ((assets, rows), side, ball) in enumerate(itertools.product(SIZES, SIDES, SETS)):
        objective = OBJECTIVES[(number + turn) % len(OBJECTIVES)]
        extra = EXTRAS[(number + turn) % len(EXTRAS)]
        # So few rows leave a portfolio with no risk, and then the ratio has no bound.
        if objective == "ratio" and rows < max(2 * assets, 100):
            objective = "least risk"
        yield Shape(assets, rows, side=side, ball=ball, objective=objective, extra=extra)


def run_once(shape: Shape) -> Run:
    """Solve a shape's windows with a new optimizer, and then with plain cvxpy."""
    task = Task(shape)
    solutions, our_times = zip(*(timed(task.solve_ours, window) for window in task.windows), strict=True)
    answers, plain_times = zip(*(timed(task.solve_plain, window) for window in task.windows), strict=True)
    return Run(
        task=task,
        solutions=list(solutions),
        plain_answers=list(answers),
        our_seconds=float(np.mean(our_times)),
        plain_seconds=float(np.mean(plain_times)),
    )


def check_answer(
    task: Task, window: pd.DataFrame, solution: dz.Solution, plain: PlainAnswer | None
) -> tuple[list[str], float | None]:
    """Return what is wrong with a solution, and how far its objective is from the plain optimum, if known."""
    weights = solution.weights.to_numpy()
    if not np.isfinite(weights).all():
        return ["the weights are not all finite"], None

    faults = []
    breach = task.largest_breach(weights)
    if breach > WEIGHT_TOLERANCE:
        faults.append(f"a limit is broken by {breach:.1e}")

    risk = audit.risk_of(window.to_numpy(), task.risk, weights)
    if not math.isclose(solution.risk, risk, rel_tol=0, abs_tol=RISK_TOLERANCE * UNIT):
        faults.append(f"the risk is {risk:.8g}, and {solution.risk:.8g} was reported")
    if task.has_budget and risk > task.budget + RISK_TOLERANCE * UNIT:
        faults.append(f"the risk is {risk:.8g}, and the budget is {task.budget:.8g}")

    if plain is None or not plain.is_accurate:
        return faults, None
    objective = task.objective_at(window, weights, risk)
    if not math.isclose(
        objective, plain.optimum, rel_tol=OPTIMUM_RELATIVE_TOLERANCE, abs_tol=OPTIMUM_ABSOLUTE_TOLERANCE
    ):
        faults.append(f"our objective is {objective:.8g}, and the plain optimum is {plain.optimum:.8g}")
    return faults, abs(objective - plain.optimum)


def measure(shape: Shape) -> Result:
    """Time a shape, and check its answers on both windows."""
    first = run_once(shape)
    runs = [first]
    if first.our_seconds + first.plain_seconds < QUICK_SECONDS:
        runs += [run_once(shape) for _ in range(QUICK_RUNS - 1)]
    our_seconds = min(run.our_seconds for run in runs)
    plain_seconds = min(run.plain_seconds for run in runs)
    plain_failed = any(answer is None for answer in first.plain_answers)

    # The runs are seeded alike, so the first one's answers stand for all.
    faults = []
    distances = []
    for window, solution, plain in zip(first.task.windows, first.solutions, first.plain_answers, strict=True):
        window_faults, distance = check_answer(first.task, window, solution, plain)
        faults += window_faults
        if distance is not None:
            distances.append(distance)

    return Result(
        shape=shape,
        our_seconds=our_seconds,
        plain_seconds=plain_seconds,
        ratio=math.inf if plain_failed else plain_seconds / our_seconds,
        method=first.solutions[-1].path,
        optima_apart=max(distances, default=None),
        faults=faults,
    )


def summarise(results: list[Result]) -> bool:
    """Print the ratios and each wrong answer. Return whether every shape was right and none was slower."""
    slowest = min(results, key=lambda result: result.ratio)
    median = np.median([result.ratio for result in results])
    compared = sum(result.optima_apart is not None for result in results)
    print(f"\nMedian {median:.1f}. Worst {slowest.ratio:.2f}: {slowest.shape}.")
    print(f"Optima compared: {compared} of {len(results)} shapes.")

    wrong = [result for result in results if result.faults]
    for result in wrong:
        print(f"WRONG: {result.shape}: {'; '.join(result.faults)}.")
    return not wrong and slowest.ratio >= 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--turn", type=int, default=0, help="0 to 19 cover every pair of objective and limit")
    parser.add_argument("--only", action="append", default=[], help="shapes whose name has all these texts")
    arguments = parser.parse_args()
    chosen = [shape for shape in shapes(arguments.turn) if all(text in str(shape) for text in arguments.only)]
    if not chosen:
        parser.error("--only matches no shape.")

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print(f"| {' | '.join(COLUMNS)} |")
    print("| --- " * len(COLUMNS) + "|")
    results = []
    for shape in chosen:
        results.append(measure(shape))
        print(results[-1], flush=True)
    sys.exit(0 if summarise(results) else 1)


if __name__ == "__main__":
    main()
