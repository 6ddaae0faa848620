"""A `State` is all that passes between decisions, and it survives being saved."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz

LOOKBACK = 40


def optimizer():
    """It has both kinds of memory: a radius that is kept, and limits that are calibrated."""
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(dz.CrossValidated(4, 2, every=3)))
    limits = [
        dz.Exposure(net=(0, 1)),
        dz.MaxVolatility(0.08, calibrated=True, periods_per_year=252),
        dz.MaxTrackingError(2.0, "equal", calibrated=True, periods_per_year=252),
    ]
    return dz.Optimizer(risk, limits, maximize={"AAPL": 3, "AMD": 1, "BAC": 2, "BBY": 2})


LABELS = {
    "dates": lambda dates: dates,
    "zoned": lambda dates: dates.tz_localize("America/New_York"),
    "periods": lambda dates: dates.to_period("D"),
    "text": lambda dates: dates.strftime("%Y-%m-%d"),
    "numbers": lambda dates: pd.RangeIndex(len(dates)),
}


def decide_weekly(returns, *, restart, impossible=()):
    """Decide every fifth row. With `restart`, only the saved text goes from one decision to the next."""
    policy = dz.Policy(optimizer(), lookback=LOOKBACK)
    decisions, state, earned = [], None, None
    for week, end in enumerate(range(LOOKBACK, len(returns), 5)):
        if restart and state:
            saved = dz.State.from_json(state.to_json())
            assert saved == state
            policy, state = dz.Policy(optimizer(), lookback=LOOKBACK), saved
        constraints = [dz.Bounds(0.9, 1)] if week in impossible else []
        holdings = decisions[-1].weights if decisions else None
        decision = policy.decide(
            returns.iloc[:end], holdings=holdings, realised=earned, state=state, constraints=constraints
        )
        decisions.append(decision)
        state, earned = decision.state, returns.iloc[end : end + 5] @ decision.weights
    return decisions


@pytest.fixture(scope="module")
def returns(example_returns):
    return example_returns.loc["2020-01-02":].iloc[:85, :4]


@pytest.mark.parametrize("labels", LABELS)
def test_saving_and_loading_at_every_step_changes_nothing(returns, labels):
    returns = returns.set_axis(LABELS[labels](returns.index))
    straight = decide_weekly(returns, restart=False, impossible={4})
    restarted = decide_weekly(returns, restart=True, impossible={4})

    assert [decision.status for decision in restarted] == ["optimal"] * 4 + ["infeasible"] + ["optimal"] * 4
    assert len(restarted[4].state.uncounted) == 5
    for ours, theirs in zip(straight, restarted, strict=True):
        np.testing.assert_allclose(theirs.weights, ours.weights, atol=1e-5)
        assert [choice.radius for choice in theirs.state.radii] == [c.radius for c in ours.state.radii]
    # Both memories were at work.
    assert [decision.state.radii[0].uses_left for decision in restarted[:4]] == [2, 1, 0, 2]
    assert restarted[-1].state.limits["volatility"].theta > 0.05


def test_a_failed_decision_loses_no_realised_return(returns):
    decisions = decide_weekly(returns, restart=True, impossible={3, 4})
    earned = pd.concat(
        [
            returns.iloc[end : end + 5] @ decision.weights
            for end, decision in zip(range(LOOKBACK, 80, 5), decisions, strict=False)
        ]
    )
    at_once = optimizer().solve(returns.iloc[80 - LOOKBACK : 80], realised=earned)
    assert decisions[-1].state.limits["volatility"].theta == pytest.approx(at_once.limits["volatility"].theta)


def test_dated_returns_may_be_given_again(returns):
    policy = dz.Policy(optimizer(), lookback=LOOKBACK)
    first = policy.decide(returns.iloc[:50])
    earned = returns.iloc[50:60] @ first.weights
    failed = policy.decide(
        returns.iloc[:55], state=first.state, realised=earned[:5], constraints=dz.Bounds(0.9, 1)
    )
    again = policy.decide(returns.iloc[:60], state=failed.state, realised=earned)
    once = policy.decide(returns.iloc[:60], state=first.state, realised=earned)
    assert again.state.limits["volatility"] == once.state.limits["volatility"]


def test_a_policy_neither_uses_nor_changes_its_optimizer_s_radius(returns):
    grid = np.geomspace(1e-4, 0.1, 12)
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(dz.CrossValidated(grid, 2, every=9)))
    shared = dz.Optimizer(risk)
    early = shared.solve(returns.iloc[:LOOKBACK]).radius
    late = dz.Optimizer(risk).solve(returns.iloc[-LOOKBACK:]).radius

    assert dz.Policy(shared, lookback=LOOKBACK).decide(returns).solution.radius == late != early
    assert shared.solve(returns.iloc[-LOOKBACK:]).radius == early


def test_a_kept_radius_serves_an_equal_risk_and_no_other(returns):
    def radius_choice(state, norm, tickers):
        ball = dz.Kantorovich(
            dz.CrossValidated(3, 2, every=5), norm, support=dz.Box(dict.fromkeys(tickers, -1), 1)
        )
        policy = dz.Policy(dz.Optimizer(dz.ShortfallRisk(ambiguity=ball)), lookback=LOOKBACK)
        return policy.decide(returns, state=state).state

    state = radius_choice(None, 1, returns.columns)
    assert radius_choice(state, 1, returns.columns[::-1]).radii[0].uses_left == 3
    assert radius_choice(state, 2, returns.columns).radii[0].uses_left == 4


def test_a_state_from_the_future_is_refused(returns):
    state = decide_weekly(returns.iloc[:60], restart=False)[-1].state
    with pytest.raises(dz.InputError, match="has counted returns up to 2020-03-20"):
        dz.Policy(optimizer(), lookback=LOOKBACK).decide(returns.iloc[:45], state=state)


def test_a_fresh_state_round_trips():
    assert (
        dz.State.from_json("\ufeff" + dz.State().to_json())
        == dz.State()
        == pickle.loads(pickle.dumps(dz.State()))
    )


def changed(**fields):
    return json.dumps(json.loads(dz.State().to_json()) | fields)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not JSON"),
        (dz.State().to_json()[:-9], "not JSON"),
        ("[1]", "no format version"),
        (changed(format=True), "no format version"),
        (changed(format=2), "Upgrade drsr-zipline"),
        ('{"format": 1}', "has no 'limits'"),
        (changed(limits={"risk": {"theta": 0.1}}), "damaged"),
        (changed(limits=[]), "damaged"),
        (changed(uncounted=[[1, float("nan")]]), "must be finite"),
        (changed(uncounted=[[{"time": None}, 0.01]]), "no time"),
        (changed(radii=[{"radius": -1}]), "at least 0"),
        ({"format": 1}, "takes text"),
    ],
)
def test_text_that_is_no_state_is_refused(text, message):
    with pytest.raises(dz.InputError, match=message):
        dz.State.from_json(text)
