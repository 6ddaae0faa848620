"""zipline, `walk_forward` and the command line decide alike, on markets where much goes wrong."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import zipline
from click.testing import CliRunner
from exchange_calendars import get_calendar
from zipline.finance import commission, slippage

import drsr_zipline as dz
from drsr_zipline.cli import main
from drsr_zipline.report import records

LOOKBACK = 40  # so that two gaps are filled, and a third leaves an asset out
SESSIONS = get_calendar("XNYS").sessions_in_range("2021-01-04", "2021-06-30")[:100]
CAPITAL = 1e9  # whole shares then miss a weight by under 1e-6
VOLATILITY = 0.03  # a year. It leaves enough cash that no fill overdraws, which only zipline would repay.


def troubled_market(seed):
    """Closes with single gaps, short and long halts, a stopped feed, a listing and a delisting."""
    rng = np.random.default_rng(seed)
    returns = rng.normal(0, 0.008, (len(SESSIONS), 1)) + rng.normal(0, 0.008, (len(SESSIONS), 8))
    tickers = ["WHOLE", "GAPS", "HALT", "LONG", "STALE", "NEW", "GONE", "EARLY"]
    closes = pd.DataFrame(50 * np.cumprod(1 + returns, axis=0), SESSIONS, tickers).round(2)

    def days(first, last, length):
        start = rng.integers(first, last)
        return SESSIONS[start : start + length]

    closes.loc[days(5, 30, 1).union(days(45, 90, 1)), "GAPS"] = np.nan
    closes.loc[days(45, 55, 2), "HALT"] = np.nan
    closes.loc[days(55, 70, 8), "LONG"] = np.nan
    stale = days(60, 85, 7)
    closes.loc[stale, "STALE"] = closes.loc[stale[0], "STALE"]
    closes.loc[: days(5, 20, 1)[0], "NEW"] = np.nan
    closes.loc[days(60, 90, 1)[0] :, "GONE"] = np.nan
    closes.loc[days(1, 4, 2), "EARLY"] = np.nan  # a gap at the start of the first windows
    return closes.rename_axis("date")


def as_returns(closes):
    """The manual's recipe."""
    return closes.ffill().pct_change(fill_method=None).where(closes.notna()).iloc[1:]


def optimizer():
    """What `--volatility` gives, but for the calibration, which the command has no returns for."""
    built = dz.target_risk(VOLATILITY, [dz.Bounds(0, 1.0)])
    built.constraints = tuple(constraint.uncalibrated() for constraint in built.constraints)
    return built


def in_zipline(closes, chooser, name):
    bundle = dz.ingest(name, closes, calendar="XNYS", quiet=True)
    rule = dz.Rebalancer(chooser, lookback=LOOKBACK, cash_reserve=0, min_trade=0)

    def initialize(context):
        context.set_commission(commission.NoCommission())
        context.set_slippage(slippage.NoSlippage())
        rule.schedule()

    perf = zipline.run_algorithm(bundle.start, bundle.end, initialize, CAPITAL, bundle=bundle.name)
    solved = [decision for decision in rule.log if decision.status != "warmup"]
    weights = pd.DataFrame([decision.weights for decision in solved], closes.index[LOOKBACK:])
    return weights.reindex(columns=closes.columns).fillna(0.0), solved, perf.set_axis(closes.index)


