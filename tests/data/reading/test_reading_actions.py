"""Splits and dividends count exactly once, whatever the source's close includes."""

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.data.reading import read_prices


def history(seed, ratio=2.0):
    """Prices from known total returns, with a split and three dividends, one on the split's day."""
    growth = 1 + np.random.default_rng(seed).normal(0, 0.01, 60)
    split, dividend = np.ones(60), np.zeros(60)
    split[30], dividend[[10, 30, 50]] = ratio, 0.4
    close = [100.0]
    for day in range(1, 60):
        close.append(close[-1] * growth[day] / split[day] - dividend[day])
    frame = pd.DataFrame(
        {"close": close, "split": split, "dividend": dividend}, pd.bdate_range("2024-01-02", periods=60)
    )
    return frame, close[-1] * growth.cumprod() / growth.prod()


def split_adjusted(frame):
    later = frame.split.prod() / frame.split.cumprod()
    return frame.assign(close=frame.close / later, dividend=frame.dividend / later)


def check(frame, total, actions, **options):
    prices = read_prices(frame, ticker="A", **options)
    np.testing.assert_allclose(prices.adjusted_close["A"], total, rtol=1e-10)
    assert (len(prices.splits), len(prices.dividends)) == actions
    return prices


@pytest.mark.parametrize(("seed", "ratio"), list(enumerate([2.0, 7.0, 1.5, 0.1, 1.05])))
def test_every_convention_gives_the_total_return(seed, ratio):
    raw, total = history(seed, ratio)
    yahoo = (
        split_adjusted(raw).assign(split=raw.split.replace(1, 0)).rename(columns={"split": "Stock Splits"})
    )
    for source in (raw, raw.assign(adj_close=total)):
        prices = check(source, total, (1, 3))
        assert prices.bars["A"].close.tolist() == raw.close.tolist()
        assert prices.splits.iloc[0].tolist() == ["A", raw.index[30], ratio]
        assert not prices.warnings
    check(raw[["close"]].assign(adj_close=total), total, (0, 0))
    check(yahoo.assign(adj_close=total), total, (0, 0))
    assert "yfinance" in check(yahoo.assign(close=total), total, (0, 0)).account()


def test_an_applied_split_leaves_the_dividends_open():
    raw, total = history(0)
    with pytest.raises(dz.InputError, match=r"split of A 2024-02-13.*--close-is"):
        read_prices(split_adjusted(raw), ticker="A")
    check(split_adjusted(raw), total, (0, 3), close_is="split-adjusted")
    check(raw.assign(close=total), total, (0, 0), close_is="adjusted")


def test_an_adjusted_close_that_disagrees():
    raw, total = history(0)
    splits_only = split_adjusted(raw).close
    assert "disagrees" in check(raw.assign(adj_close=splits_only), splits_only, (0, 0)).warnings[0]
    check(raw.assign(adj_close=splits_only), total, (1, 3), close_is="raw")
    assert "misses a listed split" in check(raw.assign(adj_close=raw.close), total, (1, 3)).warnings[0]


def test_small_dividends_in_an_adjusted_close_do_not_count_again():
    raw, total = history(0, 1.0)
    check(raw.assign(close=total, adj_close=total, dividend=raw.dividend / 20), total, (0, 0))


def test_a_split_as_text_on_a_day_with_no_price(write):
    prices = read_prices(write("date,close,split\n2024-01-02,30,\n2024-01-03,,3:2\n2024-01-04,20,\n"))
    assert prices.splits.iloc[0].tolist() == ["ABC", pd.Timestamp("2024-01-04"), 1.5]
    assert prices.adjusted_close["ABC"].tolist() == [20, 20]


def test_an_inverted_split_is_refused():
    raw, _ = history(0)
    with pytest.raises(dz.InputError, match="old shares for one new"):
        read_prices(raw.assign(split=1 / raw.split), ticker="A")


def test_a_running_factor_is_no_split():
    raw, total = history(0)
    raw = raw.assign(split=2 / raw.split.cumprod(), adj_close=total).drop(columns="dividend")
    with pytest.raises(dz.InputError, match="running factor"):
        read_prices(raw, ticker="A")
    check(raw, total, (0, 0), columns={"split": ""})


def test_an_unlisted_split_is_warned_of(caplog):
    prices = read_prices(history(0)[0][["close"]], ticker="A")
    assert "unadjusted splits" in prices.warnings[0] and "A 2024-02-13" in prices.warnings[0]
    assert caplog.messages == list(prices.warnings)
