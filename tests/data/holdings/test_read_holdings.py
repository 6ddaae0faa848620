"""Brokers' files give the shares that are held, or are refused. Every figure in `exports/` is made up."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import drsr_zipline as dz

EXPORTS = sorted(Path(__file__).with_name("exports").glob("*.csv"))
TICKERS = ["AAA", "BBB", "CCC-B"]
HELD = {"AAA": 1200, "BBB": -80, "CCC-B": 12.345}
SEVERAL_ACCOUNTS = ["fidelity", "schwab", "vanguard"]


def as_number(cell):
    """What a spreadsheet makes of a cell."""
    text = re.sub(r"^\((.*)\)$", r"-\1", re.sub(r"[$,]", "", cell.strip()))
    return float(text) if re.fullmatch(r"[-+]?\d*\.?\d+", text) else cell.removeprefix("=")


def saved_as_csv(rows, path, separator=",", mark="."):
    width = max(map(len, rows))
    with path.open("w", newline="", encoding="utf-8-sig") as file:
        for row in rows:
            cells = [
                f"{n:.12g}".replace(".", mark) if isinstance(n := as_number(c), float) else c for c in row
            ]
            csv.writer(file, delimiter=separator).writerow(cells + [""] * (width - len(row)))


def saved_as_workbook(rows, path):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(list(map(as_number, row)))
    book.save(path)


def saved_with_each_line_in_one_cell(rows, path):
    with path.open("w", newline="") as file:
        for row in rows:
            line = io.StringIO()
            csv.writer(line, lineterminator="").writerow(row)
            csv.writer(file, delimiter=";").writerow([line.getvalue()])


SAVES = {
    "as it is": None,
    "padded": saved_as_csv,
    "semicolons": lambda rows, path: saved_as_csv(rows, path, ";", ","),
    "tabs": lambda rows, path: saved_as_csv(rows, path, "\t"),
    "workbook": saved_as_workbook,
    "one column": saved_with_each_line_in_one_cell,
}


@pytest.mark.parametrize("save", SAVES.values(), ids=SAVES)
@pytest.mark.parametrize("export", EXPORTS, ids=lambda path: path.stem)
def test_a_broker_s_export(tmp_path, export, save):
    path = export
    if save:
        path = tmp_path / "saved"
        save(list(csv.reader(export.read_text().splitlines())), path)
    account = "001" if export.stem in SEVERAL_ACCOUNTS else None
    held = dz.read_holdings(path, tickers=TICKERS, account=account, ignore="*")
    assert held.to_dict() == HELD
    assert sum(held.attrs["cash"].values()) == pytest.approx(0 if "interactive" in export.stem else 800.4)


@pytest.mark.parametrize("export", EXPORTS, ids=lambda path: path.stem)
def test_a_second_account_or_a_line_with_no_price_needs_its_keyword(export):
    account = None
    if export.stem in SEVERAL_ACCOUNTS:
        with pytest.raises(dz.InputError, match=r"several accounts.*--account"):
            dz.read_holdings(export)
        assert dz.read_holdings(export, account="002").to_dict() == {"AAA": 70}
        assert dz.read_holdings(export, account=["001", "002"], ignore="*", tickers=TICKERS)["AAA"] == 1270
        account = "001"
    for tickers in (TICKERS, None):
        with pytest.raises(dz.InputError, match=r"no price for [^;]* \(line \d+, \w+\)\. .*--ignore"):
            dz.read_holdings(export, account=account, tickers=tickers)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "h.csv").write_text(text.replace(" / ", "\n"))
        return dz.read_holdings(tmp_path / "h.csv", **options).to_dict()

    return read


@pytest.mark.parametrize(
    "text",
    [
        "NA,1200 / 0005,-30",
        "Symbol,Quantity,Type / NA,1200,Long / 0005,30,Short /  / Trade Date,Symbol,Shares / 1/2/24,NA,5",
        'Symbol,Description,Qty / NA,Bank,"1,000" / na,Bank,200 / 5,Other,(30) /  / Prices are delayed.',
        "\ufeffTicker;Side;Shares\r / NA;Long;1.200,0\r / 0005;Short;30\r",
        "Symbol\tQuantity / NA\t1,200 / 0005\t30-",
        "Symbol\tAnzahl\tKurs / NA\t1.200\t50,25 / 0005\t-30\t7,5",
        "Symbol,Quantity,Acquired,Term / NA,1000,2020-01-02,Long / NA,200,2022-09-01,Short / 5,-30,,",
        "Symbol,Description,Quantity / NA,Lot 1,1000 / NA,Lot 2,200 / NA,Total,1200 / 0005,Total,-30",
        "Symbol,Quantity / NA,1000 / NA,200 / NA Total,1200 / 0005,-30 / 0005 Total,-30 / Grand Total,1170",
        "Symbol,Quantity,Acquired / NA,300,2020-01-02 / NA,300,2021-01-04 / NA,600,2022-01-03 / 0005,-30,",
        "Symbol,Shares / NA,1200 /  / Short Positions,As of 3/31/25 / Symbol,Shares / 0005,30",
        "Symbol,Shares,Value / NA,1200,9 / Short Positions,,2000 / 0005,30,2000",
        "Symbol,Shares / Short positions / 0005,-30 / Mutual funds / NA,1200",
        "Symbol,Shares,Type / NA,1200,Stock / 0005,30,Short Sale",
        'Symbol,Shares Owned,Position / NA,1200,"$10,000" / 0005,-30,$9',
        "Position,Symbol,Qty Owned / 1,NYSE:NA,1200 / 2,0005,-30",
        "Symbol,Shares / NA NASDAQ.NMS,1200 / 0005,-30 /  / Closed positions / Symbol,Shares / XOM,30",
        "Symbol,Trade Date,Purchase Price,Quantity / NA,20230201,3.5,1000 / NA,20230301,4,200 / 0005,,,-30",
        "Long Positions / Symbol,Shares / NA,1200 /  / Short Positions / Stocks / Symbol,Shares / 0005,30",
        "Symbol,Shares / LONG / NA,1200 / SHORT / Stocks / 0005,30",
        "Symbol,Shares / NA,1000 / Symbol,Shares / NA,200 / 0005,-30",
        "Symbol,Shares,Rating / NA,1200,Sell / 0005,-30,Buy",
    ],
)
def test_a_table_of_one_s_own(read, text):
    assert read(text, tickers=["NA", "0005"]) == {"NA": 1200, "0005": -30}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Action,Symbol,Quantity / Buy,KO,50 / Sell,KO,20", "history of trades"),
        ("Instrument,Trans Code,Quantity / KO,Buy,50", "history of trades"),
        ("Date,Symbol,Side,Quantity / 2024-01-02,KO,Buy,50", "history of trades"),
        ("Symbol,Type,Quantity / KO,Sell,50", "history of trades"),
        ("Symbol,What,Quantity / KO,Bought,50 / KO,Sold,20", "history of trades"),
        ("Symbol,Description,Quantity / KO,Sold 50 KO @ 60,50", "history of trades"),
        ("Order History / Symbol,Quantity / KO,50", "history of trades"),
        ("Date,Symbol,Quantity / 2024-01-02,KO,50 / 2024-01-03,KO,50", "differ under 'Date'"),
        ("Month,Symbol,Quantity / May,KO,40 / June,KO,50", "differ under 'Month'"),
        ("Time,Symbol,Side,Qty / 10:00,KO,Buy,50 / 10:05,PG,Sell,20", "history of trades"),
        ("Symbol,Type,Qty / KO,B,50 / KO,S,20", "history of trades"),
        ("Symbol,Qty,Status / KO,50,Filled", "history of trades"),
        (
            "Symbol,Trade Date,Purchase Price,Quantity,Transaction Type / KO,20230201,3,5,SELL",
            "history of trades",
        ),
        ("Symbol,Qty,Status / KO,50,Closed", "status is 'Closed'"),
        ("Symbol,Qty,Sell Date / KO,50,3/4/2023", "still hold"),
        ("Symbol,Quantity,Short Quantity / KO,0,100", "a minus"),
        ("Symbol,Shares,Current Shares / KO,80,100", "'Shares' or 'Current Shares'"),
        ("Symbol,Shares,,Symbol,Shares / KO,5,,PG,10", "two columns"),
        ("Symbol,Position / KO,$5000", "not a number of shares"),
        ("Symbol,Purchase Date,Shares / KO,1/2/2020,60 / ,1/2/2021,40", "lacks a ticker"),
        ("Symbol,Shares / KO,100 / KO,50 / KO,150", "may be a total"),
        ("Symbol,Acquired,Shares / KO,Various,100 / KO,1/2/2020,60 / KO,1/2/2021,40", "may be a total"),
        ("Symbol,Acquired,Shares / KO,,100 / KO,1/2/2020,100", "may be a total"),
        ("Symbol,Shares / Roth IRA, / KO,50 / Taxable, / PG,100", "'Roth IRA', 'Taxable'"),
        ("Broker,Symbol,Shares / One,KO,50 / Two,PG,100", "'One', 'Two'"),
        ("Short Positions / Stocks / Symbol,Shares / KO,5 / ETFs / Symbol,Shares / SPY,5", "short or long"),
        ("Symbol,Shares / Shorts / KO,5 / Total short,5 / PG,5", "short or long"),
        ("Symbol,Description,Quantity / KO,Coca-Cola,100 / KO,Jan 15 2027 70 Call,-1", "line 3, option"),
        ("Symbol,Description,Quantity / T,US Treasury Note 4.25% 11/15/34,10000", "line 2, bond"),
        ("As Of,Symbol,Quantity / 2024-01-02,PG,50 / 2024-01-03,KO,50", "several dates"),
        ("Symbol,Quantity / KO,50 /  / Symbol,Quantity,Cost / KO,50,10", "two tables"),
        ("Joint / Symbol,Quantity / KO,50 /  / Pension / Symbol,Quantity / PG,5", "'Joint', 'Pension'"),
        ("Account Statement for <TOTAL> (ALL ACCOUNTS) since 1/2/24 / Symbol,Qty / KO,5", "adds up several"),
        ("Symbol,Lot,Quantity / KO,a,10 / KO,b,20 / KO,,30", "may be a total"),
        ("Symbol,Description,Quantity / KO,Lot,10 / KO,Total,30", "other rows come to 10"),
        ("Symbol,Quantity,Price,Value / KO,10,60,6000", "come to 600.00"),
        ("Symbol,Quantity,Value / KO,10,-600", "negative value"),
        ("Symbol,Quantity,Value / KO,10,600 / Total,,900", "total is 900.00"),
        ("Symbol,Quantity,Side / KO,10,Covered", "side 'Covered'"),
        ("Symbol,Quantity,Side / KO,-10,Long", "negative quantity"),
        ("Symbol,Quantity,Flag / KO,10,Short", "side or a tax term"),
        ("Symbol,Quantity,Acquired,Type / KO,10,2024-01-02,Short", "side or a tax term"),
        ("The short book / Symbol,Quantity / KO,10", "may be short"),
        ("Symbol,Quantity / KO,5 /  / Short Positions / Symbol,Owed / PG,10", "no column headed quantity"),
        ("Symbol,Quantity / KO,1,200", "Quote a number"),
        ("Symbol,Quantity / KO,", "lacks a ticker or a number"),
        ("Symbol,Quantity / KO,ten", "not a number"),
        ("Symbol,Quantity / KO,5 / PG;10", "its own cell"),
        ("Symbol,Quantity / nothing here", "no line under the header"),
        ("Symbol\tAnzahl / KO\t1.200", "decimal or a thousands mark"),
        ("Symbol;Anzahl / KO;1,200", "decimal or a thousands mark"),
        ("Symbol,Quantity,Strike / KO,1,60", "no price for 'KO 60'"),
        ("Symbol,Currency,Quantity / T,USD,100 / T,CAD,200", "two currencies"),
        ("Symbol,Quantity,Notes / KO,5,SOLD 3/4/23", "its note"),
        ("KO,0.6 / PG,0.4", "as weights do"),
        ("", "no table of positions"),
    ],
)
def test_what_is_in_doubt_is_refused(read, text, words):
    with pytest.raises(dz.InputError, match=rf"h\.csv.*{words}"):
        read(text)


@pytest.mark.parametrize("held", ["BRK.B", "BRK/B", "BRK B", "BRKB", "brk-b"])
@pytest.mark.parametrize("priced", ["BRK.B", "BRK-B", "BRKB"])
def test_a_share_class_matches_however_it_is_spelt(read, held, priced):
    assert read(f"Symbol,Quantity / {held},3", tickers=["BRK-A", priced]) == {priced: 3}


def test_a_spelling_never_reaches_another_company(read):
    assert read("Symbol,Quantity / HEIA,3 / HEI/A,4", tickers=["HEIA", "HEI.A"]) == {"HEIA": 3, "HEI.A": 4}
    with pytest.raises(dz.InputError, match=r"no price for 'BP\.L'"):
        read("Symbol,Quantity / BP.L,3", tickers=["BPL"])


def test_a_stock_that_is_called_like_cash_is_a_stock(read):
    text = (
        "Symbol,Description,Quantity,Price,Value / CASH,Bank,10,70,700 / COWS,Cash Cows,2,50,100 / CASH,,,,55"
    )
    assert read(text, tickers=["CASH", "COWS"]) == read(text) == {"CASH": 10, "COWS": 2}


def test_a_quantity_with_no_price_is_cash_only_if_it_surely_is(read):
    text = "Symbol,Asset Class,Quantity / NOK,,500 / SGOV,Cash,100 / USD,Cash,7 / VZZXX,,9"
    assert read(text) == {"NOK": 500, "SGOV": 100}


def test_a_pattern_never_reaches_shares_that_may_have_a_price(read):
    assert read("Symbol,Quantity / KO,3 / PG,4 / KO270115C70,1", ignore=["*", "PG"]) == {"KO": 3}


def test_a_priced_holding_cannot_be_ignored(read):
    with pytest.raises(dz.InputError, match="could buy it again"):
        read("Symbol,Quantity / KO,3", tickers=["KO"], ignore="ko")


def test_what_is_held_and_left_out_is_always_said(read, capsys):
    read("Symbol,Quantity,Price,Value / KO,3,60,180 / VZZXX,812.4,1,812.4")
    told = capsys.readouterr()
    assert not told.out and "h.csv: KO 3." in told.err and "VZZXX 812.40" in told.err


@pytest.mark.parametrize(
    "export", [each for each in EXPORTS if each.stem in ("schwab", "etrade")], ids=lambda path: path.stem
)
def test_no_digit_of_a_quantity_and_no_line_of_value_is_lost_in_silence(tmp_path, export):
    """A file with totals is refused if a position is dropped, or gains a digit."""
    lines, rng, refused = export.read_text().splitlines(), np.random.default_rng(0), 0
    account = "001" if export.stem in SEVERAL_ACCOUNTS else None
    for at in [at for at, line in enumerate(lines) if re.match('"?(AAA|BBB|CCC).?.?.?,', line)][:3]:
        quantity = re.search(r"1,?200|80|12\.345", lines[at])
        longer = lines[at].replace(quantity[0], f"{rng.integers(1, 9)}{quantity[0]}", 1)
        for damaged in ([], [longer]):
            (tmp_path / "h.csv").write_text("\n".join([*lines[:at], *damaged, *lines[at + 1 :]]))
            with pytest.raises(dz.InputError):
                dz.read_holdings(tmp_path / "h.csv", tickers=TICKERS, account=account, ignore="*")
            refused += 1
    assert refused == 6
