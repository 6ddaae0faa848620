"""The fast paths against the conic path and plain cvxpy, and what happens when they cannot be used."""

import copy
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.optimize.solver import methods

KINDS = ["kl", "burg", "j", "chi2", "modified_chi2", "hellinger", "variation"]
# Each set, and the path that should solve it under a piecewise loss.
SETS = {
    "saa": (dz.Empirical(), "lp"),
    "l1": (dz.Kantorovich(1e-3), "lp"),
    "max": (dz.Kantorovich(2e-4, "max"), "lp"),
    "box": (dz.Kantorovich(1e-3, support=dz.Box(-1, 1)), "lp"),
    "l2": (dz.Kantorovich(1e-3, 2), "newton"),
    "mixture": (dz.Mixture(3), "newton"),
    **{kind: (dz.Divergence(kind, 0.05), "newton") for kind in KINDS},
}
LOSSES = {
    "expectile": (dz.Expectile(0.9), None),
    "many pieces": (dz.Exponential(20).inner(-0.1, 0.1, 8), None),
    "exponential": (dz.Exponential(20), None),
    "power": (dz.Power(2), 1e-4),
}
CONSTRAINTS = {
    "cap": dz.Bounds(0.05, 0.2),
    "shorts": dz.Bounds(-0.3, 1),
    "cash": dz.Exposure((0.5, 1)),
    "gross": dz.Exposure(1, gross=1.2),
    "groups": dz.GroupLimits({"AAPL": "tech", "AMD": "tech", "BAC": "bank"}, lower=0.3),
    "factor": dz.FactorLimits(np.linspace(-1, 1, 8), -0.3, -0.3),
    "turnover": dz.MaxTurnover(0.2),
    "mean": dz.MinMeanReturn(0.003),
}
EITHER_PATH = pytest.mark.parametrize("name", ["l1", "kl"])


@pytest.fixture(scope="module")
def window(example_returns):
    """window(day): 100 days of 8 stocks, from that many days into 2013."""
    return lambda day=0: example_returns["2013":].iloc[day : day + 100, :8]


def optimizer_for(name, *constraints):
    return dz.Optimizer(dz.ShortfallRisk(ambiguity=SETS[name][0]), constraints)


def check(optimizer, returns, **options):
    """Solve, and compare with the conic path: neither may beat the other's lower bound."""
    solution = optimizer.solve(returns, **options)
    conic = dz.Optimizer(optimizer.risk, optimizer.constraints, path="conic").solve(returns, **options)
    assert conic.path == "conic"
    assert -conic.gap - 1e-10 <= solution.risk - conic.risk <= solution.gap + 1e-10
    assert max(solution.gap, conic.gap) <= 1e-5 * returns.std().median()
    assert solution.weights.index.equals(returns.columns)
    assert solution.risk == pytest.approx(optimizer.risk.evaluate(returns, solution.weights), abs=1e-9)
    return solution


def roll(optimizer, window, **options):
    """The paths taken on a cold solve and the next two days."""
    return {check(optimizer, window(day), **options).path for day in range(3)}


@pytest.mark.parametrize("name", SETS)
def test_each_set_agrees_with_the_conic_path(window, name):
    assert roll(optimizer_for(name), window) == {SETS[name][1]}


@pytest.mark.parametrize("gammas", [(0, 1), (0.01, 1.5)])
def test_moments_agree_with_the_conic_path(window, gammas):
    assert len(roll(dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Moments(*gammas))), window)) == 1


@pytest.mark.parametrize("name", ["saa", "kl", "mixture"])
@pytest.mark.parametrize("loss", LOSSES)
def test_each_loss_agrees_with_the_conic_path(window, loss, name):
    ambiguity, path = SETS[name]
    optimizer = dz.Optimizer(dz.ShortfallRisk(*LOSSES[loss], ambiguity))
    assert roll(optimizer, window) == {"newton" if loss in ("exponential", "power") else path}


