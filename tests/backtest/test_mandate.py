"""Alphas, targets, constraints and plain functions in `walk_forward`."""

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.decision.optimizers import as_optimizer

RETURNS = dz.example_prices().pct_change().iloc[-90:, :4]
OPTIONS = {"lookback": 30, "every": 10}


def inverse_volatility(window):
    return 1 / window.std() / (1 / window.std()).sum()


def test_a_function_is_an_optimizer_and_a_target_passes_through():
    run = dz.walk_forward(RETURNS, inverse_volatility, **OPTIONS)
    inverse = 1 / RETURNS.rolling(30).std().loc[run.weights.index]
    np.testing.assert_allclose(run.weights, inverse.div(inverse.sum(axis=1), axis=0))
    overlay = dz.walk_forward(RETURNS, dz.Optimizer(), target=inverse_volatility, **OPTIONS)
    pd.testing.assert_series_equal(overlay.returns, run.returns)


@pytest.mark.parametrize(
    ("weights", "words"),
    [
        ({"AAPL": np.nan}, "NaN for 'AAPL'"),
        ({"APPL": 1}, "unknown ticker"),
        (None, "None"),
        ([1, 0], "shape"),
    ],
)
def test_wrong_weights_stop_the_run_with_their_date(weights, words):
    with pytest.raises(dz.InputError, match=f"On {RETURNS.index[29].date()}.*{words}"):
        dz.walk_forward(RETURNS, lambda window: weights, **OPTIONS)


def test_a_table_is_read_up_to_each_decision():
    table = pd.DataFrame(np.eye(4), RETURNS.index[[35, 49, 60, 80]], RETURNS.columns).iloc[::-1]
    for name in ("alpha", "target"):
        run = dz.walk_forward(RETURNS, dz.Optimizer(), **{name: table}, **OPTIONS)
        assert run.rebalances["status"].iloc[0] == "warmup"
        np.testing.assert_allclose(run.weights[1:], np.eye(4)[[0, 1, 1, 2, 2, 3]], atol=1e-7)


def test_limits_change_by_date_and_a_missing_score_is_named():
    def limits(window):
        return dz.Bounds(0, 0.5 if window.index[-1] < RETURNS.index[55] else 0.8)

    scores = {"AAPL": 3, "AMD": np.nan, "BAC": 2, "BBY": 1}
    run = dz.walk_forward(RETURNS, dz.Optimizer(), alpha=lambda window: scores, constraints=limits, **OPTIONS)
    np.testing.assert_allclose(run.weights["AAPL"], [0.5] * 3 + [0.8] * 4, atol=1e-7)
    assert "no alpha: 'AMD'" in run.rebalances["note"].iloc[0]
    with pytest.raises(dz.InputError, match="would ignore"):
        dz.walk_forward(RETURNS, inverse_volatility, constraints=limits)


def test_a_function_does_not_borrow_against_a_halted_position():
    rule = as_optimizer(lambda window: {"AAPL": 1.0})
    found = rule.solve(RETURNS, holdings={"AMD": 0.4}, frozen=["AMD"])
    assert found.weights.tolist() == pytest.approx([0.6, 0.4, 0, 0]) and "room" in found.warnings
