"""What is ambiguous or broken is refused with its place and its remedy, and the remedy works."""

import bz2
import gzip
import inspect
import lzma
import random
import zipfile

import click
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import drsr_zipline as dz
from drsr_zipline.cli.reading import reading_options
from drsr_zipline.data.reading import capacity, read_prices

GOOD = "date,close\n2024-01-02,10\n"
AMBIGUOUS = [
    ("date,close\n01/02/2024,10\n02/02/2024,11\n", 2, {"date_order": "dmy"}, [10, 11]),
    ("date,close\n01/02/2024,10\n01/01/2024,11\n", 2, {"date_order": "mdy"}, [11, 10]),
    ('date,close\n2024-01-02,"1,234"\n', 2, {"decimal": "."}, [1234]),
    ("date;close\n2024-01-02;1.234\n", 2, {"decimal": ","}, [1234]),
    (GOOD + "\n2024-01-02,11\n", 4, {"duplicates": "last"}, [11]),
    (GOOD + "2024-01-02,11\n", 3, {"duplicates": "first"}, [10]),
    ("date,Settle,Change,Volume\n2024-01-02,10,1,5\n", 1, {"columns": {"close": "settle"}}, [10]),
    ("date,NAV,AAA\n2024-01-02,10,11\n", 1, {"layout": "fields"}, [10]),
    ("date,close\n2024-01-02T15:00Z,10\n2024-01-03T15:00Z,11\n", 2, {"timezone": "Asia/Tokyo"}, [10, 11]),
    ("date,close\n2024-01-02,-0.1\n2024-01-03,0.2\n", 2, {"trust_prices": True}, [0.2]),
    *(
        (GOOD + row + rest, 3, {"skip_bad_rows": True}, [10, 12][: 1 + bool(rest)])
        for rest in ("", "\n2024-01-04,12\n")
        for row in (
            "2024-01-03,about 11",
            "2024-01-03,inf",
            "2024-02-30,11",
            "2024-01-0",
            "2024-01-03",
            "2024-01-03,1,100.5",
            ",11",
            "soon,11",
        )
    ),
    ("date,close\n2024-13-45,9\n2024-01-02,10\n", 2, {"skip_bad_rows": True}, [10]),
    ('date,note,close\n2024-01-02,"a\nb",10\n2024-01-03,c,x\n', 4, {"skip_bad_rows": True}, [10]),
]


@pytest.mark.parametrize(("text", "line", "remedy", "closes"), AMBIGUOUS)
def test_the_message_names_a_remedy_that_works(text, line, remedy, closes, write):
    with pytest.raises(dz.InputError) as error:
        read_prices(write(text))
    (keyword,) = remedy
    for part in (f"ABC.csv, line {line}", f"{keyword}=", "--" + keyword.replace("_", "-").rstrip("s")):
        assert part in error.value.message
    assert read_prices(write(text), **remedy).bars["ABC"].close.tolist() == closes


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("date,close\n", "no row with a date"),
        ("2024-01-02,10,20\n2024-01-03,11,21\n", "no header"),
        ("ticker,2024-01-02,2024-01-03\nA,10,11\n", "no row with a date|no header"),
        ("date,close\n2024-01-02,1,100.5\n2024-01-03,1,101.5\n", "3 cells under 2 headers"),
        ("date,close\n13/01/2024,10\n01/14/2024,11\n", "line 3.*day first.*line 2.*month first"),
        ("date,close\n2024-11-01,9\n2024-12-01,10\n13/01/2024,11\n", "swapped their day and month"),
        ("date,close\n2024-01-02 10:00,10\n2024-01-02 11:00,11\n", "intraday"),
        ("date,time,close\n20240102,100000,10\n20240102,110000,11\n", "intraday"),
        ("Returns\n\n,Food,Mines\n19500103, 0.10, -0.20\n19500104, -0.30, -0.15\n", "returns, not prices"),
        ("date,A\n2024-01-02,1.5%\n", "returns, not prices"),
        ("date,A,B\n2024-01-02,1,2\ndate,B,A\n2024-01-03,2,1\n", "second table"),
        ("date,open,date,close\n2024-01-02,1,2024-01-03,2\n", "several date columns"),
        ("date,ticker,close\n2024-01-02,A,1\n2024-01-02,,2\n", "line 3: the ticker is empty"),
        ('date,close,note\n2024-01-02,1,a\n2024-01-03,2,"b\n2024-01-04,3,c\n', "line 3: a quote"),
        ("date,ticker,close\n2024-01-02,СБЕР,1\n".encode("cp1251"), "--encoding"),
        (gzip.compress(GOOD.encode(), mtime=0)[:-9], "cannot be decompressed"),
        (b"PAR1 and no more", "damaged Parquet"),
        (b"\xd0\xcf\x11\xe0", "damaged or encrypted workbook"),
    ],
)
def test_refusals(content, cause, write):
    with pytest.raises(dz.InputError, match=f"ABC.csv.*({cause})"):
        read_prices(write(content))