@EITHER_PATH
@pytest.mark.parametrize("constraint", CONSTRAINTS)
def test_each_linear_constraint_stays_on_the_fast_path(window, constraint, name):
    optimizer = optimizer_for(name, CONSTRAINTS[constraint])
    assert roll(optimizer, window, holdings=np.full(8, 1 / 8)) == {SETS[name][1]}


@EITHER_PATH
def test_a_frozen_asset_stays_on_the_fast_path(window, name):
    solution = check(optimizer_for(name), window(), holdings={"AMD": 0.3}, frozen=["AMD"])
    assert (solution.path, solution.weights["AMD"]) == (SETS[name][1], 0.3)


@pytest.mark.parametrize("name", ["saa", "l1", "l2", "kl", "mixture"])
def test_the_same_calls_give_the_same_bits_whatever_else_is_solved(window, name):
    def answers(optimizer, between=lambda day: None):
        for day in (0, 1, 2, 60):
            between(day)
            solution = optimizer.solve(window(day))
            yield solution.weights.tolist(), solution.risk, solution.gap, solution.path

    optimizer = optimizer_for(name)
    other = optimizer_for("max", dz.Bounds(0, 0.3))
    first = list(answers(optimizer))
    assert list(answers(optimizer_for(name), lambda day: other.solve(window(500 + day)))) == first
    assert list(answers(copy.copy(optimizer))) == first


CHANGES = {
    "reordered": lambda returns: returns.iloc[1:101, 7::-1],
    "assets leave": lambda returns: returns.iloc[1:101, :3],
    "assets join": lambda returns: returns.iloc[1:101, :14],
    "all new": lambda returns: returns.iloc[1:101, 8:16],
    "one asset": lambda returns: returns.iloc[1:101, 2:3],
    "jump to a crash": lambda returns: returns[:"2020-03-31"].iloc[-100:, :8],
    "longer": lambda returns: returns.iloc[:300, :8],
    "fewer rows than assets": lambda returns: returns.iloc[:12],
}


@EITHER_PATH
@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_window_is_survived(window, example_returns, change, name):
    optimizer = optimizer_for(name)
    optimizer.solve(window())
    assert check(optimizer, CHANGES[change](example_returns["2013":])).path == SETS[name][1]
    assert check(optimizer, window(2)).path == SETS[name][1]


def test_a_changed_risk_or_constraint_is_used_at_once(window):
    optimizer = dz.Optimizer()
    for day, name in enumerate(["l1", "kl", "saa", "mixture", "max"]):
        optimizer.risk = dz.ShortfallRisk(
            dz.Expectile(0.9) if day % 2 else dz.PiecewiseLinear(), None, SETS[name][0]
        )
        assert check(optimizer, window(day)).path == SETS[name][1]
    optimizer.constraints = (dz.Bounds(0, 0.15),)
    assert check(optimizer, window(5)).weights.max() == pytest.approx(0.15)


@EITHER_PATH
def test_a_curved_constraint_goes_to_the_conic_path(window, name):
    solution = check(optimizer_for(name, dz.Custom(lambda x, _: cp.norm(x) <= 0.37)), window())
    assert solution.path == "conic"
    assert np.linalg.norm(solution.weights) == pytest.approx(0.37, abs=1e-5)


def method(solve):
    return SimpleNamespace(name="made up", takes=lambda problem: True, leads=lambda *_: False, solve=solve)


@EITHER_PATH
@pytest.mark.parametrize("junk", [np.nan, np.inf, 0.0, 1.0, 1 / 8])
def test_a_fast_path_that_proves_nothing_hands_over(window, monkeypatch, junk, name):
    def path(problem, proof, guess):
        proof.offer(np.full(8, junk))
        proof.bound(problem.goal.evaluate(np.eye(8)[0])[1])

    monkeypatch.setattr(methods, "FAST", [method(path)])
    solution = check(optimizer_for(name), window())
    assert solution.path == "conic" and solution.weights.sum() == pytest.approx(1)


