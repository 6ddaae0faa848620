"""Each fast method proves its own kind of problem unaided, and the path tells when another solver stepped in.

The proof lets a broken method pass unseen: the next one takes over, and only time is lost. So these tests
take the other methods away, and count the work that is done.
"""

import itertools

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.optimize.solver import branching, methods
from drsr_zipline.optimize.solver.kernels import dense, simplex, sparse
from drsr_zipline.optimize.solver.kernels.kkt import KktSystem
from drsr_zipline.optimize.solver.methods import newton

L1_BALL = dz.Kantorovich(0.002)
L2_BALL = dz.Kantorovich(0.003, norm=2)
KL_BALL = dz.Divergence("kl", 0.05)
LONG_SHORT = [dz.Bounds(-0.05, 0.05), dz.Exposure(net=1, gross=2)]


def market(rows, assets):
    """Return seeded returns with one common factor."""
    rng = np.random.default_rng(0)
    common = rng.normal(0, 0.01, (rows, 1)) * rng.uniform(0.5, 1.5, assets)
    return pd.DataFrame(common + rng.normal(5e-4, 0.01, (rows, assets)))


def expectile(ambiguity):
    return dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=ambiguity)


@pytest.fixture
def only(monkeypatch):
    """only(name) leaves that one method, so that a solve which it cannot prove raises."""

    def keep(name):
        monkeypatch.setattr(methods, "FAST", [method for method in methods.FAST if method.name == name])
        monkeypatch.setattr(methods.Conic, "solve", lambda *_: pytest.fail("the conic method stepped in"))

    return keep


@pytest.fixture
def calls_to(monkeypatch):
    """calls_to(owner, name) returns a list, to which each call of that function adds its arguments."""

    def watch(owner, name):
        calls = []
        original = getattr(owner, name)

        def recording(*arguments, **keywords):
            calls.append(arguments)
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, recording)
        return calls

    return watch


@pytest.mark.parametrize("ball", [dz.Empirical(), L1_BALL, dz.Kantorovich(3e-4, norm="max")], ids=repr)
def test_the_simplex_method_solves_cold_and_then_warm_on_few_scenarios(only, calls_to, ball):
    only("lp")
    returns = market(401, 10)
    optimizer = dz.Optimizer(expectile(ball), cost=dz.TradingCost(0.001, 21))
    assert optimizer.solve(returns[:-1], holdings=0.1).path == "lp"

    loads = calls_to(simplex.DualProgram, "load")
    assert optimizer.solve(returns[1:], holdings=0.1).path == "lp"
    [(_, polytope, _, _, slack)] = loads
    assert polytope.count < 200 and slack is not None


def test_a_risk_budget_takes_a_few_linear_programs(only, calls_to):
    returns = market(200, 10)
    risk = expectile(L1_BALL)
    budget = 1.1 * dz.Optimizer(risk).solve(returns).risk

    only("budget")
    programs = calls_to(methods.LinearProgram, "solve")
    solution = dz.Optimizer(risk, [dz.MaxRisk(budget)], maximize="mean").solve(returns)
    assert solution.path == "budget"
    assert solution.risk == pytest.approx(budget, abs=1e-7)
    assert len(programs) <= 10


@pytest.mark.parametrize(
    "risk",
    [expectile(KL_BALL), expectile(L2_BALL), expectile(dz.Mixture(3)), dz.ShortfallRisk(dz.Exponential(20))],
    ids=["kl", "l2", "mixture", "smooth"],
)
def test_newton_s_method_takes_a_few_steps_from_the_last_answer(only, calls_to, risk):
    only("newton")
    returns = market(201, 10)
    optimizer = dz.Optimizer(risk)
    assert optimizer.solve(returns[:-1]).path == "newton"

    steps = calls_to(newton, "solve_model")
    assert optimizer.solve(returns[1:]).path == "newton"
    assert len(steps) <= 4


def test_newton_s_method_meets_a_cap_on_the_risk(only):
    returns = market(200, 10)
    risk = expectile(KL_BALL)
    budget = 1.1 * dz.Optimizer(risk).solve(returns).risk

    only("newton")
    solution = dz.Optimizer(risk, [dz.MaxRisk(budget)], maximize="mean").solve(returns)
    assert solution.path == "newton"
    assert solution.risk == pytest.approx(budget, abs=1e-7)


