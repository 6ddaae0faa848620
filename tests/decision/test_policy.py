"""`Policy.decide`, by itself."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz

HELD = {"AAPL": 0.2, "AMD": 0.3, "BAC": 0.5}


@pytest.fixture
def returns(example_returns):
    return example_returns.iloc[-60:, :4].copy()


def decide(returns, optimizer=None, **inputs):
    return dz.Policy(optimizer or dz.Optimizer(), lookback=40).decide(returns, **inputs)


def test_a_whole_window_gives_the_optimizer_s_own_answer(returns, caplog):
    decision = decide(returns)
    expected = dz.Optimizer().solve(returns.tail(40))
    pd.testing.assert_series_equal(decision.weights, expected.weights)
    assert (decision.status, decision.note, decision.date) == ("optimal", "", returns.index[-1])
    assert decision.solution.risk == expected.risk and not caplog.text


def test_too_few_rows_keep_the_holdings(returns):
    decision = decide(returns.iloc[:39], holdings=HELD)
    assert (decision.status, decision.solution) == ("warmup", None)
    assert decision.weights.to_dict() == HELD | {"BBY": 0.0}


def test_a_halted_holding_is_frozen_and_a_halted_stranger_is_not_bought(returns):
    returns.iloc[-1, [0, 3]] = np.nan
    decision = decide(returns, dz.EqualWeight(), holdings=HELD)
    assert decision.weights.to_dict() == pytest.approx({"AAPL": 0.2, "AMD": 0.4, "BAC": 0.4, "BBY": 0})
    assert (
        "halted or restricted: 'AAPL'" in decision.note and "no price on 2022-12-28: 'BBY'" in decision.note
    )


def test_a_halted_holding_with_no_window_is_set_aside(returns):
    returns.iloc[-9:, 0] = np.nan
    decision = decide(returns, holdings=HELD)
    rest = dz.Optimizer().solve(returns.iloc[-40:, 1:]).weights
    assert decision.weights.to_dict() == pytest.approx({"AAPL": 0.2, **(0.8 * rest)})
    assert "outside the weights and the certificate: 'AAPL'" in decision.note
    assert decide(returns, holdings={"AAPL": 1.0}).status == "empty"


def test_frozen_adds_to_the_halts(returns):
    returns.iloc[-1, 0] = np.nan
    weights = decide(returns, dz.EqualWeight(), holdings=HELD, frozen=["AMD"]).weights
    assert weights.to_dict() == pytest.approx({"AAPL": 0.2, "AMD": 0.3, "BAC": 0.25, "BBY": 0.25})


def test_earlier_rows_tell_a_gap_from_a_listing(returns):
    returns.iloc[20, 0] = np.nan
    returns.iloc[:21, 1] = np.nan
    decision = decide(returns)
    assert decision.assets == ("AAPL", "BAC", "BBY") and "too new for a full window: 'AMD'" in decision.note


def test_with_no_solution_only_what_was_left_out_is_sold(returns):
    scores = {"AAPL": 1, "AMD": np.nan, "BAC": 2}
    decision = decide(returns, holdings=HELD, alpha=scores, constraints=dz.MinMeanReturn(0.02))
    assert decision.status == "infeasible" and "left out, no alpha: 'AMD', 'BBY'" in decision.note
    assert decision.weights.to_dict() == {"AAPL": 0.2, "AMD": 0.0, "BAC": 0.5, "BBY": 0.0}


def test_an_outage_of_all_prices_sells_nothing(returns):
    returns.iloc[-15:-5] = np.nan
    decision = decide(returns, holdings=HELD)
    assert decision.status == "empty" and decision.weights.to_dict() == HELD | {"BBY": 0.0}


def test_a_target_that_cannot_be_held_is_named(returns):
    returns.iloc[:50, 1] = np.nan
    decision = decide(returns, dz.Optimizer(constraints=dz.Exposure(net=(0, 1))), target=HELD)
    assert decision.weights.to_dict() == pytest.approx(
        {"AAPL": 0.2, "AMD": 0, "BAC": 0.5, "BBY": 0}, abs=1e-4
    )
    assert "the target asks for 'AMD'" in decision.note


def test_an_asset_with_no_value_in_a_needed_column_is_left_out(returns):
    columns = pd.DataFrame({"beta": [1.0, np.nan, 0.5, 0.8]}, returns.columns)
    decision = decide(returns, constraints=dz.FactorLimits(["beta"], upper=0.7), columns=columns)
    assert "left out, no 'beta': 'AMD'" in decision.note
    assert decision.weights @ columns["beta"].fillna(0) <= 0.7 + 1e-7


@pytest.mark.parametrize("value", [0.01, np.nan])
def test_the_input_is_not_changed(returns, value):
    returns.iloc[30, 0] = value
    before, holdings = returns.copy(), pd.Series(HELD)
    decide(returns, holdings=holdings, alpha=lambda window: window.__imul__(2).mean())
    pd.testing.assert_frame_equal(returns, before)
    assert holdings.to_dict() == HELD


class CountsCalls(dz.Optimizer):
    calls = 0

    def solve(self, returns, **options):
        type(self).calls += 1
        return super().solve(returns, **options)


def test_an_error_is_classified_without_another_solve(returns, monkeypatch):
    monkeypatch.setattr(CountsCalls, "calls", 0)
    narrow = dz.ShortfallRisk(ambiguity=dz.Kantorovich(1e-3, support=dz.Box(-0.02, 0.02)))
    assert decide(returns, CountsCalls(narrow)).status == "failed"
    solved_before = decide(returns).state
    with pytest.raises(dz.InputError, match="unknown ticker: 'APPL'"):
        decide(returns, CountsCalls(constraints=dz.Bounds(0, {"APPL": 0.5})), state=solved_before)
    assert CountsCalls.calls == 2


def test_an_error_through_the_user_s_code_is_the_window_s_once_that_has_worked(returns):
    def calm_assets_only(window):
        return (
            dz.Optimizer(constraints=dz.Bounds(0, {"AMD": 0.5}))
            .solve(window.loc[:, window.max() < 0.2])
            .weights
        )

    state = decide(returns, calm_assets_only).state
    returns.iloc[-1, 1] = 0.3
    assert decide(returns, calm_assets_only, state=state).status == "failed"
    with pytest.raises(dz.InputError, match="unknown ticker"):
        decide(returns, calm_assets_only)


@pytest.mark.parametrize(
    ("solve", "message"),
    [(lambda window: None, "Give it ..options"), (lambda window, **options: window.mean(), "has no weights")],
)
def test_an_optimizer_of_the_wrong_shape_is_explained(returns, solve, message):
    with pytest.raises(dz.InputError, match=message):
        decide(returns, SimpleNamespace(solve=solve))


@pytest.mark.parametrize(
    ("change", "inputs", "message"),
    [
        (lambda table: 100 * (1 + table).cumprod(), {}, "look like prices"),
        (lambda table: table[::-1], {}, "oldest first"),
        (lambda table: table.iloc[:0], {}, "no rows"),
        (lambda table: table.assign(AMD="x"), {}, "table of numbers"),
        (lambda table: table.set_axis(list("AABC"), axis=1), {}, "two columns named 'A'"),
        (None, {"holdings": {"APPL": 1.0}}, "Did you mean 'AAPL'"),
        (None, {"alpha": {"APPL": 1.0}}, "Did you mean 'AAPL'"),
        (None, {"alpha": pd.DataFrame({"AAPL": [1.0]})}, "not a table"),
        (None, {"alpha": HELD, "target": HELD}, "not both"),
        (None, {"frozen": "AAPL"}, "list of tickers"),
        (None, {"frozen": [False, True, False, False]}, "not True or False"),
        (None, {"holdings": {"AAPL": 60, "AMD": 40}}, "divide it by 100"),
        (None, {"columns": 3}, "takes a DataFrame"),
        (None, {"realised": [0.01], "target": lambda window: None}, "needs them too"),
        (None, {"state": "{}"}, "State.from_json"),
        (None, {"realised": [0.01, np.nan]}, "realised is nan on row 1"),
        (None, {"realised": 0.01}, "one series"),
    ],
)
def test_bad_input_is_explained(returns, change, inputs, message):
    with pytest.raises(dz.InputError, match=message):
        decide(change(returns) if change else returns, **inputs)
