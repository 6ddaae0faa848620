"""Calibration inside zipline, and the promised and realised figures of the table and the page."""

import numpy as np
import pytest
import zipline
from zipline import api
from zipline.finance import commission, slippage

import drsr_zipline as dz
from drsr_zipline.report import records

WEEKLY = api.date_rules.week_start()
TRACKING = dz.MaxTrackingError(0.03, "equal", calibrated=True)


def in_force(perf, name="drsr"):
    return records.rebalances(perf, name)["limits"].dropna().map(lambda cell: cell["volatility"]["in_force"])


def test_both_engines_have_one_limit_and_the_report_measures_it(walks, run_rule, capsys):
    closes = walks(days=160)
    perf = run_rule(closes, dz.Rebalancer(dz.target_risk(), lookback=30, min_trade=0), WEEKLY, capital=1e8)
    dates = in_force(perf).index.tz_localize(None).normalize()
    plain = dz.walk_forward(closes.pct_change()[1:], dz.target_risk(), lookback=30, every=dates, lag=1)
    np.testing.assert_allclose(in_force(perf), plain.limits["volatility"], rtol=1e-4)
    assert in_force(perf).std() > 1e-4 and records.parts(perf) == {"scenarios", "calibration"}

    report, realised = dz.Report({"mine": perf}), plain.returns.std() * 252**0.5
    row, saa = (row for _, row in report.limits.iterrows())
    assert [row["promised"], row["realised"]] == pytest.approx([0.06, realised], rel=1e-3)
    assert row["low"] < row["realised"] < row["high"] and saa["run"] == "SAA"
    uncalibrated = dz.walk_forward(
        closes.pct_change()[1:], dz.target_risk().baseline(), lookback=30, every=dates, lag=1
    )
    assert saa["realised"] == pytest.approx(uncalibrated.returns.std() * 252**0.5, rel=1e-3)
    line = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("Volatility: DRSR"))
    assert line.split()[2:4] == ["6.00%", f"{realised:.2%}"]
    assert "limit in force" in report.html() and "Volatility: mine" in str(report)


def test_a_tracking_error_is_measured_over_its_benchmark(walks, run_rule):
    closes = walks(days=120)
    optimizer = dz.Optimizer(
        constraints=dz.MaxTrackingError(0.03, "equal", calibrated=True), maximize=[1, 2, 3]
    )
    perf = run_rule(closes, dz.Rebalancer(optimizer, lookback=30), WEEKLY)
    first, last = records.weights(perf).index[[0, -1]]
    active = (perf["returns"] - closes.pct_change().mean(axis=1).to_numpy())[first:last][2:]
    assert dz.Report(perf).limits["realised"][0] == pytest.approx(active.std() * 252**0.5)


def test_the_limit_follows_the_rule_and_not_the_account(walks, zipline_root):
    made = dz.ingest("beside", walks(), calendar="XNYS", quiet=True)

    def run(shares):
        def initialize(context):
            api.set_commission(commission.PerShare(0.05))
            dz.Rebalancer(dz.target_risk(), ["AAA", "BBB"], lookback=20, min_trade=0).schedule(WEEKLY)

        def handle_data(context, data):
            api.order_target(api.symbol("CCC"), shares)

        return zipline.run_algorithm(made.start, made.end, initialize, 1e8, handle_data, bundle=made.name)

    alone, beside = run(0), run(500_000)
    np.testing.assert_allclose(beside["drsr_returns"], alone["drsr_returns"], atol=2e-6)
    np.testing.assert_allclose(
        alone["drsr_returns"].dropna(), alone["returns"][alone["drsr_returns"].notna()], atol=1e-12
    )
    np.testing.assert_allclose(in_force(beside), in_force(alone), rtol=1e-3)


@pytest.mark.parametrize(
    "optimizer", [dz.target_risk(), dz.Optimizer(constraints=TRACKING, maximize=[1, 2, 3])]
)
def test_saved_results_give_a_live_user_the_limit_of_the_backtest(walks, run_rule, optimizer):
    closes = walks(days=60)
    costly = slippage.FixedBasisPointsSlippage(20)
    perf = run_rule(closes, dz.Rebalancer(optimizer, lookback=30), WEEKLY, fills=costly)
    perf.index = closes.index
    realised, saved = perf["drsr_returns"].dropna(), perf["drsr_limits"].dropna()

    live = None
    for day, before in zip(saved.index, [None, *saved], strict=False):
        window = closes.pct_change()[:day].tail(30)
        live = optimizer.solve(window, realised=realised[:day], previous=live).limits
        resumed = optimizer.solve(window, realised=realised[:day], previous=before).limits
        for name, state in saved[day].items():
            assert [live[name].in_force, resumed[name].in_force] == pytest.approx([state["in_force"]] * 2)
    assert state["in_force"] != state["promised"]
