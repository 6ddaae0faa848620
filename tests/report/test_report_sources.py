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
    report, run = dz.Report(runs), runs["robust"]
    np.testing.assert_array_equal(report.returns["robust"], run.returns)
    assert (
        set(report.differences["baseline"]) == {"plain"}
        and report.periods["start"][0] == run.returns.index[0]
    )
    assert report.performance.at["Annual costs, bp", "robust"] == pytest.approx(
        10 * run.turnover.sum() * 252 / 199
    )
    assert report.limits["realised"][0] == pytest.approx(run.returns.std() * 252**0.5)
    assert 'id="holdings"' in report.html()


@pytest.mark.parametrize(
    "given", [0.05, pd.Series(1.05 ** (1 / 252) - 1, RETURNS.index), pd.Series(0.05, RETURNS.index[::5])]
)
def test_the_cash_rate_goes_into_the_ratios(given):
    report, excess = dz.Report(RETURNS["AAPL"], risk_free=given), RETURNS["AAPL"] - (1.05 ** (1 / 252) - 1)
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
