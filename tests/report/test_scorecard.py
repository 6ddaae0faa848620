"""The three questions of the verdict, against sums done by hand, and how they are shown."""

import re

import numpy as np
import pandas as pd
import pytest
from report_cases import noise, ruled
from scipy.optimize import brentq
from zipline import api

import drsr_zipline as dz
from drsr_zipline.report import records
from drsr_zipline.report.stats import significance

EXPECTILE = dz.ShortfallRisk(dz.Expectile(0.9))
BALL = dz.Kantorovich(dz.CalibratedRadius(), norm=2, units="volatility")
CALIBRATED = dz.Optimizer(dz.ShortfallRisk(dz.Expectile(0.9), ambiguity=BALL))
STOCKS = dz.example_prices().pct_change().iloc[-400:, :5]
RETURNS = noise(0, 1000) * np.repeat([1, 1.3, 0.8, 1.2], 250)  # years of unequal volatility


def expectile(losses):
    return brentq(lambda t: np.maximum(0.9 * (losses - t), 0.1 * (losses - t)).mean(), -50, 50, xtol=1e-14)


TRUE_RISK = expectile(-RETURNS[2:])


def answers(report, run):
    rows = report.scorecard
    return rows[rows["run"] == run].set_index("question")


def words(text):
    return " ".join(re.sub("<[^>]*>", " ", str(text)).split())


def with_turnover(perf, own, saa):
    return perf.assign(drsr_turnover=own, drsr_costs=0.0, drsr_baseline_saa_turnover=saa)


def walk(optimizer, returns=STOCKS):
    return dz.walk_forward(returns, optimizer, lookback=100, every=10, lag=1)


@pytest.mark.parametrize(
    ("ratio", "answer"), [(0.5, "yes"), (1.0, "yes"), (1.04, "yes"), (1.06, "unclear"), (2.0, "no")]
)
def test_a_word_is_kept_within_a_margin_and_broken_only_beyond_luck(ratio, answer):
    perf = ruled(
        RETURNS, optimizer=CALIBRATED, promise=TRUE_RISK / ratio, saa=RETURNS, saa_promise=TRUE_RISK / 3
    )
    report = dz.Report({"it": perf})
    own = answers(report, "it").loc["Kept its word?"]
    saa = answers(report, "SAA").loc["Kept its word?"]
    assert (own["estimate"], own["answer"]) == (pytest.approx(ratio), answer)
    assert (saa["estimate"], saa["answer"]) == (pytest.approx(3), "no")


def test_a_promise_that_held_may_have_held_by_luck():
    wild_start = noise(0, 90) * np.repeat([3, 0.5, 0.5], 30)
    promise = expectile(-wild_start[2:])
    row = dz.Report(ruled(wild_start, optimizer=CALIBRATED, promise=promise)).scorecard.iloc[0]
    assert (row["estimate"], row["answer"]) == (pytest.approx(1), "unclear") and row["high"] > 1.5


def test_under_a_loss_with_a_scale_the_ratio_is_that_of_the_pooled_overrun():
    report = dz.Report(walk(dz.Optimizer()))
    pooled = report.certificates.iloc[0]
    assert report.scorecard["estimate"][0] == pytest.approx(1 + pooled["overrun"] / pooled["promised"])


def test_an_idle_limit_does_not_hide_the_certificate():
    plain, capped = (dz.Report(walk(dz.Optimizer(EXPECTILE, limits))) for limits in ([], dz.MaxVolatility(2)))
    assert capped.scorecard["estimate"][0] == pytest.approx(plain.scorecard["estimate"][0], rel=1e-4)


def test_two_saas_with_the_same_returns_keep_their_own_certificates():
    results = {
        label: ruled(RETURNS, optimizer=CALIBRATED, saa=RETURNS, saa_promise=TRUE_RISK / ratio)
        for label, ratio in (("a", 2), ("b", 3))
    }
    assert dz.Report(results).scorecard.query("run == 'SAA'")["estimate"].tolist() == pytest.approx([2, 3])


def test_an_unlike_saa_does_not_pass_for_the_strategys_own():
    report = dz.Report({"it": walk(CALIBRATED), "other": walk(dz.Optimizer(), STOCKS.iloc[:, :3])})
    brief = words(report.brief())
    assert "against other n/a" in brief and "is a separate run" in brief
    assert "its SAA" not in brief and "same strategy" not in brief


def test_a_run_that_cannot_be_scored_is_named():
    assert "AAPL has no SAA or promise" in dz.Report({"it": walk(CALIBRATED), "AAPL": STOCKS["AAPL"]}).brief()


