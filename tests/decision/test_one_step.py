"""zipline, `walk_forward` and the command line decide alike, on markets where much goes wrong."""

import io
import itertools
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
TOLERANCE = 1e-4  # in a weight. A change in the last bit of the returns can move a solve by 3e-5.
BUNDLE_NUMBERS = itertools.count()
CAPITAL = 1e9  # whole shares then miss a weight by under 1e-6
VOLATILITY = 0.03  # a year. It leaves enough cash that no fill overdraws, which only zipline would repay.


def troubled_market(seed):
    """Closes with single gaps, halts, a stopped feed, a blank day, a listing, a delisting."""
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
    closes.loc[days(44, 55, 1)] = np.nan
    closes.iloc[-1, 1] = np.nan  # too late to be taken for a delisting
    return closes.rename_axis("date")


def as_returns(closes):
    """The manual's recipe."""
    return closes.ffill().pct_change(fill_method=None).where(closes.notna()).iloc[1:]


def optimizer():
    """What `--volatility` gives, but for the calibration, which the command has no returns for."""
    built = dz.target_risk(VOLATILITY, [dz.Bounds(0, 1.0)])
    built.constraints = tuple(constraint.uncalibrated() for constraint in built.constraints)
    return built


@pytest.fixture
def in_zipline(zipline_root, monkeypatch):
    """in_zipline(closes, optimizer, ...) gives the weights, the step's decisions, and zipline's results."""

    def run(closes, chooser, **arguments):
        bundle = dz.ingest(f"troubled-{next(BUNDLE_NUMBERS)}", closes, calendar="XNYS", quiet=True)
        rule = dz.Rebalancer(chooser, **{"lookback": LOOKBACK, "cash_reserve": 0, "min_trade": 0} | arguments)
        decisions, decide = [], dz.Policy.decide

        def spy(*positional, **keywords):
            decisions.append(decide(*positional, **keywords))
            return decisions[-1]

        def initialize(context):
            context.set_commission(commission.NoCommission())
            context.set_slippage(slippage.NoSlippage())
            rule.schedule()

        with monkeypatch.context() as patch:
            patch.setattr(dz.Policy, "decide", spy)
            perf = zipline.run_algorithm(bundle.start, bundle.end, initialize, CAPITAL, bundle=bundle.name)
        assert rule.last_state == decisions[-1].state
        dates = [decision.date for decision in decisions]
        weights = pd.DataFrame([decision.weights for decision in decisions], dates)
        return weights.reindex(columns=closes.columns).fillna(0.0), decisions, perf.set_axis(closes.index)

    return run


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
def test_the_three_choose_the_same_weights(in_zipline, tmp_path, seed):
    closes = troubled_market(seed)
    weights, decisions, perf = in_zipline(closes, optimizer())
    run = dz.walk_forward(as_returns(closes), optimizer(), lookback=LOOKBACK, lag=1, on_missing="fill")

    np.testing.assert_allclose(run.weights, weights, atol=TOLERANCE)
    assert (run.weights - weights).abs().max(axis=1).median() < 1e-7
    np.testing.assert_allclose(run.returns, perf["returns"].loc[run.returns.index], atol=1e-6)
    assert run.rebalances["status"].tolist() == [decision.status for decision in decisions]

    # The command is asked on the first day of each trouble, so the market must really have them all. It needs
    # a close today and some holdings. On the day of a payout, zipline's closing books are not the decision's.
    notes = pd.Series([decision.note for decision in decisions], weights.index)
    payout = closes.index[closes.index.get_loc(closes["GONE"].last_valid_index()) + 1]
    notes = notes[closes.notna().any(axis=1)].drop(payout).iloc[2:]
    troubles = [
        "too new",
        "filled by rank",
        "halted or restricted",
        "over 5%",
        "not tradable",
        "days dropped",
    ]
    days = {notes[notes.str.contains(trouble)].index[0] for trouble in troubles}
    for day in {*days, notes.index[-1]}:
        wanted = at_the_command_line(tmp_path, closes, day, perf.loc[day])
        np.testing.assert_allclose(wanted, weights.loc[day], atol=TOLERANCE, err_msg=str(day))


