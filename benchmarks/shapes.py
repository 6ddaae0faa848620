"""Is any shape of problem slower than in plain cvxpy? Prints every cell, and the worst ratio.

    python benchmarks/shapes.py [--turn N] [--only TEXT]...

Each size, side and set is run with one objective and one further limit, which `--turn` rotates. The returns
are a seeded factor model. The time is the mean of a cold solve and of one a month later. The plain program is
in units of volatility, states the returns once, and goes to Clarabel. Where it fails, the ratio is
infinite. A ratio under 1 exits with 1.
"""

import os

os.environ.update(dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "RAYON_NUM_THREADS"], "1"))

import argparse
import itertools
import logging
import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd
from timing import show, timed

import drsr_zipline as dz

SIZES = ((10, 60), (10, 5000), (50, 500), (100, 2000), (400, 250), (2000, 60), (1000, 500))
SETS = {
    "SAA": dz.Empirical(),
    "l1": dz.Kantorovich(0.002),
    "l2": dz.Kantorovich(0.003, 2),
    "max": dz.Kantorovich(0.0003, "max"),
    "KL": dz.Divergence("kl", 0.02),
    "mixture": dz.Mixture(3),
    "moments": dz.Moments(),
}
OBJECTIVES = ("least risk", "budget", "risk aversion", "target", "ratio")
EXTRAS = ("plain", "turnover", "cost", "groups")
TAU, UNIT, MONTH, RATE = 0.9, 0.01, 21, 1e-4


def market(assets: int, rows: int) -> pd.DataFrame:
    rng = np.random.default_rng(assets)
    loadings = np.vstack([rng.normal(1, 0.3, assets), rng.normal(0, 0.3, (5, assets))])
    noise = rng.standard_t(5, (rows, assets)) * rng.uniform(0.7, 1.6, assets)
    return pd.DataFrame(0.0008 + UNIT * (0.8 * rng.standard_t(5, (rows, 6)) @ loadings + noise))


class Cell(NamedTuple):
    assets: int
    rows: int
    side: str
    ball: str
    objective: str
    extra: str

    def __str__(self) -> str:
        return f"{self.assets} by {self.rows}, {self.side}, {self.ball}, {self.objective}, {self.extra}"


