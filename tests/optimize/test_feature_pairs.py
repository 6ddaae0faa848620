"""The table of every pair of features: each gives a plain cvxpy program's optimum, or is refused by name.

A new feature is an entry in `FEATURES`, with its lines in `optimizer` and in `PlainProgram`. Each limit is
set just beyond what `HELD` needs, so that every pair is feasible and most limits bind.
"""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz

MARKET = dz.example_prices().pct_change().loc[:"2019-12-31"].tail(40)
WINDOW, INDEX = MARKET[["KO", "JPM", "AMD", "AAPL"]], MARKET[["MSFT", "XOM"]].mean(axis=1)
HELD, BENCHMARK, TARGET = np.array([[0.7, 0.3, 0, 0], [0.4, 0.2, 0.1, 0.3], [0.05, 0.1, 0.6, 0.25]])
SCORES, FEES = np.array([[1, 3, 6, 5], [0, 1, 8, 2]]) / 1000
LOADINGS = np.array([0.5, 1, 2, 1.2])
MASS = np.linspace(1, 3, 40) / 80
AVERSION, RADIUS, SPREAD, ROOM = 0.3, 0.002, 0.01, 1.1

# By the argument that they fill. Of those that take one value, no two can meet.
FEATURES = {
    "set": ["ball", "calibrated ball", "divergence", "mixture"],
    "goal": ["least risk", "scores", "ratio"],
    "benchmark": ["benchmark weights", "benchmark series"],
    "payoff": ["fee", "curved payoff"],
    "any number": [
        *("probabilities", "aggregate", "ages", "shrink", "mirror"),
        *("shorts", "bounds", "groups", "factors", "turnover", "custom", "positions", "size"),
        *(
            "mean",
            "robust mean",
            "risk limit",
            "calibrated risk",
            "volatility",
            "tracking",
            "calibrated volatility",
        ),
        *("cost", "frozen", "alpha", "target"),
    ],
}
NAMES = [name for names in FEATURES.values() for name in names]
EXCLUSIVE = [set(names) for argument, names in FEATURES.items() if argument != "any number"]
PAIRS = [
    pair for pair in itertools.combinations(NAMES, 2) if not any(set(pair) <= names for names in EXCLUSIVE)
]
REFUSED = {
    ("ball", "fee"): "payoff needs a set.*Kantorovich",
    ("ball", "curved payoff"): "payoff needs a set.*Kantorovich",
    ("calibrated ball", "fee"): "payoff needs a set.*CalibratedRadius",
    ("calibrated ball", "curved payoff"): "payoff needs a set.*CalibratedRadius",
    ("calibrated ball", "aggregate"): "CalibratedRadius.*one row long",
    ("calibrated ball", "calibrated risk"): "CalibratedRadius and a calibrated MaxRisk",
    ("fee", "calibrated risk"): "MaxRisk.*not a payoff",
    ("curved payoff", "calibrated risk"): "MaxRisk.*not a payoff",
    ("curved payoff", "volatility"): "MaxVolatility cannot limit this payoff",
    ("curved payoff", "calibrated volatility"): "MaxVolatility cannot limit this payoff",
    ("curved payoff", "tracking"): "MaxTrackingError cannot limit this payoff",
    ("aggregate", "calibrated risk"): "MaxRisk.*one row long",
    ("alpha", "target"): "alpha or target, not both",
}


def fee(weights, returns):
    return np.asarray(returns) @ weights - FEES @ cp.abs(weights)


def curved(weights, returns):
    return cp.minimum(np.asarray(returns) @ weights, 0.008)


