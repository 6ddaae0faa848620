"""`orders` and `drsr orders`."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import drsr_zipline as dz
from drsr_zipline.cli import main


def test_a_small_account_by_hand():
    table = dz.orders(
        {"A": 0.5, "B": 0.5}, {"A": 30, "B": 110, "C": 10}, holdings={"C": 40, "A": 5}, cash=450
    )
    assert table["order"].to_dict() == {"A": 12, "B": 4, "C": -40}
    assert table.loc["A", ["before", "wanted", "after", "cash_left"]].tolist() == pytest.approx(
        [0.15, 0.5, 0.51, 50]
    )


@pytest.mark.parametrize("short", [False, True])
@pytest.mark.parametrize("lot", [1, 100])
def test_orders_are_affordable_and_no_further_than_rounding_down(short, lot):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        price, held = pd.Series(rng.uniform(2, 900, 6)), pd.Series(lot * rng.integers(0, 20, 6))
        weights = pd.Series(
            rng.dirichlet(np.ones(6)) * rng.choice([1, 0.9]) + short * 0.3 * np.resize([1, -1], 6)
        )
        cash = rng.uniform(1e3, 1e5)
        value, table = cash + held @ price, dz.orders(weights, price, holdings=held, cash=cash, lot_size=lot)
        assert cash - table["order"] @ price >= -1e-6 and not (table["order"] % lot).any()
        down = np.trunc(weights * value / price / lot) * lot * price / value
        if down.sum() <= 1:
            assert ((table["after"] - weights).abs() <= (down - weights).abs() + 1e-12).all()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"holdings": {"Z": 1}}, "no price for 'Z'"),
        ({"cash": 0}, "worth 0"),
        ({"lot_size": 0.5}, "whole number"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(dz.InputError, match=words):
        dz.orders({"A": 1}, {"A": 10}, **{"cash": 100} | options)


def test_the_command_values_at_raw_closes_and_counts_turnover(tmp_path):
    closes = dz.example_prices().iloc[-120:, :3].set_axis(["=A", "B", "C"], axis=1)
    rows = (
        closes.stack()
        .rename_axis(["date", "ticker"])
        .to_frame("adj close")
        .assign(close=lambda rows: 2 * rows["adj close"])
    )
    rows.to_csv(tmp_path / "p.csv")
    (tmp_path / "h.csv").write_text("ticker,shares\n=A,1000\n")
    arguments = ["orders", str(tmp_path / "p.csv"), "--holdings", str(tmp_path / "h.csv"), "--cash", "0"]
    done = CliRunner().invoke(main, [*arguments, "--max-turnover", "0.2", "--format", "csv"])
    table = pd.read_csv(io.StringIO(done.stdout), index_col=0)
    assert table.loc["'=A", ["price", "order"]].tolist() == pytest.approx([2 * closes["=A"].iloc[-1], -100])
    assert "days old" in done.stderr and "Cash left" in CliRunner().invoke(main, arguments).stdout
    (tmp_path / "h.csv").write_text("ticker,shares\nGONE,5\n")
    assert "no price for 'GONE'" in CliRunner().invoke(main, arguments).stderr


@pytest.mark.parametrize(
    ("flags", "optimizer"),
    [
        (["--loss", "expectile:0.8"], dz.recommended(loss=dz.Expectile(0.8))),
        (["--volatility", "0.05"], dz.target_risk(0.05)),
    ],
)
def test_weights_reach_the_presets(tmp_path, flags, optimizer):
    (closes := dz.example_prices().iloc[-120:, :5]).to_csv(tmp_path / "p.csv")
    done = CliRunner().invoke(main, ["weights", str(tmp_path / "p.csv"), *flags, "--format", "csv"])
    found = pd.read_csv(io.StringIO(done.stdout), index_col=0)["weight"][closes.columns]
    np.testing.assert_allclose(found, optimizer.solve(closes.pct_change()[1:]).weights, atol=1e-5)


@pytest.mark.parametrize(
    ("weights", "cash", "words"),
    [({"A": 50, "B": -50}, 1e4, "in percent"), ({"A": 1}, 1e30, "too many to count")],
)
def test_what_cannot_be_meant_is_refused(weights, cash, words):
    with pytest.raises(dz.InputError, match=words):
        dz.orders(weights, {"A": 10, "B": 20}, cash=cash)


def test_a_weight_that_whole_shares_cannot_buy_is_named(caplog):
    dz.orders({"DEAR": 0.6, "CHEAP": 0.4}, {"DEAR": 61_000, "CHEAP": 30}, cash=10_000)
    assert "'DEAR' (0.0% for 60.0%)" in caplog.text and "CHEAP" not in caplog.text


def test_weights_a_little_over_one_give_up_the_same_sum_each_in_an_account_of_any_size():
    prices = pd.Series({"A": 1500, "B": 320, "C": 0.01})
    table = dz.orders(dict.fromkeys("ABC", 0.334), prices, cash=3e12)  # 2e11 shares too many of C
    np.testing.assert_allclose(table["order"] * prices, 1e12, atol=1500)
    assert 0 <= table["cash_left"].iloc[0] < 1500


def run_orders(folder, closes, holdings, *flags):
    closes.to_csv(folder / "p.csv")
    (folder / "h.csv").write_text(holdings)
    arguments = [
        str(folder / "p.csv"),
        "--holdings",
        str(folder / "h.csv"),
        "--model",
        "saa",
        "--format",
        "csv",
    ]
    done = CliRunner().invoke(main, ["orders", *arguments, *flags])
    assert done.exit_code == 0, done.output
    return pd.read_csv(io.StringIO(done.stdout), index_col=0), done.stderr


CLOSES = dz.example_prices().iloc[-101:][["AAPL", "JNJ", "KO", "XOM"]]


@pytest.mark.parametrize("blanks", [1, 30], ids=["in the window", "left out of it"])
def test_a_holding_with_no_close_today_is_kept_and_its_money_is_not_spent(tmp_path, blanks):
    closes = CLOSES.assign(AAPL=CLOSES["AAPL"][:-blanks])
    table, told = run_orders(tmp_path, closes, "Symbol,Quantity\nAAPL,3000.5\nXOM,1500\n")
    assert table.loc["AAPL", "order"] == 0 and "AAPL has no close after" in told
    assert table.drop("AAPL")["after"].sum() == pytest.approx(table.loc["XOM", "before"], abs=1e-3)
    assert table["cash_left"].iloc[0] >= 0


def test_one_blank_close_in_a_short_window_sells_nothing(tmp_path):
    closes = CLOSES.assign(JNJ=CLOSES["JNJ"].drop(CLOSES.index[-4]))
    table, _ = run_orders(
        tmp_path, closes, "Symbol,Quantity\nJNJ,100\n", "--lookback", "15", "--max-turnover", "0"
    )
    assert not table["order"].any()


def test_the_command_chooses_an_account_ignores_a_line_and_says_what_is_held(tmp_path):
    holdings = (
        "Account Number,Symbol,Quantity,Last Price,Current Value\n"
        "X1,KO,10,$600.00,$6000.00\nX1, -KO230120C70,-1,$1.00,-$100.00\nX1,SPAXX**,,,$812.40\nX2,XOM,5,,\n"
    )
    table, told = run_orders(tmp_path, CLOSES, holdings, "--account", "x1", "--ignore", "KO230120C70")
    assert table["held"][table["held"] != 0].to_dict() == {"KO": 10}
    for words in ("account X1: KO 10.", "-1 of -KO230120C70", "SPAXX 812.40", "KO is at 600 in the holdings"):
        assert words in told


@pytest.mark.parametrize("weights", [[0.49, 0.5], [0.5 - 1e-8, 0.5 + 1e-8]])
def test_a_position_that_is_nearest_as_it_is_is_not_traded(weights):
    held = pd.Series(100, ["A", "B"])
    table = dz.orders(pd.Series(weights, held.index), {"A": 99.9, "B": 99.9}, holdings=held, lot_size=100)
    assert not table["order"].any()