def test_volatility_does_not_judge_a_strategy_that_tracks_a_benchmark():
    tracker = dz.Optimizer(CALIBRATED.risk, benchmark="equal")
    report = dz.Report({"it": ruled(RETURNS, optimizer=tracker, saa=2 * RETURNS)})
    assert report.scorecard["question"].tolist() == ["Traded less?"]


def test_the_closing_table_says_why_a_certificate_is_not_checked(walks, run_rule, capsys):
    rule = dz.Rebalancer(dz.Optimizer(scenarios=dz.Aggregate(3)), lookback=30)
    run_rule(walks(days=60), rule, api.date_rules.week_start())
    assert "is not checked. Its promises are about returns over 3 days" in capsys.readouterr().out


def test_each_return_is_divided_by_the_certificate_whose_weights_earned_it():
    runs = {"it": walk(CALIBRATED), "plain": walk(CALIBRATED.baseline())}
    report = dz.Report(runs)
    for label, run in runs.items():
        # Decided on one day and filled at the next close, the weights earn from the second day on.
        certified = run.rebalances["risk"].reindex(STOCKS.index).ffill().shift(2)
        expected = expectile((-run.returns / certified).dropna())
        assert answers(report, label).at["Kept its word?", "estimate"] == pytest.approx(expected)


def test_a_calibrated_certificate_against_a_benchmark_is_checked_on_the_return_over_it():
    index = dz.example_prices().pct_change()["KO"].dropna()
    run = walk(dz.Optimizer(CALIBRATED.risk, benchmark=index))
    certified = run.rebalances["risk"].reindex(STOCKS.index).ffill().shift(2)
    losses = ((index - run.returns) / certified).dropna()[: run.rebalances.index[-1]]
    assert dz.Report(run).scorecard["estimate"][0] == pytest.approx(expectile(losses))


def test_risk_and_trading_are_ratios_to_saas():
    saa = 2 * RETURNS + noise(1, 1000, deviation=0.001)
    trades = np.abs(noise(2, 1000))
    report = dz.Report({"it": with_turnover(ruled(RETURNS, saa=saa), own=3 * trades, saa=trades + 0.001)})
    found = answers(report, "it").loc[["Less risk?", "Traded less?"]]
    expected = [RETURNS[1:].std() / saa[1:].std(), 3 * trades[1:].mean() / (trades[1:].mean() + 0.001)]
    assert found["estimate"].tolist() == pytest.approx(expected)
    assert found["answer"].tolist() == ["yes", "no"]
    assert f"yes {expected[0]:.2f} ±" in words(report) and f"yes {expected[0]:.2f} ±" in words(report.html())


@pytest.mark.parametrize(
    ("returns", "saa", "trades", "expected"),
    [
        (RETURNS[:50], 2 * RETURNS[:50], 0.01, ["untested", "untested", "untested"]),
        (0 * RETURNS, RETURNS, 0.01, ["untested", "untested", "untested"]),
        (RETURNS, 2 * RETURNS, np.eye(1000)[1], ["yes", "yes", "untested"]),
        (RETURNS, RETURNS * (1 + 1e-15), 0.01, ["yes", "unclear", "yes"]),
    ],
    ids=["few days", "cash", "one purchase", "the same returns"],
)
def test_what_shows_nothing_gets_no_yes(returns, saa, trades, expected):
    perf = with_turnover(ruled(returns, promise=0.02, saa=saa), own=trades / 2, saa=trades)
    assert answers(dz.Report({"it": perf}), "it")["answer"].tolist() == expected


def test_a_promise_below_zero_is_judged_in_basis_points():
    report = dz.Report({"it": ruled(RETURNS, optimizer=CALIBRATED, promise=-0.0002)})
    row = report.scorecard.iloc[0]
    assert (row["estimate"], row["answer"]) == (pytest.approx(1e4 * (TRUE_RISK + 0.0002)), "no")
    assert re.search(r"no \+[\d.]+ ± [\d.]+ bp", words(report)) and "has no ratio" in words(report)


def test_a_limit_is_the_word_of_a_strategy_that_has_one():
    optimizer = dz.target_risk(0.06, dz.MaxVolatility(0.5))
    runs = {"it": walk(optimizer), "plain": walk(optimizer.baseline())}
    report = dz.Report(runs)
    for label, run in runs.items():
        expected = run.returns.std() * 252**0.5 / 0.06
        assert answers(report, label).at["Kept its word?", "estimate"] == pytest.approx(expected)
    assert "The promise is the limit on volatility" in words(report)
    assert "For it, parts other than robustness" in words(report.brief())


