"""The rolling backtest: its accounts, its policies, and zipline's agreement with it."""

import gc
import weakref
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import drsr_zipline as dz

BY_HAND = np.array([[0.01, -0.01], [-0.01, 0.01], [0.1, -0.1], [0.2, 0.0], [0.0, -0.1]])


class Fixed:
    """Always chooses the same weights, and notes the holdings that it is shown."""

    def __init__(self, *weights):
        self.weights, self.seen = weights, []

    def solve(self, returns, *, holdings, **_):
        self.seen.append(holdings.to_numpy())
        weights = pd.Series(self.weights, returns.columns)
        return SimpleNamespace(weights=weights, risk=0.0, gap=0.0, radius=0.0, path="fixed", relaxed="")


def robust(*constraints):
    return dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(1e-3)), constraints)


@pytest.fixture
def returns(example_returns):
    return example_returns.iloc[:100, :5].copy()


def test_weights_drift_between_decisions():
    halves = Fixed(0.5, 0.5)
    run = dz.walk_forward(BY_HAND, halves, lookback=2, every=2)
    # (0.5, 0.5) grows to (0.55, 0.45) and (0.66, 0.45), is reset to 0.555 each, and ends at 1.0545.
    assert run.returns.to_dict() == pytest.approx({2: 0.0, 3: 0.11, 4: -0.05})
    assert run.turnover.to_dict() == pytest.approx({1: 1.0, 3: 0.21 / 1.11})
    assert_allclose(halves.seen, [[0, 0], [0.66 / 1.11, 0.45 / 1.11]])


def test_a_lag_fixes_share_counts_at_the_decision():
    run = dz.walk_forward(BY_HAND, Fixed(0.8, 0.2), lookback=2, every=2, lag=1)
    # The shares cost (0.88, 0.18) at the fill, which borrows 0.06. They grow to (1.056, 0.18).
    assert run.returns.to_dict() == pytest.approx({3: 0.176, 4: -0.018 / 1.176})
    second = (1.056 - 0.8 * 1.176) + 0.9 * (0.2 * 1.176 - 0.18)
    assert_allclose(run.turnover, [1.06, second / 1.158])


def test_waiting_orders_count_as_held():
    halves = Fixed(0.5, 0.5)
    run = dz.walk_forward(BY_HAND, halves, lookback=2, lag=2)
    assert_allclose(halves.seen[1], [0.55, 0.45])
    assert run.returns.to_dict() == pytest.approx({4: -0.045})
    assert run.turnover.isna().tolist() == [False, False, True, True]


def test_costs_are_paid_on_every_trade():
    run = dz.walk_forward(BY_HAND, Fixed(0.5, 0.5), lookback=2, every=2, cost=0.01)
    # The first purchase costs 0.01. Going from (0.66, 0.45) to 0.55 each costs 0.0021.
    assert_allclose((1 + run.returns).cumprod(), [0.99, 1.0979, 1.0429])


def test_ruin_ends_the_trading(caplog):
    run = dz.walk_forward(BY_HAND, Fixed(-6.0, 7.0), lookback=2)
    assert_allclose(run.returns, [-1.3, 0, 0])
    assert run.counts == {"optimal": 1, "empty": 3}
    assert "all wealth is lost" in caplog.text


def test_each_decision_is_the_solve_of_its_window(returns):
    run = dz.walk_forward(returns, robust(), lookback=60, every=13)
    assert run.rebalances.index.equals(returns.index[59::13])
    for date, entry in run.rebalances.iterrows():
        alone = robust().solve(returns.loc[:date].iloc[-60:])
        assert entry.risk == pytest.approx(alone.risk, abs=1e-7)
        assert (entry.radius, entry.status) == (1e-3, "optimal")
    by_date = dz.walk_forward(returns, robust(), lookback=60, every=run.weights.index.strftime("%Y-%m-%d"))
    pd.testing.assert_series_equal(by_date.returns, run.returns)
    assert_allclose(dz.walk_forward(returns.to_numpy(), robust(), lookback=60, every=13).returns, run.returns)


@pytest.mark.parametrize("lag", [0, 1, 3])
def test_later_returns_change_nothing_earlier(returns, lag):
    changed, day = returns.copy(), returns.index[79]
    changed.iloc[80:] *= -2
    first, second = (
        dz.walk_forward(table, robust(dz.MaxTurnover(0.1)), lookback=60, every=2, lag=lag, cost=1e-3)
        for table in (returns, changed)
    )
    assert first.weights.loc[:day].equals(second.weights.loc[:day])
    assert first.returns.loc[:day].equals(second.returns.loc[:day])
    assert not np.allclose(first.weights, second.weights)


def test_the_callers_optimizer_neither_gives_nor_takes_state(returns):
    used, control = robust(), robust()
    for optimizer in (used, control):
        optimizer.solve(returns.iloc[20:80])
    run = dz.walk_forward(returns, used, lookback=60)
    assert run.weights.equals(dz.walk_forward(returns, robust(), lookback=60).weights)
    assert used.solve(returns.iloc[21:81]).weights.equals(control.solve(returns.iloc[21:81]).weights)


