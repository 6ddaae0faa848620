"""The shipped strategies and their summary, through the real zipline engine."""

import io
import runpy
import subprocess
import sys
from functools import partial
from pathlib import Path

import empyrical
import numpy as np
import pandas as pd
import pytest
import zipline
from zipline import api
from zipline.extensions import Namespace, create_args
from zipline.finance import commission, slippage

import drsr_zipline as dz
from drsr_zipline.report import records
from drsr_zipline.report.results import ledger
from drsr_zipline.trading.replay import summary

STRATEGIES = Path(__file__).parents[2] / "strategies"


@pytest.fixture
def run(zipline_root, monkeypatch):
    """Run a strategy file, with `extra(context)` after its `initialize`. Gives the results and the table."""

    def run(name, *arguments, start="2019-01-02", end="2019-03-15", extra=None, **options):
        monkeypatch.setattr(zipline, "extension_args", Namespace())
        create_args(["lookback=60", *arguments], zipline.extension_args)
        strategy, tables = runpy.run_path(str(STRATEGIES / f"{name}.py")), []

        def initialize(context):
            strategy["initialize"](context)
            if extra:
                extra(context)

        perf = zipline.run_algorithm(
            pd.Timestamp(start),
            pd.Timestamp(end),
            initialize,
            capital_base=1e6,
            analyze=lambda context, perf: tables.append(context.rule.summary(perf)),
            bundle="drsr-example",
            default_extension=False,
            **options,
        )
        return perf, tables[0]

    return run


def test_the_command_prints_the_table_and_saves_everything(zipline_root, tmp_path):
    saved = tmp_path / "perf.pickle"
    command = [sys.executable, "-m", "zipline", "-x", "radius=0.002", "-x", "rebalance=weekly", "run"]
    command += ["-f", STRATEGIES / "drsr_kantorovich.py", "-s", "2022-11-01", "-o", saved]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr and "days/s" not in done.stderr
    assert b"drsr_zipline." not in saved.read_bytes()
    perf = pd.read_pickle(saved)
    log, info = records.rebalances(perf), records.read_info(perf)
    assert len(log) >= 8 and set(log["radius"]) == {0.002}
    assert (info["bundle"], info["parameters"]["radius"]) == ("drsr-example", "0.002")
    days = ledger.live_days(perf)
    runs = [perf, *records.baselines(perf).values()]
    row = next(line for line in done.stdout.splitlines() if line.startswith("Sharpe"))
    assert row.split()[2:] == [f"{empyrical.sharpe_ratio(daily['returns'][days]):.2f}" for daily in runs]


@pytest.mark.parametrize("name", ["drsr_kl", "drsr_mixture", "drsr_recommended"])
def test_a_robust_strategy_is_shown_beside_both_baselines(run, name):
    perf, table = run(name)
    assert list(table) == ["DRSR", "SAA", "Equal weights"]
    assert np.isfinite(table).all(axis=None) and table.loc["Annual return"].is_unique
    assert records.weights(perf).sum(axis=1).tolist() == pytest.approx([1, 1, 1])


def test_the_pipeline_strategy_holds_the_calm_stocks_by_momentum(run):
    perf, table = run("drsr_pipeline", "size=5", "budget=1", end="2019-02-05")
    for date, weights in perf["drsr_weights"].dropna().items():
        closes = dz.example_prices()[: str(date.date())].iloc[:-1]
        calm = closes.pct_change().tail(252).std().nsmallest(5).index
        assert set(weights) == set(calm)
        assert weights[(closes.iloc[-22] / closes.iloc[-253])[calm].idxmax()] == pytest.approx(1)
    assert list(table) == ["DRSR", "SAA", "Equal weights"] and perf["drsr_weights"].count() == 2


@pytest.mark.parametrize(
    ("name", "ball"), [("drsr_kantorovich", dz.Kantorovich), ("drsr_kl", partial(dz.Divergence, "kl"))]
)
def test_the_default_radius_is_cross_validated_and_then_kept(run, example_returns, name, ball):
    perf, _ = run(name, "baselines=false", end="2019-02-05")
    optimizer = dz.Optimizer(dz.ShortfallRisk(ambiguity=ball(dz.CrossValidated())))
    chosen = optimizer.solve(example_returns[:"2019-01-02"].tail(60)).radius
    assert records.rebalances(perf)["radius"].tolist() == pytest.approx([chosen] * 2, rel=1e-3)


