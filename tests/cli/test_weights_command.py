"""`drsr weights`."""

import io
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import drsr_zipline as dz
from drsr_zipline.cli import main

CLOSES = dz.example_prices().iloc[-140:, :5]


@pytest.fixture
def run(tmp_path):
    def run(closes, *flags):
        closes.to_csv(file := tmp_path / "closes.csv")
        return CliRunner().invoke(main, ["weights", str(file), *flags], catch_exceptions=False)

    return run


def test_every_format_gives_the_optimizers_answer(run):
    flags = "--radius", "0.002", "--lookback", "100", "--max-weight", "0.3"
    flags += "--model", "kantorovich"
    risk = dz.ShortfallRisk(ambiguity=dz.Kantorovich(0.002))
    expected = dz.Optimizer(risk, [dz.Bounds(0, 0.3)]).solve(CLOSES.pct_change().tail(100))

    record = json.loads(run(CLOSES, *flags, "--format", "json").stdout)
    assert record["weights"] == pytest.approx(expected.weights.to_dict(), abs=1e-9)
    assert (record["risk"], record["as_of"]) == (pytest.approx(expected.risk, abs=1e-12), "2022-12-28")
    table = pd.read_csv(io.StringIO(run(CLOSES, *flags, "--format", "csv").stdout), index_col=0)
    assert table["weight"].to_dict() == pytest.approx(record["weights"])
    assert f"{1e4 * expected.risk_over_cash:.1f} bp over cash" in run(CLOSES, *flags).stdout


def test_the_default_is_the_recommended_model_on_a_year(run):
    closes = dz.example_prices().iloc[-300:, :5]
    expected = dz.recommended().solve(closes.pct_change().tail(250))
    record = json.loads(run(closes, "--format", "json").stdout)
    assert record["weights"] == pytest.approx(expected.weights.to_dict(), abs=1e-6)
    assert record["distribution"] == expected.distribution


def test_as_of_sees_nothing_later(run):
    changed = CLOSES.mul(np.where(CLOSES.index > "2022-11-01", 1.2, 1), axis=0)
    assert run(changed, "--as-of", "2022-11-01").stdout == run(CLOSES.loc[:"2022-11-01"]).stdout


def test_assets_that_ended_or_are_new_are_named(run):
    closes = CLOSES.copy()
    closes.iloc[-1, 0] = closes.iloc[:60, 1] = np.nan
    result = run(closes, "--format", "json")
    assert set(json.loads(result.stdout)["weights"]) == set(CLOSES.columns[2:])
    assert all(ticker in result.stderr for ticker in CLOSES.columns[:2])


def test_a_ticker_stays_text_in_csv(run):
    assert "\n'=1+1," in run(CLOSES.rename(columns={"AAPL": "=1+1"}), "--format", "csv").stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--lookback", "500"], "139 daily returns"),
        (["--as-of", "1999-01-01"], "0 daily returns"),
        (["--max-weight", "0.1"], "upper bounds"),
        (["--model", "saa", "--radius", "1"], "takes no --radius"),
    ],
)
def test_bad_flags_are_explained(run, flags, message):
    result = run(CLOSES, *flags)
    assert result.exit_code == 1
    assert message in result.stderr


def test_tickers_survive_a_pipe_that_cannot_encode_them(example_returns, tmp_path):
    prices = (1 + example_returns.tail(60).iloc[:, :2]).cumprod().set_axis(["贵州茅台", "KO"], axis=1)
    prices.to_csv(tmp_path / "prices.csv")
    command = [sys.executable, "-m", "drsr_zipline", "weights", tmp_path / "prices.csv", "--format", "csv"]
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert "贵州茅台," in done.stdout.decode()
