"""What a solver says of its own run never passes for a proof."""

import itertools

import highspy
import numpy as np
import pytest

import drsr_zipline as dz
from drsr_zipline.optimize.solver import methods

RISK = dz.ShortfallRisk(dz.Expectile(0.9))


def test_the_best_pair_is_the_best_of_every_pair(example_returns):
    window = example_returns.loc["2006-01-09":"2006-06-01"]
    rules = [dz.MaxPositions(2), dz.Bounds(-1, 1), dz.Exposure(net=0, gross=2)]
    found = dz.Optimizer(RISK, rules, maximize="mean", risk_aversion=0.31).solve(window)

    # The objective is in proportion to the size of a pair, so the best pair is held in full.
    spreads = (window[long] - window[short] for long, short in itertools.permutations(window, 2))
    best = max(spread.mean() - 0.31 * RISK.realised(spread) for spread in spreads)
    assert best > 0 and found.optimal
    assert found.mean - 0.31 * found.risk_over_cash == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("call", ["passModel", "setBasis", "run", "changeColsCost"])
def test_a_call_that_highs_refuses_passes_the_problem_on(example_returns, monkeypatch, call):
    optimizer = dz.Optimizer(RISK)
    assert optimizer.solve(example_returns[-300:-200]).path == "lp"  # HiGHS now holds this other answer
    window = example_returns[-100:]
    expected = dz.Optimizer(RISK, path="conic").solve(window)

    monkeypatch.setattr(highspy.Highs, call, lambda *_: highspy.HighsStatus.kError)
    found = optimizer.solve(window)
    assert found.path != "lp"
    assert found.risk == pytest.approx(expected.risk, abs=1e-7)


@pytest.mark.parametrize(
    "limits", [[], [dz.MaxVolatility(0.15, periods_per_year=252)]], ids=["free", "capped"]
)
def test_a_wide_search_starts_no_solve_of_every_asset_once_its_time_is_up(monkeypatch, limits):
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.005, (60, 1)) + rng.normal(0, 1, (60, 1500)) * rng.uniform(0.005, 0.03, 1500)
    relaxed = dz.Optimizer(RISK, limits).solve(returns)
    sizes = []

    def counting(solve):
        def counted(problem, proof, guess):
            sizes.append(np.count_nonzero(problem.region.lower < problem.region.upper))
            solve(problem, proof, guess)

        return counted

    for method in methods.FAST:
        monkeypatch.setattr(method, "solve", counting(method.solve))
    found = dz.Optimizer(RISK, [*limits, dz.MaxPositions(8)], time_limit=0).solve(returns)
    assert max(sizes) < 800
    assert np.count_nonzero(found.weights) <= 8 and not found.optimal
    assert found.risk - found.gap <= relaxed.risk + 1e-9 < found.risk
