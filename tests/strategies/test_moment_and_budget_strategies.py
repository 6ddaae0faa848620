"""The moment and risk-budget strategies, through the real zipline engine."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import zipline
from zipline.extensions import Namespace, create_args

from drsr_zipline.report import records


@pytest.fixture
def rebalances(zipline_root, monkeypatch):
    def run(name, *arguments):
        monkeypatch.setattr(zipline, "extension_args", Namespace())
        create_args(["lookback=60", "baselines=false", *arguments], zipline.extension_args)
        strategy = runpy.run_path(str(Path(__file__).parents[2] / "strategies" / f"{name}.py"))
        perf = zipline.run_algorithm(
            pd.Timestamp("2020-02-03"),
            pd.Timestamp("2020-04-03"),
            strategy["initialize"],
            capital_base=1e6,
            analyze=strategy["analyze"],
            bundle="drsr-example",
            default_extension=False,
        )
        return records.rebalances(perf)

    return run


def test_a_wider_moment_set_has_a_higher_risk(rebalances):
    exact, wide = rebalances("drsr_moments"), rebalances("drsr_moments", "gamma2=1.5")
    assert list(exact["status"]) == ["optimal"] * 3
    assert (wide["risk"] > exact["risk"]).all()


def test_the_budget_is_spent_and_is_relaxed_after_a_crash(rebalances):
    log = rebalances("drsr_risk_budget", "budget=0.006")
    assert list(log["status"]) == ["optimal", "optimal", "relaxed"]
    np.testing.assert_allclose(log["risk"].iloc[1], 0.256, atol=1e-7)
    assert log["risk"].iloc[2] > 0.256