def test_no_solution_is_kept(returns):
    made, alive = [], []

    class Watched(dz.EqualWeight):
        def solve(self, *args, **options):
            gc.collect(0)
            alive.append(sum(reference() is not None for reference in made))
            made.append(weakref.ref(solution := super().solve(*args, **options)))
            return solution

    run = dz.walk_forward(returns, Watched(), lookback=60, every=5)
    assert alive == [0] * len(run.weights)


def test_policies_for_a_target_out_of_reach(returns, caplog):
    target = returns.rolling(60).mean().max(axis=1).iloc[59::8].median()
    optimizer, options = robust(dz.MinMeanReturn(target)), {"lookback": 60, "every": 8}
    held = dz.walk_forward(returns, optimizer, **options)
    assert held.counts == {"optimal": 3, "infeasible": 3}
    assert caplog.text.count("infeasible (MinMeanReturn") == 3
    assert (held.turnover[held.rebalances.status == "infeasible"] == 0).all()
    assert dz.walk_forward(returns, optimizer, on_infeasible="relax", **options).counts["relaxed"] == 3
    with pytest.raises(dz.InfeasibleError, match=r"On 2005-\d\d-\d\d: MinMeanReturn"):
        dz.walk_forward(returns, optimizer, on_infeasible="raise", **options)


def test_a_refused_window_is_held_but_a_wrong_configuration_raises(returns):
    returns.iloc[90, 0] = 0.4
    boxed = dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(1e-3, support=dz.Box(-0.3, 0.3))))
    run = dz.walk_forward(returns, boxed, lookback=60, every=35)
    assert run.rebalances.status.tolist() == ["optimal", "failed"]
    with pytest.raises(dz.InputError, match="outside the support"):
        dz.walk_forward(returns, boxed, lookback=60, every=35, on_failure="raise")
    with pytest.raises(dz.InputError, match="unknown ticker"):
        dz.walk_forward(returns, robust(dz.Bounds(upper={"APPL": 0.1})), lookback=60)


def test_missing_returns_are_refused_or_excluded_aloud(returns, caplog):
    returns.iloc[:10, 0] = returns.iloc[85:, 1] = np.nan
    with pytest.raises(dz.InputError, match="NaN, first for 'AAPL' on 2005-01-04"):
        dz.walk_forward(returns, dz.EqualWeight(), lookback=60)
    run = dz.walk_forward(returns, dz.EqualWeight(), lookback=60, every=15, on_missing="exclude")
    assert_allclose(run.weights.iloc[:, :2], [[0, 0.25], [0.2, 0.2], [0.25, 0]])
    assert run.rebalances.note.iloc[0] == "left out for missing returns: 'AAPL'"
    assert "5 missing returns of held assets counted as 0" in caplog.text
    assert run.returns.notna().all()


def test_dates_before_a_full_window_are_warmup(returns):
    run = dz.walk_forward(returns, dz.EqualWeight(), lookback=60, every=returns.index[::35])
    assert run.rebalances.status.tolist() == ["warmup", "warmup", "optimal"]
    assert run.returns.index[0] == returns.index[71]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: r, {"lookback": 100}, "No row is left"),
        (lambda r: r, {"every": []}, "No row is left"),
        (lambda r: r, {"every": "monthly"}, "list of dates"),
        (lambda r: r, {"every": ["2005-04-02"]}, "not among the rows"),
        (lambda r: r, {"lag": -1}, "lag must be"),
        (lambda r: r, {"cost": 10}, "cost must lie"),
        (lambda r: r, {"on_failure": "relax"}, "on_failure"),
        (lambda r: r[::-1], {}, "oldest first"),
        (lambda r: 50 * (1 + r).cumprod(), {}, "look like prices"),
        (lambda r: r.assign(name="text"), {}, "table of numbers"),
    ],
)
def test_bad_input(returns, change, options, message):
    with pytest.raises(dz.InputError, match=message):
        dz.walk_forward(change(returns), dz.EqualWeight(), **{"lookback": 60, **options})


def test_zipline_with_no_costs_agrees_up_to_share_rounding(zipline_root):
    from zipline import run_algorithm
    from zipline.finance import commission, slippage

    tickers = ["AAPL", "JNJ", "KO", "XOM"]
    returns = dz.example_prices()[tickers].round(3).pct_change().loc["2019-10":"2020-04"]
    optimizer = robust(dz.MaxTurnover(0.2))

    def initialize(context):
        context.set_commission(commission.NoCommission())
        context.set_slippage(slippage.NoSlippage())
        rule = dz.Rebalancer(optimizer, tickers, lookback=60, cash_reserve=0, min_trade=0)
        rule.schedule()

    perf = run_algorithm(returns.index[59], returns.index[-1], initialize, 1e9, bundle="drsr-example")
    run = dz.walk_forward(returns, optimizer, lookback=60, lag=1)
    assert_allclose(perf.returns.iloc[2:], run.returns, atol=2e-7)
    unlagged = dz.walk_forward(returns, optimizer, lookback=60)
    assert np.abs(unlagged.returns - run.returns).max() > 1e-4
