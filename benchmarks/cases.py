"""The rolling problems that `speed.py` times, each stated for the package and for the textbook."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from helpers import baseline, textbook

import drsr_zipline as dz

RADIUS = 1e-3
DIVERGENCES = ("kl", "burg", "j", "chi2", "modified_chi2", "hellinger", "variation")


@dataclass(frozen=True)
class Case:
    """`target` is the least speed-up. `ball` is a set, or a function from the rows of a run to a set.

    From each start date the package takes `steps` daily steps, and the textbook solves `checks` of them.
    """

    name: str
    target: float
    ball: Any
    loss: Any = None
    level: Any = None
    extra: str = ""  # "mean", "budget" or "turnover"
    assets: int = 20
    steps: int = 60
    checks: int = 4


class Run:
    """A case on consecutive windows. Its targets are set so that every window can meet them."""

    def __init__(self, case: Case, windows: list[pd.DataFrame]) -> None:
        ball = case.ball(np.vstack(windows)) if callable(case.ball) else case.ball
        self.risk = dz.ShortfallRisk(case.loss or dz.PiecewiseLinear(), case.level, ball)
        self.mean = self.budget = self.turnover = None
        constraints = []
        if case.extra == "mean":
            self.mean = min(self._best_mean(window.to_numpy()) for window in windows) - 1e-4
            constraints.append(dz.MinMeanReturn(self.mean))
        if case.extra == "budget":
            equal = np.full(case.assets, 1 / case.assets)
            self.budget = max(self.risk.evaluate(window, equal) for window in windows)
            constraints.append(dz.MaxRisk(self.budget))
        if case.extra == "turnover":
            self.turnover = 0.02
            constraints.append(dz.MaxTurnover(self.turnover))
        self.optimizer = dz.Optimizer(self.risk, constraints, maximize="mean" if self.budget else None)

    def textbook(self, returns: np.ndarray, holdings: Any, radius: float) -> baseline.Answer | None:
        def allowed(x: cp.Variable) -> list[cp.Constraint]:
            constraints = textbook.simplex(x)
            if self.mean is not None:
                constraints.append(self._group_means(returns) @ x >= self.mean)
            if self.turnover is not None:
                constraints.append(cp.norm1(x - holdings) <= self.turnover)
            return constraints

        return baseline.solve(returns, self.risk.with_radius(radius), allowed, self.budget)

    def _group_means(self, returns: np.ndarray) -> np.ndarray:
        return np.array([group.mean(axis=0) for group in np.array_split(returns, self.risk.ambiguity.groups)])

    def _best_mean(self, returns: np.ndarray) -> float:
        x = cp.Variable(returns.shape[1])
        goal = cp.Maximize(cp.min(self._group_means(returns) @ x))
        return float(cp.Problem(goal, textbook.simplex(x)).solve(solver=cp.HIGHS))


def _tight_box(rows: np.ndarray) -> Any:
    """The data's own range, with a radius wide enough for the worst case to reach it."""
    return dz.Kantorovich(0.1, support=dz.Box(rows.min(axis=0), rows.max(axis=0)))


def _market_floor(rows: np.ndarray) -> Any:
    """Neither half of the assets can fall further, on average, than it did on its worst day."""
    halves = -np.kron(np.eye(2), np.full(rows.shape[1] // 2, 2 / rows.shape[1]))
    return dz.Kantorovich(0.1, support=dz.Polyhedron(halves, (rows @ halves.T).max(axis=0)))


def cases() -> list[Case]:
    l1, slow = dz.Kantorovich(RADIUS), {"steps": 4, "checks": 1}
    balls = {kind: dz.Divergence(kind, 0.05) for kind in DIVERGENCES}
    pieces = dz.Exponential(20).inner(-0.2, 0.2, 58)  # and two end tangents
    found = [
        Case("SAA", 50, dz.Empirical()),
        Case("Kantorovich l1", 50, l1),
        *(Case(f"divergence {kind}", 20 if kind == "kl" else 10, ball) for kind, ball in balls.items()),
        Case("mixture with a mean constraint", 10, dz.Mixture(3), extra="mean"),
        Case("moments, 10 assets, 60 pieces", 100, dz.Moments(), pieces, assets=10, steps=20, checks=1),
        Case("Kantorovich l2", 1, dz.Kantorovich(RADIUS, 2), steps=20),
        Case("Kantorovich max norm", 1, dz.Kantorovich(RADIUS, "max"), steps=20),
        Case("slack Box", 1, dz.Kantorovich(RADIUS, support=dz.Box(-1, 1)), **slow),
        Case("binding Box", 1, _tight_box, **slow),
        Case("Polyhedron", 1, _market_floor, **slow),
        Case("expectile loss, Kantorovich l1", 1, l1, dz.Expectile(0.95)),
        Case("risk budget, Kantorovich l1", 1, l1, extra="budget", steps=20),
        Case("turnover limit, Kantorovich l1", 1, l1, extra="turnover", steps=20),
    ]
    for name, loss, level in (("exponential", dz.Exponential(20), 1.0), ("power", dz.Power(2), 1e-4)):
        for label, ball in {"SAA": dz.Empirical(), "mixture": dz.Mixture(3), **balls}.items():
            found.append(Case(f"{name} loss, {label}", 1, ball, loss, level, steps=6, checks=3))
    for label, make in (("Kantorovich l1", dz.Kantorovich), ("kl", lambda rule: dz.Divergence("kl", rule))):

        def ball(_rows: np.ndarray, make: Any = make) -> Any:
            return make(dz.CrossValidated(grid=25, folds=5))

        found.append(Case(f"cross-validation, {label}", 1 / 4, ball, steps=8))
    return found