@pytest.mark.parametrize("signal", ["alpha", "target"])
def test_the_engines_follow_a_table_and_fall_back_alike(in_zipline, signal):
    closes = troubled_market(4)
    rng = np.random.default_rng(4)
    table = pd.DataFrame(rng.uniform(0, 0.05, closes.shape), closes.index, closes.columns).iloc[::5]
    table = table.mask(rng.random(table.shape) < 0.1)
    chooser = dz.Optimizer(constraints=[dz.Bounds(0, 0.1), dz.Exposure(net=(0, 0.3))])

    def on(day):
        return [dz.MinMeanReturn(0.01)] if day.weekday() == 2 else []  # out of reach

    def dated(context, data):
        return on(context.get_datetime())

    weights, decisions, _ = in_zipline(closes, chooser, constraints=dated, **{signal: table})
    run = dz.walk_forward(
        as_returns(closes),
        chooser,
        lookback=LOOKBACK,
        lag=1,
        on_missing="fill",
        constraints=lambda window: on(window.index[-1]),
        **{signal: table},
    )
    np.testing.assert_allclose(run.weights, weights, atol=TOLERANCE)
    assert run.rebalances["status"].tolist() == [decision.status for decision in decisions]
    assert run.counts["infeasible"] > 5 and run.counts["optimal"] > 30


def test_the_engines_calibrate_alike_through_halts(in_zipline):
    closes = troubled_market(3)
    weights, _, perf = in_zipline(closes, dz.target_risk(VOLATILITY))
    run = dz.walk_forward(
        as_returns(closes), dz.target_risk(VOLATILITY), lookback=LOOKBACK, lag=1, on_missing="fill"
    )
    in_force = [limits["volatility"]["in_force"] for limits in records.rebalances(perf)["limits"].dropna()]
    np.testing.assert_allclose(run.limits["volatility"].dropna(), in_force, rtol=1e-4)
    np.testing.assert_allclose(run.weights, weights, atol=TOLERANCE)
    assert np.ptp(in_force) > 0.01 * VOLATILITY


def test_one_missing_close_of_jnj_changes_little(in_zipline, tmp_path):
    closes = dz.example_prices().iloc[-253:][["AAPL", "AMD", "JNJ", "XOM"]].round(2)
    day = closes.index[250]
    whole = dz.Optimizer().solve(as_returns(closes[:day])).weights
    closes.loc[closes.index[100], "JNJ"] = np.nan
    closes.to_csv(tmp_path / "closes.csv")

    flags = ["--model", "saa", "--as-of", str(day.date()), "--format", "json"]
    printed = json.loads(CliRunner().invoke(main, ["weights", str(tmp_path / "closes.csv"), *flags]).stdout)
    walked = dz.walk_forward(as_returns(closes), dz.Optimizer(), lookback=250, on_missing="fill").weights
    traded, _, _ = in_zipline(closes, dz.Optimizer(), lookback=250)
    assert printed["weights"] == pytest.approx(walked.loc[day].to_dict(), abs=1e-7)
    assert printed["weights"] == pytest.approx(traded.loc[day].to_dict(), abs=1e-7)
    assert printed["weights"]["JNJ"] == pytest.approx(whole["JNJ"], abs=0.05) and whole["JNJ"] > 0.5


@pytest.mark.parametrize("volume", [0, 1000])
def test_the_command_takes_a_day_with_no_volume_as_a_halt(tmp_path, volume):
    closes = dz.example_prices().iloc[-60:][["JNJ", "KO"]]
    rows = closes.rename_axis("date").reset_index().melt("date", var_name="ticker", value_name="close")
    rows["volume"] = 1000 + rows.index
    rows.loc[59, "volume"] = volume  # JNJ's last day
    rows.to_csv(tmp_path / "bars.csv", index=False)
    done = CliRunner().invoke(main, ["weights", str(tmp_path / "bars.csv"), "--format", "json"])
    assert ("JNJ" in json.loads(done.stdout)["weights"]) == bool(volume)
