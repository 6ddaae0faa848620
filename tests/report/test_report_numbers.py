"""The report's numbers, against empyrical, pyfolio and sums done by hand."""

from pathlib import Path

import empyrical
import numpy as np
import pandas as pd
import pytest
from report_cases import ROBUST, foreign, noise, ruled
from scipy.optimize import brentq

import drsr_zipline as dz
from drsr_zipline.report import records
from drsr_zipline.report.report import Report

FIXTURE = Path(__file__).with_name("format-1.pickle.gz")  # from `zipline run -o`; never write it again


def shortfall(returns):
    """In bp over cash, straight from the definition with the paper's loss."""

    def excess(t):
        z = -np.asarray(returns) - t
        return np.maximum.reduce([0.05 * z + 1, z + 0.1, 4 * z + 2]).mean() - 1

    return 1e4 * (brentq(excess, -1, 1, xtol=1e-14) - 0.25)


def backtest(initialize, analyze=None, start="2019-12-20", end="2020-03-10"):
    import zipline

    index = pd.read_csv(Path(__file__).parents[2] / "bundles/drsr-example/index.csv.gz", index_col=0)
    market = index.iloc[:, 0].set_axis(pd.to_datetime(index.index)).pct_change()
    dates = pd.Timestamp(start), pd.Timestamp(end)
    options = {"bundle": "drsr-example", "analyze": analyze, "benchmark_returns": market}
    return zipline.run_algorithm(*dates, initialize, 1e6, **options), market


@pytest.fixture(scope="module")
def real(zipline_root):
    from zipline.api import date_rules

    def initialize(context):
        context.rule = dz.Rebalancer(
            dz.Optimizer(dz.ShortfallRisk(ambiguity=dz.Kantorovich(1e-3))), lookback=100
        )
        context.rule.schedule(date_rules.month_start())

    return backtest(initialize, lambda context, perf: context.rule.summary(perf))


def test_statistics_are_empyricals_without_the_warm_up(real):
    perf, market = real
    table = Report({"ours": perf}).performance
    columns = {
        "ours": "returns",
        "SAA": "drsr_baseline_saa_returns",
        "Equal weights": "drsr_baseline_equal_weight_returns",
    }
    assert list(table) == list(columns)
    for label, column in columns.items():
        returns = perf[column]["2020-01-03":]  # the first orders are sent on the 2nd
        returns.index = returns.index.tz_localize(None).normalize()
        alpha, beta = empyrical.alpha_beta(returns, market[returns.index])
        expected = {
            "Annual return": empyrical.annual_return(returns),
            "Total return": (1 + returns).prod() - 1,
            "Annual volatility": empyrical.annual_volatility(returns),
            "Sharpe ratio": empyrical.sharpe_ratio(returns),
            "Sortino ratio": empyrical.sortino_ratio(returns),
            "Calmar ratio": empyrical.calmar_ratio(returns),
            "Omega ratio": empyrical.omega_ratio(returns),
            "Max drawdown": empyrical.max_drawdown(returns),
            "Daily VaR 95%": empyrical.value_at_risk(returns),
            "Daily CVaR 95%": empyrical.conditional_value_at_risk(returns),
            "Tail ratio": empyrical.tail_ratio(returns),
            "Annual alpha": alpha,
            "Beta": beta,
            "Shortfall risk, bp over cash": shortfall(returns),
        }
        assert table[label][list(expected)].to_dict() == pytest.approx(expected, rel=1e-8)
    assert table.at["Largest leverage", "ours"] == perf["gross_leverage"].max()


def test_the_same_account_without_the_rules_columns_gives_the_same_figures(real):
    perf = real[0]
    report = Report({"ours": perf, "bare": perf.drop(columns=perf.filter(like="drsr_").columns)})
    ours, bare = (report.performance[label].drop("Annual costs, bp") for label in ("ours", "bare"))
    assert bare.to_dict() == pytest.approx(ours.to_dict())
    live = perf["2020-01-03":]
    shares = live["transactions"].map(lambda fills: sum(abs(fill["amount"]) for fill in fills))
    commissions = (0.001 * shares / live["portfolio_value"]).mean() * 252e4
    assert report.performance.at["Annual costs, bp", "bare"] == pytest.approx(commissions)
    assert any("bare: Its costs are commissions alone" in note for note in report.notes)
    assert "Weights of bare" in report.figures()


