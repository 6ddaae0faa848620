"""A target, constraints for one solve, and columns, against plain cvxpy."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from zipline.assets import Equity, ExchangeInfo

import drsr_zipline as dz

RETURNS = dz.example_prices().pct_change().iloc[-150:, :8]
RISK = dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=dz.Kantorovich(0.001))
ASSETS = {name: Equity(sid, ExchangeInfo("X", "X", "US"), symbol=name) for sid, name in enumerate(RETURNS)}


@pytest.mark.parametrize("path", ["auto", "conic"])
@pytest.mark.parametrize("seed", range(4))
def test_the_overlay_is_the_projection(seed, path):
    target = np.random.default_rng(seed).dirichlet(np.full(8, 0.4))
    limits = [dz.Exposure(net=(0, 1)), dz.MaxRisk(0.008, over_cash=True)]
    found = dz.Optimizer(RISK, limits, path=path).solve(RETURNS, target=target, constraints=dz.Bounds(0, 0.3))
    x = cp.Variable(8, nonneg=True)
    loss = -RETURNS.to_numpy() @ x - 0.008
    acceptable = cp.mean(cp.maximum(0.9 * loss, 0.1 * loss)) + 0.001 * 0.9 * cp.max(x) <= 0
    plain = cp.Problem(cp.Minimize(cp.sum_squares(x - target)), [acceptable, x <= 0.3, cp.sum(x) <= 1])
    plain.solve(cp.CLARABEL, tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12)
    assert plain.value > 1e-4
    np.testing.assert_allclose(found.weights, x.value, atol=3e-5)


def test_a_target_within_the_limits_is_untouched_and_a_limit_lasts_one_solve():
    optimizer, target = dz.recommended(), {"AAPL": 0.7, "BAC": 0.3}
    assert optimizer.solve(RETURNS, target=target, constraints=[dz.Bounds(0, 0.5)]).weights.max() <= 0.5
    found = optimizer.solve(RETURNS, target=target)
    assert found.weights[found.weights != 0].to_dict() == target and found.gap == 0
    assert "target cost" in found.warnings
    with pytest.raises(dz.InputError, match="not both"):
        optimizer.solve(RETURNS, target=target, alpha=range(8))


def test_a_target_under_a_count_keeps_its_largest_weights():
    target = np.array([0.4, 0.3, 0.2, 0.04, 0.03, 0.02, 0.01, 0])
    found = dz.Optimizer(constraints=dz.MaxPositions(3)).solve(RETURNS, target=target)
    np.testing.assert_allclose(found.weights, np.append(target[:3] + 0.1 / 3, [0] * 5), atol=1e-5)


def test_defaults_that_change_a_target_are_said():
    found = dz.Optimizer().solve(RETURNS, target={"AAPL": 0.5, "BAC": -0.5})
    assert {"target sum", "target shorts"} <= set(found.warnings)


@pytest.mark.parametrize("assets_in", ["constraints", "columns"])
def test_an_asset_and_its_ticker_stand_for_each_other(assets_in):
    def solve(returns, name):
        limits = [
            dz.Bounds({name("AMD"): 0.1}, {name("CVX"): 0.05}),
            dz.GroupLimits({name("BAC"): "a", name("GE"): "a"}, lower=0.3),
            dz.FactorLimits(pd.Series(range(8), map(name, RETURNS)), upper=3),
        ]
        optimizer = dz.Optimizer(RISK, limits, cost=dz.TradingCost({name(t): 0.001 for t in RETURNS}, 21))
        return optimizer.solve(returns, holdings={name("HD"): 0.1}, frozen=[name("HD")]).weights.to_numpy()

    mixed = (
        solve(RETURNS, ASSETS.get)
        if assets_in == "constraints"
        else solve(RETURNS.rename(columns=ASSETS), str)
    )
    np.testing.assert_allclose(mixed, solve(RETURNS, str), atol=1e-9)


def test_columns_are_groups_and_loadings():
    columns = pd.DataFrame(
        {"sector": [*"aaabbb", None, "b"], "beta": np.linspace(0.5, 2, 8)}, RETURNS.columns
    )
    named = [dz.GroupLimits("sector", upper={"b": 0.3, "c": 0.1}), dz.FactorLimits(["beta"], lower=1.3)]
    plain = [dz.GroupLimits(columns["sector"], upper={"b": 0.3}), dz.FactorLimits(columns["beta"], lower=1.3)]
    found = dz.Optimizer(RISK, named).solve(RETURNS, columns=columns)
    np.testing.assert_allclose(found.weights, dz.Optimizer(RISK, plain).solve(RETURNS).weights, atol=1e-7)
    assert RETURNS.columns[6] in found.warnings["no group"] and "'c'" in found.warnings["empty group"]
    with pytest.raises(dz.InputError, match="names the column 'sector'"):
        dz.Optimizer(RISK, named).solve(RETURNS)
