"""What a holder earns in the real engine is what the source says."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from zipline.data import bundles

import drsr_zipline as dz
from drsr_zipline.data.bundles.registration import register_all
from drsr_zipline.data.bundles.writing import session_alignment
from drsr_zipline.data.bundles.writing.lot_sizes import lot_exponents
from drsr_zipline.data.bundles.writing.repairs import Repairs
from drsr_zipline.data.bundles.writing.writer import write_bundle

DAYS = pd.bdate_range("2021-03-01", periods=20)


def actions(column, rows):
    return pd.DataFrame({"ticker": "A", "date": pd.to_datetime(list(rows)), column: list(rows.values())})


def write(bars, **options):
    repairs = Repairs()
    write_bundle("mine", bars, repairs=repairs, **options)
    register_all()
    return "\n".join(repairs.describe())


@pytest.mark.parametrize("level", [200, 1e-5, 3e7])
def test_buy_and_hold_earns_the_splits_and_dividends(bars, hold, level):
    # Among them: a dividend on a split's day, a Saturday's split, and both during and just after a halt.
    splits = {"2021-03-04": 7, "2021-03-13": 1.5, "2021-03-18": 2}
    dividends = {"2021-03-04": 0.002 * level, "2021-03-09": 0.003 * level, "2021-03-19": 0.001 * level}
    worth = level * np.cumprod(1 + np.random.default_rng(1).normal(0, 0.01, 20))

    def shares(day):
        return np.prod([ratio for date, ratio in splits.items() if pd.Timestamp(date) <= day])

    frame = bars(worth / DAYS.map(shares).to_numpy(), DAYS).drop(pd.Timestamp("2021-03-18"))
    report = write({"A": frame}, splits=actions("ratio", splits), dividends=actions("amount", dividends))
    perf = hold(capital=1e13)

    cash = sum(amount * shares(pd.Timestamp(date)) for date, amount in dividends.items())
    first, last = perf.iloc[1], perf.iloc[-1]
    assert (last.ending_cash - first.ending_cash) / first.ending_value == pytest.approx(
        cash / worth[1], rel=2e-4
    )
    assert last.ending_value / first.ending_value == pytest.approx(worth[-1] / worth[1], rel=2e-4)
    assert "Splits on a day with no price" in report
    assert ("Stored in lots" in report) == (level != 200)
    if level == 200:  # history is adjusted for all of them
        drops = [0.4 * 7 / worth[2], 0.6 * 7 / worth[5], 0.2 * 21 / worth[12]]
        total = worth[-1] / worth[0] / np.prod(1 - np.array(drops))
        assert last.seen / perf.seen.iloc[0] == pytest.approx(total, rel=4e-4)


def test_a_split_loses_no_share_to_rounding(bars, hold):
    write({"A": bars(np.r_[[93.0] * 5, [1.0] * 15], DAYS)}, splits=actions("ratio", {"2021-03-08": 93}))
    assert 1 / (1 / 93) < 93
    assert hold(capital=93).positions.iloc[-1][0]["amount"] == 93


def test_a_range_too_wide_for_one_lot_keeps_its_returns(bars, hold):
    closes = np.geomspace(1.234e-6, 9e6, 20)
    assert " then " in write({"A": bars(closes, DAYS)})
    np.testing.assert_allclose(
        hold(capital=1e4).ending_value.pct_change()[2:], closes[1] / closes[0] - 1, rtol=1e-3
    )


@pytest.mark.parametrize("seed", range(20))
def test_any_prices_are_stored_within_a_basis_point(seed):
    rng = np.random.default_rng(seed)
    prices = 10 ** (rng.uniform(-9, 9) + rng.normal(0, 0.2, (300, 1)).cumsum(axis=0)) * [1, 1.1, 0.9, 1]
    scaled = prices * 10 ** lot_exponents(prices)[:, None]
    np.testing.assert_allclose((scaled * 1000).round().astype("uint32") / 1000, scaled, rtol=1.0001e-4)


def test_prices_that_fit_are_left_alone():
    assert not lot_exponents(np.array([[0.002], [0.37], [12.3456789], [650_000]])).any()


def test_odd_volumes_are_stored_usably_and_reported(bars):
    report = write(
        {
            "A": bars(10.0, DAYS[:4], [5e10, 7, np.nan, 0]),
            "B": bars(10.0, DAYS[:4], 0),
            "C": bars(0.00007, DAYS[:4], 3e12),
        }
    )
    with bundles.load("mine") as data:
        (volume,) = data.equity_daily_bar_reader.load_raw_arrays(["volume"], DAYS[0], DAYS[3], [0, 1, 2])
    np.testing.assert_array_equal(volume.T, [[2**32 - 2, 7, 7, 0], [2**32 - 2] * 4, [3e7] * 4])
    for text in ["Volumes cut", "Missing volumes", "zero volume", "always zero", "C x100000"]:
        assert text in report


@pytest.mark.parametrize(("rows", "held"), [(10, False), (18, True), (20, True)])
def test_only_an_early_end_is_a_delisting(bars, hold, rows, held):
    report = write({"A": bars(10.0 + np.arange(rows), DAYS[:rows]), "B": bars(5.0, DAYS)})
    last = hold(capital=1000).iloc[-1]
    assert bool(last.positions) == held == ("so delisted" not in report)
    assert last.portfolio_value == pytest.approx(1000 + 100 * (rows - 2))


def test_tickers_stay_text(bars):
    tickers = ["0700", "700", "NA", "NAN", "TRUE", "1E5", "BRK.B", "^GSPC", "O'X; Y", "vod.l"]
    assert "capitals, as zipline does: VOD.L." in write(dict.fromkeys(tickers, bars(10.0, DAYS)))
    with bundles.load("mine") as data:
        found = [data.asset_finder.lookup_symbol(ticker, None) for ticker in tickers]
    assert [(asset.sid, asset.symbol) for asset in found] == list(enumerate(map(str.upper, tickers)))


@pytest.mark.parametrize("pair", [("BRK.B", "BRK-B"), ("abc", "ABC")])
def test_tickers_that_zipline_confuses_are_refused(bars, pair):
    with pytest.raises(dz.InputError, match="cannot tell"):
        write(dict.fromkeys(pair, bars(10.0, DAYS)))


def test_a_dividend_in_the_wrong_unit_is_refused(bars):
    with pytest.raises(dz.InputError, match="as large as its price"):
        write({"A": bars(10.0, DAYS)}, dividends=actions("amount", {"2021-03-09": 25}))


def test_the_size_limit_counts_the_halts_between_rows(bars, monkeypatch, root):
    monkeypatch.setattr(session_alignment, "MOST_BARS", 19)
    with pytest.raises(dz.InputError, match="would hold 20 daily bars"):
        write({"A": bars(10.0, DAYS[[0, -1]])})
    assert not root.exists()


@pytest.mark.parametrize("side", [1, -1], ids=["long", "short"])
@pytest.mark.parametrize("seed", range(3))
def test_profit_is_shares_times_the_move_through_a_collapse_and_back(bars, backtest, seed, side):
    rng = np.random.default_rng(seed)
    closes = np.r_[
        267.0, 267.0, 10 ** np.sort(rng.uniform(-7, 2, 9))[::-1], 10 ** np.sort(rng.uniform(-7, 3, 9))
    ]
    assert " then " in write({"A": bars(closes, DAYS)})

    def buy(context, data):
        if context.datetime.day == 1:
            context.order(context.symbol("A"), side * 749)

    profit = backtest(handle_data=buy, capital=1e6).portfolio_value - 1e6
    np.testing.assert_allclose(profit + side * 749 * 267, side * 749 * closes, rtol=1.1e-4, atol=1e-8)


def test_the_last_part_of_a_lot_goes_with_the_last_order(bars, backtest):
    write({"A": bars(np.r_[[267.0] * 3, [0.9876] * 17], DAYS)})

    def trade(context, data):
        if context.datetime.day in (1, 8):
            context.order_target(context.symbol("A"), 749 * (context.datetime.day == 1))

    last = backtest(handle_data=trade, capital=1e6).iloc[-1]
    assert not last.positions and last.ending_cash == pytest.approx(1e6 + 749 * (0.9876 - 267))


def test_a_reverse_split_after_a_collapse_refunds_nothing(bars, hold):
    closes = np.r_[267, 267, 0.05, [5.0] * 17]
    write({"A": bars(closes, DAYS)}, splits=actions("ratio", {"2021-03-04": 0.01}))
    last = hold(capital=749 * 267).iloc[-1]
    assert last.positions[0]["amount"] == 7 and last.portfolio_value == pytest.approx(749 * 0.05)


def test_history_keeps_its_digits_across_a_large_split(bars, hold):
    closes = np.r_[np.linspace(0.101, 0.191, 10), [0.002] * 10]
    write({"A": bars(closes, DAYS)}, splits=actions("ratio", {"2021-03-15": 100}))
    np.testing.assert_allclose(hold().seen[:10], closes[:10] / 100, rtol=1e-12)


def test_a_first_release_bundle_whose_lots_grow_says_what_to_do(root, hold, caplog):
    """Never rebuild the archive. A closes at 267, 267, 20, 0.9876 and 0.0123."""
    shutil.unpack_archive(Path(__file__).with_name("format-1-lots.zip"), root)
    assert hold(capital=749 * 267).portfolio_value.iloc[-1] == pytest.approx(749 * 20)  # sold whole
    assert "The profit on A can be wrong" in caplog.text and "drsr ingest" in caplog.text


def test_less_than_a_lot_can_be_sold(bars, backtest):
    write({"A": bars(np.r_[[267.0] * 3, [0.0012345] * 10, [300.0] * 7], DAYS)})

    def trade(context, data):
        if context.datetime.day in (1, 8):
            context.order_target(context.symbol("A"), 749 * (context.datetime.day == 1))

    last = backtest(handle_data=trade, capital=1e6).iloc[-1]
    assert not last.positions and last.ending_cash == pytest.approx(1e6 + 749 * (0.0012345 - 267))
