"""Which runs are compared, on which dates, and what is said of them."""

import numpy as np
import pandas as pd
import pytest
from report_cases import SAA, foreign, noise, ruled

import drsr_zipline as dz
from drsr_zipline.report import records
from drsr_zipline.report.report import Report

BASE = noise(0)
NEAR = BASE + noise(1, mean=0, deviation=1e-3) - noise(1, mean=0, deviation=1e-3).mean()


@pytest.mark.parametrize(
    ("returns", "words"),
    [
        (NEAR + 1e-3, "Yes, on these dates. ours beat SAA on Sharpe ratio and shortfall risk."),
        (NEAR - 1e-3, "No. ours lost to SAA on Sharpe ratio and shortfall risk."),
        (NEAR, "Not that these results can show. ours showed no evidence of a difference from SAA."),
        (3 * NEAR + 2e-3, "In part. ours beat SAA on Sharpe ratio but lost on shortfall risk."),
    ],
)
def test_the_verdict_follows_the_data(returns, words):
    report = Report({"ours": ruled(returns, saa=BASE)})
    assert report.verdict.replace("\n", " ") == words
    assert "by luck alone" in " ".join(str(report).split())


def test_the_verdict_names_the_winner_and_the_loser_among_several():
    shifts = dict.fromkeys("abcde", 0) | {"bad": -1e-3, "good": 1e-3}
    report = Report({label: ruled(NEAR + shift, equal_weight=BASE) for label, shift in shifts.items()})
    assert report.verdict == (
        "good beat equal weights on Sharpe ratio and shortfall risk; "
        "bad lost to equal weights on Sharpe ratio and shortfall risk; "
        "5 of the 7 strategies showed no evidence of a difference from equal weights."
    )


def test_a_baseline_is_shown_once_and_each_strategy_meets_its_own():
    saa, equal, capped = (noise(seed, 30) for seed in range(3))
    results = {
        "saa": ruled(saa, optimizer=SAA, saa=saa, equal_weight=equal),
        "a": ruled(noise(5, 30), saa=saa, equal_weight=equal),
        "b": ruled(noise(6, 30), saa=capped, equal_weight=equal),
    }
    report = Report(results)
    assert list(report.performance) == ["a", "b", "saa", "SAA for b", "Equal weights"]
    pairs = report.differences.groupby("strategy")["baseline"].unique().map(list).to_dict()
    assert pairs == {"a": ["saa", "Equal weights"], "b": ["SAA for b", "Equal weights"]}


def test_a_borrowed_or_missing_baseline_is_pointed_out():
    weekly = ruled(noise(2, 30), every=5, tickers="AB")
    notes = " ".join(Report({"a": ruled(noise(1, 30), saa=noise(0, 30)), "b": weekly}).notes)
    assert "b is compared with SAA (stored in a), which differs in schedule, universe" in notes
    assert "no equal weights baseline for a, b" in notes
    equal = ruled(noise(0, 30), optimizer=dz.EqualWeight())
    alike = Report({"a": ruled(noise(1, 30)), "equal": equal})
    assert set(alike.differences["baseline"]) == {"equal"}
    assert not any("differs" in note for note in alike.notes)


def test_runs_over_different_dates_are_aligned():
    report = Report({"early": foreign(BASE[:30]), "late": foreign(NEAR[:30], "2020-01-15")})
    assert report.returns.to_dict("list") == {"early": list(BASE[10:30]), "late": list(NEAR[:20])}
    assert "aligned on those they share, 2020-01-15 to 2020-02-11" in report.html()
    runs = dict.fromkeys("abc", foreign(BASE[:30])) | {"late": foreign(NEAR[:30], "2020-01-15")}
    assert "(3 runs, 2020-01-01 to 2020-02-11; late, 2020-01-15 to" in Report(runs).html()


def test_runs_that_share_no_dates_keep_their_own():
    report = Report({"old": ruled(BASE[:30], saa=NEAR[:30]), "new": foreign(NEAR[:30], "2022-01-03")})
    assert report.performance.at["Total return", "new"] == pytest.approx(np.prod(1 + NEAR[:30]) - 1)
    assert set(report.differences["strategy"]) == {"old"}
    assert "share no period" in report.html()


