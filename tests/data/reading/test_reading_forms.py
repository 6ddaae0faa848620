"""However a file is saved, it gives the bars of the clean one."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from drsr_zipline.data.reading import read_prices


def same(prices, bars, tickers=("ABC",)):
    assert sorted(prices.bars) == sorted(tickers)
    for i, ticker in enumerate(tickers):
        assert_frame_equal(prices.bars[ticker], bars * (i + 1), rtol=1e-12)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


TEXTS = {
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": lambda t: t.encode("utf-16-be"),
    "code page": lambda t: t.replace("open", "Eröffnung").encode("cp1252"),
    "chinese": lambda t: t.replace(
        "date,open,high,low,close,volume", "日期,开盘,最高,最低,收盘,成交量"
    ).encode("gbk"),
    "polish": lambda t: t.replace(
        "date,open,high,low,close,volume", "Data,Otwarcie,Najwyższy,Najniższy,Zamknięcie,Wolumen"
    ).encode("cp1250"),
    "old mac": lambda t: t.replace("\n", "\r"),
    "pipes": lambda t: t.replace(",", "|"),
    "spaces": lambda t: t.replace(",", "   "),
    "padded quotes": lambda t: "\n".join('"' + line.replace(",", '", "') + '"' for line in t.split()),
    "capitals": str.upper,
    "titles": lambda t: "Prices 2024\nExported,2024-06-01\nRows,60\n\n" + t,
    "footers": lambda t: t + "\nTotal,1,2,3,4,5\nSource: a vendor, 2024\n,,,,,\n",
    "units": lambda t: t.replace("\n", "\n,USD,USD,USD,USD,shares\n", 1),
    "twice": lambda t: t + t,
    "null row": lambda t: t + "2024-02-24,null,null,null,null,null\n",
    "null repeat": lambda t: t + "2024-02-21,null,null,null,null,null\n",
    "spare separators": lambda t: t.replace("\n2024-03", ",,\n2024-03"),
    "r row names": lambda t: t.replace("date,", "", 1),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bzip2": lambda t: bz2.compress(t.encode()),
    "xz": lambda t: lzma.compress(t.encode()),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(form, bars, write):
    same(read_prices(write(TEXTS[form](bars.to_csv(lineterminator="\n")))), bars)


@pytest.mark.parametrize(
    ("price", "volume", "separator"),
    [
        ("${:.2f}".format, "{:.0f}".format, ","),
        ("{:,.2f}".format, lambda v: f"{v / 1e6:.3f}M" if v > 1e6 else f"{v / 1e3:.2f}K", ","),
        (german, lambda v: german(v)[:-3], ";"),
        (lambda v: german(v).replace(".", "\u202f") + "\xa0€", lambda v: german(v / 1e3) + "K", ","),
        (lambda v: f"CHF {v:,.2f}".replace(",", "'"), "{:e}".format, "\t"),
    ],
)
def test_numbers(price, volume, separator, bars, write):
    text = bars.map(price).assign(volume=bars.volume.map(volume))
    same(read_prices(write(text.iloc[::-1].to_csv(sep=separator))), bars)


@pytest.mark.parametrize(
    ("cells", "closes"),
    [
        (["1,234", "1,240.5"], [1234, 1240.5]),
        (["1,234", "1,24"], [1.234, 1.24]),
        (["1,002", "998"], [1002, 998]),
        (["1,234", "0,999"], [1.234, 0.999]),
    ],
)
def test_another_cell_settles_a_mark(cells, closes, write):
    path = write(f"date;close\n2024-01-02;{cells[0]}\n2024-01-03;{cells[1]}\n")
    assert read_prices(path).bars["ABC"].close.tolist() == closes


@pytest.mark.parametrize(
    "style",
    [
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%m/%d/%y",
        "%y/%m/%d",
        "%Y%m%d",
        "%Y/%m/%d",
        "%d-%b-%y",
        "%b %d, %Y",
        "%A, %d %B %Y",
        "%Y年%m月%d日",
        "%m/%d/%Y 4:00:00 PM",
        "%Y-%m-%dT00:00:00.000Z",
    ],
)
def test_date_spellings(style, bars, write):
    same(read_prices(write(bars.set_axis(bars.index.strftime(style)).to_csv())), bars)


@pytest.mark.parametrize(
    ("origin", "unit"), [("1899-12-30", "1D"), ("1970-01-01", "1s"), ("1970-01-01", "1ms")]
)
def test_dates_as_numbers(origin, unit, bars, write):
    numbered = bars.set_axis((bars.index - pd.Timestamp(origin)) // pd.Timedelta(unit))
    same(read_prices(write(numbered.to_csv())), bars)
    same(read_prices(numbered, ticker="ABC"), bars)


@pytest.mark.parametrize(
    "zone",
    [
        "UTC",
        "America/New_York",
        "Europe/London",
        "Europe/Berlin",
        "Asia/Tokyo",
        "Asia/Kolkata",
        "Australia/Sydney",
    ],
)
@pytest.mark.parametrize("hour", [0, 16])
@pytest.mark.parametrize("shown", ["local", "utc", "utc, unmarked"])
def test_a_stamp_never_moves_a_bar(zone, hour, shown, bars, write):
    stamps = (bars.index + pd.DateOffset(hours=hour)).tz_localize(zone)
    stamps = {"local": stamps, "utc": stamps.tz_convert("UTC"), "utc, unmarked": stamps.tz_convert(None)}[
        shown
    ]
    same(read_prices(write(bars.set_axis(stamps).to_csv())), bars)
    same(read_prices(bars.set_axis(stamps), ticker="ABC", timezone=zone), bars)


def test_utc_midnight_shown_in_new_york(bars):
    same(read_prices(bars.tz_localize("UTC").tz_convert("America/New_York"), ticker="ABC"), bars)


def test_each_ticker_has_its_own_zone(bars):
    zones = {"A": "Asia/Tokyo", "B": "America/New_York"}
    long = pd.concat(
        {t: (bars * (i + 1)).tz_localize(z).tz_convert("UTC") for i, (t, z) in enumerate(zones.items())}
    )
    same(read_prices(long), bars, ("A", "B"))


def save(frame, path):
    if path.suffix == ".xlsx":
        frame.to_excel(path)
    elif path.suffix == ".parquet":
        frame.to_parquet(path)
    else:
        frame.to_csv(path)
    return path


TICKERS = ("NA", "NULL", "TRUE", "0005", "1E3", "BRK.B", "OPEN", "LOW", "DAY", "SYM")


@pytest.mark.parametrize("kind", ["frame", "csv", "parquet", "xlsx"])
@pytest.mark.parametrize(
    "layout", ["long", "shuffled", "ticker by field", "field by ticker", "joined", "wide"]
)
def test_layouts_and_odd_tickers(kind, layout, bars, tmp_path):
    each = {ticker: bars * (i + 1) for i, ticker in enumerate(TICKERS)}
    long, both = pd.concat(each, names=["symbol"]), pd.concat(each, axis=1)
    frame = {
        "long": long.reset_index(),
        "shuffled": long.reset_index().sample(frac=1, random_state=0),
        "ticker by field": both,
        "field by ticker": both.swaplevel(axis=1).sort_index(axis=1),
        "joined": both.set_axis([f"{t}.{f.title()}" for t, f in both.columns], axis=1),
        "wide": both.xs("close", axis=1, level=1),
    }[layout]
    if layout == "wide":
        bars = bars.assign(open=bars.close, high=bars.close, low=bars.close, volume=np.nan)
    same(read_prices(frame if kind == "frame" else save(frame, tmp_path / f"all.{kind}")), bars, TICKERS)


def test_levels_with_the_date_as_a_column(bars):
    same(
        read_prices(pd.concat({"A": bars, "B": 2 * bars}, axis=1).swaplevel(axis=1).reset_index()),
        bars,
        ("A", "B"),
    )


def test_three_header_rows_name_the_ticker(bars, write):
    head = "Price,Open,High,Low,Close,Volume\nTicker,XY,XY,XY,XY,XY\nDate,,,,,\n"
    same(read_prices(write(head + bars.to_csv(header=False))), bars, ["XY"])


def test_shares_win_over_turnover(bars, write):
    text = "Datum;Erster;Hoch;Tief;Schlusskurs;Stuecke;Volumen\n" + bars.assign(money=1.5).to_csv(
        header=False, sep=";", decimal=","
    )
    same(read_prices(write(text, "vendor_german_ABC.csv")), bars)


def test_a_folder_names_its_strays(bars, write, tmp_path):
    for i, ticker in enumerate(TICKERS):
        write((bars * (i + 1)).to_csv(), f"{ticker}.csv")
    for stray in ["README.txt", "chart.png", ".hidden.csv"]:
        write("Not prices", stray)
    (tmp_path / "older").mkdir()
    prices = read_prices(tmp_path)
    same(prices, bars, TICKERS)
    assert all(name in prices.account() for name in ["README.txt", "chart.png", ".hidden.csv", "older"])
    assert len(prices.account().splitlines()) <= 6


def test_a_zip_is_a_folder(bars, tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr("in/a.csv", bars.to_csv())
        archive.writestr("in/B.csv", (2 * bars).to_csv())
        archive.writestr("licence.pdf", "")
    same(read_prices(tmp_path / "all.zip"), bars, ("A", "B"))


def test_files_of_one_ticker_join(bars, write):
    same(
        read_prices(
            [write(bars[25:].to_csv(), "late.csv"), write(bars[:30].to_csv(), "early.csv")], ticker="ABC"
        ),
        bars,
    )


def test_a_workbook_keeps_leading_zeros_and_mixed_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in [["date", "ticker", "close"], ["2024-01-02", 5, 1.234], ["2024-01-03", 5, "1,25"]]:
        book.active.append(row)
    for cell in ("B2", "B3"):
        book.active[cell].number_format = "0000"
    book.save(tmp_path / "p.xlsx")
    assert read_prices(tmp_path / "p.xlsx").adjusted_close["0005"].tolist() == [1.234, 1.25]


def test_repairs_are_reported(write):
    rows = "2024-01-02,,11,9,10,5\n2024-01-03,10,9.5,9,10,n/a\n2024-01-04,1,1,1,0,5\n2024-01-05,1,1,1,,5\n"
    prices = read_prices(write("date,open,high,low,close,volume\n" + rows))
    np.testing.assert_array_equal(prices.bars["ABC"], [[10, 11, 9, 10, 5], [10, 10, 9, 10, np.nan]])
    for repair in [
        "set to the close: ABC 2024-01-02",
        "widened",
        "volume",
        "negative close, left out: ABC 2024-01-04",
        "no close, left out: ABC 2024-01-05",
    ]:
        assert repair in prices.account()


def test_a_frame_is_not_changed(bars):
    given = bars.assign(split=0.0, dividend=np.nan)
    before = given.copy()
    read = read_prices(given, ticker="ABC").bars["ABC"]
    read.iloc[0] = 0
    assert_frame_equal(given, before)


def test_a_unit_in_the_volume_header(bars):
    given = bars.assign(volume=bars.volume / 1000).rename(columns={"volume": "Volume (000s)"})
    same(read_prices(given, ticker="ABC"), bars)


def test_two_header_rows_in_any_column_order(bars, write):
    text = pd.concat({"A": bars, "B": 2 * bars}, axis=1).to_csv()
    mirrored = "\n".join(",".join(line.split(",")[::-1]) + "," for line in text.split())
    same(read_prices(write(mirrored)), bars, ("A", "B"))


def test_suspicions(bars, write):
    def warnings(text):
        return " ".join(read_prices(write(text)).warnings)

    assert not warnings(bars.to_csv().strip())
    assert "cut off: ABC.csv, line 61" in warnings(bars.to_csv().strip()[:-5])
    assert "not daily" in warnings(bars[::5].to_csv())
    assert "currencies" in warnings("date,close\n2024-01-02,$5\n2024-01-03,€5\n")
    assert "'BRK.B' and 'BRK-B'" in warnings("date,BRK.B,BRK-B\n2024-01-02,5,5\n")
