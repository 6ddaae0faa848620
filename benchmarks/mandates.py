"""Random mandates for the stress run, each written a second time in plain cvxpy.

A mandate has a loss, a set, an objective and some limits, and perhaps a benchmark, a payoff or a count of
holdings. Counts are checked by trying every subset. A ratio k is the best if no portfolio has a mean above k
times its risk.
"""

import itertools
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.transforms.suppfunc import SuppFunc

import drsr_zipline as dz

PERCENT = 100  # the plain programs work in percent
SETS = ["saa", "l1", "l2", "mixture", "variation", "kl", "view"]
GOALS = ["risk", "aversion", "ratio", "budget"]
LIMITS = ["", "volatility", "tracking", "positions", "size"]
MEASURES = ["", "weights", "series", "fee", "log"]


class Mandate:
    def __init__(self, window: pd.DataFrame, seed: object, **given: object) -> None:
        """Five columns of `window` are the assets, and the rest are an index. `given` fixes any choice."""
        rng = np.random.default_rng(seed)
        self.set, self.goal, self.limit, self.measure = (
            str(given.get(name, rng.choice(options)))
            for name, options in {"set": SETS, "goal": GOALS, "limit": LIMITS, "measure": MEASURES}.items()
        )
        if self.measure in ("fee", "log") and self.set in ("l1", "l2"):
            self.measure = ""
        if self.measure == "log" and self.limit in ("volatility", "tracking"):  # which is refused
            self.limit = ""
        self.short, self.cost, self.expectile = rng.random(3) < [0.3, 0.3, 0.5]
        self.returns, self.index = window.iloc[:, :5], window.iloc[:, 5:].mean(axis=1)
        self.weights, self.held = rng.dirichlet(np.ones(5), 2)
        self.aversion, self.room = 10 ** rng.uniform(-2.5, 1), rng.uniform(0.5, 1.3)
        self.scale = float(self.returns.std().median())
        self.lines = ([0.1, 0.9], [0, 0], 0) if self.expectile else ([0.05, 1, 4], [100, 10, 200], 100)

    def __str__(self) -> str:
        flags = [name for name in ("short", "cost", "expectile") if getattr(self, name)]
        return ", ".join(filter(None, [self.set, self.goal, self.limit, self.measure, *flags]))

    def view(self, p: cp.Variable, returns: pd.DataFrame) -> list[cp.Constraint]:
        first = PERCENT * returns.iloc[:, 0].to_numpy()
        return [p <= 2 / len(returns), first @ p <= first.mean() - 0.1 * first.std()]

    def payoff(self, x: cp.Expression, returns: pd.DataFrame) -> cp.Expression:
        plain = returns.to_numpy() @ x
        return cp.log(1 + plain) if self.measure == "log" else plain - 0.002 * cp.sum(cp.neg(x))

    def optimizer(self) -> dz.Optimizer:
        ball = {
            "saa": dz.Empirical(),
            "l1": dz.Kantorovich(0.1 * self.scale),
            "l2": dz.Kantorovich(0.1 * self.scale, norm=2),
            "mixture": dz.Mixture(2),
            "variation": dz.Divergence("variation", 0.1),
            "kl": dz.Divergence("kl", 0.05),
            "view": dz.MomentConditions(self.view),
        }[self.set]
        annual = self.room * self.scale * 16
        limits = {
            "volatility": [dz.MaxVolatility(annual, periods_per_year=256)],
            "tracking": [dz.MaxTrackingError(0.7 * annual, self.index, periods_per_year=256)],
            "positions": [dz.MaxPositions(2)],
            "size": [dz.MinPosition(0.3), dz.MaxPositions(3)][: 1 + self.short],
        }.get(self.limit, [])
        limits += [dz.Bounds(-0.4, 1)] * int(self.short)
        limits += [dz.MaxRisk(self.room * self.scale, over_cash=True)] * (self.goal == "budget")
        return dz.Optimizer(
            dz.ShortfallRisk(dz.Expectile(0.9) if self.expectile else dz.PiecewiseLinear(), ambiguity=ball),
            limits,
            maximize={"risk": None, "ratio": "ratio"}.get(self.goal, "mean"),
            risk_aversion=self.aversion if self.goal == "aversion" else None,
            benchmark={"weights": self.weights, "series": self.index}.get(self.measure),
            payoff=self.payoff if self.measure in ("fee", "log") else None,
            cost=dz.TradingCost(0.002, 10) if self.cost else None,
        )

    def _risk(self, x: cp.Expression) -> tuple[cp.Expression, list[cp.Constraint]]:
        """The risk over cash, and the constraints that hold it up."""
        (slopes, intercepts, level), rows = self.lines, len(self.returns)
        t, u, active = cp.Variable(), cp.Variable(rows), x - self.weights * (self.measure == "weights")
        earned = self.returns.to_numpy() @ active - self.index.to_numpy() * (self.measure == "series")
        earned = self.payoff(x, self.returns) if self.measure in ("fee", "log") else earned
        above = [
            u >= a * (-PERCENT * earned - t) + b - level for a, b in zip(slopes, intercepts, strict=True)
        ]
        worst, p = cp.sum(u) / rows, cp.Variable(rows)
        if self.set in ("l1", "l2"):
            worst += 10 * self.scale * slopes[-1] * cp.norm(active, 2 if self.set == "l2" else "inf")
        elif self.set == "mixture":
            worst = cp.maximum(cp.mean(u[: rows // 2]), cp.mean(u[rows // 2 :]))
        elif self.set != "saa":
            inside = {
                "variation": [cp.norm1(p - 1 / rows) <= 0.1],
                "kl": [cp.sum(cp.entr(p)) >= np.log(rows) - 0.05],
                "view": self.view(p, self.returns),
            }[self.set]
            worst = SuppFunc(p, [p >= 0, cp.sum(p) == 1, *inside])(u)
        return t - (0 if self.expectile else 25), [*above, worst <= 0]

    def best(self, weights: np.ndarray | None = None, ratio: float = 0.0) -> float:
        """The least objective, at `weights` if given. For a ratio: `ratio` times the risk less the mean."""
        x, low, high = cp.Variable(5), cp.Parameter(5), cp.Parameter(5)
        risk, rules = self._risk(x)
        values, eased = PERCENT * self.returns.to_numpy(), 1e-6 * (weights is not None)
        mean, room = values.mean(axis=0) @ x, PERCENT * self.room * self.scale
        if self.measure in ("fee", "log"):
            mean = PERCENT * cp.mean(self.payoff(x, self.returns))
        rules += [cp.sum(x) == 1, x >= low, x <= high]
        if self.limit == "volatility":
            rules.append(cp.std(values @ x) <= room + eased)
        if self.limit == "tracking":
            rules.append(cp.std(values @ x - PERCENT * self.index.to_numpy()) <= 0.7 * room + eased)
        if self.goal == "budget":
            rules.append(risk <= room + eased)
        if self.goal == "riskless":  # the highest mean at no more risk than cash has
            rules.append(risk <= eased)
        if self.goal == "ratio":
            over = {"weights": values @ self.weights, "series": PERCENT * self.index}.get(self.measure, 0)
            mean -= np.mean(over)
        weight = {"aversion": self.aversion, "ratio": ratio, "budget": 0, "riskless": 0}.get(self.goal)
        loss = (risk if weight is None else weight * risk - mean) + 0.02 * self.cost * cp.norm1(x - self.held)
        program, found = cp.Problem(cp.Minimize(loss), rules), []
        for low.value, high.value in self._boxes() if weights is None else [(weights - 1e-9, weights + 1e-9)]:
            found.append(_solve(program))
        return min(found) / PERCENT

    def _boxes(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Bounds on the weights for each choice of holdings."""
        floor = -0.4 * self.short
        if self.limit not in ("positions", "size"):
            return [(np.full(5, floor), np.ones(5))]
        ranges = [(0.3, 1), (-0.4, -0.3)][: 1 + self.short] if self.limit == "size" else [(floor, 1)]
        boxes = [np.array(box, float) for box in itertools.product([(0, 0), *ranges], repeat=5)]
        most = 2 if self.limit == "positions" else 3
        fit = [
            box for box in boxes if box.any(axis=1).sum() <= most and box[:, 0].sum() <= 1 <= box[:, 1].sum()
        ]
        return [tuple(box.T) for box in fit]

    def check(self) -> tuple[str, float]:
        """Solve, and give the path and the gap in volatilities. Raises `AssertionError` if it is wrong."""
        tolerance = 2e-5 * self.scale * max(self.aversion * (self.goal == "aversion"), 1)
        try:
            solution = self.optimizer().solve(self.returns, holdings=self.held)
        except dz.InfeasibleError as error:
            least = self.best()
            assert least > -tolerance if "positive mean" in str(error) else least == np.inf, error
            return "infeasible", 0.0
        x, ratio = solution.weights.to_numpy(), 0.0
        assert any(((low - 1e-8 <= x) & (x <= high + 1e-8)).all() for low, high in self._boxes()), x
        if "ratio" in solution.warnings:
            self.goal = "riskless"
        if self.goal == "ratio":
            ratio = -self.best(x) / solution.risk_over_cash
        else:
            assert solution.gap < tolerance, f"the gap is {solution.gap:.1e}"
        excess = self.best(x, ratio) - self.best(None, ratio)
        assert abs(excess) < tolerance, f"{solution.path}: {excess:.1e} from the plain program's optimum"
        self.goal, self.cost = "risk", False
        assert abs(self.best(x) - solution.risk_over_cash) < tolerance, "the certificate is wrong"
        return solution.path, 0.0 if ratio else solution.gap / self.scale


def _solve(program: cp.Problem) -> float:
    for options in ({}, {"max_step_fraction": 0.8}, {"equilibrate_enable": False, "max_step_fraction": 0.6}):
        try:
            with warnings.catch_warnings(action="ignore"):  # an inaccurate solve shows in the status
                program.solve(solver=cp.CLARABEL, warm_start=False, **options)
        except cp.SolverError:
            continue
        if program.status in (cp.OPTIMAL, cp.INFEASIBLE):
            break
    assert program.status, "the plain program could not be solved"
    return program.value