class PlainProgram:
    """The same problem, written from the manual alone. With no goal of its own, it is mean less risk."""

    def __init__(self, features):
        self.has = set(features).__contains__
        table, p = (
            np.column_stack([WINDOW, INDEX]),
            MASS if self.has("probabilities") else np.full(40, 1 / 40),
        )
        self.horizon = 1
        if self.has("aggregate"):
            self.horizon = 3
            table = (1 + table[:-2]) * (1 + table[1:-1]) * (1 + table[2:]) - 1
            p = np.cbrt(p[:-2] * p[1:-1] * p[2:])
        if self.has("ages"):
            p = p * 0.5 ** (np.arange(len(p))[::-1] / 30)
        p = p / p.sum()
        self.calibrated_radius = 0.25 * np.sqrt(4 * p @ p)
        if self.has("shrink"):
            table = table - 0.5 * p @ table
        if self.has("mirror"):
            table, p = np.hstack([table, 2 * p @ table - table]).reshape(-1, 5), p.repeat(2) / 2
        self.returns, self.index, self.p = table[:, :4], table[:, 4], p
        self.over = self.index * self.has("benchmark series") + self.returns @ BENCHMARK * self.has(
            "benchmark weights"
        )
        first = np.arange(len(p)) < len(p) / 2
        self.groups = [p * part / p[part].sum() for part in (first, ~first)] if self.has("mixture") else [p]

        held = cp.Constant(HELD)
        self.mean_floor = -self.worst_mean(-self.earned(held), False).value - 2e-4
        self.robust_floor = -self.worst_mean(-self.earned(held), True, held).value - 2e-4
        self.budget = (
            ROOM * self.risk_at(HELD) if self.has("risk limit") or self.has("calibrated risk") else 0.01
        )
        self.volatility = ROOM * self.deviation(held, 0).value
        self.tracking = ROOM * self.deviation(held, self.index).value

    def earned(self, x):
        if self.has("curved payoff"):
            return curved(x, self.returns)
        return fee(x, self.returns) if self.has("fee") else self.returns @ x

    def worst_mean(self, values, robust, exposure=None):
        """The highest mean of convex `values`, which move at most as the returns of `exposure` do."""
        if robust and self.has("divergence"):  # 5% of the mass moves from the least values to the greatest
            if values.is_constant():
                cut = np.sort(values.value)[:, None]
                return cp.Constant(
                    (np.maximum(values.value, cut) @ self.p + 0.05 * (cut.max() - cut[:, 0])).min()
                )
            cut = cp.Variable()
            return self.p @ cp.maximum(values, cut) + 0.05 * (cp.max(values) - cut)
        worst = cp.max(cp.hstack([group @ values for group in self.groups]))
        if robust and self.has("ball"):
            return worst + RADIUS * cp.norm_inf(exposure)
        if robust and self.has("calibrated ball"):
            volatilities = np.sqrt(self.p @ (self.returns - self.p @ self.returns) ** 2)
            return worst + self.calibrated_radius * cp.norm(cp.multiply(volatilities, exposure))
        return worst

    def risk(self, x):
        """A variable for the expectile, and the constraint that holds it up."""
        t = cp.Variable()
        losses = self.over - self.earned(x) - t
        exposure = 0.9 * (x - BENCHMARK * self.has("benchmark weights"))
        return t, 100 * self.worst_mean(cp.maximum(0.9 * losses, 0.1 * losses), True, exposure) <= 0

    def risk_at(self, weights):
        t, acceptable = self.risk(cp.Constant(weights))
        return cp.Problem(cp.Minimize(100 * t), [acceptable]).solve(cp.CLARABEL) / 100

    def deviation(self, x, over):
        active = self.returns @ x - over  # a fee is the same in every row
        return cp.norm(cp.multiply(np.sqrt(self.p), active - self.p @ active)) * np.sqrt(252 / self.horizon)

    def limits(self, x, risk):
        """By feature, an expression that must be at most 0."""
        limits = {
            "shorts": lambda: cp.norm1(x) - 1.6,
            "bounds": lambda: x[2:] - 0.15,
            "groups": lambda: x[2] + x[3] - 0.2,
            "factors": lambda: LOADINGS @ x - 0.9,
            "turnover": lambda: cp.norm1(x - HELD) - 0.4,
            "custom": lambda: cp.norm(x - HELD) - 0.3,
            "frozen": lambda: cp.abs(x[1] - HELD[1]),
            "mean": lambda: self.mean_floor + self.worst_mean(-self.earned(x), False),
            "robust mean": lambda: self.robust_floor + self.worst_mean(-self.earned(x), True, x),
            "risk limit": lambda: risk - self.budget,
            "calibrated risk": lambda: risk - self.budget,
            "volatility": lambda: self.deviation(x, 0) - self.volatility,
            "calibrated volatility": lambda: self.deviation(x, 0) - self.volatility,
            "tracking": lambda: self.deviation(x, self.index) - self.tracking,
        }
        return [limit() for name, limit in limits.items() if self.has(name)]

    def objective(self, x, risk, ratio):
        """What is minimised. A ratio k is the best if no portfolio has a mean above k times its risk."""
        if self.has("target"):
            return cp.norm(x - TARGET) / 100
        cost = self.has("cost") * SPREAD / 10 * self.horizon * cp.norm1(x - HELD)
        if self.has("scores") or self.has("alpha"):
            return cost - SCORES @ x + (0 if self.has("least risk") or self.has("ratio") else AVERSION * risk)
        if self.has("least risk"):
            return cost + risk
        if self.has("ratio"):
            return cost + ratio * risk - self.p @ (self.earned(x) - self.over)
        return cost + AVERSION * risk - self.p @ self.earned(x)

    def best(self, ratio, weights=None):
        """The least objective over every choice of holdings, or at these `weights` if they are allowed."""
        x, low, high = cp.Variable(4), cp.Parameter(4), cp.Parameter(4)
        risk, acceptable = self.risk(x)
        slack = 0 if weights is None else 1e-7
        rules = [
            acceptable,
            cp.sum(x) == 1,
            x >= low,
            x <= high,
            *(each <= slack for each in self.limits(x, risk)),
        ]
        rules += [] if weights is None else [cp.abs(x - weights) <= 1e-8]
        program = cp.Problem(cp.Minimize(100 * self.objective(x, risk, ratio)), rules)
        values = []
        for box in self.boxes():
            if weights is None or ((box[0] - 1e-8 <= weights) & (weights <= box[1] + 1e-8)).all():
                low.value, high.value = box
                values.append(program.solve(cp.CLARABEL) / 100)
        return min(values)

    def boxes(self):
        floor = -2 * self.has("shorts")
        if not (self.has("positions") or self.has("size")):
            return [np.array([[floor] * 4, [2] * 4])]
        ranges = [(0.25, 2), *[(floor, -0.25)] * self.has("shorts")] if self.has("size") else [(floor, 2)]
        boxes = (np.array(box).T for box in itertools.product([(0, 0), *ranges], repeat=4))
        return [box for box in boxes if box.any(axis=0).sum() <= (2 if self.has("positions") else 4)]


