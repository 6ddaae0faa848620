"""The problems that `shapes.py` times, each stated for the package and in plain cvxpy.

The plain program is not the paper's, which `textbook.baseline` has, but a stronger rival that is written for
the one loss: it is in units of volatility, and states the returns once. It goes to Clarabel.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pandas as pd

import drsr_zipline as dz

SIZES = ((10, 60), (10, 5000), (50, 500), (100, 2000), (400, 250), (2000, 60), (1000, 500))  # assets, rows
SIDES = ("long-only", "long-short")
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

UNIT = 0.01  # about the daily volatility of the returns
MONTH = 21  # the rows between a task's two windows

# What both statements of a problem share.
TAU = 0.9  # of the expectile
AVERSION = 0.5
COST_RATE = 1e-4
MOST_GROSS = 2
MOST_TURNOVER = 0.5
GROUPS = 5
GROUP_FLOOR = 0.15
GROUP_CAP = 0.25

# The plain program finds the best ratio as the least risk of weights that are scaled to have this mean.
RATIO_MEAN = 0.1

DUAL_NORMS = {"l1": "inf", "l2": 2, "max": 1}


def market(assets: int, rows: int) -> pd.DataFrame:
    """Return seeded, fat-tailed daily returns, from a market factor and five smaller ones."""
    rng = np.random.default_rng(assets)
    loadings = np.vstack([rng.normal(1, 0.3, assets), rng.normal(0, 0.3, (5, assets))])
    noise = rng.standard_t(5, (rows, assets)) * rng.uniform(0.7, 1.6, assets)
    factors = 0.8 * rng.standard_t(5, (rows, 6))
    return pd.DataFrame(0.0008 + UNIT * (factors @ loadings + noise))


class Shape(NamedTuple):
    """A size, and one choice from each of `SIDES`, `SETS`, `OBJECTIVES` and `EXTRAS`."""

    assets: int
    rows: int
    side: str
    ball: str
    objective: str
    extra: str

    def __str__(self) -> str:
        return f"{self.assets} by {self.rows}, {self.side}, {self.ball}, {self.objective}, {self.extra}"


class PlainAnswer(NamedTuple):
    """The plain program's optimal value, and whether Clarabel reached its full accuracy."""

    optimum: float
    is_accurate: bool


