"""Seeded, awkward problems for `stress.py`."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd
from cases import DIVERGENCES
from helpers import baseline, textbook

import drsr_zipline as dz

SETS = ("empirical", "mixture", "moments", "l1", "l1", "l2", "max", "box", "polyhedron", *DIVERGENCES)
QUIRKS = ("plain", "wide", "duplicated", "constant", "pennies", "mirrored")
RULES = ("none", "cap", "short", "cash", "groups", "factor", "mean", "turnover", "frozen", "budget")
SHIFTS = (0, 1, 2, 3, 4, 44, 45, 46)  # daily steps and one jump; the last window also loses an asset


class Scenario:
    """One risk and one set of constraints, on a short run of windows."""

    def __init__(self, prices: pd.DataFrame, number: int, seed: int) -> None:
        self.rng = rng = np.random.default_rng([seed, number])
        self.set, self.quirk = SETS[number % len(SETS)], self._pick(*QUIRKS)
        self.stepped = rng.random() < 0.6
        self.rules = {self._pick(*RULES), self._pick("none", "none", *RULES)} - {"none"}
        smooth = self.set in ("empirical", "mixture", *DIVERGENCES) and rng.random() < 0.45
        loss, level = self._loss(smooth)
        self.days, assets = self._size(smooth)
        self.returns = self._returns(prices, assets)
        self.risk = dz.ShortfallRisk(loss, level, self._ball(loss))

        tickers = self.returns.columns
        self.cap = float(rng.uniform(0.95, 4)) / assets
        self.groups = pd.Series(np.arange(assets) % 3, tickers)
        self.loadings = pd.Series(rng.normal(size=assets), tickers)
        self.target = float(self.returns.iloc[: self.days].mean().quantile(rng.uniform(0.3, 1)))
        self.turnover = self._pick(0.01, 0.1, 0.5)
        self.holdings = pd.Series(rng.dirichlet(np.ones(assets)), tickers)
        self.cost = dz.TradingCost(self._pick(1e-4, 2e-3, 0.1), 21) if rng.random() < 0.3 else None
        self.budget = None
        if "budget" in self.rules and not self.infinite(np.full(assets, 1 / assets), []):
            equal = self.risk.evaluate(self.returns.iloc[: self.days], np.full(assets, 1 / assets))
            self.budget = self.risk.cash + rng.uniform(0.6, 1.3) * (equal - self.risk.cash)

    def __str__(self) -> str:
        loss = self.risk.loss if len(repr(self.risk.loss)) < 90 else "many pieces"
        ball = self.risk.ambiguity if self.set not in ("box", "polyhedron") else self.set
        return (
            f"{ball} (radius {self.risk.radius:.2g}), {loss}, level {self.risk.level:g}, {self.quirk}, "
            f"{self.returns.shape[1]} assets by {self.days} days, {sorted(self.rules)}, {self.cost}, "
            f"{'stepped' if self.stepped else 'cold'}"
        )

    def windows(self) -> Iterator[pd.DataFrame]:
        for shift in SHIFTS:
            shrinks = shift == SHIFTS[-1] and self.set not in ("box", "polyhedron")
            yield self.returns.iloc[shift : shift + self.days, : -1 if shrinks else None]

    def optimizer(self, budgeted: bool = True) -> dz.Optimizer:
        net, gross = (0.5, 1.0) if "cash" in self.rules else 1.0, 1.6 if "short" in self.rules else None
        stated = {
            "cap": dz.Bounds(upper=self.cap),
            "groups": dz.GroupLimits(self.groups, 0.1, 0.45),
            "factor": dz.FactorLimits(self.loadings, 0.0, 0.0),
            "mean": dz.MinMeanReturn(self.target),
            "turnover": dz.MaxTurnover(self.turnover),
        }
        constraints = [constraint for rule, constraint in stated.items() if rule in self.rules]
        constraints += [dz.Exposure(net, gross)] if self.rules & {"cash", "short"} else []
        if budgeted and self.budget is not None:
            constraints.append(dz.MaxRisk(self.budget))
            return dz.Optimizer(self.risk, constraints, maximize="mean", cost=self.cost)
        return dz.Optimizer(self.risk, constraints, cost=self.cost if budgeted else None)

    def options(self) -> dict[str, Any]:
        tickers = self.returns.columns.tolist()
        return {"holdings": self.holdings, "universe": tickers, "frozen": tickers[: "frozen" in self.rules]}

    def breaches(self, window: pd.DataFrame, x: Any) -> list[cp.Expression]:
        """The constraints again, but for the risk budget, as expressions that must be at most 0."""
        size, rules = window.shape[1], self.rules
        held, free = self.holdings.to_numpy(), x[1:] if "frozen" in rules else x
        found = [cp.sum(x) - 1, (0.5 if "cash" in rules else 1) - cp.sum(x)]
        found.append(cp.norm1(x) - 1.6 if "short" in rules else -free)
        if "cap" in rules:
            found.append(free - self.cap)
        if "groups" in rules:
            totals = (self.groups.to_numpy()[:size] == np.arange(3)[:, None]).astype(float) @ x
            found += [0.1 - totals, totals - 0.45]
        if "factor" in rules:
            found.append(cp.abs(self.loadings.to_numpy()[:size] @ x))
        if "mean" in rules:
            groups = np.array_split(window.to_numpy(), getattr(self.risk.ambiguity, "groups", 1))
            found += [self.target - group.mean(axis=0) @ x for group in groups]
        if "turnover" in rules:
            found.append(cp.norm1(x - held[:size]) + np.abs(held[size:]).sum() - self.turnover)
        if "frozen" in rules:
            found.append(cp.abs(x[0] - held[0]))
        return found

    def infinite(self, x: Any, constraints: list[cp.Constraint]) -> bool:
        """Whether all such weights have infinite risk, which takes a hinge loss and an unbounded support."""
        ball = self.risk.ambiguity
        if not isinstance(ball, dz.Kantorovich) or np.isinf(self.risk.loss.floor):
            return False
        if ball.support:
            normals = baseline.faces_of(ball.support, x.size)[0]
            x = x + cp.Variable(len(normals), nonneg=True) @ normals
        growth = cp.Problem(cp.Minimize(cp.norm(x, textbook.DUAL[ball.order])), constraints)
        return ball.radius * growth.solve(solver=cp.CLARABEL) > self.risk.level

    def _pick(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def _loss(self, smooth: bool) -> tuple[Any, float | None]:
        if smooth:
            exponent = self._pick(1.5, 2, 3)
            exponential = dz.Exponential(self._pick(1, 20, 50)), self._pick(0.1, 1.0)
            return self._pick(exponential, (dz.Power(exponent), 0.01**exponent))
        many = dz.Exponential(20).inner(-0.1, 0.1, 6)
        hinge = dz.PiecewiseLinear([0, 1], [0, 0]), 0.002
        paper, expectile = (dz.PiecewiseLinear(), None), (dz.Expectile(self._pick(0.6, 0.9, 0.99)), None)
        return self._pick(paper, paper, expectile, hinge, (many, None))

    def _size(self, smooth: bool) -> tuple[int, int]:
        """Days and assets: small where the program is slow."""
        if self.set in ("box", "polyhedron"):
            return (8, 10) if self.quirk == "wide" else (30, 5)
        large = not smooth and self.set in ("empirical", "mixture", "l1")
        if self.quirk == "wide":
            return self._pick((20, 40), (100, 200) if large else (40, 60))
        return self._pick((60, 5), (120, 10), (250, 20), (500, 50) if large else (500, 20))

    def _returns(self, prices: pd.DataFrame, assets: int) -> pd.DataFrame:
        """Half of the runs end between September 2008 and March 2009, if the prices go through then."""
        rng, length = self.rng, self.days + SHIFTS[-1] + 1
        ends = np.arange(length, len(prices))
        crisis = ends[(prices.index[ends] >= "2008-09-15") & (prices.index[ends] < "2009-04-01")]
        end = rng.choice(crisis if len(crisis) and rng.random() < 0.5 else ends)
        closes = prices.iloc[end - length : end].dropna(axis=1)
        tickers = list(rng.permutation(closes.columns))
        if self.quirk == "pennies":
            tickers = list(dict.fromkeys([*closes.min().nsmallest(assets // 2 + 1).index, *tickers]))
        returns = closes[tickers[:assets]].pct_change().iloc[1:].copy()
        if self.quirk == "duplicated":
            returns.iloc[:, 1] = returns.iloc[:, 0]
            returns.iloc[:, 3] = returns.iloc[:, 2] * (1 + 1e-9)
        if self.quirk == "constant":
            returns.iloc[:, 1] = 0.0
            returns.iloc[:, 2] = self._pick(0.0, 1e-4, -1e-4)
        if self.quirk == "mirrored":
            returns.iloc[1::2] = -returns.iloc[:-1:2].clip(upper=1).to_numpy()
        return returns

    def _ball(self, loss: Any) -> Any:
        radius = float(self._pick(1e-6, 10.0, *10 ** self.rng.uniform(-6, 1, 10)))
        rows = self.returns.to_numpy()
        if self.set in DIVERGENCES:
            return dz.Divergence(self.set, radius)
        if self.set in ("l1", "l2", "max"):
            own = np.isinf(loss.floor) and self.rng.random() < 0.4
            norm = {"l1": 1, "l2": 2, "max": "max"}[self.set]
            return dz.Kantorovich(radius, norm, units="volatility" if own else "returns")
        if self.set == "box":
            box = self._pick(dz.Box(rows.min(axis=0), rows.max(axis=0)), dz.Box(-1.0, np.inf))
            return dz.Kantorovich(radius, self._pick(1, 2, "max"), box)
        if self.set == "polyhedron":
            normals = np.vstack([-np.ones(rows.shape[1]), self.rng.normal(size=(3, rows.shape[1]))])
            support = dz.Polyhedron(normals, (rows @ normals.T).max(axis=0) + self._pick(0.0, 0.05))
            return dz.Kantorovich(radius, self._pick(1, 2, "max"), support)
        if self.set == "moments":
            return dz.Moments(*self._pick((0.0, 1.0), (0.01, 1.2), (1.0, 3.0)))
        return dz.Mixture(self._pick(2, 3, 5)) if self.set == "mixture" else dz.Empirical()
