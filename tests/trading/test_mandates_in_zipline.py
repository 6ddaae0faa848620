"""Mandates reach the weights of both engines, and of the SAA baseline."""

import cvxpy as cp
import numpy as np
import pytest
from zipline.api import date_rules

import drsr_zipline as dz
from drsr_zipline.report import records

MANDATES = {
    "tracking": {"benchmark": "equal", "constraints": dz.MaxPositions(2)},
    "ratio": {"maximize": "ratio", "scenarios": dz.ShrinkMeans(0), "constraints": dz.MinPosition(0.3)},
    "aversion": {"maximize": "mean", "risk_aversion": 0.3, "constraints": dz.MaxVolatility(0.14)},
    "payoff": {"payoff": lambda x, returns: cp.log(1 + returns.to_numpy() @ x)},
}


@pytest.mark.parametrize("name", MANDATES)
def test_the_engines_and_the_baseline_agree(walks, run_rule, name):
    closes, risk = walks(), dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=dz.Divergence("variation", 1e-9))
    optimizer = dz.Optimizer(risk, **MANDATES[name])
    perf = run_rule(
        closes, dz.Rebalancer(optimizer, lookback=30, on_infeasible="relax"), date_rules.month_start()
    )
    weights = records.weights(perf)
    dates = weights.index.tz_localize(None).normalize()
    plain = dz.walk_forward(
        closes.pct_change()[1:], optimizer, lookback=30, every=dates, on_infeasible="relax"
    )
    np.testing.assert_allclose(weights, plain.weights, atol=2e-3)
    np.testing.assert_allclose(records.baselines(perf)["SAA"]["returns"], perf["returns"], atol=5e-5)
    assert len(weights) == 3
