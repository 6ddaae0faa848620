"""Random mandates, each stated for the package and a second time in plain cvxpy.

A mandate has a loss, a set, a goal and a limit, and perhaps a benchmark or a payoff. A count of holdings is
checked by trying every subset. A ratio k is the best if no portfolio has a mean above k times its risk.
The tests check a few mandates, and `benchmarks/stress.py` hundreds.
"""

import itertools
import warnings

import cvxpy as cp
import numpy as np
import pandas as pd
from cvxpy.transforms.suppfunc import SuppFunc
from textbook import simplex

import drsr_zipline as dz

SETS = ["saa", "l1", "l2", "mixture", "variation", "kl", "view"]
GOALS = ["risk", "aversion", "ratio", "budget"]
LIMITS = ["", "volatility", "tracking", "positions", "size"]
MEASURES = ["", "weights", "series", "fee", "log"]  # the plain return, two benchmarks and two payoffs

ASSETS = 5  # few enough to try every subset
PERCENT = 100  # the plain programs work in percent, which suits the solver's tolerances
YEAR = 256  # so that an annual volatility is exactly 16 daily ones

# What both statements of a mandate share.
KANTOROVICH_RADIUS = 0.1  # of the volatility
VARIATION_RADIUS = 0.1
KL_RADIUS = 0.05
SHORT_FLOOR = -0.4
LEAST_SIZE = 0.3
TRACKING_SHARE = 0.7  # of the limit on volatility
SHORT_FEE = 0.002
COST_RATE = 0.002
HOLDING_PERIOD = 10

TOLERANCE = 2e-5  # of the volatility, between the two optima

# Clarabel's settings, each more cautious than the last, for when it stalls.
_ATTEMPTS = ({}, {"max_step_fraction": 0.8}, {"equilibrate_enable": False, "max_step_fraction": 0.6})

Box = tuple[np.ndarray, np.ndarray]  # the lower and the upper bounds on the weights


