"""What a calibrated limit is given from one solve to the next: its own state, and the returns since."""

import json

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz

RETURNS = dz.example_prices().pct_change().loc["2019-09":"2020-05"].iloc[:, :4]
CASH = dz.Exposure(net=(0, 1))
PROMISE = dz.MaxVolatility(0.08, calibrated=True)


def optimizer(*limits):
    return dz.Optimizer(dz.ShortfallRisk(dz.Expectile(0.9)), [CASH, *limits], maximize=np.ones(4))


@pytest.mark.parametrize("other", [dz.MaxVolatility(0.5), dz.MaxVolatility(0.9, calibrated=True)], ids=repr)
@pytest.mark.parametrize("months", [[3], [1, 2]], ids=["comes and goes", "is there at first"])
def test_a_limit_keeps_its_state_beside_another(other, months):
    def weights(constraints):
        return dz.walk_forward(RETURNS, optimizer(), lookback=100, every=10, constraints=constraints).weights

    dated = weights(lambda window: [other, PROMISE] if window.index[-1].month in months else [PROMISE])
    np.testing.assert_allclose(dated, weights([PROMISE]), atol=5e-4)


@pytest.fixture
def first():
    earned = RETURNS[-30:-10].mean(axis=1)
    return optimizer(PROMISE).solve(RETURNS[:-10], realised=earned)


def test_a_limit_keeps_its_state_at_another_level_and_says_when_it_loses_it(first):
    theta = first.limits["volatility"].theta
    raised = optimizer(dz.MaxVolatility(0.1, calibrated=True)).solve(RETURNS, previous=first.limits)
    assert raised.limits["volatility"].theta == theta > 0 and not raised.warnings
    assert "calibration ended" in optimizer().solve(RETURNS, previous=first.limits).warnings


def test_the_state_can_go_through_json(first):
    earned = RETURNS[-30:].mean(axis=1)
    saved = json.loads(json.dumps(first.limits, default=str))
    direct, restored = (
        optimizer(PROMISE).solve(RETURNS, realised=earned, previous=each) for each in (first.limits, saved)
    )
    assert restored.limits == direct.limits


@pytest.mark.parametrize("state", [0.06, "x", [1, 2], {"promised": 0.1, "in_force": 0.1, "calibrated": True}])
def test_what_is_no_state_is_refused(state):
    with pytest.raises(dz.InputError, match="not the state of a limit"):
        optimizer(PROMISE).solve(RETURNS, previous={"volatility": state})


@pytest.mark.parametrize("rows", [1, 2, 3, 20])
@pytest.mark.parametrize("volatility", [0.01, 0.06])
def test_returns_in_percent_are_named(example_returns, rows, volatility):
    window, rule = example_returns.loc[:"2017-12-15"].tail(250), dz.target_risk(volatility)
    earned = window[-rows:] @ rule.solve(window).weights
    assert not rule.solve(window, realised=earned).warnings
    try:
        told = rule.solve(window, realised=100 * earned).warnings["realised"]
    except dz.InputError as error:
        told = str(error)
    assert "1% as 0.01" in told or "percent" in told


def test_rows_of_another_length_than_the_window_s_are_refused():
    weekly = (1 + RETURNS).resample("W-FRI").prod() - 1
    for window, earned, length in ((weekly, RETURNS, "shorter"), (RETURNS, weekly, "longer")):
        with pytest.raises(dz.InputError, match=f"are {length} than the window's"):
            optimizer(PROMISE).solve(window, realised=earned["AAPL"][-10:] / 4)


def test_a_daily_benchmark_is_compounded_for_weekly_realised_returns():
    weekly = (1 + RETURNS).resample("W-FRI").prod() - 1
    limit = dz.MaxTrackingError(0.2, RETURNS["AAPL"], calibrated=True)
    found = optimizer(limit).solve(weekly[1:], realised=weekly["AMD"][-1:] / 4)
    assert found.limits["tracking error"].benchmark == pytest.approx(weekly["AAPL"][-1:].to_dict())


def test_every_row_of_a_day_counts():
    days = pd.bdate_range("2022-01-03", periods=12)
    hours = pd.DatetimeIndex([day + pd.Timedelta(hour, "h") for day in days for hour in range(10, 17)])
    returns = np.random.default_rng(0).normal(0, 0.01, (len(hours), 4))
    rule = optimizer(dz.MaxVolatility(0.06, periods_per_year=1764, calibrated=True))
    dated, numbered = (
        dz.walk_forward(pd.DataFrame(returns, index), rule, lookback=70) for index in (hours, None)
    )
    np.testing.assert_allclose(dated.limits, numbered.limits)
    assert dated.limits["volatility"].nunique() == 15
