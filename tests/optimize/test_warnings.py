"""Input that may mean something else gets the right answer or a warning, and ordinary input gets none."""

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.inputs.dates import label_dates
from drsr_zipline.inputs.spacing import periods_per_year

WINDOW = dz.example_prices().pct_change().loc[:"2020-03-31"].tail(250)
LABELS = {
    "iso": lambda day: f"{day:%Y-%m-%d}",
    "day first": lambda day: f"{day:%d/%m/%Y}",
    "month first": lambda day: f"{day:%m/%d/%y}",
    "short year": lambda day: f"{day:%d.%m.%y}",
    "short year first": lambda day: f"{day:%y-%m-%d}",
    "six digits": lambda day: f"{day:%y%m%d}",
    "chinese": lambda day: f"{day.year}年{day.month}月{day.day}日",
    "words": lambda day: f"{day:%b %d, %Y}",
    "date": lambda day: day.date(),
    "number": lambda day: int(f"{day:%Y%m%d}"),
    "unix": lambda day: day.value // 10**6,
    "serial": lambda day: (day - pd.Timestamp("1899-12-30")).days,
}


def changed(ticker, returns):
    return WINDOW.assign(**{ticker: returns})


@pytest.mark.parametrize("label", LABELS.values(), ids=LABELS)
def test_newest_first_is_put_in_order(label):
    backwards = WINDOW[::-1].rename(index=label)
    assert label_dates(backwards.index).equals(WINDOW.index[::-1])
    solution = dz.recommended().solve(backwards)
    pd.testing.assert_series_equal(solution.weights, dz.recommended().solve(WINDOW).weights)
    assert list(solution.warnings) == ["order"]


@pytest.mark.parametrize("form", ["%Y%m", "%b-%y", "%YM%m", "%Y-%m", "pairs"])
def test_months(form):
    months = pd.date_range("2019-01-01", periods=30, freq="MS")
    pairs = pd.MultiIndex.from_arrays([months.year, months.month])
    assert label_dates(pairs if form == "pairs" else months.strftime(form)).equals(months)


def test_probabilities_and_group_labels_stay_with_their_rows():
    mass, groups = np.arange(1, 251) / np.arange(1, 251).sum(), np.arange(250) < 40

    def risk(step):
        model = dz.ShortfallRisk(ambiguity=dz.Mixture(groups[::step]))
        returns = WINDOW[::step].rename(index=LABELS["iso"])
        return (
            dz.Optimizer(model, scenarios=[dz.AgeWeights()]).solve(returns, probabilities=mass[::step]).risk
        )

    assert risk(-1) == pytest.approx(risk(1), abs=1e-9)


def test_a_holdout_is_the_newest_rows():
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(dz.CrossValidated(8, holdout=0.2)))
    assert dz.Optimizer(risk).solve(WINDOW[::-1]).radius == pytest.approx(
        dz.Optimizer(risk).solve(WINDOW).radius
    )


def test_walk_forward_goes_by_dates_that_were_sorted_as_text():
    text = WINDOW.rename(index=LABELS["day first"])
    runs = [
        dz.walk_forward(each, dz.EqualWeight(), lookback=50, every=20) for each in (text.sort_index(), WINDOW)
    ]
    np.testing.assert_array_equal(*(run.returns for run in runs))


@pytest.mark.parametrize(
    "labels",
    [["MAR", "MAY", "SEP"], ["2002", "1925", "7203"], [600001, 600002, 600004], [25081, 38703, 59176]],
)
def test_tickers_are_not_dates(labels):
    assert label_dates(pd.Index(labels)) is None


@pytest.mark.parametrize(
    ("step", "rows", "year"), [("D", 40, 365), ("B", 3, 252), ("B", 900, 261), ("W", 9, 52), ("ME", 9, 12)]
)
def test_rows_a_year(step, rows, year):
    assert periods_per_year(pd.date_range("2021-03-01", periods=rows, freq=step)) == year


def moments(**given):
    return dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Moments(**given)))


@pytest.mark.parametrize(
    ("optimizer", "returns", "options", "words"),
    [
        (dz.Optimizer(scenarios=[dz.ForecastMeans(0.06)]), WINDOW, {}, "annual"),
        (moments(mean=252 * WINDOW.mean()), WINDOW, {}, "annual"),
        (moments(covariance=252 * WINDOW.cov()), WINDOW, {}, "annual"),
        (dz.Optimizer(constraints=[dz.MinMeanReturn(0.08)]), WINDOW, {"relax": True}, "annual"),
        (dz.Optimizer(constraints=[dz.MaxRisk(0.1, over_cash=True)], maximize="mean"), WINDOW, {}, "annual"),
        (dz.Optimizer(constraints=[dz.Bounds(0, 20)]), WINDOW, {}, "Write 20% as 0.2"),
        (dz.Optimizer(), WINDOW.tail(30).T, {}, "returns.T"),
        (dz.Optimizer(), WINDOW.tail(30).rename(index=LABELS["iso"]).T, {}, "returns.T"),
        (dz.Optimizer(), WINDOW / 15, {}, "Expectile"),
        (dz.Optimizer(), WINDOW.resample("D").sum(), {}, "No asset moves"),
        (dz.Optimizer(), changed("KO", WINDOW.KO * (np.arange(250) % 3 == 0)), {}, "'KO'"),
        (dz.Optimizer(), changed("KO", WINDOW.KO * (np.arange(250) < 220)), {}, "'KO'"),
        (dz.Optimizer(), changed("KO", 0.0), {}, "'KO'"),
        (dz.recommended(), WINDOW, {"holdings": {"KO": 300, "PG": 150}}, "holdings"),
        (dz.recommended(), WINDOW, {"holdings": {"KO": 1, "PG": 1}}, "holdings"),
        (dz.recommended([dz.Bounds(0, 0.2)]), WINDOW, {"holdings": {"KO": 0.5}, "frozen": ["KO"]}, "outside"),
        (dz.recommended([dz.Exposure(net=0, gross=2)]), WINDOW, {}, "nothing"),
    ],
)
def test_a_warning_is_logged_once_and_kept_on_each_solution(caplog, optimizer, returns, options, words):
    for _ in range(2):
        assert words in " ".join(optimizer.solve(returns, **options).warnings.values())
    assert caplog.text.count(words) == 1


def test_cash_and_bills_are_not_stale():
    bills = pd.Series(91.45 + 0.01 * (np.arange(251) // 9)).pct_change()[1:].to_numpy()
    assert "stale" not in dz.Optimizer().solve(WINDOW.assign(Cash=0.0, BIL=bills)).warnings


@pytest.mark.parametrize("lookback", [30, 250])
def test_the_example_data_raises_no_warning(example_returns, caplog, lookback):
    for optimizer in (dz.Optimizer(), dz.recommended()):
        dz.walk_forward(example_returns, optimizer, lookback=lookback, every=63)
    assert not caplog.records
