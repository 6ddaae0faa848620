"""Solve thousands of awkward problems on real prices, and check every answer apart from the package.

    python benchmarks/stress.py PRICES.csv.gz [--jobs 2] [--cases 800] [--case N] [--mandates]

The prices are a wide table of closes, with 200 or more assets. A case is eight solves, either cold or stepped
with one optimizer. A solve is lost unless it proves to be infeasible, or

- its weights meet the constraints to 1e-8,
- its gap is under 1e-5 of the window's volatility, and
- its risk, worked out again, is right to that same tolerance.

The gap is itself put to the test once in each small case of the paper's model: the textbook's weights must
not beat it.
A check that cannot be made counts as a lost solve. The exit status is 1 if any solve is lost.
"""

import os

os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1"))

import argparse
import logging
import sys
import time
import traceback
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import audit
import cvxpy as cp
import numpy as np
import pandas as pd
from helpers import Mandate, baseline
from stress_cases import Scenario

import drsr_zipline as dz
from drsr_zipline.errors import InfiniteRiskError

FEASIBLE, GAP = 1e-8, 1e-5
warnings.filterwarnings("ignore", category=RuntimeWarning, module="cvxpy")  # from the checks' own programs
logging.getLogger("drsr").setLevel(logging.ERROR)  # the cases are awkward on purpose


class Lost(Exception):
    """An answer that fails a check."""


class Outcome(NamedTuple):
    """`gap` is in units of the window's volatility, and `checks` names the checks that could be made."""

    path: str
    gap: float = 0.0
    breach: float = 0.0
    checks: tuple[str, ...] = ()
    fault: str = ""


@cache
def _prices(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col=0, parse_dates=True)


def _volatility(window: pd.DataFrame) -> float:
    """The median over the assets that move."""
    each = window.to_numpy().std(axis=0)
    return float(np.median(each[each > 1e-10])) if each.max() > 1e-10 else 0.01


def _breach(case: Scenario, window: pd.DataFrame, x: np.ndarray) -> float:
    return max(float(np.max(side.value)) for side in case.breaches(window, cp.Constant(x)))


def check_solution(case: Scenario, window: pd.DataFrame, solution: Any, budget: float | None) -> Outcome:
    x, volatility = solution.weights.to_numpy(), _volatility(window)
    breach = max(_breach(case, window, x), 0.0 if budget is None else solution.risk - budget)
    if not breach <= FEASIBLE:
        raise Lost(f"{solution.path}: a constraint is broken by {breach:.1e}")
    if not 0 <= solution.gap < GAP * volatility:
        raise Lost(f"{solution.path}: the gap is {solution.gap / volatility:.1e} of the volatility")
    covers = audit.covers(window.to_numpy(), case.risk, x)
    if not covers(solution.risk + GAP * volatility):
        raise Lost(f"{solution.path}: the certificate {solution.risk:.10f} understates the risk")
    if covers(solution.risk - GAP * volatility):
        raise Lost(f"{solution.path}: the certificate {solution.risk:.10f} overstates the risk")
    return Outcome(solution.path, solution.gap / volatility, breach, ("risk worked out again",))


def check_gap(case: Scenario, window: pd.DataFrame, solution: Any) -> tuple[str, ...]:
    """See that the textbook's weights, if it finds feasible ones, do no better than the gap allows."""
    returns, room = window.to_numpy(), solution.gap + GAP * _volatility(window)
    if window.size > 5000 or (case.set == "moments" and window.shape[1] > 10):
        return ()
    if case.cost or getattr(case.risk.ambiguity, "units", "") == "volatility":  # the textbook has neither
        return ()
    rival = baseline.solve(
        returns, case.risk, lambda x: [b <= 0 for b in case.breaches(window, x)], case.budget, tol_feas=1e-11
    )
    if rival is None or _breach(case, window, rival.weights) > 1e-11:  # or its breach would pay for itself
        return ()
    covers = audit.covers(returns, case.risk, rival.weights)
    if case.budget is None:
        beaten = covers(solution.risk - room)
    else:
        beaten = covers(case.budget) and returns.mean(axis=0) @ rival.weights > solution.mean + room
    if beaten:
        raise Lost(f"{solution.path}: the textbook's weights are better by more than the gap")
    return ("gap held against the textbook",)