@pytest.mark.parametrize("shape", [(300, 60), (80, 300)], ids=["forms the matrix", "eliminates the weights"])
@pytest.mark.parametrize("ball", [L1_BALL, L2_BALL], ids=["linear", "with a cone"])
@pytest.mark.parametrize("frozen", [[], [0, 1]], ids=["all free", "some fixed"])
def test_the_interior_method_converges_on_its_own_solver(only, calls_to, shape, ball, frozen):
    only("interior")
    iterations = calls_to(KktSystem, "factor")
    optimizer = dz.Optimizer(expectile(ball), LONG_SHORT)
    assert optimizer.solve(market(*shape), holdings=1 / shape[1], frozen=frozen).path == "interior"
    assert 0 < len(iterations) <= 25


def test_a_large_step_of_newton_s_method_stays_on_the_dense_solver(only, calls_to):
    only("newton")
    dense_solves = calls_to(dense, "solve")
    assert dz.Optimizer(expectile(KL_BALL), LONG_SHORT).solve(market(150, 100)).path == "newton"
    assert dense_solves


def test_a_small_program_goes_straight_to_clarabel(only, calls_to):
    only("interior")
    dense_solves = calls_to(dense, "solve")
    assert dz.Optimizer(expectile(L1_BALL)).solve(market(60, 5)).path == "clarabel"
    assert not dense_solves


@pytest.mark.parametrize(("ball", "name"), [(L1_BALL, "interior"), (KL_BALL, "newton")])
def test_the_path_tells_when_the_dense_solver_gave_up(monkeypatch, ball, name):
    returns = market(150, 100)
    unaided = dz.Optimizer(expectile(ball), LONG_SHORT).solve(returns)

    monkeypatch.setattr(dense, "solve", lambda *_: None)
    aided = dz.Optimizer(expectile(ball), LONG_SHORT).solve(returns)
    assert (unaided.path, aided.path) == (name, f"{name}+clarabel")
    assert aided.risk == pytest.approx(unaided.risk, abs=1e-7)


def test_a_method_that_adds_nothing_is_not_the_path(monkeypatch):
    """The simplex method's bound is spoilt a little: enough for the others to run, and too little to fail."""
    solve = methods.LinearProgram.solve

    def solve_loosely(method, problem, proof, guess):
        solve(method, problem, proof, guess)
        proof.lower -= 2 * proof.aim

    monkeypatch.setattr(methods.LinearProgram, "solve", solve_loosely)
    monkeypatch.setattr(sparse, "solve_triplets", lambda **_: None)
    monkeypatch.setattr(methods.Conic, "solve", lambda *_: None)
    assert dz.Optimizer().solve(market(60, 5)).path == "lp"


@pytest.fixture(scope="module")
def best_three():
    """Return a window, and the least risk of any three assets. They are not the relaxation's largest."""
    returns = market(180, 8)
    optimizer = dz.Optimizer(expectile(dz.Empirical()))
    subsets = itertools.combinations(returns, 3)
    return returns, min(optimizer.solve(returns[list(subset)]).risk for subset in subsets)


def test_branching_finds_and_proves_the_best_holdings_without_any_guess(only, monkeypatch, best_three):
    returns, least_risk = best_three
    only("lp")
    monkeypatch.setattr(branching, "dive", lambda *_: None)
    monkeypatch.setattr(branching, "try_other_holdings", lambda *_: None)

    solution = dz.Optimizer(expectile(dz.Empirical()), [dz.MaxPositions(3)]).solve(returns)
    assert (solution.path, solution.optimal) == ("mip", True)
    assert solution.risk == pytest.approx(least_risk, abs=1e-8)


def test_the_guesses_find_good_holdings_without_any_branching(only, best_three):
    returns, least_risk = best_three
    only("lp")
    limits = [dz.MaxPositions(3), dz.MinPosition(0.33)]
    solution = dz.Optimizer(expectile(dz.Empirical()), limits, time_limit=0).solve(returns)
    assert (solution.path, solution.optimal) == ("mip", False)
    assert solution.risk <= 1.02 * least_risk
