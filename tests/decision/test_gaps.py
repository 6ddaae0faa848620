"""The policy for missing and stale closes."""

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.decision.gaps import returns_from_closes


def window_returns(closes):
    """The window of a decision on these closes, and its notes. Each asset has a history before them."""
    history = pd.concat(
        [closes.bfill().iloc[[0, 0]].set_axis(pd.bdate_range("2019-12-30", periods=2)), closes]
    )
    policy = dz.Policy(dz.EqualWeight(), lookback=len(closes) - 1)
    decision = policy.decide(returns_from_closes(history))
    return decision.window, decision.asset_notes


def random_closes(seed=0):
    rng = np.random.default_rng(seed)
    returns = rng.normal(0, 0.01, (201, 1)) + rng.normal(0, 0.01, (201, 4))
    return pd.DataFrame(
        50 * np.cumprod(1 + returns, axis=0), pd.bdate_range("2020-01-01", periods=201), list("ABCD")
    )


def test_whole_closes_and_short_repeats_are_taken_as_they_are():
    closes = random_closes()
    closes.iloc[11:15, 0] = closes.iloc[10, 0]
    returns, notes = window_returns(closes)
    pd.testing.assert_frame_equal(returns, closes.pct_change().iloc[1:])
    assert notes == ()


@pytest.mark.parametrize("stale", [False, True])
def test_a_halt_through_a_crash_gets_the_worst_return_and_keeps_its_jump(stale):
    closes = random_closes()
    closes.iloc[102:] *= 0.8
    closes.iloc[100:105, 0] = closes.iloc[99, 0] if stale else np.nan
    returns, notes = window_returns(closes)
    jump = closes.A.iloc[105] / closes.A.iloc[99] - 1
    assert returns.A[closes.index[[102, 105]]].tolist() == pytest.approx([jump, jump]) and jump < -0.1
    assert (returns.A != 0).all() and notes == ("missing or stale returns filled by rank: 'A'",)
    pd.testing.assert_series_equal(returns.B, closes.B.pct_change().iloc[1:], check_freq=False)


def test_filled_days_are_as_volatile_as_the_true_ones_and_no_better_a_hedge():
    filled, true, others = [], [], []
    for seed in range(60):
        closes, start = random_closes(seed), 3 * seed  # the first gap is at the window's start
        whole, days = closes.pct_change(), closes.index[start + 1 : start + 9]
        closes.iloc[start : start + 9, 0] = np.nan
        filled += window_returns(closes)[0].A[days].tolist()
        true += whole.A[days].tolist()
        others += whole.B[days].tolist()
    assert 0.9 < np.std(filled) / np.std(true) < 1.25
    assert np.corrcoef(filled, others)[0, 1] > np.corrcoef(true, others)[0, 1]


def test_an_asset_that_lacks_too_much_is_left_out():
    closes = random_closes().assign(C=7.0)
    closes.iloc[50:61, 0] = closes.iloc[50:60, 1] = np.nan
    returns, notes = window_returns(closes)
    assert list(returns) == ["B", "D"] and notes[0].endswith("missing or stale: 'A', 'C'")
    nothing, notes = window_returns(closes[["A", "C"]])
    assert nothing.empty and len(notes) == 1


def test_a_day_with_no_close_at_all_is_dropped_for_an_older_one():
    closes = random_closes()
    closes.iloc[-7] = np.nan
    policy = dz.Policy(dz.EqualWeight(), lookback=100)
    decision = policy.decide(returns_from_closes(closes))
    pd.testing.assert_frame_equal(decision.window, closes.dropna().pct_change().tail(100))
    assert decision.note == "days dropped, with no return at all: '2020-09-29'"


def test_with_no_older_day_the_window_is_shorter():
    closes = random_closes()
    closes.iloc[7] = np.nan
    decision = dz.Policy(dz.EqualWeight(), lookback=200).decide(returns_from_closes(closes))
    pd.testing.assert_frame_equal(decision.window, closes.dropna().pct_change().iloc[1:])
    assert decision.note == "days dropped, with no return at all: '2020-01-10'"