def test_the_worst_days_are_those_of_the_weights_in_the_last_window(real, example_returns):
    last = records.rebalances(real[0]).iloc[-1]
    returns = example_returns[: f"{last.name:%Y-%m-%d}"].tail(100) @ pd.Series(last["weights"])
    expected = returns.nsmallest(10).rename(lambda day: f"{day:%Y-%m-%d}").to_dict()
    assert last["worst_returns"] == pytest.approx(expected, abs=1e-4)
    assert f"<span>{next(iter(expected))}</span>" in Report(real[0]).html()


def test_pyfolio_reads_saved_results(real, tmp_path):
    from pyfolio.utils import extract_rets_pos_txn_from_zipline

    real[0].to_pickle(tmp_path / "perf.pickle")
    perf = pd.read_pickle(tmp_path / "perf.pickle")
    returns, positions, transactions = extract_rets_pos_txn_from_zipline(perf)
    assert returns.tolist() == real[0]["returns"].tolist()
    assert positions.iloc[-1].sum() == pytest.approx(real[0]["portfolio_value"].iloc[-1])
    assert len(transactions) == real[0]["transactions"].map(len).sum() > 0
    # It moves the frame's index to midnight in place.
    pd.testing.assert_frame_equal(Report(perf).performance, Report(real[0]).performance)


def test_a_saved_file_of_format_one_opens():
    report = Report({"kl": FIXTURE})
    assert report.performance.loc["Total return"].round(4).to_dict() == {
        "kl": 0.0241,
        "SAA": 0.0234,
        "Equal weights": 0.0152,
    }
    assert report.solves.loc["kl", ["rebalances", "fallbacks"]].tolist() == [2, 0]
    assert "Worst-case days of the last window" in report.html()


def test_yearly_returns_compound():
    report = Report(foreign([0.1, 0.1, -0.5], "2020-12-30"))
    assert report.yearly["Strategy"].to_dict() == pytest.approx({2020: 0.21, 2021: -0.5})


def test_a_promise_covers_the_days_that_its_weights_were_held():
    returns = noise(1, 64)
    periods = Report(ruled(returns)).periods
    # Decided on day 0 and filled at the close of day 1, the weights earn from day 2 to the next fill on 22.
    expected = [shortfall(returns[first : first + 21]) for first in (2, 23, 44)]
    assert periods["realised"].tolist() == pytest.approx(expected)
    assert periods["promised"].tolist() == pytest.approx([30] * 3)
    assert periods["held"].tolist() == [risk <= 30 for risk in expected]


def test_orders_that_fill_on_the_day_of_the_decision_earn_a_day_sooner():
    fill = {"sid": "A", "amount": 1, "price": 1.0, "order_id": "1"}
    perf = ruled(noise(1, 30)).assign(transactions=[[fill]] + [[]] * 29)
    assert Report(perf).periods["realised"][0] == pytest.approx(shortfall(noise(1, 30)[1:22]))


@pytest.mark.parametrize(("promise", "words"), [(-0.01, "risk overran it"), (0.02, "to spare")])
def test_the_overrun_pools_all_days(promise, words):
    report = Report(ruled(noise(2), promise=promise))
    row = report.certificates.iloc[0]
    assert row["overrun"] == pytest.approx(shortfall(noise(2)[2:]) - 1e4 * promise)
    assert row["held"] == (promise > 0)
    assert 0.2 < row["held_if_exact"] < 0.8
    assert words in report.html()


def test_a_strategy_is_judged_by_its_own_loss_and_the_table_by_one():
    other = dz.Optimizer(dz.ShortfallRisk(dz.Exponential(30), ambiguity=ROBUST.risk.ambiguity))
    returns = noise(1, 40)
    saa = noise(2, 40)
    report = Report({"a": ruled(returns), "b": ruled(returns, optimizer=other, saa=saa)})
    assert report.performance.at["Shortfall risk, bp over cash", "b"] == pytest.approx(shortfall(returns[1:]))
    entropic = [1e4 * np.log(np.exp(-30 * days[1:]).mean()) / 30 for days in (returns, saa)]
    assert report.differences["difference"].iloc[-1] == pytest.approx(entropic[0] - entropic[1])
    assert any("not the loss of b" in note for note in report.notes)
