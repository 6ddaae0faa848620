"""`drsr report`: its files, and bad input."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner
from report_cases import foreign, noise, ruled

from drsr_zipline.cli.report import report


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    foreign(noise(0, 20)).to_pickle("good.pickle")


def run(*arguments):
    return CliRunner().invoke(report, arguments, catch_exceptions=False)


def test_it_prints_the_table_and_writes_three_files():
    for folder in ("=a", "b"):
        Path(folder).mkdir()
        ruled(noise(len(folder), 20), saa=noise(3, 20)).to_pickle(f"{folder}/perf.pickle")
    result = run(
        "=a/perf.pickle", "b/perf.pickle", "-o", "new/page.html", "--csv", "t.csv", "--json", "t.json"
    )
    assert result.exit_code == 0
    assert "Omega ratio" in result.output
    table = pd.read_csv("t.csv", index_col=0)
    assert list(table) == ["'=a/perf", "b/perf", "SAA"]
    assert table.at["Total return", "b/perf"] == pytest.approx((1 + noise(1, 20)[1:]).prod() - 1)
    saved = json.loads(Path("t.json").read_text(), parse_constant=pytest.fail)
    assert saved["performance"]["SAA"]["Sharpe ratio"] == pytest.approx(table.at["Sharpe ratio", "SAA"])
    assert saved["performance"]["SAA"]["Beta"] is None
    assert "Did robustness pay?" in Path("new/page.html").read_text(encoding="utf-8")


def test_brief_prints_only_the_verdict_and_json_has_its_numbers():
    ruled(noise(1), saa=2 * noise(1)).to_pickle("it.pickle")
    result = run("it.pickle", "--brief", "--json", "t.json")
    assert "Less risk?" in result.output and "Omega ratio" not in result.output
    scores = {row["question"]: row for row in json.loads(Path("t.json").read_text())["scorecard"]}
    assert scores["Less risk?"]["estimate"] == pytest.approx(0.5)


def test_bad_files_do_not_lose_the_good_one():
    Path("cut.pickle").write_bytes(Path("good.pickle").read_bytes()[:200])
    pd.to_pickle({"a": 1}, "dict.pickle")
    pd.DataFrame({"close": [1.0]}).to_pickle("prices.pickle")
    foreign(["a", "b"]).to_pickle("text.pickle")
    foreign([]).to_pickle("empty.pickle")
    newer = ruled(noise(0, 20))
    newer["drsr_info"].iloc[0]["format"] = 99
    newer.to_pickle("newer.pickle")
    reasons = {
        "cut": "cannot be opened as a pickle",
        "dict": "This is a dict",
        "prices": "no `returns` column",
        "text": "cannot be read",
        "empty": "no day with a return",
        "newer": "Upgrade drsr-zipline",
        "missing": "There is no file",
    }
    result = run("good.pickle", *(f"{name}.pickle" for name in reasons), "--json", "t.json")
    assert result.exit_code == 1
    saved = json.loads(Path("t.json").read_text())
    assert list(saved["performance"]) == ["good"]
    for name, reason in reasons.items():
        assert reason in saved["failures"][name]
        assert reason in " ".join(result.output.split())
        assert reason in Path("report.html").read_text(encoding="utf-8")


def test_with_no_results_nothing_is_written():
    result = run("missing.pickle")
    assert (result.exit_code, Path("report.html").exists()) == (1, False)
    assert "There is no file missing.pickle" in result.output


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["-o", "link"], "would overwrite an input"),
        (["-o", "other.pickle"], "no name for a report"),
        (["--csv", "t", "--json", "./t"], "would overwrite another output"),
        (["--csv", "good.pickle/t.csv"], "Cannot write"),
    ],
)
def test_bad_outputs_are_refused_before_any_work(options, words):
    Path("link").symlink_to("good.pickle")
    before = Path("good.pickle").read_bytes()
    result = run("good.pickle", *options)
    assert result.exit_code == 1
    assert words in result.output
    assert "Sharpe" not in result.output
    assert Path("good.pickle").read_bytes() == before


def test_figures_show_in_a_notebook_without_pyplot_or_zipline():
    code = """
import sys
from drsr_zipline.report.report import Report
figures = Report("good.pickle").figures()
assert figures["Wealth"]._repr_png_().startswith(b"\\x89PNG")
assert not {"zipline", "drsr_zipline.trading", "matplotlib.pyplot"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
