"""A random panel, written in each layout, reads back. Any bytes give prices or a refusal."""

import contextlib
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from openpyxl.utils.datetime import MAC_EPOCH

import drsr_zipline as dz
from drsr_zipline.data.reading.parsing import number_column


def panel(seed):
    rng = np.random.default_rng(seed)
    days = pd.bdate_range("2015-03-02", periods=rng.integers(20, 50)) + pd.offsets.BDay(rng.integers(2000))
    closes = rng.uniform(20, 300, 3) * np.exp(rng.normal(0, 0.015, (len(days), 3)).cumsum(axis=0))
    return pd.DataFrame(closes.round(4), days.rename("date"), ["AAA", "BBB", "CCC"])


def long(closes):
    """With a 3-for-1 split on the eighth day, a dividend of 1% on the twelfth, and the total return."""
    rows = closes.stack().rename_axis(["date", "ticker"]).rename("total").reset_index()
    age = rows["date"].map(closes.index.get_loc)
    rows["split"], rows["income"] = np.where(age < 7, 3.0, 1), np.where(age < 11, 1, 1.01)
    rows["raw"] = rows["total"] * rows["split"] / rows["income"]
    rows["ret"] = rows.groupby("ticker")["total"].pct_change().round(7).astype(object).fillna("C")
    return rows.assign(id=rows["ticker"].map(closes.columns.get_loc) + 10001)


def csv(table, **headers):
    return table[list(headers)].rename(columns=headers).to_csv(index=False).encode()


def blocks(closes, title):
    parts = [
        closes[name].reset_index().iloc[:: (-1) ** at].astype(str).to_numpy()
        for at, name in enumerate(closes)
    ]
    rows = [",,".join(",".join(cells) for cells in row) for row in zip(*parts, strict=True)]
    return "\n".join(
        [*(",,".join(line.format(name) for name in closes) for line in title), *rows, ""]
    ).encode()


def workbook(closes):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.epoch = MAC_EPOCH
    book.active.append(["Date", *closes])
    for day, row in closes.iterrows():
        book.active.append([(day - pd.Timestamp("1904-01-01")).days, *row])
        book.active.cell(book.active.max_row, 2).number_format = '0.00_%;"%"0'
    book.active["Z90000"].number_format = "0.00"
    book.save(file)
    return file.getvalue()