def test_another_calendar_loses_no_returns():
    report = Report(
        {"all": foreign(BASE[:30]), "holiday": foreign(NEAR[:30]).iloc[[*range(9), *range(10, 30)]]}
    )
    assert report.returns.count().to_dict() == {"all": 30, "holiday": 29}
    assert any("different sessions" in note for note in report.notes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("perf", "words"),
    [
        (foreign(np.zeros(70)), "It made no trades"),
        (foreign([0.01]), "1 session "),
        (ruled([0.0]), "ended before its first weights"),
        (ruled(np.zeros(70), saa=BASE[:70]), "the returns vary too little"),
        (ruled([0, -0.001, 0.01], saa=[0, 0, 0.02]), "a test needs 60 days"),
        (foreign([0.01, np.nan, 0.02]), "no finite return are left out: 1"),
    ],
)
def test_runs_with_little_in_them_give_a_page(perf, words):
    report = Report(perf)
    page = report.html()
    assert words in page
    assert ">nan" not in page.lower()
    assert "cannot say" in report.verdict


def test_each_rule_of_a_run_has_its_own_certificate():
    perf = ruled(BASE[:50], name="one").join(ruled(BASE[:50], name="two", every=10).drop(columns="returns"))
    report = Report({"both": perf})
    assert report.certificates["periods"].to_dict() == {"both: one": 3, "both: two": 5}
    assert "that of the whole account" in report.html()


def test_an_unknown_loss_and_a_scenario_model_are_pointed_out():
    own = ruled(BASE[:30])
    modelled = ruled(BASE[:30], optimizer=SAA)
    own["drsr_info"].iloc[0]["loss"]["kind"] = "Mine"
    info = modelled["drsr_info"].iloc[0]
    info["optimizer"] = info["optimizer"][:-1] + ", scenarios=Filtered())"
    report = Report({"own": own, "modelled": modelled})
    assert report.differences.empty  # with a scenario model it is not the SAA baseline
    page = report.html()
    assert "loss cannot be rebuilt" in page
    assert "as a scenario model transformed it" in page


def test_a_promise_about_many_days_is_not_held_against_daily_returns():
    perf = ruled(noise(1))
    described = records.info("drsr", dz.Optimizer(scenarios=dz.Aggregate(21)))["drsr_info"]
    perf["drsr_info"].iloc[0]["horizon"] = described["horizon"]
    report = Report({"monthly": perf})
    assert report.periods.empty and "returns over 21 days" in report.html()


def test_every_fallback_is_listed_with_its_date_and_reason():
    perf = ruled(BASE[:50])
    perf.loc[perf.index[21], ["drsr_status", "drsr_note", "drsr_risk"]] = "failed", "no proof", np.nan
    perf.loc[perf.index[42], "drsr_gap"] = 3e-7
    report = Report({"a": perf})
    assert report.fallbacks.to_numpy().tolist() == [["a", pd.Timestamp("2020-01-30"), "failed", "no proof"]]
    assert report.solves.loc["a"].tolist() == [3, 2, 1, 3e-7]
    assert report.periods["days"].tolist() == [21, 6]
    assert "<dt>2020-01-30</dt><dd><b>failed</b>: no proof" in report.html()


@pytest.mark.parametrize(
    ("width", "words"), [("80", "a minus its own SAA"), ("120", "a: Against its own SAA: no evidence")]
)
def test_no_strategys_own_baseline_passes_for_everyones(monkeypatch, width, words):
    monkeypatch.setenv("COLUMNS", width)
    report = Report({"a": ruled(NEAR, saa=BASE), "b": ruled(NEAR, saa=noise(2))})
    assert list(report.performance) == ["a", "b", "SAA for a", "SAA for b"]
    assert words in str(report)


def test_many_runs_get_a_line_each_in_the_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    report = Report({f"long_strategy_{n}": ruled(NEAR + n * 1e-3, saa=BASE + n * 1e-6) for n in range(7)})
    dates, scorecard, details = str(report).split("\n\n", 2)
    lines = [dates, *details.splitlines()]
    assert max(map(len, str(report).splitlines())) <= 100
    assert len(lines) < 45 and scorecard.count("long_strategy") == scorecard.count("its SAA") == 7
    for label, sharpe in report.performance.loc["Sharpe ratio"].items():
        row = next(line for line in lines if line.startswith(f"{label}  "))
        assert row.removeprefix(label).split()[2] == f"{sharpe:.2f}"
    assert [line.count("*") for line in lines if "minus its own SAA" in line] == [0, *[2] * 6]


def test_the_terminal_gives_the_reason_for_a_fallback():
    perf = ruled(NEAR)
    perf.loc[perf.index[21], ["drsr_status", "drsr_note"]] = "infeasible", "The caps add up to 0.2."
    assert "first on 2020-01-30 (infeasible: The caps add up to 0.2.)" in " ".join(str(Report(perf)).split())
