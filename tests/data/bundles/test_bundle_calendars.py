"""Bundles on any exchange and of any age."""

import numpy as np
import pandas as pd
import pytest
from exchange_calendars.calendar_utils import global_calendar_dispatcher
from zipline import get_calendar
from zipline.api import attach_pipeline, pipeline_output, record
from zipline.pipeline import Pipeline
from zipline.pipeline.data import EquityPricing

import drsr_zipline as dz
from drsr_zipline.data.bundles.calendars import calendar_type
from drsr_zipline.data.bundles.exchange_detection import detect_exchange
from drsr_zipline.data.bundles.registration import register_all
from drsr_zipline.data.bundles.writing.repairs import Repairs
from drsr_zipline.data.bundles.writing.writer import write_bundle
from drsr_zipline.trading.startup.defaults import resolve_run

TODAY = pd.Timestamp.now().normalize()


def sessions(code, start, end):
    return calendar_type(code)(start=start, end=end).sessions


@pytest.mark.parametrize(
    ("code", "start", "country"),
    [
        ("XNYS", "1975-01-01", "US"),
        ("XETR", "1999-12-20", "DE"),
        ("24/5", "2001-12-20", "ZZ"),
        ("24/7", TODAY - pd.DateOffset(days=20), "ZZ"),
    ],
)
def test_prices_keep_their_dates_in_a_backtest_and_a_pipeline(bars, backtest, code, start, country):
    days = sessions(code, start, pd.Timestamp(start) + pd.DateOffset(days=20))
    closes = 10.0 + np.arange(len(days))
    usual = get_calendar(code).first_session
    write_bundle("mine", {"A": bars(closes, days)}, calendar=code)

    def handle_data(context, data):
        record(close=data.current(context.symbol("A"), "close"), country=context.symbol("A").country_code)
        if data.current(context.symbol("A"), "close") > 10:
            record(piped=pipeline_output("p")["close"].item())

    pipeline = Pipeline({"close": EquityPricing.close.latest})
    perf = backtest(lambda context: attach_pipeline(pipeline, "p", eager=False), handle_data)
    assert perf["close"].to_dict() == dict(zip(days, closes, strict=True))
    assert list(perf["piped"][1:]) == list(closes[:-1])
    assert set(perf["country"]) == {country}
    assert get_calendar(code).first_session == usual  # other algorithms see no change
    assert resolve_run(bundle="mine", calendar=code) == resolve_run(bundle="mine")


def test_rows_that_cannot_be_stored_are_counted(bars):
    repairs = Repairs()
    write_bundle("mine", {"A": bars(10.0, pd.date_range("1969-12-29", "1970-01-06"))}, repairs=repairs)
    early, closed, _ = repairs.describe()
    assert early.endswith("before 1970-01-02: A 4 from 1969-12-29.")
    assert closed.endswith("A 2 from 1970-01-03.")


def test_each_ingestion_keeps_its_own_calendar(bars, backtest):
    london, new_york = (sessions(code, "2021-01-11", "2021-01-22") for code in ["XLON", "XNYS"])
    write_bundle("mine", {"A": bars(10.0, london)}, calendar="xlon")
    between = pd.Timestamp.now("UTC")
    write_bundle("mine", {"A": bars(10.0, new_york)}, calendar="NASDAQ")
    assert (len(backtest(timestamp=between)), len(backtest())) == (10, 9)


@pytest.mark.parametrize("code", ["XNYS", "XLON", "24/7"])
def test_the_exchange_is_detected_despite_a_halt(code):
    assert detect_exchange(sessions(code, "2018-01-01", "2019-12-31").delete(100)) == code


def test_dates_that_fit_several_countries_or_none_name_the_flag():
    for dates in [sessions("XPAR", "2018-01-01", "2019-12-31"), pd.date_range("2018", "2020", freq="W-FRI")]:
        with pytest.raises(dz.InputError, match="--calendar"):
            detect_exchange(dates)


def test_a_holiday_revised_after_the_ingest_stops_the_run(bars, monkeypatch):
    write_bundle("mine", {"A": bars(10.0, pd.bdate_range("2011-03-01", periods=9))}, calendar="24/5")
    register_all()
    name = resolve_run(bundle="mine").calendar
    monkeypatch.setattr(calendar_type("24/5"), "adhoc_holidays", [pd.Timestamp("2011-03-03")])
    monkeypatch.delitem(global_calendar_dispatcher._factory_output_cache, name)
    with pytest.raises(dz.InputError, match="wrong dates"):
        resolve_run(bundle="mine")