class Task:
    """A cell, stated for the package and for cvxpy. Equal weights meet every limit."""

    def __init__(self, cell: Cell) -> None:
        self.cell, size, rng = cell, cell.assets, np.random.default_rng(0)
        returns = market(size, cell.rows + MONTH)
        self.windows = returns.iloc[:-MONTH], returns.iloc[MONTH:]
        self.scores, self.target = rng.normal(0, 0.001, size), rng.dirichlet(np.full(size, 0.3))
        self.held, self.groups, self.cap = np.full(size, 1 / size), np.arange(size) % 5, min(8 / size, 0.4)
        self.floor = -self.cap if cell.side == "long-short" else 0.0
        risk = dz.ShortfallRisk(dz.Expectile(TAU), ambiguity=SETS[cell.ball])
        self.budget = max(risk.evaluate(window, self.held) for window in self.windows)
        limits = [dz.Bounds(self.floor, self.cap), *[dz.Exposure(1, 2)] * (self.floor < 0)]
        limits += {
            "turnover": [dz.MaxTurnover(0.5)],
            "groups": [dz.GroupLimits(dict(enumerate(self.groups)), 0.15, 0.25)],
        }.get(cell.extra, [])
        limits += [dz.MaxRisk(self.budget)] * (cell.objective in ("budget", "target"))
        self.optimizer = dz.Optimizer(
            risk,
            limits,
            maximize={"budget": self.scores, "risk aversion": self.scores, "ratio": "ratio"}.get(
                cell.objective
            ),
            risk_aversion=0.5 if cell.objective == "risk aversion" else None,
            cost=dz.TradingCost(RATE, 1) if cell.extra == "cost" else None,
        )

    def ours(self, window: pd.DataFrame) -> dz.Solution:
        target = self.target if self.cell.objective == "target" else None
        return self.optimizer.solve(window, holdings=self.held, target=target)

    def plain(self, window: pd.DataFrame) -> np.ndarray | None:
        """A ratio is one program, in weights that are scaled by a variable `k`."""
        returns, objective, extra = window.to_numpy() / UNIT, self.cell.objective, self.cell.extra
        x, k = (
            cp.Variable(self.cell.assets),
            cp.Variable(nonneg=True) if objective == "ratio" else cp.Constant(1),
        )
        t = self.budget / UNIT if objective in ("budget", "target") else cp.Variable()
        limits = [cp.sum(x) == k, x >= self.floor * k, x <= self.cap * k, *self._acceptable(returns, x, t)]
        limits += [cp.norm1(x) <= 2 * k] * (self.floor < 0)
        limits += [cp.norm1(x - k * self.held) <= 0.5 * k] * (extra == "turnover")
        sums = (self.groups == np.arange(5)[:, None]) @ x
        limits += [sums >= 0.15 * k, sums <= 0.25 * k] * (extra == "groups")
        cost = RATE / UNIT * cp.norm1(x - k * self.held) if extra == "cost" else 0
        limits += [returns.mean(axis=0) @ x - cost >= 0.1] * (objective == "ratio")
        goal = {
            "least risk": t + cost,
            "budget": cost - self.scores / UNIT @ x,
            "risk aversion": cost - self.scores / UNIT @ x + 0.5 * t,
            "target": cp.sum_squares(x - self.target),
            "ratio": t,
        }[objective]
        try:
            cp.Problem(cp.Minimize(goal), limits).solve(cp.CLARABEL)
        except cp.SolverError:
            return None
        return None if x.value is None else x.value / k.value

    def _acceptable(self, returns: np.ndarray, x: cp.Variable, t: object) -> list[cp.Constraint]:
        ball, rows, mean = SETS[self.cell.ball], len(returns), returns.mean(axis=0)
        if self.cell.ball == "moments":
            spread = (2 * TAU - 1) / np.sqrt(4 * TAU * (1 - TAU) * rows)
            return [spread * cp.norm((returns - mean) @ x) - mean @ x <= t]
        loss = cp.Variable(rows)
        link, values = loss == -returns @ x - t, cp.maximum(TAU * loss, (1 - TAU) * loss)
        if self.cell.ball == "mixture":
            return [link, *(cp.sum(values[part]) <= 0 for part in np.array_split(np.arange(rows), 3))]
        if self.cell.ball == "KL":
            u, z, price = cp.Variable(rows), cp.Variable(rows), cp.Variable(nonneg=True)
            cone = cp.ExpCone(u + ball.radius * price, price * np.ones(rows), z)
            return [link, values <= u, cone, cp.mean(z) <= price]
        dual = {"l1": "inf", "l2": 2, "max": 1}.get(self.cell.ball)
        return [link, cp.mean(values) + (TAU * ball.radius / UNIT * cp.norm(x, dual) if dual else 0) <= 0]


def cells(turn: int) -> Iterator[Cell]:
    for at, (size, side, ball) in enumerate(itertools.product(SIZES, ("long-only", "long-short"), SETS)):
        objective = OBJECTIVES[(at + turn) % 5]
        if objective == "ratio" and size[1] < max(
            2 * size[0], 100
        ):  # so few rows leave a portfolio with no risk
            objective = "least risk"
        yield Cell(*size, side, ball, objective, EXTRAS[(at + turn) % 4])


def measure(cell: Cell) -> tuple[float, str]:
    """The speed-up, and a row of the table. A quick cell counts its best of three runs."""
    ours, plain = [], []
    while not ours or (len(ours) < 3 and ours[0] + plain[0] < 0.5):
        task = Task(cell)
        solutions, seconds = zip(*(timed(task.ours, window) for window in task.windows), strict=True)
        answers, theirs = zip(*(timed(task.plain, window) for window in task.windows), strict=True)
        ours.append(float(np.mean(seconds)))
        plain.append(float(np.mean(theirs)))
    apart = "failed" if answers[-1] is None else f"{np.abs(solutions[-1].weights - answers[-1]).max():.0e}"
    ratio = min(plain) / min(ours) if all(answer is not None for answer in answers) else np.inf
    return (
        ratio,
        f"| {cell} | {show(min(ours))} | {show(min(plain))} | {ratio:.2f} | {solutions[-1].path} | {apart} |",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--turn", type=int, default=0, help="0 to 19 cover every pair of objective and limit")
    parser.add_argument("--only", action="append", default=[], help="cells whose name has all these texts")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    print("| Cell | Ours | Plain | Ratio | Method | Weights apart |\n" + "| --- " * 6 + "|")
    ratios = {}
    for cell in cells(arguments.turn):
        if all(text in str(cell) for text in arguments.only):
            ratios[cell], row = measure(cell)
            print(row, flush=True)
    worst = min(ratios, key=ratios.__getitem__)
    print(f"\nMedian {np.median(list(ratios.values())):.1f}. Worst {ratios[worst]:.2f}: {worst}.")
    sys.exit(ratios[worst] < 1)


if __name__ == "__main__":
    main()
