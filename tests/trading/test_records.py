import ast
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.report import records
from drsr_zipline.report.results import ledger
from drsr_zipline.report.stats import metrics

DAYS = pd.date_range("2020-01-06 21:00", periods=4, tz="UTC")


def released_format():
    """Format 1, spelt out. Every later release must still read this, so never edit it."""
    info = {
        "format": 1,
        "loss": {"kind": "Exponential", "fields": {"beta": 20.0}},
        "level": 0.5,
        "cash_risk": 0.034657,
        "optimizer": "Optimizer(...)",
        "settings": {"lookback": 500},
        "parameters": {},
        "bundle": None,
        "versions": {},
    }
    columns = {
        "returns": [0, 0, 0.01, -0.02],
        "drsr_info": [info] * 4,
        "drsr_status": ["warmup", "optimal", None, "relaxed"],
        "drsr_note": ["in cash", "", None, "target lowered"],
        "drsr_weights": [None, {"KO": 1.0}, None, {"KO": 0.25, "PG": 0.75}],
        "drsr_risk": [np.nan, 0.04, np.nan, 0.05],
        "drsr_baseline_saa_returns": [0, 0, 0.03, 0.04],
        "drsr_baseline_saa_turnover": [0, 0, 0.5, 0],
        "drsr_baseline_saa_costs": [0, 0, 0.001, 0],
    }
    return pd.DataFrame(columns, DAYS)


def test_format_one_opens():
    perf = released_format()
    assert records.rebalances(perf)["status"].tolist() == ["warmup", "optimal", "relaxed"]
    assert records.weights(perf).to_dict("list") == {"KO": [1, 0.25], "PG": [0, 0.75]}
    assert records.baselines(perf)["SAA"]["returns"].tolist() == [0, 0, 0.03, 0.04]
    assert records.shortfall_risk(perf).cash == pytest.approx(np.log(2) / 20)
    assert ledger.live_days(perf).equals(DAYS[2:])


def test_results_that_cannot_be_read_are_refused():
    perf = released_format()
    with pytest.raises(dz.InputError, match="No Rebalancer"):
        records.rebalances(perf[["returns"]].assign(my_info="text"))
    with pytest.raises(dz.InputError, match=r"\['drsr', 'other'\]"):
        records.rebalances(perf.assign(other_info=perf["drsr_info"]))
    perf["drsr_info"].iloc[0]["format"] = records.FORMAT + 1
    with pytest.raises(dz.InputError, match="Upgrade"):
        records.rebalances(perf)


def test_worst_days_are_those_that_the_set_weights_up_and_not_a_scenario_model(example_returns):
    def recorded(ambiguity):
        optimizer = dz.Optimizer(
            dz.ShortfallRisk(ambiguity=ambiguity), scenarios=[dz.Mirror(), dz.AgeWeights(9)]
        )
        return records.columns("x", optimizer.solve(example_returns["2020-02":"2020-06"]), "optimal")

    assert recorded(dz.Kantorovich(1e-3))["x_worst_days"] is None
    row = recorded(dz.Divergence("kl", 0.05))
    assert next(iter(row["x_worst_days"])) == next(iter(row["x_worst_returns"])) < "2020-04"
    assert row["x_distribution"].endswith("AgeWeights(half_life=9)")


def test_what_is_written_is_plain_and_reads_back():
    risk = dz.ShortfallRisk(dz.PiecewiseLinear(np.array([0.5, 3]), [1, 1]), 1.25, dz.Divergence("kl", 0.1))
    solution = SimpleNamespace(
        weights=pd.Series({"KO": 0.4, "PG": 0.6}),
        risk=np.float64(0.1),
        gap=np.float64(0),
        radius=None,
        path="conic",
        scenario_weights=pd.Series([0.2, 0.4, 0.2, 0.2], DAYS),
        probabilities=pd.Series(0.25, DAYS),
        scenarios=pd.DataFrame(0.01, DAYS, ["KO", "PG"]),
        distribution="four days",
    )
    row = records.columns("x", solution, "optimal", "")
    assert row.keys() == records.blank("x").keys()
    row |= records.info("x", dz.Optimizer(risk), lookback=np.int64(5), policy=risk)
    assert ast.literal_eval(repr(row | {"x_radius": None})) == row | {"x_radius": None}
    perf = pd.DataFrame([row])
    assert records.rebalances(perf).loc[0, "worst_days"] == {"2020-01-07": 0.4}
    rebuilt = records.shortfall_risk(perf)
    assert (rebuilt.loss, rebuilt.level) == (risk.loss, 1.25)


def test_the_table_matches_closed_forms():
    r = np.random.default_rng(0).normal(5e-4, 0.01, 504)
    daily = pd.DataFrame({"returns": r, "turnover": 0.01, "costs": 1e-5})
    table = metrics.table({"run": daily}, dz.ShortfallRisk(dz.Exponential(20), 0.5, dz.Empirical()))
    wealth = np.cumprod(np.r_[1, 1 + r])
    growth, drawdown = wealth[-1] ** 0.5 - 1, (wealth / np.maximum.accumulate(wealth)).min() - 1
    assert table["run"].tolist() == pytest.approx(
        [
            growth,
            r.std(ddof=1) * 252**0.5,
            r.mean() / r.std(ddof=1) * 252**0.5,
            r.mean() / np.mean(np.minimum(r, 0) ** 2) ** 0.5 * 252**0.5,
            growth / -drawdown,
            drawdown,
            np.sort(r)[:26].mean(),
            np.log(np.exp(-20 * r).mean()) / 20 * 1e4,
            2.52,
            25.2,
        ]
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("returns", [[0.0] * 5, [0.01]])
def test_cash_or_a_single_day_gives_a_quiet_table(returns):
    daily = pd.DataFrame({"returns": returns, "turnover": 0.0, "costs": 0.0})
    table = metrics.table({"run": daily}, dz.ShortfallRisk(ambiguity=dz.Empirical()))
    assert np.isnan(table.loc["Sharpe ratio", "run"])
    assert table.loc["Shortfall risk, bp over cash", "run"] == pytest.approx(-1e4 * returns[0], abs=1e-6)
    assert "n/a" in metrics.as_text(table)