class Mandate:
    """One random mandate.

    The first columns of `window` are the assets, and the mean of the rest is an index. `fixed` may choose
    the `set`, the `goal`, the `limit` or the `measure`.
    """

    def __init__(self, window: pd.DataFrame, seed: object, **fixed: str) -> None:
        rng = np.random.default_rng(seed)
        self.set = str(fixed.get("set", rng.choice(SETS)))
        self.goal = str(fixed.get("goal", rng.choice(GOALS)))
        self.limit = str(fixed.get("limit", rng.choice(LIMITS)))
        self.measure = str(fixed.get("measure", rng.choice(MEASURES)))
        self.short = rng.random() < 0.3
        self.cost = rng.random() < 0.3
        self.expectile = rng.random() < 0.5

        # The package refuses these pairs.
        if self.has_payoff and self.set in ("l1", "l2"):
            self.measure = ""
        if self.measure == "log" and self.limit in ("volatility", "tracking"):
            self.limit = ""

        self.returns = window.iloc[:, :ASSETS]
        self.index = window.iloc[:, ASSETS:].mean(axis=1)
        self.volatility = float(self.returns.std().median())
        self.benchmark_weights, self.held = rng.dirichlet(np.ones(ASSETS), 2)
        self.aversion = 10 ** rng.uniform(-2.5, 1)
        self.allowance = rng.uniform(0.5, 1.3) * self.volatility  # the limit on risk or on daily volatility

    def __str__(self) -> str:
        flags = [name for name in ("short", "cost", "expectile") if getattr(self, name)]
        return ", ".join(filter(None, [self.set, self.goal, self.limit, self.measure, *flags]))

    @property
    def has_payoff(self) -> bool:
        return self.measure in ("fee", "log")

    def view(self, p: cp.Variable, returns: pd.DataFrame) -> list[cp.Constraint]:
        """Return the conditions of the set "view": the first asset does worse than it did in the window."""
        first = PERCENT * returns.iloc[:, 0].to_numpy()
        return [p <= 2 / len(returns), first @ p <= first.mean() - 0.1 * first.std()]

    def payoff(self, x: cp.Expression, returns: pd.DataFrame) -> cp.Expression:
        """Return each row's log return, or its return less a fee on the shorts."""
        earned = returns.to_numpy() @ x
        if self.measure == "log":
            return cp.log(1 + earned)
        return earned - SHORT_FEE * cp.sum(cp.neg(x))

    # The mandate for the package

    def optimizer(self) -> dz.Optimizer:
        """Return the package's optimizer of this mandate."""
        ball = {
            "saa": dz.Empirical(),
            "l1": dz.Kantorovich(KANTOROVICH_RADIUS * self.volatility),
            "l2": dz.Kantorovich(KANTOROVICH_RADIUS * self.volatility, norm=2),
            "mixture": dz.Mixture(2),
            "variation": dz.Divergence("variation", VARIATION_RADIUS),
            "kl": dz.Divergence("kl", KL_RADIUS),
            "view": dz.MomentConditions(self.view),
        }[self.set]
        loss = dz.Expectile(0.9) if self.expectile else dz.PiecewiseLinear()
        return dz.Optimizer(
            dz.ShortfallRisk(loss, ambiguity=ball),
            self._package_limits(),
            maximize={"risk": None, "aversion": "mean", "ratio": "ratio", "budget": "mean"}[self.goal],
            risk_aversion=self.aversion if self.goal == "aversion" else None,
            benchmark={"weights": self.benchmark_weights, "series": self.index}.get(self.measure),
            payoff=self.payoff if self.has_payoff else None,
            cost=dz.TradingCost(COST_RATE, HOLDING_PERIOD) if self.cost else None,
        )

    def _package_limits(self) -> list[dz.Constraint]:
        annual = self.allowance * YEAR**0.5
        limits = []
        if self.limit == "volatility":
            limits.append(dz.MaxVolatility(annual, periods_per_year=YEAR))
        elif self.limit == "tracking":
            limits.append(dz.MaxTrackingError(TRACKING_SHARE * annual, self.index, periods_per_year=YEAR))
        elif self.limit == "positions":
            limits.append(dz.MaxPositions(2))
        elif self.limit == "size":
            limits.append(dz.MinPosition(LEAST_SIZE))
            if self.short:  # without shorts, the least size already allows no more than three
                limits.append(dz.MaxPositions(3))
        if self.short:
            limits.append(dz.Bounds(SHORT_FLOOR, 1))
        if self.goal == "budget":
            limits.append(dz.MaxRisk(self.allowance, over_cash=True))
        return limits

    # The mandate in plain cvxpy

    def plain_optimum(self, goal: str, weights: np.ndarray | None = None, ratio: float = 0.0) -> float:
        """Return the least value of a goal's objective, or its value at `weights`. It is inf if infeasible.

        Besides `GOALS` there are "riskless", for the highest mean at no more risk than cash has, and
        "certificate", for the risk with no cost. A ratio's objective is `ratio` times the risk less the mean.
        """
        x = cp.Variable(ASSETS)
        lower = cp.Parameter(ASSETS)
        upper = cp.Parameter(ASSETS)
        risk, constraints = self._risk(x)
        constraints += [cp.sum(x) == 1, x >= lower, x <= upper]

        # Weights from another solver meet their limits only to within its tolerance.
        slack = 0.0 if weights is None else 1e-6
        constraints += self._plain_limits(goal, x, risk, slack)
        program = cp.Problem(cp.Minimize(self._objective(goal, x, risk, ratio)), constraints)

        boxes = self._boxes() if weights is None else [(weights - 1e-9, weights + 1e-9)]
        optima = []
        for box in boxes:
            lower.value, upper.value = box
            optima.append(_solve(program))
        return min(optima) / PERCENT

    def _objective(self, goal: str, x: cp.Variable, risk: cp.Expression, ratio: float) -> cp.Expression:
        if goal == "certificate":
            return risk
        if goal == "risk":
            objective = risk
        elif goal == "aversion":
            objective = self.aversion * risk - self._mean(x)
        elif goal == "ratio":
            objective = ratio * risk - (self._mean(x) - self._benchmark_mean())
        else:
            objective = -self._mean(x)
        if self.cost:
            objective += PERCENT * COST_RATE / HOLDING_PERIOD * cp.norm1(x - self.held)
        return objective

    def _mean(self, x: cp.Variable) -> cp.Expression:
        if self.has_payoff:
            return PERCENT * cp.mean(self.payoff(x, self.returns))
        return PERCENT * self.returns.to_numpy().mean(axis=0) @ x

    def _benchmark_mean(self) -> float:
        if self.measure == "weights":
            return PERCENT * np.mean(self.returns.to_numpy() @ self.benchmark_weights)
        if self.measure == "series":
            return PERCENT * self.index.mean()
        return 0.0

    def _plain_limits(
        self, goal: str, x: cp.Variable, risk: cp.Expression, slack: float
    ) -> list[cp.Constraint]:
        earned = PERCENT * self.returns.to_numpy() @ x
        allowance = PERCENT * self.allowance
        limits = []
        if self.limit == "volatility":
            limits.append(cp.std(earned) <= allowance + slack)
        if self.limit == "tracking":
            active = earned - PERCENT * self.index.to_numpy()
            limits.append(cp.std(active) <= TRACKING_SHARE * allowance + slack)
        if goal == "budget":
            limits.append(risk <= allowance + slack)
        if goal == "riskless":
            limits.append(risk <= slack)
        return limits

    def _risk(self, x: cp.Variable) -> tuple[cp.Expression, list[cp.Constraint]]:
        """Return a bound on the risk over cash, and the constraints that make it one."""
        if self.expectile:
            pieces = [(0.1, 0), (0.9, 0)]
            level = 0
            risk_of_cash = 0
        else:  # the paper's loss, in percent
            pieces = [(0.05, 100), (1, 10), (4, 200)]
            level = 100
            risk_of_cash = 25

        active = x - self.benchmark_weights if self.measure == "weights" else x
        earned = self.payoff(x, self.returns) if self.has_payoff else self.returns.to_numpy() @ active
        if self.measure == "series":
            earned -= self.index.to_numpy()

        t = cp.Variable()
        excess = cp.Variable(len(self.returns))  # at least each row's loss less the level
        constraints = [excess >= a * (-PERCENT * earned - t) + b - level for a, b in pieces]
        steepest = pieces[-1][0]
        constraints.append(self._worst_mean(excess, steepest * active) <= 0)
        return t - risk_of_cash, constraints

    def _worst_mean(self, values: cp.Variable, slopes: cp.Expression) -> cp.Expression:
        """Return the largest mean over the set of some values, which change with the returns by `slopes`."""
        rows = values.size
        if self.set == "saa":
            return cp.mean(values)
        if self.set in ("l1", "l2"):
            radius = PERCENT * KANTOROVICH_RADIUS * self.volatility
            dual_norm = 2 if self.set == "l2" else "inf"
            return cp.mean(values) + radius * cp.norm(slopes, dual_norm)
        if self.set == "mixture":
            return cp.maximum(cp.mean(values[: rows // 2]), cp.mean(values[rows // 2 :]))

        # The other sets only reweight the rows, and cvxpy works out their duals.
        p = cp.Variable(rows)
        conditions = {
            "variation": [cp.norm1(p - 1 / rows) <= VARIATION_RADIUS],
            "kl": [cp.sum(cp.entr(p)) >= np.log(rows) - KL_RADIUS],
            "view": self.view(p, self.returns),
        }[self.set]
        return SuppFunc(p, [*simplex(p), *conditions])(values)

    def _boxes(self) -> list[Box]:
        """Return the bounds on the weights for each choice of holdings that the mandate allows."""
        floor = SHORT_FLOOR if self.short else 0.0
        if self.limit == "positions":
            held_ranges = [(floor, 1)]
            most_held = 2
        elif self.limit == "size":
            held_ranges = [(LEAST_SIZE, 1)]
            if self.short:
                held_ranges.append((SHORT_FLOOR, -LEAST_SIZE))
            most_held = 3
        else:
            return [(np.full(ASSETS, floor), np.ones(ASSETS))]

        not_held = (0, 0)
        boxes = []
        for ranges in itertools.product([not_held, *held_ranges], repeat=ASSETS):
            lower, upper = np.array(ranges, float).T
            held_count = ASSETS - ranges.count(not_held)
            if held_count <= most_held and lower.sum() <= 1 <= upper.sum():
                boxes.append((lower, upper))
        return boxes

    # The one against the other

    def check(self) -> tuple[str, float]:
        """Solve, and return the method and the gap in volatilities. Raise `AssertionError` if it is wrong."""
        tolerance = TOLERANCE * self.volatility
        if self.goal == "aversion":  # which multiplies any error in the risk
            tolerance *= max(self.aversion, 1)

        try:
            solution = self.optimizer().solve(self.returns, holdings=self.held)
        except dz.InfeasibleError as error:
            optimum = self.plain_optimum(self.goal)
            if "positive mean" in str(error):
                assert optimum > -tolerance, error
            else:
                assert optimum == np.inf, error
            return "infeasible", 0.0

        x = solution.weights.to_numpy()
        assert any(((lower - 1e-8 <= x) & (x <= upper + 1e-8)).all() for lower, upper in self._boxes()), x

        # The package warns when a ratio has no bound, and then seeks the highest mean with no risk.
        goal = "riskless" if "ratio" in solution.warnings else self.goal
        if goal == "ratio":
            mean = -self.plain_optimum(goal, x, ratio=0.0)
            ratio = mean / solution.risk_over_cash
            gap = 0.0  # the package's is in units of the ratio, which have no common scale
        else:
            ratio = 0.0
            gap = solution.gap
            assert gap < tolerance, f"the gap is {gap:.1e}"

        excess = self.plain_optimum(goal, x, ratio) - self.plain_optimum(goal, None, ratio)
        assert abs(excess) < tolerance, f"{solution.path}: {excess:.1e} from the plain program's optimum"
        risk = self.plain_optimum("certificate", x)
        assert abs(risk - solution.risk_over_cash) < tolerance, "the certificate is wrong"
        return solution.path, gap / self.volatility


def _solve(program: cp.Problem) -> float:
    """Return a program's optimal value, from the first settings that solve it accurately or else the last."""
    for settings in _ATTEMPTS:
        try:
            with warnings.catch_warnings(action="ignore"):  # an inaccurate solve shows in the status
                program.solve(solver=cp.CLARABEL, warm_start=False, **settings)
        except cp.SolverError:
            continue
        if program.status in (cp.OPTIMAL, cp.INFEASIBLE):
            break
    assert program.status, "the plain program could not be solved"
    return program.value