@pytest.mark.parametrize(
    "model",
    [lambda: slippage.FixedBasisPointsSlippage(30, 2e-5), lambda: slippage.VolatilityVolumeShare(0.1)],
)
def test_baselines_equal_separate_backtests_with_the_users_costs(run, model):
    def costs(context):
        context.blotter.slippage_models[zipline.assets.Equity] = model()
        api.set_commission(commission.PerTrade(25))

    stored = records.baselines(run("drsr_kantorovich", extra=costs)[0])
    for name, label in (("saa", "SAA"), ("equal_weight", "Equal weights")):
        alone, table = run(name, "baselines=false", extra=costs)
        assert list(table) == [label] and not records.baselines(alone)
        assert alone["returns"].std() > 0
        np.testing.assert_allclose(stored[label]["returns"], alone["returns"], atol=1e-12)
        np.testing.assert_allclose(stored[label]["costs"], alone["drsr_costs"], atol=1e-12)


def test_on_the_day_of_the_first_fills_the_costs_are_the_whole_loss(run):
    perf, table = run("equal_weight", end="2019-01-03")
    day = perf.iloc[1]
    assert list(table) == ["Equal weights", "SAA"]
    assert day["drsr_costs"] * day["portfolio_value"] == pytest.approx(-day["pnl"])
    assert day["drsr_turnover"] == pytest.approx(day["gross_leverage"] / 2, rel=1e-3)


def test_warm_up_is_left_out_for_all_alike(run, capsys):
    perf, table = run("saa", start="2005-01-03", end="2005-05-31")
    assert "2005-04-04 to 2005-05-31" in capsys.readouterr().out
    for label, daily in records.baselines(perf).items():
        assert not daily["returns"][:"2005-04-03"].any()
        assert table.loc["Annual return", label] == empyrical.annual_return(daily["returns"]["2005-04-04":])


def test_baselines_follow_a_run_past_the_end_of_the_data(run):
    dates = {"start": "2022-12-01", "end": "2023-01-10"}
    stored = records.baselines(run("saa", **dates)[0])["Equal weights"]
    alone, _ = run("equal_weight", "baselines=false", **dates)
    np.testing.assert_allclose(stored["returns"], alone["returns"], atol=1e-12)


def test_fallbacks_are_counted(run, capsys):
    run("drsr_mixture", "target=0.05")
    printed = capsys.readouterr().out
    assert "DRSR: rebalances 3 with a relaxed target" in printed
    assert "SAA: rebalances 3 with a relaxed target" in printed


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"start": "2005-01-03", "end": "2005-01-31"}, "before the rule could trade"),
        ({"start": "2019-01-14", "end": "2019-01-18"}, "no rebalance"),
        ({"metrics_set": "none"}, "records no returns"),
    ],
)
def test_a_run_with_nothing_to_show_says_why(run, capsys, options, reason):
    assert run("saa", **options)[1] is None
    assert reason in capsys.readouterr().out


@pytest.mark.parametrize(
    ("broken", "said"), [("replay", "SAA could not be run"), ("daily_results", "No summary")]
)
def test_an_error_in_the_summary_does_not_lose_the_run(run, monkeypatch, capsys, broken, said):
    monkeypatch.setattr(summary, broken, lambda *arguments: 1 / 0)
    perf, _ = run("drsr_kantorovich", end="2019-01-10")
    assert f"{said}: ZeroDivisionError" in "".join(capsys.readouterr())
    assert perf["returns"].any()


def test_trades_outside_the_rule_are_pointed_out(run, capsys):
    def side_trade(context):
        context.rule = dz.Rebalancer(dz.EqualWeight(), ["KO", "PG"], lookback=20, name="second")
        context.rule.schedule()

    run("equal_weight", "baselines=false", end="2019-01-10", extra=side_trade)
    assert "also traded outside this rule" in capsys.readouterr().out


def test_a_terminal_gets_a_bar_for_each_backtest(run, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    run("drsr_kantorovich", end="2019-01-10")
    for label in ("Backtest", "SAA", "Equal weights"):
        assert f"{label}:   0%" in terminal.getvalue()
