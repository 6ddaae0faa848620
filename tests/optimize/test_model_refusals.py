"""Bad input to the model raises an InputError that names the cause."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import textbook

import drsr_zipline as dz

RETURNS = textbook.window()
INF = np.inf


def spoiled(value):
    returns = RETURNS.copy()
    returns.iloc[2, 1] = value
    return returns


def constrained(*constraints, maximize=None, **options):
    return dz.Optimizer(constraints=constraints, maximize=maximize).solve(RETURNS, **options)


def over(ambiguity, **options):
    return dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity)).solve(RETURNS, **options)


def inside(support):
    return over(dz.Kantorovich(1e-3, support=support))


WINDOWS = {
    "NaN or infinite.*nan for 'BBB' at row 2020-01-03": spoiled(np.nan),
    "NaN or infinite.*inf for 'BBB'": spoiled(INF),
    "after pct_change": (1 + RETURNS).cumprod().pct_change(),
    r"empty \(0 rows": RETURNS.iloc[:0],
    "empty.* 0 assets": RETURNS.iloc[:, :0],
    "look like prices": 50 * (1 + RETURNS).cumprod(),
    "gross returns": 1 + RETURNS,
    "prices.*'CCC'": RETURNS.assign(CCC=100 + RETURNS["CCC"]),
    "prices.*never falls": 0.1 * (1 + RETURNS).cumprod(),
    "below -1.*divide by 100": 100 * RETURNS,
    "over 25% a day.*divide by 100": (100 * RETURNS).clip(-0.9),
    "must be numbers": RETURNS.assign(AAA="x"),
    "Keep dates in the index": RETURNS.assign(date="2020-01-01"),
    "table of dates by assets": np.zeros((2, 2, 2)),
    "two columns named 'AAA'": RETURNS.rename(columns={"BBB": "AAA"}),
    "beyond the limit of 5,000 assets": np.zeros((2, 5001)),
}

CALLS = {
    # Losses and levels
    "of equal length": lambda: dz.PiecewiseLinear([1, 2], [0]),
    "must rise.*-1": lambda: dz.PiecewiseLinear([-1, 2], [0, 0]),
    "one above 0": lambda: dz.PiecewiseLinear([0], [0]),
    "slopes must hold numbers": lambda: dz.PiecewiseLinear(["a"], [0]),
    "intercepts holds a missing value": lambda: dz.PiecewiseLinear([1], [None]),
    "beta must be above 0": lambda: dz.Exponential(0),
    "beta must be a number": lambda: dz.Exponential("2"),
    "exponent must be at least 1": lambda: dz.Power(0.5),
    "tau must be at least 0.5": lambda: dz.Expectile(0.05),
    "below 1": lambda: dz.Expectile(1),
    "upper must be above 1": lambda: dz.Exponential().inner(1, -1, 5),
    "pieces must be a whole number of at least 2": lambda: dz.Exponential().outer(-1, 1, 1),
    "level 0 is outside the range of Exponential": lambda: dz.ShortfallRisk(dz.Exponential(), 0),
    "level -1 is outside the range of Power": lambda: dz.ShortfallRisk(dz.Power(2), -1),
    "level above 2": lambda: dz.ShortfallRisk(dz.PiecewiseLinear([0, 1], [2, 0])),
    "level must be finite": lambda: dz.ShortfallRisk(level=np.nan),
    "loss must be a loss": lambda: dz.ShortfallRisk(np.exp),
    # Sets
    "ambiguity must be a set": lambda: dz.ShortfallRisk(ambiguity="kl"),
    "has no radius": lambda: dz.ShortfallRisk().with_radius(0.1),
    "radius must be at least 0": lambda: dz.Kantorovich(-0.1),
    "radius must be finite": lambda: dz.Divergence("kl", INF),
    "norm must be 1, 2": lambda: dz.Kantorovich(0.1, 3),
    "support must be a Box": lambda: dz.Kantorovich(0.1, support=(-1, 1)),
    "Kantorovich ball is infinite": lambda: dz.ShortfallRisk(dz.Exponential(), 1, dz.Kantorovich(0.1)),
    "Unknown divergence 'kI'.*hellinger": lambda: dz.Divergence("kI", 0.1),
    "cells must be a whole number": lambda: dz.Divergence("kl", 0.1, cells=0),
    "seed must be a whole number": lambda: dz.Divergence("kl", 0.1, seed=None),
    "groups must be a whole number": lambda: dz.Mixture(2.5),
    "60 rows cannot make 61 groups": lambda: over(dz.Mixture(61)),
    "2 labels for 60 rows": lambda: over(dz.Mixture(["a", "b"])),
    "no label for the row 2020-01-01": lambda: over(dz.Mixture(pd.Series("a", RETURNS.index[1:]))),
    "Mixture has probability 0": lambda: over(dz.Mixture(2), probabilities=np.repeat([0, 1 / 30], 30)),
    "gamma1 must be at least 0": lambda: dz.Moments(-1),
    "gamma2 must be above 0": lambda: dz.Moments(0, 0),
    "Moments mean must be finite": lambda: over(dz.Moments(mean=INF)),
    "Moments mean has no value for 'BBB'": lambda: over(dz.Moments(mean={"AAA": 0})),
    "a row and a column for 'DDD'": lambda: over(dz.Moments(covariance=RETURNS.iloc[:, :3].cov())),
    "finite 4 by 4 matrix": lambda: over(dz.Moments(covariance=np.eye(3))),
    "no negative eigenvalue": lambda: over(dz.Moments(covariance=np.diag([1, 1, 1, -1]))),
    "must be symmetric": lambda: over(dz.Moments(covariance=np.tri(4))),
    "outside the support.*'DDD'.*Widen the Box": lambda: inside(dz.Box({"DDD": -0.01}, 1)),
    "Widen the Polyhedron": lambda: inside(dz.Polyhedron(np.ones((1, 4)), [0])),
    "Box is empty": lambda: inside(dz.Box(1, -1)),
    "G has 3 columns": lambda: inside(dz.Polyhedron(np.ones((1, 3)), [1])),
    "one h a row": lambda: dz.Polyhedron(np.eye(2), [1]),
    "no row of G all zero": lambda: dz.Polyhedron([[0, 0]], [1]),
    "support needs over": lambda: dz.ShortfallRisk(
        ambiguity=dz.Kantorovich(1, 2, dz.Box(-0.02, 0.02))
    ).evaluate(np.random.default_rng(0).uniform(-0.01, 0.01, (4000, 100)), 0.01),
    # Arguments of evaluate and solve
    "Did you mean 'AAA'": lambda: dz.ShortfallRisk().evaluate(RETURNS, {"aaa": 1}),
    "weights has shape.*4 assets": lambda: dz.ShortfallRisk().evaluate(RETURNS, [0.5, 0.5]),
    "weights must be finite": lambda: dz.ShortfallRisk().evaluate(RETURNS, [INF, 0, 0, 0]),
    "names a ticker twice": lambda: dz.ShortfallRisk().evaluate(RETURNS, pd.Series(0.5, ["AAA", "AAA"])),
    "realised takes one series": lambda: dz.ShortfallRisk().realised(RETURNS),
    "each of the 60 rows": lambda: constrained(probabilities=[0.5, 0.5]),
    "the sum is 60": lambda: constrained(probabilities=np.ones(60)),
    "the least is -1": lambda: constrained(probabilities=[-1, 2] + [0] * 58),
    "pass holdings": lambda: constrained(frozen=["AAA"]),
    "frozen names an unknown ticker": lambda: constrained(holdings=0, frozen=["XYZ"]),
    "holdings names an unknown ticker": lambda: constrained(holdings={"XYZ": 1}),
    "holdings must be finite": lambda: constrained(holdings={"AAA": INF}),
    # Constraints and objectives
    "risk must be a ShortfallRisk": lambda: dz.Optimizer(dz.Kantorovich(0.1)),
    "is not a constraint": lambda: constrained("long only"),
    "Bounds upper names an unknown ticker: 'XYZ'. The assets": lambda: constrained(dz.Bounds(0, {"XYZ": 1})),
    "Bounds upper holds a missing value": lambda: constrained(dz.Bounds(0, {"AAA": np.nan})),
    "Short positions need a limit": lambda: constrained(dz.Bounds(-INF)),
    "highest net exposure must be at least 1": lambda: dz.Exposure((1, 0)),
    "gross must be at least 0": lambda: dz.Exposure(gross=-1),
    "map each ticker to its group": lambda: dz.GroupLimits({"x": ["AAA", "BBB"]}),
    "upper names 'y'": lambda: constrained(dz.GroupLimits({"AAA": "x"}, upper={"y": 1})),
    "lower above upper for 'x'": lambda: constrained(dz.GroupLimits({"AAA": "x"}, 0.5, 0.1)),
    "loadings has no value for 'BBB'": lambda: constrained(dz.FactorLimits({"AAA": 1}, upper=1)),
    "loadings must be finite": lambda: constrained(dz.FactorLimits([INF, 0, 0, 0], upper=1)),
    "turnover must be at least 0": lambda: dz.MaxTurnover(-1),
    "MaxTurnover needs the current weights": lambda: constrained(dz.MaxTurnover(0.1)),
    "target must be a number": lambda: dz.MinMeanReturn("1%"),
    "gamma must be finite": lambda: dz.MaxRisk(INF),
    "must return cvxpy constraints": lambda: constrained(dz.Custom(lambda x, r: None)),
    "not convex": lambda: constrained(dz.Custom(lambda x, r: cp.norm(x) >= 0.6)),
    "has integers": lambda: constrained(dz.Custom(lambda x, r: x <= cp.Variable(4, boolean=True))),
    'maximize must be "mean"': lambda: constrained(maximize="sharpe"),
    "scores to maximize has no value for 'BBB'": lambda: constrained(maximize={"AAA": 1}),
    "scores to maximize must be finite": lambda: constrained(alpha=[INF, 0, 0, 0]),
    "one scalar cvxpy expression": lambda: constrained(maximize=lambda x, r: x),
    "not concave": lambda: constrained(maximize=lambda x, r: cp.norm(x)),
}


@pytest.mark.parametrize("message", WINDOWS)
def test_bad_window(message):
    with pytest.raises(dz.InputError, match=message):
        dz.Optimizer().solve(WINDOWS[message])
    with pytest.raises(dz.InputError, match=message):
        dz.ShortfallRisk().evaluate(WINDOWS[message], 0.25)


@pytest.mark.parametrize("message", CALLS)
def test_bad_argument(message):
    with pytest.raises(dz.InputError, match=message):
        CALLS[message]()


@pytest.mark.parametrize(
    "returns",
    [spoiled(-1), spoiled(4), RETURNS.assign(AAA=1e-4), RETURNS.iloc[:1], RETURNS[["AAA"]], 0 * RETURNS],
    ids=["bankruptcy", "takeover", "deposit", "one row", "one asset", "nothing moves"],
)
def test_odd_but_real_windows_are_solved(returns):
    solution = dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(1e-3))).solve(returns)
    assert solution.risk == pytest.approx(textbook.least_risk(returns, radius=1e-3), abs=1e-7)
