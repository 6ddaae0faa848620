"""A report of walk-forwards and plain returns, over a cash rate, and its lines in a browser."""

import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import drsr_zipline as dz

RETURNS = dz.example_prices().pct_change().iloc[-300:, :9]


def test_walk_forwards_are_judged_like_backtests():
    robust = dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(0.01)), dz.MaxVolatility(0.4))
    runs = {
        label: dz.walk_forward(RETURNS, optimizer, lookback=100, every=20, lag=1, cost=0.001)
        for label, optimizer in (("robust", robust), ("plain", robust.baseline()))
    }
    report = dz.Report(runs)
    run = runs["robust"]
    np.testing.assert_array_equal(report.returns["robust"], run.returns)
    assert set(report.differences["baseline"]) == {"plain"}
    assert report.periods["start"][0] == run.returns.index[0]
    assert report.performance.at["Annual costs, bp", "robust"] == pytest.approx(
        10 * run.turnover.sum() * 252 / 199
    )
    assert report.limits["realised"][0] == pytest.approx(run.returns.std() * 252**0.5)
    assert 'id="holdings"' in report.html()


@pytest.mark.parametrize(
    "risk_free", [0.05, pd.Series(1.05 ** (1 / 252) - 1, RETURNS.index), pd.Series(0.05, RETURNS.index[::5])]
)
def test_the_cash_rate_goes_into_the_ratios(risk_free):
    report = dz.Report(RETURNS["AAPL"], risk_free=risk_free)
    excess = RETURNS["AAPL"] - (1.05 ** (1 / 252) - 1)
    expected = excess.mean() / np.array([excess.std(), (excess.clip(upper=0) ** 2).mean() ** 0.5]) * 252**0.5
    np.testing.assert_allclose(
        report.performance.loc[["Sharpe ratio", "Sortino ratio"], "Strategy"], expected
    )
    page = report.html()
    assert "% a year" in page and 'id="performance"' in page and 'id="certificate"' not in page


def test_the_cash_rate_goes_into_the_test():
    runs = {"a": RETURNS["AAPL"], "b": dz.walk_forward(RETURNS, dz.EqualWeight(), lookback=20, every=50)}
    report = dz.Report(runs, risk_free=0.3)
    assert report.differences["difference"][0] == pytest.approx(
        -report.performance.loc["Sharpe ratio"].diff()["b"]
    )


@pytest.mark.parametrize(
    ("results", "rate", "words"),
    [
        (RETURNS["AAPL"], 5, "5% as 0.05"),
        (RETURNS["AAPL"], pd.Series(1e-4, RETURNS.index[:100]), "no value for"),
        (dz.example_prices()["AAPL"], 0, "look like prices"),
        (RETURNS["AAPL"].reset_index(drop=True), 0, "needs dates"),
    ],
)
def test_refusals(results, rate, words):
    with pytest.raises(dz.InputError, match=words):
        dz.Report(results, risk_free=rate)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_reader_picks_a_line_and_reads_it(tmp_path):
    dz.Report(dict(RETURNS.rename(columns={"AMD": "<i>AMD"}).items())).save(tmp_path / "page.html")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto((tmp_path / "page.html").as_uri())
        button = page.locator(".readout button", has_text="<i>AMD").first
        button.click()
        page.locator(".chart").first.hover()
        date = page.locator(".readout time").first.inner_text()
        assert "2022-04" < date < "2022-07"
        assert button.locator("b").inner_text() == f"{(1 + RETURNS['AMD'][:date]).prod():.2f}"
        assert page.locator(".chart").first.locator(".wide .dim > path").count() == 8


def sharpe(returns, **risk_free):
    return dz.Report({"run": returns}, **risk_free).performance.loc["Sharpe ratio", "run"]


DAYS = RETURNS.index
MONTHS = RETURNS.index.to_period("M").unique()


@pytest.mark.parametrize(
    ("rates", "unit", "a_year"),
    [
        (pd.Series(0.0002, DAYS), "annual", 0.0002),
        (pd.Series(0.0002, DAYS), "period", 1.0002**252 - 1),
        (pd.Series(0.018, DAYS), "period percent", 1.00018**252 - 1),
        (pd.Series(5.3, DAYS), "annual percent", 0.053),
        (pd.Series(0.012, MONTHS), "annual", 0.012),
        (pd.Series(0.012, MONTHS), "period", 1.012**12 - 1),
        (5, "annual percent", 0.05),
    ],
)
def test_the_unit_of_a_risk_free_rate_can_be_stated(caplog, rates, unit, a_year):
    excess = RETURNS["AAPL"] - ((1 + a_year) ** (1 / 252) - 1)
    ratio = sharpe(RETURNS["AAPL"], risk_free=rates, risk_free_unit=unit)
    assert ratio == pytest.approx(excess.mean() / excess.std() * 252**0.5) and not caplog.records


@pytest.mark.parametrize("rates", [pd.Series(0.0006, DAYS), pd.Series(0.012, MONTHS)])
def test_a_series_whose_unit_is_open_is_refused(rates):
    with pytest.raises(dz.InputError, match="risk_free_unit"):
        dz.Report(RETURNS["AAPL"], risk_free=rates)


@pytest.mark.parametrize(("rate", "reading"), [(0.0001, "each row's return"), (0.018, "rates a year")])
def test_a_series_with_no_unit_says_how_it_was_read(caplog, rate, reading):
    report = dz.Report(RETURNS["AAPL"], risk_free=pd.Series(rate, DAYS))
    assert f"taken for {reading}" in caplog.text and f"taken for {reading}" in " ".join(report.notes)


@pytest.mark.parametrize("rate", [0.03, pd.Series(np.linspace(0.01, 0.05, len(DAYS)), DAYS)])
def test_cash_has_no_ratio_over_a_risk_free_rate(rate):
    table = dz.Report(0 * RETURNS["AAPL"], risk_free=rate, risk_free_unit="annual").performance
    assert table.loc[["Sharpe ratio", "Sortino ratio"]].isna().all(axis=None)


def test_weekly_returns_are_not_tested_against_a_daily_baseline(example_returns):
    daily = example_returns.iloc[-400:, :3]
    weekly = (1 + daily).resample("W-FRI").prod() - 1
    runs = {
        "weekly": dz.walk_forward(weekly, dz.recommended(), lookback=10, every=40),
        "SAA": dz.walk_forward(daily, dz.Optimizer(), lookback=50, every=200),
    }
    assert dz.Report(runs).differences.empty