def optimizer(features, plain):
    def chosen(**options):
        return [part for name, part in options.items() if name.replace("_", " ") in features]

    sets = chosen(
        ball=dz.Kantorovich(RADIUS),
        calibrated_ball=dz.Kantorovich(dz.CalibratedRadius(), norm=2, units="volatility"),
        divergence=dz.Divergence("variation", 0.1),
        mixture=dz.Mixture(2),
    )
    goals = chosen(least_risk=None, scores=SCORES, ratio="ratio")
    return dz.Optimizer(
        dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=next(iter(sets), dz.Empirical())),
        chosen(
            shorts=dz.Exposure(gross=1.6),
            bounds=dz.Bounds(upper={"AMD": 0.15, "AAPL": 0.15}),
            groups=dz.GroupLimits({"AMD": "tech", "AAPL": "tech"}, upper=0.2),
            factors=dz.FactorLimits(LOADINGS, upper=0.9),
            turnover=dz.MaxTurnover(0.4),
            custom=dz.Custom(lambda weights, _: cp.norm(weights - HELD) <= 0.3),
            positions=dz.MaxPositions(2),
            size=dz.MinPosition(0.25),
            mean=dz.MinMeanReturn(plain.mean_floor),
            robust_mean=dz.MinMeanReturn(plain.robust_floor, robust=True),
            risk_limit=dz.MaxRisk(plain.budget),
            calibrated_risk=dz.MaxRisk(plain.budget, calibrated=True),
            volatility=dz.MaxVolatility(plain.volatility),
            calibrated_volatility=dz.MaxVolatility(plain.volatility, calibrated=True),
            tracking=dz.MaxTrackingError(plain.tracking, INDEX),
        ),
        maximize=next(iter(goals), "mean"),
        risk_aversion=None if {"least risk", "ratio"} & set(features) else AVERSION,
        scenarios=chosen(
            aggregate=dz.Aggregate(3), ages=dz.AgeWeights(30), shrink=dz.ShrinkMeans(0.5), mirror=dz.Mirror()
        ),
        benchmark=next(iter(chosen(benchmark_weights=BENCHMARK, benchmark_series=INDEX)), None),
        payoff=next(iter(chosen(fee=fee, curved_payoff=curved)), None),
        cost=dz.TradingCost(SPREAD, 10) if "cost" in features else None,
    )


def solve(features, plain):
    options = {"probabilities": MASS, "frozen": ["JPM"], "alpha": SCORES, "target": TARGET}
    given = {name: value for name, value in options.items() if name in features}
    return optimizer(features, plain).solve(WINDOW, holdings=HELD, **given)


@pytest.mark.parametrize("pair", PAIRS, ids=" + ".join)
def test_a_pair_is_right_or_refused_by_name(pair):
    plain = PlainProgram(pair)
    if pair in REFUSED:
        with pytest.raises(dz.InputError, match=REFUSED[pair]):
            solve(pair, plain)
        return
    solution = solve(pair, plain)
    weights = solution.weights.to_numpy()
    risk = plain.risk_at(weights)
    assert solution.risk == pytest.approx(risk, abs=2e-7)
    assert solution.mean == pytest.approx(plain.p @ plain.earned(cp.Constant(weights)).value)
    ratio = 0
    if "ratio" in solution.warnings:  # it has no bound, and the goal is the highest mean at no risk
        plain = PlainProgram([*pair, "risk limit"])
        plain.budget = 0
    elif "ratio" in pair:
        ratio = -plain.objective(cp.Constant(weights), 0, 0).value / risk
    assert plain.best(ratio, weights) == pytest.approx(plain.best(ratio), abs=3e-7)


@pytest.mark.parametrize("feature", [name for name in NAMES if name not in ("probabilities", "frozen")])
def test_a_walk_forward_decides_as_a_solve_does(feature):
    plain = PlainProgram([feature])
    signal = {"alpha": {"alpha": SCORES}, "target": {"target": TARGET}}.get(feature, {})
    expected = optimizer([feature], plain).solve(WINDOW, holdings=0, **signal)
    returns = pd.concat([WINDOW, WINDOW[-1:].shift(freq="B")])
    by_ticker = {name: pd.Series(values, WINDOW.columns) for name, values in signal.items()}
    run = dz.walk_forward(returns, optimizer([feature], plain), lookback=40, every=5, **by_ticker)
    np.testing.assert_allclose(run.weights.iloc[0], expected.weights, atol=1e-9)