class Task:
    """A shape's problem on two windows, a month apart. Equal weights, which are held, meet every limit."""

    def __init__(self, shape: Shape) -> None:
        self.shape = shape
        returns = market(shape.assets, shape.rows + MONTH)
        self.windows = [returns.iloc[:-MONTH], returns.iloc[MONTH:]]

        rng = np.random.default_rng(0)
        self.scores = rng.normal(0, 0.001, shape.assets)
        self.target = rng.dirichlet(np.full(shape.assets, 0.3))
        self.held = np.full(shape.assets, 1 / shape.assets)
        self.groups = np.arange(shape.assets) % GROUPS
        self.cap = min(8 / shape.assets, 0.4)
        self.may_short = shape.side == "long-short"
        self.floor = -self.cap if self.may_short else 0.0

        self.risk = dz.ShortfallRisk(dz.Expectile(TAU), ambiguity=SETS[shape.ball])
        self.has_budget = shape.objective in ("budget", "target")
        self.budget = max(self.risk.evaluate(window, self.held) for window in self.windows)
        self.optimizer = self._make_optimizer()

    def _make_optimizer(self) -> dz.Optimizer:
        shape = self.shape
        limits = [dz.Bounds(self.floor, self.cap)]
        if self.may_short:
            limits.append(dz.Exposure(net=1, gross=MOST_GROSS))
        if shape.extra == "turnover":
            limits.append(dz.MaxTurnover(MOST_TURNOVER))
        if shape.extra == "groups":
            limits.append(dz.GroupLimits(dict(enumerate(self.groups)), GROUP_FLOOR, GROUP_CAP))
        if self.has_budget:
            limits.append(dz.MaxRisk(self.budget))

        rewards = {"budget": self.scores, "risk aversion": self.scores, "ratio": "ratio"}
        return dz.Optimizer(
            self.risk,
            limits,
            maximize=rewards.get(shape.objective),
            risk_aversion=AVERSION if shape.objective == "risk aversion" else None,
            cost=dz.TradingCost(COST_RATE, holding_period=1) if shape.extra == "cost" else None,
        )

    def solve_ours(self, window: pd.DataFrame) -> dz.Solution:
        """Return the package's solution."""
        target = self.target if self.shape.objective == "target" else None
        return self.optimizer.solve(window, holdings=self.held, target=target)

    def solve_plain(self, window: pd.DataFrame) -> PlainAnswer | None:
        """Return the plain program's optimum, or None if Clarabel fails.

        The weights are x / k, and t is at least the risk of x. Only a ratio has k vary, which makes it one
        convex program.
        """
        returns = window.to_numpy() / UNIT
        is_ratio = self.shape.objective == "ratio"
        x = cp.Variable(self.shape.assets)
        k = cp.Variable(nonneg=True) if is_ratio else cp.Constant(1)
        t = self.budget / UNIT if self.has_budget else cp.Variable()
        cost = self._cost(x, k)

        constraints = [*self._bounds(x, k), *self._acceptable(returns, x, t), *self._further_limits(x, k)]
        if is_ratio:
            constraints.append(returns.mean(axis=0) @ x - cost >= RATIO_MEAN)
        problem = cp.Problem(cp.Minimize(self._goal(x, t, cost)), constraints)
        try:
            problem.solve(cp.CLARABEL)
        except cp.SolverError:
            return None
        if x.value is None:
            return None
        return PlainAnswer(float(problem.value), is_accurate=problem.status == cp.OPTIMAL)

    def objective_at(self, window: pd.DataFrame, weights: np.ndarray, risk: float) -> float:
        """Return the plain program's objective at some weights, whose risk is given."""
        x = cp.Constant(weights)
        t = cp.Constant(risk / UNIT)
        cost = self._cost(x, 1)
        if self.shape.objective == "ratio":
            # The risk grows in proportion to the weights, which the program scales to a fixed mean.
            mean = window.to_numpy().mean(axis=0) / UNIT @ x - cost
            t = t * RATIO_MEAN / mean
        return float(self._goal(x, t, cost).value)

    def largest_breach(self, weights: np.ndarray) -> float:
        """Return the most by which some weights break a limit, other than the budget of risk."""
        x = cp.Constant(weights)
        limits = [*self._bounds(x, 1), *self._further_limits(x, 1)]
        return max(float(np.max(limit.violation())) for limit in limits)

    def _goal(self, x: cp.Expression, t: cp.Expression | float, cost: cp.Expression | float) -> cp.Expression:
        """Return what to minimise. A ratio has its cost in its mean, and a target is charged none."""
        objective = self.shape.objective
        if objective == "least risk":
            return t + cost
        if objective == "budget":
            return cost - self.scores / UNIT @ x
        if objective == "risk aversion":
            return cost - self.scores / UNIT @ x + AVERSION * t
        if objective == "target":
            return cp.sum_squares(x - self.target)
        return t

    def _cost(self, x: cp.Expression, k: cp.Expression | float) -> cp.Expression | float:
        if self.shape.extra != "cost":
            return 0
        return COST_RATE / UNIT * cp.norm1(x - k * self.held)

    def _bounds(self, x: cp.Expression, k: cp.Expression | float) -> list[cp.Constraint]:
        return [cp.sum(x) == k, x >= self.floor * k, x <= self.cap * k]

    def _further_limits(self, x: cp.Expression, k: cp.Expression | float) -> list[cp.Constraint]:
        limits = []
        if self.may_short:
            limits.append(cp.norm1(x) <= MOST_GROSS * k)
        if self.shape.extra == "turnover":
            limits.append(cp.norm1(x - k * self.held) <= MOST_TURNOVER * k)
        if self.shape.extra == "groups":
            membership = self.groups == np.arange(GROUPS)[:, None]
            totals = membership @ x
            limits += [totals >= GROUP_FLOOR * k, totals <= GROUP_CAP * k]
        return limits

    def _acceptable(
        self, returns: np.ndarray, x: cp.Variable, t: cp.Expression | float
    ) -> list[cp.Constraint]:
        """Return constraints that hold when the risk of x is at most t."""
        name = self.shape.ball
        ball = SETS[name]
        rows = len(returns)
        if name == "moments":  # the worst expectile is a multiple of the deviation, less the mean
            mean = returns.mean(axis=0)
            multiple = (2 * TAU - 1) / np.sqrt(4 * TAU * (1 - TAU) * rows)
            return [multiple * cp.norm((returns - mean) @ x) - mean @ x <= t]

        # With a variable for the shortfalls, the returns appear once and not in each piece of the loss.
        shortfalls = cp.Variable(rows)
        link = shortfalls == -returns @ x - t
        losses = cp.maximum(TAU * shortfalls, (1 - TAU) * shortfalls)
        if name == "mixture":
            groups = np.array_split(np.arange(rows), ball.groups)
            return [link, *(cp.sum(losses[group]) <= 0 for group in groups)]
        if name == "KL":  # the mean of exp(u / price + radius) is at most 1
            u = cp.Variable(rows)
            z = cp.Variable(rows)
            price = cp.Variable(nonneg=True)
            cone = cp.ExpCone(u + ball.radius * price, price * np.ones(rows), z)
            return [link, losses <= u, cone, cp.mean(z) <= price]
        toll = 0 if name == "SAA" else TAU * ball.radius / UNIT * cp.norm(x, DUAL_NORMS[name])
        return [link, cp.mean(losses) + toll <= 0]