def check_infeasible(case: Scenario, window: pd.DataFrame, claim: Exception) -> Outcome:
    x, miss = cp.Variable(window.shape[1]), cp.Variable(nonneg=True)
    problem = cp.Problem(cp.Minimize(miss), [side <= miss for side in case.breaches(window, x)])
    if problem.solve(solver=cp.SCIPY, scipy_options={"primal_feasibility_tolerance": 1e-10}) > 1e-10:
        return Outcome("infeasible", checks=("infeasible by a linear program",))
    if case.infinite(x, [side <= 0 for side in case.breaches(window, x)]):
        return Outcome("infeasible", checks=("infinite for all feasible weights",))
    if case.budget is not None:
        safest = case.optimizer(budgeted=False).solve(window, **case.options())
        check_solution(case, window, safest, None)
        if safest.risk > case.budget:
            return Outcome("infeasible", checks=("infeasible by the least risk",))
    raise Lost(f"it is feasible, but was refused: {claim}")


def run_case(prices: Path, seed: int, verbose: bool, number: int) -> tuple[str, list[Outcome], float]:
    """The case's description, the outcome of each solve, and the seconds taken."""
    began, outcomes = time.perf_counter(), []
    try:
        case = Scenario(_prices(prices), number, seed)
    except dz.DRSRError as error:
        return "not built", [Outcome("lost", fault=f"{type(error).__name__}: {error}")], 0.0
    optimizer = case.optimizer()
    for step, window in enumerate(case.windows()):
        try:
            try:
                solution = (optimizer if case.stepped else case.optimizer()).solve(window, **case.options())
            except (dz.InfeasibleError, InfiniteRiskError) as claim:
                outcomes.append(check_infeasible(case, window, claim))
                continue
            outcome = check_solution(case, window, solution, case.budget)
            more = check_gap(case, window, solution) if step == 2 else ()
            outcomes.append(outcome._replace(checks=outcome.checks + more))
            case.holdings = solution.weights.reindex(case.holdings.index, fill_value=0.0)
        except Exception as error:  # a crash is a lost solve too
            if verbose:
                traceback.print_exc()
            where = f"step {step}, to {window.index[-1]:%Y-%m-%d}"
            outcomes.append(Outcome("lost", fault=f"{where}: {type(error).__name__}: {error}"))
    return str(case), outcomes, time.perf_counter() - began


def run_mandate(prices: Path, seed: int, verbose: bool, number: int) -> tuple[str, list[Outcome], float]:
    """As `run_case`, for one solve of a random mandate."""
    began, rng, table = time.perf_counter(), np.random.default_rng([seed, number]), _prices(prices)
    rows = 2 * int(rng.integers(15, 100))
    window = table.iloc[(first := rng.integers(len(table) - rows)) : first + rows + 1].dropna(axis=1)
    case = Mandate(window.sample(9, axis=1, random_state=rng).pct_change().iloc[1:], [seed, number])
    name = str(case)
    try:
        outcome = Outcome(*case.check(), checks=("mandate held against plain cvxpy",))
    except Exception as error:
        if verbose:
            traceback.print_exc()
        outcome = Outcome("lost", fault=f"{type(error).__name__}: {error}")
    return name, [outcome], time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("prices", type=Path)
    parser.add_argument("--cases", type=int, default=800, help="how many cases (default 800)")
    parser.add_argument("--case", type=int, action="append", help="only this case, with tracebacks")
    parser.add_argument("--mandates", action="store_true", help="the tests' random mandates instead")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    numbers = arguments.case or range(arguments.cases)
    run = partial(
        run_mandate if arguments.mandates else run_case,
        arguments.prices,
        arguments.seed,
        bool(arguments.case),
    )

    everything, times, began = [], [], time.perf_counter()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        results = (map if arguments.case else pool.map)(run, numbers)
        for number, (name, outcomes, seconds) in zip(numbers, results, strict=True):
            everything += outcomes
            times.append((seconds, number, name))
            if (faults := [outcome.fault for outcome in outcomes if outcome.fault]) or arguments.case:
                print(f"--seed {arguments.seed} --case {number}: {name}", *faults, sep="\n    ", flush=True)

    paths = Counter(outcome.path for outcome in everything)
    checks = Counter(check for outcome in everything for check in outcome.checks)
    print(f"{len(everything):,} solves in {time.perf_counter() - began:.0f} s, {paths['lost']} lost")
    for title, counts in (("paths", paths), ("checks", checks)):
        print(f"{title}: " + ", ".join(f"{name} {count:,}" for name, count in counts.most_common()))
    print(f"worst gap: {max(outcome.gap for outcome in everything):.1e} of the volatility")
    print(f"worst breach of a constraint: {max(outcome.breach for outcome in everything):.1e}")
    print("slowest, checks included: {:.1f} s for case {}: {}".format(*max(times)))
    sys.exit(paths["lost"] > 0)


if __name__ == "__main__":
    main()
