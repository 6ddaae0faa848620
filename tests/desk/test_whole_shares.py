"""`orders` and `drsr orders`."""

import io

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import drsr_zipline as dz
from drsr_zipline.cli import main
from drsr_zipline.data.holdings import read_holdings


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


@pytest.mark.parametrize(
    "text",
    [
        "NA,1200\n0005,-30\n",
        "Symbol,Quantity,Type\nNA,1200,Long\n0005,30,Short\n\nTrade Date,Symbol,Shares\n1/2/24,NA,5\n",
        '"Positions for account 12"\n\nSymbol,Description,Qty (Quantity),Price\n'
        'NA,Bank,"1,000",$3\nna,Bank,200,$3\n'
        "0005,Other,(30),$4\nCash & Cash Investments,--,--,--\nAccount Total,--,--,--\n\nPrices are "
        "delayed.\n",
        "\ufeffTicker;Side;Shares\r\nNA;Long;1.200,0\r\n0005;Short;30\r\n",
    ],
)
def test_holdings_as_they_are_saved(tmp_path, text):
    (tmp_path / "h.csv").write_text(text)
    assert read_holdings(tmp_path / "h.csv", ["NA"])[0].to_dict() == {"NA": 1200, "0005": -30}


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
    ("text", "words"),
    [
        ("Symbol,Quantity,Side\nKO,10,Covered\n", "side 'Covered'"),
        ("Action,Symbol,Quantity\nBuy,KO,50\nSell,KO,20\n", "may not be lots"),
        ("Symbol,Quantity\nKO,1,200\n", "Quote a number"),
        ("Symbol,Quantity\nKO,\n", "lacks a ticker or a number"),
    ],
)
def test_doubtful_holdings_are_refused(tmp_path, text, words):
    (tmp_path / "h.csv").write_text(text)
    with pytest.raises(dz.InputError, match=words):
        read_holdings(tmp_path / "h.csv", ["KO"])
