"""A label is known only once its period has ended, and a hole in the dates does not lengthen the rows."""

import numpy as np
import pandas as pd
import pytest
from exchange_calendars import get_calendar

import drsr_zipline as dz
from drsr_zipline.inputs.dates import last_known_rows
from drsr_zipline.inputs.spacing import periods_per_year, sessions_per_year

DAYS = pd.date_range("2020-01-01", "2022-12-31")
NYSE = dz.example_prices().index
PERIOD_LABELS = {
    "2020-03": ("M", lambda periods: periods.astype(str)),
    "202003": ("M", lambda periods: periods.strftime("%Y%m").astype(int)),
    "2020.03": ("M", lambda periods: periods.strftime("%Y.%m").astype(float)),
    "Mar-20": ("M", lambda periods: periods.strftime("%b-%y")),
    "03/2020": ("M", lambda periods: periods.strftime("%m/%Y")),
    "objects": ("M", lambda periods: periods.astype(object)),
    "(2020, 3)": ("M", lambda periods: pd.MultiIndex.from_arrays([periods.year, periods.month])),
    "2021Q2": ("Q", lambda periods: periods.astype(str)),
    "2021 Q2": ("Q", lambda periods: periods.strftime("%Y Q%q")),
    "Q2 2021": ("Q", lambda periods: periods.strftime("Q%q %Y")),
    "2Q21": ("Q", lambda periods: periods.strftime("%qQ%y")),
    "(2021, 2)": ("Q", lambda periods: pd.MultiIndex.from_arrays([periods.year, periods.quarter])),
    "2021-W05": ("W", lambda periods: periods.start_time.strftime("%G-W%V")),
    "2021-Mar": ("M", lambda periods: periods.strftime("%Y-%b")),
    "2021-01-30/2021-02-05": ("W-FRI", lambda periods: periods.astype(str)),
    "2021": ("Y", lambda periods: periods.year),
}


@pytest.mark.parametrize(("frequency", "label"), PERIOD_LABELS.values(), ids=PERIOD_LABELS)
def test_a_period_is_known_from_its_last_day(frequency, label):
    periods = DAYS.to_period(frequency).unique()
    ended = [(periods.end_time.normalize() <= day).sum() - 1 for day in DAYS[::3]]
    assert last_known_rows(label(periods), DAYS[::3], "The table").tolist() == ended


def test_months_in_any_order_beside_days_that_are_numbers():
    found = last_known_rows(
        pd.Index([202003, 202001, 202002]), pd.Index([20200115, 20200214, 20200331]), "A table"
    )
    assert found.tolist() == [-1, 1, 0]


def test_a_day_is_not_known_within_that_day():
    days = pd.to_datetime(["2021-03-01", "2021-03-02"])
    hours = pd.to_datetime(["2021-03-01 10:00", "2021-03-01 15:00", "2021-03-02 10:00"])
    closes = days + pd.Timedelta(16, "h")
    assert last_known_rows(days, hours, "A table").tolist() == [-1, -1, 0]
    assert last_known_rows(days, closes, "A table").tolist() == [0, 1]
    one_timed = days.append(pd.to_datetime(["2021-03-03 16:00"]))
    assert last_known_rows(one_timed, hours, "A table").tolist() == [-1, -1, 0]


def test_labels_that_are_no_dates_are_not_compared_as_text():
    with pytest.raises(dz.InputError, match="cannot be compared"):
        last_known_rows(pd.Index(["2021H1", "2021H2"]), DAYS.astype(str), "The table")
    returns = dz.example_prices().pct_change()[-30:]
    with pytest.raises(dz.InputError, match="cannot be compared"):
        dz.walk_forward(returns, dz.Optimizer(), lookback=20, target=pd.DataFrame({"KO": 1}, ["H1", "H2"]))


def test_a_month_s_forecast_is_not_used_within_that_month(example_returns):
    window = example_returns.loc[:"2021-03-15"].iloc[-60:, :2]
    forecasts = pd.DataFrame([[1e-3, 0], [0, 1e-3]], ["2021-02", "2021-03"], window.columns)
    optimizer = dz.Optimizer(maximize="mean", scenarios=dz.ForecastMeans(forecasts))
    assert optimizer.solve(window).weights.tolist() == pytest.approx([1, 0])


def without(dates, first, last):
    return dates.delete(slice(first, last))


@pytest.mark.parametrize(
    ("dates", "year"),
    [
        (NYSE[NYSE.year.isin([2008, 2020])], 252),
        (without(NYSE[:250], 100, 115), 252),
        (NYSE[:1000][np.random.default_rng(0).random(1000) < 0.6], 252),
        (without(DAYS, 100, 400), 365),
        (NYSE[::2], 126),
        (NYSE[::3][-100:], 84),
        (without(NYSE[::3], 100, 700), 84),
        (NYSE[::4], 63),
        (NYSE[::5], 52),
        (NYSE[::15], 17),
        (NYSE[::21], 12),
        (DAYS[DAYS.dayofweek.isin([0, 2, 4])], 157),
        (DAYS[DAYS.dayofweek < 4], 209),
        (pd.date_range("2020", periods=24, freq="BME").repeat(2), 252),
        (without(pd.date_range("2001", periods=200, freq="W"), 50, 150), 52),
        (without(pd.date_range("2001", periods=60, freq="ME"), 20, 40), 12),
        (pd.to_datetime(["2021-03-05", "2021-03-08"]), 252),
    ],
)
def test_rows_a_year(dates, year):
    assert periods_per_year(dates) == year


@pytest.mark.parametrize("calendar", ["XNYS", "XTKS", "XSHG", "XTAE", "24/5", "24/7"])
def test_an_exchange_s_own_year_is_kept(calendar):
    sessions = get_calendar(calendar, start="2012-01-01", end="2021-12-31").sessions
    assert sessions_per_year(sessions) == pytest.approx(len(sessions) / 10, abs=1)
    assert periods_per_year(sessions) == pytest.approx(len(sessions) / 10, abs=1)


@pytest.mark.parametrize(
    ("rows", "year", "warned"),
    [
        (np.r_[700:950, 3750:4000], 252, []),
        (np.flatnonzero(np.random.default_rng(0).random(500) < 0.7), 252, ["spacing"]),
    ],
    ids=["two crises", "a shuffled fold"],
)
def test_a_volatility_limit_holds_on_daily_rows_with_holes(example_returns, rows, year, warned):
    window = example_returns.iloc[rows, :6]
    limits = [dz.Exposure(net=(0, 1)), dz.MaxVolatility(0.1)]
    solution = dz.Optimizer(constraints=limits, maximize="mean").solve(window)
    assert (window @ solution.weights).std(ddof=0) * year**0.5 == pytest.approx(0.1, rel=1e-5)
    assert list(solution.warnings) == warned


def test_missing_days_do_not_lower_a_report_s_volatility(example_returns):
    returns = example_returns.loc["2010":"2015", "AAPL"].copy()
    returns.iloc[100:400] = np.nan
    found = dz.Report(returns).performance.loc["Annual volatility"].iloc[0]
    assert found == pytest.approx(returns.std() * 252**0.5)