@pytest.mark.parametrize(
    "options",
    [
        {"decimal": ";"},
        {"timezone": "Mars"},
        {"encoding": "none"},
        {"separator": "ab"},
        {"columns": {"shut": "x"}},
        {"columns": {"close": "typo"}},
    ],
)
def test_bad_options(options, write):
    with pytest.raises(dz.InputError, match=next(iter(options))):
        read_prices(write(GOOD), **options)


def test_bad_sources(tmp_path):
    for source in (
        None,
        [],
        "",
        3,
        tmp_path,
        tmp_path / "absent.csv",
        pd.DataFrame(),
        pd.DataFrame({"A": [1.0]}),
    ):
        with pytest.raises(dz.InputError):
            read_prices(source)


def test_a_column_of_infinities_is_unreadable(bars):
    closes = pd.DataFrame({"AAA": bars.close, "BBB": np.inf})
    with pytest.raises(dz.InputError, match="'inf' under 'BBB' is not a number"):
        read_prices(closes)
    assert list(read_prices(closes, skip_bad_rows=True).bars) == ["AAA"]


def test_gross_returns(bars):
    with pytest.raises(dz.InputError, match="scatter around 1"):
        read_prices(1 + bars.close.pct_change().rename("A"))
    assert len(read_prices((bars.close / bars.close.median()).rename("A")).bars["A"]) == 60


def test_bars_under_unknown_headers_are_not_tickers(bars):
    unknown = bars.set_axis(["Avaus", "Ylin", "Alin", "Loppu", "Vaihto"], axis=1)
    with pytest.raises(dz.InputError, match="--column close="):
        read_prices(unknown)
    assert len(read_prices(unknown, layout="wide").bars) == 5


def test_sheets(bars, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        bars.to_excel(book, sheet_name="AAA")
        bars.to_excel(book, sheet_name="BBB")
    for sheet in (None, "CCC"):
        with pytest.raises(dz.InputError, match=r"AAA, BBB.*--sheet"):
            read_prices(path, sheet=sheet)
    assert list(read_prices(path, sheet="bbb").bars) == ["BBB"]
    assert list(read_prices(path, sheet="*").bars) == ["AAA", "BBB"]


@pytest.mark.parametrize("kind", ["csv", "gz", "bz2", "xz", "zip", "xlsx", "parquet"])
def test_the_size_limit_counts_decompressed_bytes(kind, write, tmp_path, monkeypatch):
    frame = pd.DataFrame({"date": "2024-01-02", "close": np.ones(3000)})
    text, path = frame.to_csv(index=False).encode(), tmp_path / f"A.{kind}"
    if kind == "zip":
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("A.csv", text)
    elif kind in ("xlsx", "parquet"):
        (frame.to_excel if kind == "xlsx" else frame.to_parquet)(path, index=False)
    else:
        write(
            {"csv": bytes, "gz": gzip.compress, "bz2": bz2.compress, "xz": lzma.compress}[kind](text),
            path.name,
        )
    assert len(read_prices(path).bars["A"]) == 1
    monkeypatch.setattr(capacity, "TOTAL_BYTES", 44_000)
    assert kind == "csv" or path.stat().st_size < 44_000
    with pytest.raises(dz.InputError, match="limit"):
        read_prices(path)


def test_a_file_that_inflates_too_much(write):
    with pytest.raises(dz.InputError, match="200 times"):
        read_prices(write(gzip.compress(bytes(1 << 20)) * 3000))


def test_damaged_text_never_crashes(bars, write):
    rng = random.Random(0)
    texts = [
        bars[:6].to_csv(),
        pd.concat({"A": bars[:4], "B": bars[:4]}, axis=1).to_csv(),
        pd.concat({"A": bars[:4]}, names=["ticker"]).to_csv(),
    ]
    outcomes = set()
    for _ in range(300):
        data = bytearray(rng.choice(texts).encode())
        for _ in range(rng.randint(1, 4)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 30])] = rng.choice(
                [b"", b",", b'"', b"\n", b"\xe9", b"\0", b"-", b" ", b"e9"]
            )
        try:
            outcomes.add(
                all((frame.close > 0).all() for frame in read_prices(write(bytes(data))).bars.values())
            )
        except dz.InputError:
            outcomes.add("refused")
    assert outcomes == {True, "refused"}


def test_each_keyword_has_a_flag(write, caplog):
    @click.command()
    @reading_options
    def command(reading):
        click.echo(read_prices(write("date,px\n01/02/2024,10\n02/02/2024,5\n"), **reading).account())

    assert {p.name for p in command.params} == set(inspect.signature(read_prices).parameters) - {"source"}
    result = CliRunner().invoke(command, ["--date-order", "dmy", "--column", "close=px", "--ticker", "Z"])
    assert "2024-02-01 to 2024-02-02" in result.output and "Z 2024-02-02 (-50%)" in result.output
    assert not caplog.messages