def at_the_command_line(folder, closes, day, account):
    closes.to_csv(folder / "closes.csv")
    shares = {position["sid"].symbol: position["amount"] for position in account["positions"]}
    pd.Series(shares, name="Quantity").rename_axis("Symbol").to_csv(folder / "held.csv")
    flags = {
        "--holdings": folder / "held.csv",
        "--cash": account["ending_cash"],
        "--as-of": day.date(),
        "--lookback": LOOKBACK,
        "--volatility": VOLATILITY,
        "--format": "csv",
    }
    arguments = [str(word) for pair in flags.items() for word in pair]
    done = CliRunner().invoke(main, ["orders", str(folder / "closes.csv"), *arguments])
    assert done.exit_code == 0, done.output
    return pd.read_csv(io.StringIO(done.stdout), index_col=0)["wanted"].reindex(
        closes.columns, fill_value=0.0
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_three_choose_the_same_weights(zipline_root, tmp_path, seed):
    closes = troubled_market(seed)
    weights, decisions, perf = in_zipline(closes, optimizer(), f"troubled-{seed}")
    run = dz.walk_forward(as_returns(closes), optimizer(), lookback=LOOKBACK, lag=1, on_missing="fill")

    np.testing.assert_allclose(run.weights, weights, atol=2e-5)
    np.testing.assert_allclose(run.returns, perf["returns"].loc[run.returns.index], atol=1e-6)
    assert run.rebalances["status"].tolist() == [decision.status for decision in decisions]

    # The market really tries every rule. The command is asked on the first day of each.
    troubles = ["too new", "filled by rank", "halted or restricted", "over 5%", "not tradable"]
    notes = pd.Series([decision.note for decision in decisions], weights.index).iloc[2:]
    days = {notes[notes.str.contains(trouble)].index[0] for trouble in troubles}
    days.add(closes["GONE"].last_valid_index() + pd.offsets.BDay(4))
    for day in days.intersection(notes.index):
        # On the day that zipline pays out a delisted position, its closing books are not the decision's.
        if perf["positions"][day] and closes["GONE"].shift().last_valid_index() != day:
            wanted = at_the_command_line(tmp_path, closes, day, perf.loc[day])
            np.testing.assert_allclose(wanted, weights.loc[day], atol=6e-5, err_msg=str(day))


def test_the_engines_calibrate_alike_through_halts(zipline_root):
    closes = troubled_market(3)
    weights, _, perf = in_zipline(closes, dz.target_risk(VOLATILITY), "troubled-calibrated")
    run = dz.walk_forward(
        as_returns(closes), dz.target_risk(VOLATILITY), lookback=LOOKBACK, lag=1, on_missing="fill"
    )
    in_force = [limits["volatility"]["in_force"] for limits in records.rebalances(perf)["limits"].dropna()]
    np.testing.assert_allclose(run.limits["volatility"].dropna(), in_force, rtol=1e-4)
    np.testing.assert_allclose(run.weights, weights, atol=1e-4)
    assert np.ptp(in_force) > 0.01 * VOLATILITY


def test_one_missing_close_of_jnj_changes_little(tmp_path):
    closes = dz.example_prices().iloc[-251:][["AAPL", "AMD", "JNJ", "XOM"]].copy()
    whole = dz.Optimizer().solve(as_returns(closes)).weights
    closes.loc[closes.index[100], "JNJ"] = np.nan
    closes.to_csv(tmp_path / "closes.csv")

    decided = dz.Policy(dz.Optimizer(), lookback=250).decide(as_returns(closes)).weights
    flags = ["--model", "saa", "--format", "json"]
    printed = json.loads(CliRunner().invoke(main, ["weights", str(tmp_path / "closes.csv"), *flags]).stdout)
    assert printed["weights"] == pytest.approx(decided.to_dict(), abs=1e-9)
    assert decided["JNJ"] == pytest.approx(whole["JNJ"], abs=0.05) and whole["JNJ"] > 0.5


@pytest.mark.parametrize("volume", [0, 1000])
def test_the_command_takes_a_day_with_no_volume_as_a_halt(tmp_path, volume):
    closes = dz.example_prices().iloc[-60:][["JNJ", "KO"]]
    rows = closes.rename_axis("date").reset_index().melt("date", var_name="ticker", value_name="close")
    rows["volume"] = 1000 + rows.index
    rows.loc[59, "volume"] = volume  # JNJ's last day
    rows.to_csv(tmp_path / "bars.csv", index=False)
    done = CliRunner().invoke(main, ["weights", str(tmp_path / "bars.csv"), "--format", "json"])
    assert ("JNJ" in json.loads(done.stdout)["weights"]) == bool(volume)