def test_results_that_lack_saas_certificates_say_so():
    report = dz.Report({"it": ruled(RETURNS, saa=2 * RETURNS)})
    assert answers(report, "SAA").empty and "its SAA n/a" in words(report)


def test_zipline_saves_saas_certificates_and_says_whether_its_own_held(walks, run_rule, capsys):
    closes = walks(days=160)
    perf = run_rule(closes, dz.Rebalancer(CALIBRATED, lookback=30), api.date_rules.week_start())
    printed = capsys.readouterr().out
    saved = perf["drsr_baseline_saa_risk"].dropna()
    days = saved.index.tz_localize(None).normalize()
    plain = dz.walk_forward(closes.pct_change()[1:], CALIBRATED.baseline(), lookback=30, every=days)
    np.testing.assert_allclose(saved, plain.rebalances["risk"], rtol=1e-3)
    assert saved.index.equals(records.weights(perf).index)

    own, saa = dz.Report(perf).scorecard.query("question == 'Kept its word?'")["estimate"]
    assert re.search(
        rf"\nCertificate .*: realised / promised {own:.2f} ± [\d.]+ \(SAA {saa:.2f}\)\.\n", printed
    )


def test_every_table_is_on_the_dates_that_the_runs_share():
    report = dz.Report({"it": walk(dz.target_risk()), "later": STOCKS["AAPL"].tail(150)})
    assert report.limits["realised"][0] == pytest.approx(report.performance.at["Annual volatility", "it"])
    assert report.periods["days"].sum() == 150


def test_equal_weights_that_are_nearly_the_same_are_shown_once_and_tested_apart():
    nearly = RETURNS + noise(1, 1000, mean=0, deviation=3e-4)
    own_weights = {"a": RETURNS, "b": nearly, "c": nearly}
    results = {label: ruled(noise(2, 1000), equal_weight=equal) for label, equal in own_weights.items()}
    report = dz.Report(results)
    for shown in (str(report), report.html(), report._repr_html_()):
        assert "Equal weights" in shown and "Equal weights for" not in shown
    assert report.differences["difference"][0] != report.differences["difference"][2]

    results["d"] = ruled(noise(2, 1000), equal_weight=noise(3, 1000))
    assert "Equal weights for d" in str(dz.Report(results))


def test_the_chart_shows_both_risks_for_both_runs():
    perf = ruled(RETURNS, optimizer=CALIBRATED, promise=0.008, saa=2 * RETURNS, saa_promise=0.004)
    panels = dz.Report({"it": perf}).figures()["Promise of it"].axes
    last_values = [line.get_ydata()[-1] for panel in panels for line in panel.lines]
    last_year = 1e4 * expectile(-RETURNS[-261:])  # these dates have no holidays
    assert last_values == pytest.approx([80, last_year, 40, 2 * last_year])


def test_notes_name_a_loss_and_a_constraint_in_words():
    runs = {
        "a": walk(dz.Optimizer()),
        "b": dz.walk_forward(
            STOCKS,
            dz.Optimizer(EXPECTILE, dz.MinMeanReturn(0.004)),
            lookback=100,
            every=50,
            on_infeasible="relax",
        ),
    }
    text = words(dz.Report(runs))
    assert "by the default piecewise-linear loss" in text and "MinMeanReturn was relaxed" in text
    assert not re.search(r"\w=", text)


def clustered(rng, days):
    """Return GARCH(1, 1) volatilities and the shocks that drove them."""
    shocks = rng.standard_normal(days)
    variances = np.ones(days)
    for day in range(1, days):
        variances[day] = 0.03 + (0.08 * shocks[day - 1] ** 2 + 0.89) * variances[day - 1]
    return 0.01 * np.sqrt(variances), shocks


def test_the_intervals_seldom_miss_a_true_ratio_of_one():
    rng = np.random.default_rng(0)
    normal_expectile = 0.8616
    misses = []
    for _ in range(400):
        volatility, shocks = clustered(rng, 1000)
        returns = pd.Series(volatility * shocks)
        twin = pd.Series(volatility * (0.8 * shocks + 0.6 * rng.standard_normal(1000)))
        is_rebalance = np.arange(1000) % 21 == 0
        trades = [pd.Series(is_rebalance * volatility * rng.exponential(size=1000)) for _ in range(2)]
        intervals = [
            significance.realised_risk(returns / (normal_expectile * volatility), EXPECTILE),
            significance.volatility_ratio(returns, twin),
            significance.turnover_ratio(*trades),
        ]
        misses.append([not interval.low <= 1 <= interval.high for interval in intervals])
    miss_rates = np.mean(misses, axis=0)
    assert ((miss_rates >= 0.02) & (miss_rates <= 0.08)).all()
