"""What a backtest could not do is said: in the note, once in the log, under the table and in the report."""

import numpy as np
import pytest
from zipline.api import date_rules
from zipline.finance import slippage

import drsr_zipline as dz

MONTHLY = date_rules.month_start()


def long(closes, volume):
    table = closes.stack().rename("close").rename_axis(["date", "ticker"]).reset_index()
    return table.assign(volume=volume)


@pytest.fixture
def told(caplog, capsys):
    def check(perf, text):
        assert text in perf.drsr_note.dropna().iloc[-1]
        assert caplog.text.count(text) == 1
        assert text in capsys.readouterr().out
        assert any(text in note for note in dz.Report(perf).notes)

    return check


@pytest.mark.parametrize("price", [90_000, 20_000])
def test_dear_shares(walks, run_rule, told, price):
    closes = walks(days=70).assign(AAA=lambda table: table.AAA * price / 100)
    perf = run_rule(closes, dz.Rebalancer(dz.EqualWeight(), lookback=10), MONTHLY, capital=1e5)
    told(perf, "too dear for their weights: 'AAA'")


def test_weights_under_min_trade(walks, run_rule, told):
    told(
        run_rule(walks(days=70), dz.Rebalancer(dz.EqualWeight(), lookback=10, min_trade=0.4), MONTHLY),
        "not bought",
    )


def test_thin_volume(walks, run_rule, told):
    table = long(walks(days=70), np.tile([100, 1e7, 1e7], 70))
    rule = dz.Rebalancer(dz.EqualWeight(), lookback=10)
    told(run_rule(table, rule, MONTHLY, fills=slippage.FixedBasisPointsSlippage()), "left unfilled: 'AAA'")


def test_orders_still_open_when_the_run_ends(walks, run_rule, caplog):
    table, rule = long(walks(days=30), 100), dz.Rebalancer(dz.EqualWeight(), lookback=10)
    run_rule(table, rule, MONTHLY, fills=slippage.FixedBasisPointsSlippage())
    assert rule.counts["optimal"] == 1 and "2021-02-16: earlier orders left unfilled" in caplog.text


def test_a_floor_on_an_asset_that_is_left_out(walks, run_rule, told):
    closes = walks(days=70)
    closes.iloc[:65, 0] = np.nan
    rule = dz.Rebalancer(dz.Optimizer(constraints=[dz.Bounds({"AAA": 0.2})]), lookback=10)
    told(run_rule(closes, rule, MONTHLY), "ask for a position in 'AAA'")


def test_a_portfolio_of_nothing(walks, run_rule, told):
    rule = dz.Rebalancer(dz.recommended([dz.Exposure(net=(0, 1))]), lookback=10)
    told(run_rule(walks(days=70), rule, MONTHLY), "holds nothing")


@pytest.mark.parametrize("cents", [np.arange(70) // 9, np.zeros(70)], ids=["ticking", "still"])
def test_a_bill_fund_that_trades_is_held(walks, run_rule, caplog, cents):
    table = long(walks(days=70).assign(BILLS=91.45 + cents / 100), 1e7 + np.arange(280))
    rule = dz.Rebalancer(dz.Optimizer(constraints=[dz.Bounds({"BILLS": 0.3}, 0.5)]), lookback=30)
    assert run_rule(table, rule, MONTHLY).drsr_weights.dropna().iloc[-1]["BILLS"] >= 0.3


def test_walk_forward_sells_what_it_left_out_although_it_holds_the_rest(example_returns):
    returns = example_returns.loc["2019", ["JNJ", "KO", "PG"]].copy()
    returns.iloc[100:, 1] = np.nan
    optimizer = dz.Optimizer(constraints=[dz.Bounds(0.2), dz.MaxTurnover(0.05)])
    run = dz.walk_forward(returns, optimizer, lookback=60, every=21, on_missing="exclude")
    assert run.weights["KO"].iloc[1] > 0.15 and not run.weights["KO"].iloc[2:].any()
    assert run.rebalances["status"].iloc[2] == "infeasible"


def test_what_a_baseline_could_not_buy(walks, run_rule, capsys):
    closes = walks(days=70).assign(CCC=lambda table: 900 * table.CCC)
    rule = dz.Rebalancer(dz.Optimizer(constraints=[dz.Bounds(upper={"CCC": 0})]), lookback=10)
    notes = dz.Report(run_rule(closes, rule, MONTHLY, capital=1e5)).notes
    assert "Equal weights: Warned 3 times, first: shares too dear" in capsys.readouterr().out
    assert any("Equal weights: Warned" in note for note in notes)
