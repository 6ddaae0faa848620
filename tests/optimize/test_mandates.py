"""Benchmarks, ratios, volatility caps, position counts and payoffs, against plain cvxpy programs."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from mandates import GOALS, LIMITS, MEASURES, SETS, Mandate

import drsr_zipline as dz

EXPECTILE = dz.ShortfallRisk(dz.Expectile(0.9))
CHOICES = {"set": SETS, "goal": GOALS, "limit": LIMITS, "measure": MEASURES}


@pytest.fixture(scope="module")
def window(example_returns):
    return example_returns.loc[:"2019"].iloc[-80:, :9]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("name", "choice"), [(name, c) for name, options in CHOICES.items() for c in options]
)
def test_a_random_mandate_agrees_with_the_plain_program(window, name, choice, seed):
    _, gap = Mandate(window, [seed, *f"{name}{choice}".encode()], **{name: choice}).check()
    assert gap < 2e-4


def test_the_best_holdings_are_those_of_the_best_subset(window):
    risk = dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=dz.Kantorovich(1e-3))
    solution = dz.Optimizer(risk, dz.MaxPositions(3)).solve(window)
    best = min(
        dz.Optimizer(risk).solve(window[list(some)]).risk for some in itertools.combinations(window, 3)
    )
    assert solution.risk == pytest.approx(best, abs=1e-8) and solution.optimal
    assert np.count_nonzero(solution.weights) == 3


def test_a_search_that_is_cut_short_gives_its_true_gap(example_returns):
    returns, options = example_returns.tail(100), {"constraints": dz.MaxPositions(4), "benchmark": "equal"}
    hurried = dz.Optimizer(EXPECTILE, time_limit=0, **options)
    found, best = hurried.solve(returns), dz.Optimizer(EXPECTILE, **options).solve(returns)
    assert not found.optimal and "time limit" in found.warnings and np.count_nonzero(found.weights) <= 4
    assert found.risk - found.gap < best.risk <= found.risk + 1e-9
    assert dz.walk_forward(example_returns.tail(101), hurried, lookback=100).counts == {"unproven": 2}


def test_a_benchmark_is_the_same_as_weights_or_as_its_returns(window):
    found = [
        dz.Optimizer(EXPECTILE, dz.Bounds({"AAPL": 0.5}), benchmark=benchmark).solve(window)
        for benchmark in ("equal", dict.fromkeys(window, 1 / 9), window.mean(axis=1)[::-1])
    ]
    active = window @ found[0].weights - window.mean(axis=1)
    assert [each.risk for each in found] == pytest.approx([EXPECTILE.realised(active)] * 3, abs=1e-8)


@pytest.mark.parametrize(("step", "year"), [("B", 252), ("W", 52), ("ME", 12), ("D", 365)])
def test_a_volatility_is_stated_a_year(window, step, year):
    dated = window.set_axis(pd.date_range("2001", periods=len(window), freq=step))
    limits = [dz.MaxVolatility(0.02), dz.Exposure((0, 1))]
    weights = dz.Optimizer(constraints=limits, maximize="mean").solve(dated).weights
    assert (dated @ weights).std(ddof=0) * year**0.5 == pytest.approx(0.02, rel=1e-5)


def test_an_impossible_tracking_error_names_the_least(window, example_returns):
    index, x = example_returns.mean(axis=1), cp.Variable(9, nonneg=True)
    least = cp.Problem(
        cp.Minimize(cp.std(window.to_numpy() @ x - index[window.index].to_numpy())), [sum(x) == 1]
    )
    with pytest.raises(
        dz.InfeasibleError, match=f"least tracking error is {least.solve() * 252**0.5:.4g} a year"
    ):
        dz.Optimizer(constraints=dz.MaxTrackingError(0.001, index)).solve(window)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"benchmark": {"APPL": 1}}, "Did you mean 'AAPL'"),
        ({"benchmark": "SPY"}, "Series of returns, not 'SPY'"),
        ({"benchmark": pd.Series(0.0, pd.bdate_range("2001", "2002"))}, "It covers 2001-01-01 to 2002-01-01"),
        ({"constraints": dz.MaxTrackingError(0.02)}, "needs a benchmark"),
        ({"constraints": [dz.MaxPositions(2), dz.Bounds(0, 0.3)]}, "at least 4 holdings"),
        ({"constraints": [dz.MinPosition(0.6), dz.Bounds(0, 0.7)]}, "no holdings of that size"),
        ({"maximize": "ratio", "scenarios": dz.ForecastMeans(-1e-3)}, "the best mean is -0.001"),
        ({"risk_aversion": 2}, "needs a reward"),
        ({"payoff": lambda x, r: cp.square(r.to_numpy() @ x)}, "concave"),
        ({"payoff": lambda x, r: cp.sum(x)}, "one return for each of 80 rows"),
        ({"payoff": lambda x, r: x, "risk": dz.ShortfallRisk(ambiguity=dz.Moments())}, "only reweights"),
    ],
)
def test_impossible_input_says_what_is_wrong(window, options, message):
    with pytest.raises(dz.DRSRError, match=message):
        dz.Optimizer(**options).solve(window)


def test_conditions_that_fix_every_probability_are_saa(window):
    fixed = dz.MomentConditions(lambda p, returns: p == 1 / len(returns))
    found = dz.Optimizer(dz.ShortfallRisk(ambiguity=fixed)).solve(window)
    assert found.risk == pytest.approx(dz.Optimizer().solve(window).risk, abs=1e-7)


def test_a_semidefinite_condition_agrees_with_the_primal_worst_case(window):
    def capped(p, returns):
        values = 100 * returns.to_numpy()
        return 1.2 * values.T @ values / len(values) - values.T @ cp.diag(p) @ values >> 0

    returns, p = window.iloc[:, :3], cp.Variable(len(window), nonneg=True)
    found = dz.Optimizer(dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=dz.MomentConditions(capped))).solve(
        returns
    )
    z = -100 * (returns @ found.weights + found.risk).to_numpy()
    worst = cp.Problem(cp.Maximize(p @ np.maximum(0.9 * z, 0.1 * z)), [cp.sum(p) == 1, capped(p, returns)])
    assert worst.solve(solver=cp.CLARABEL) == pytest.approx(0, abs=1e-5)


def test_an_empty_set_is_refused_by_name(window):
    never = dz.MomentConditions(lambda p, returns: returns["AAPL"].to_numpy() @ p >= 0.5)
    with pytest.raises(dz.InputError, match="MomentConditions set is empty"):
        dz.Optimizer(dz.ShortfallRisk(ambiguity=never)).solve(window)


@pytest.mark.parametrize("shift", [1e-5, 1e-3, 1e-2])
def test_the_bound_on_the_weights_holds_on_a_problem_with_a_closed_form(shift):
    # Minimise (x - 1)^2 on [0, 1] subject to x <= E[xi] = 0.5: moving xi by `shift` moves x as far.
    assumed = {"modulus": 2, "growth": 1, "max_slope": 1, "diameter": 1, "slack": 0.5}
    bound = dz.guarantees.weights_distance(shift, **assumed)
    assert shift < bound == pytest.approx((32 * shift) ** 0.5)
    assert dz.guarantees.weights_distance(0.6, **assumed) == np.inf