def old_workbook(closes):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("Sheet1"), xlwt.easyxf(num_format_str="DD/MM/YY")
    for i, row in enumerate([["Date", *closes], *closes.itertuples()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell, *[dated] * (i > 0 == j))
    book.save(file)
    return file.getvalue()


def in_series(closes):
    rows = long(closes).assign(series=lambda rows: np.where(rows.index < 9, "BE", "EQ"))
    return csv(
        pd.concat([rows.assign(series="N2", total=5.0), rows]),
        ticker="SYMBOL",
        series="SERIES",
        date="DATE1",
        total="CLOSE_PRICE",
    )


def headless(closes):
    rows = long(closes).assign(
        open=lambda r: r["total"] - 0.1, high=lambda r: r["total"] + 1, low=lambda r: r["total"] - 1
    )
    return (
        rows[["ticker", "date", "open", "high", "low", "total", "id"]]
        .to_csv(index=False, header=False)
        .encode()
    )


WRITERS = {
    "blocks": lambda closes: blocks(closes, ["Date,{}"]),
    "titled blocks": lambda closes: blocks(closes, ["{},", "Dates,PX_LAST"]),
    "blocks with no fields": lambda closes: blocks(closes, ["{},"]),
    "blocks under labels": lambda closes: blocks(closes, ["Prices,", "Security,{}", "Timestamp,Trade Close"]),
    "blocks with one date header": lambda closes: blocks(closes, [",{}"]).replace(b",AAA", b"Date,AAA", 1),
    "described fields": lambda closes: (
        b",AAA,BBB,CCC\n"
        + b",Last Price" * 3
        + b"\nDates"
        + b",PX_LAST" * 3
        + b"\n"
        + closes.to_csv(header=False).encode()
    ),
    "translated headers": lambda closes: csv(
        long(closes), ticker="Stkcd", date="Trddt", total="Clsprc"
    ).replace(b"\n", "\n证券代码,交易日期,日收盘价\n".encode(), 1),
    "periods in parquet": lambda closes: closes.to_period("D").to_parquet(),
    "payouts": lambda closes: csv(
        long(closes).assign(paid=lambda rows: 0.01 * rows["raw"] * (rows["date"] == closes.index[11])),
        id="gvkey",
        date="datadate",
        ticker="tic",
        raw="prccd",
        split="ajexdi",
        paid="divd",
    ),
    "a factor beside an adjusted close": lambda closes: csv(
        long(closes), ticker="code", date="date", total="close", split="adj_factor"
    ),
    "crsp": lambda closes: csv(
        long(closes).assign(raw=lambda rows: rows["raw"] * np.where(rows.index % 4, 1, -1)),
        id="PERMNO",
        date="date",
        ticker="TICKER",
        raw="PRC",
        ret="RET",
        split="CFACPR",
    ),
    "crsp with no factor": lambda closes: csv(
        long(closes), id="permno", date="DlyCalDt", ticker="Ticker", raw="DlyPrc", ret="DlyRet"
    ),
    "compustat": lambda closes: csv(
        long(closes), id="gvkey", date="datadate", ticker="tic", raw="prccd", split="ajexdi", income="trfd"
    ),
    "a running factor": lambda closes: csv(
        long(closes).assign(factor=lambda rows: rows["income"] / rows["split"]),
        ticker="ts_code",
        date="trade_date",
        raw="close",
        factor="adj_factor",
    ),
    "codes": lambda closes: (
        b"Name,A PLC,B PLC,C PLC\nCode,AAA,BBB,CCC\nCURRENCY,E,E,E\n" + closes.to_csv(header=False).encode()
    ),
    "suffixes": lambda closes: (
        pd.concat([closes.add_suffix("(RI)"), closes.add_suffix("(MV)") * 7], axis=1)
        .rename_axis("Code")
        .to_csv()
        .encode()
    ),
    "epoch": lambda closes: (
        closes.set_axis(pd.Index(closes.index.asi8 // 10**6, name="stamp")).to_csv().encode()
    ),
    "series": in_series,
    "no header": headless,
    "workbook": workbook,
    "old workbook": old_workbook,
    "parquet": lambda closes: (
        long(closes)
        .assign(symbol=lambda rows: rows["ticker"].map(str.encode), close=lambda rows: rows["total"])[
            ["date", "symbol", "close"]
        ]
        .to_parquet()
    ),
}


@pytest.mark.parametrize("layout", WRITERS)
def test_a_panel_reads_back(write, layout):
    for seed in range(4):
        closes = panel(seed)
        found = dz.read_prices(write(WRITERS[layout](closes))).adjusted_close
        assert list(found.index) == list(closes.index) and found.shape[1] == 3 + 3 * (layout == "series")
        np.testing.assert_allclose(found[closes.columns].pct_change(), closes.pct_change(), atol=1e-5)


@pytest.mark.parametrize("layout", WRITERS)
def test_damaged_bytes_give_prices_or_a_refusal(write, layout):
    rng, whole = np.random.default_rng(0), WRITERS[layout](panel(0))
    for _ in range(12):
        data = bytearray(whole[: rng.integers(len(whole) // 2, 2 * len(whole))])
        for at in rng.integers(rng.choice([90, len(data)]), size=rng.integers(1, 6)):
            data[at : at + rng.integers(3)] = rng.choice(
                [b",", b"\n", b'"', b"-", b"0", b"e9", b"", rng.bytes(2)]
            )
        with contextlib.suppress(dz.InputError):
            closes = dz.read_prices(write(bytes(data))).adjusted_close
            assert closes.index.is_monotonic_increasing and (closes.stack() > 0).all()


def test_an_id_parts_a_reused_ticker_and_joins_a_changed_one(write):
    rows = long(closes := panel(1))
    rows.loc[(rows["id"] == 10001) & (rows["date"] < closes.index[5]), "ticker"] = "OLD"
    rows = rows[(rows["id"] != 10003) | (rows["date"] < closes.index[9])].replace("CCC", "BBB")
    found = dz.read_prices(
        write(csv(rows, id="PERMNO", date="date", ticker="TICKER", total="PRC"))
    ).adjusted_close
    assert found.count().to_dict() == {"AAA": len(closes), "BBB": len(closes), "BBB.10003": 9}


def test_returns_check_prices_or_stand_in_for_them(write):
    rows = long(closes := panel(2))
    alone = dz.read_prices(write(csv(rows, id="PERMNO", date="date", ret="RET"))).adjusted_close
    np.testing.assert_allclose(alone.pct_change()[1:], closes.pct_change()[2:], atol=1e-6)
    rows.loc[40, "total"] *= 1.05
    checked = dz.read_prices(write(csv(rows, id="PERMNO", date="date", total="PRC", ret="RET")))
    assert "disagrees" in checked.warnings[0] and f"10002 {rows['date'][40]:%Y-%m-%d}" in checked.warnings[0]


@pytest.mark.parametrize("included", [True, False])
def test_a_dividend_counts_once_beside_an_unadjusted_close(write, included):
    rows = long(closes := panel(3)).query("ticker == 'AAA'").reset_index().eval("raw = raw / split")
    rows["paid"], rows["shown"] = (
        0.01 * rows["raw"] * (rows.index == 11),
        rows["total"] / 1.01 if included else rows["raw"],
    )
    found = dz.read_prices(
        write(csv(rows, date="Date", shown="Close", raw="Unadjusted Close", paid="Dividend"))
    )
    np.testing.assert_allclose(
        found.adjusted_close["ABC"].pct_change(), closes["AAA"].pct_change(), atol=1e-9
    )
    np.testing.assert_allclose(found.close["ABC"], rows["raw"])


@pytest.mark.parametrize("form", ["%Y%m", "%Y-%m", "%b %Y", "%YM%m"])
def test_a_month_is_its_last_day(write, form):
    months = pd.date_range("2019-01-31", periods=20, freq="ME")
    text = panel(0)[:20].set_axis(pd.Index(months.strftime(form), name="period")).to_csv()
    assert list(dz.read_prices(write(text)).adjusted_close.index) == list(months)


@pytest.mark.parametrize("other", ["code", "volume", "open"])
def test_unknown_fields_are_not_tickers(write, other):
    close, rng = panel(0)["AAA"], np.random.default_rng(0)
    values = {"code": 600001, "volume": rng.integers(1e4, 9e4, len(close)), "open": close.shift().bfill()}
    path = write(pd.DataFrame({"Kurz_x": values[other], "Kurz_y": close}).to_csv())
    with pytest.raises(dz.InputError, match="--column close="):
        dz.read_prices(path)
    np.testing.assert_allclose(dz.read_prices(path, columns={"close": "Kurz_y"}).adjusted_close["ABC"], close)


@pytest.mark.parametrize("kind", ["Sparse[float]", "Float64", "float64[pyarrow]", "category", object])
def test_any_column_type_holds_its_numbers(kind):
    np.testing.assert_allclose(dz.read_prices(panel(0).astype(kind)).adjusted_close, panel(0))


def test_too_many_columns_and_too_little_memory_are_plain_errors(write, monkeypatch):
    with pytest.raises(dz.InputError, match="100,002 columns"):
        dz.read_prices(write("date" + ",A" * 100_001))
    monkeypatch.setattr(number_column, "_parse_plain", lambda *_: np.empty(1 << 60, "i1"))
    with pytest.raises(dz.InputError, match="more memory"):
        dz.read_prices(write(panel(0).to_csv()))


def read_text(tmp_path, text):
    (tmp_path / "KO.csv").write_text(text)
    return dz.read_prices(tmp_path / "KO.csv")


TWO_CLOSES = "".join(f"2020-01-{day:02},{100 + day},{50 + day}\n" for day in (2, 3, 6, 7))


@pytest.mark.parametrize(
    "header",
    [
        ",AAPL,MSFT\nDate,NASDAQ,NYSE",
        ",AAPL,MSFT\nDate,USD,USD",
        ",AAPL,MSFT\nDate,Apple Inc,Microsoft Corp",
        "Ticker,AAPL,MSFT\nDate,TECH,SOFT",
        ",NASDAQ,NYSE\nDate,AAPL,MSFT",
    ],
)
def test_a_row_that_describes_the_tickers_is_not_the_tickers(tmp_path, header):
    prices = read_text(tmp_path, f"{header}\n{TWO_CLOSES}")
    assert prices.close.iloc[0].to_dict() == {"AAPL": 102, "MSFT": 52} and not prices.warnings


def test_two_rows_of_codes_get_a_warning(tmp_path):
    (warning,) = read_text(tmp_path, f",AAPL,MSFT\nDate,TECH,SOFT\n{TWO_CLOSES}").warnings
    assert "TECH, SOFT, and not AAPL, MSFT" in warning


@pytest.mark.parametrize("form", ["%b-%y", "%y-%b", "%B %y", "%Y.%m", "a number"])
def test_months_stand_for_their_last_days(tmp_path, form):
    months = pd.date_range("1999-06-01", periods=20, freq="ME")
    labels = months.strftime("%Y.%m").astype(float) if form == "a number" else months.strftime(form)
    rows = "".join(f"{label},{1900 + at / 100},{50 + at}\n" for at, label in enumerate(labels))
    assert read_text(tmp_path, f"Date,GOLD,B\n{rows}").close.index.equals(months)


def test_days_with_no_year_are_not_months(tmp_path):
    with pytest.raises(dz.InputError, match="a day with no year"):
        read_text(tmp_path, "Date,Close\nJan-02,10\nJan-03,11\nJan-06,12\n")


def test_bloomberg_s_last_price_beside_its_quotes(tmp_path):
    rows = "".join(f"2020-01-{day:02},{100 + day},99,120\n" for day in (2, 3, 6))
    assert read_text(tmp_path, f"Dates,PX_LAST,PX_BID,PX_ASK\n{rows}").close["KO"].tolist() == [102, 103, 106]