def test_an_answer_that_no_path_proves_is_refused(window, monkeypatch):
    monkeypatch.setattr(methods, "FAST", [method(lambda problem, proof, guess: proof.offer(guess.x))])
    monkeypatch.setattr(methods.Conic, "solve", lambda *_: None)
    with pytest.raises(dz.SolverError, match="proved"):
        dz.Optimizer().solve(window())


@pytest.mark.parametrize(
    ("shape", "pieces"), [((3, 5_001), 3), ((20_001, 1_000), 3), ((10**6, 5_000), 3), ((100_000, 2), 300)]
)
@pytest.mark.parametrize("wrap", [np.asarray, lambda values: pd.DataFrame(values, copy=False)])
def test_a_problem_beyond_the_limits_is_refused_before_any_solve(monkeypatch, shape, pieces, wrap):
    monkeypatch.setattr(methods, "solve", lambda *_: pytest.fail("a solve began"))
    optimizer = dz.Optimizer(dz.ShortfallRisk(dz.Exponential(20).inner(-0.1, 0.1, pieces)))
    with pytest.raises(dz.InputError, match="beyond the limit"):
        optimizer.solve(wrap(np.broadcast_to(0.0, shape)))  # a view: the largest would take 40 GB to copy


def plain_optimum(returns, ambiguity, cap):
    """The least risk under the default loss, in plain cvxpy. It works in percent, to be well scaled."""
    rows, assets = returns.shape
    x = cp.Variable(assets)
    t = cp.Variable()
    loss = cp.Variable(rows)
    z = -100 * returns @ x - t
    rules = [x >= 0, x <= cap, cp.sum(x) == 1, loss >= 0.05 * z, loss >= z - 90, loss >= 4 * z + 100]
    if isinstance(ambiguity, dz.Kantorovich):
        dual = {1: "inf", 2: 2, "max": 1}[ambiguity.norm]
        rules.append(cp.mean(loss) + 400 * ambiguity.radius * cp.norm(x, dual) <= 0)
    elif isinstance(ambiguity, dz.Mixture):
        rules += [cp.mean(loss[group]) <= 0 for group in np.array_split(np.arange(rows), ambiguity.groups)]
    else:  # KL: the worst mean is the least of s * (radius + log E exp(loss / s))
        s = cp.Variable(nonneg=True)
        terms = cp.Variable(rows)
        rules += [cp.ExpCone(loss + s * ambiguity.radius, s * np.ones(rows), terms), cp.mean(terms) <= s]
    return cp.Problem(cp.Minimize(t), rules).solve(solver=cp.CLARABEL) / 100


@pytest.mark.parametrize("seed", range(30))
def test_the_gap_brackets_the_optimum_of_plain_cvxpy(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(10, 120)
    assets = rng.integers(2, 15)
    radius = 10 ** rng.uniform(-5, -1)
    returns = rng.standard_t(4, (rows + 5, assets)) + rng.standard_normal((rows + 5, 1))
    returns *= rng.uniform(0.003, 0.02, assets)
    if seed % 3 == 0:
        returns[:, 0] = returns[:, 1]
    balls = [dz.Kantorovich(radius, norm) for norm in (1, 2, "max")]
    ambiguity = [*balls, dz.Mixture(3), dz.Divergence("kl", 3 * radius**0.5)][seed % 5]
    cap = rng.uniform(1.2 / assets, 1)
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=ambiguity), [dz.Bounds(0, cap)])
    for start in (0, 1, 5):
        sample = returns[start : start + rows]
        solution = optimizer.solve(sample)
        best = plain_optimum(sample, ambiguity, cap)
        noise = 3e-8 * max(1, best)  # of the plain solve
        assert solution.risk - solution.gap - noise <= best <= solution.risk + noise
        assert solution.gap <= 1e-5 * np.median(sample.std(axis=0))
        assert solution.weights.between(0, cap).all() and abs(solution.weights.sum() - 1) <= 1e-8
