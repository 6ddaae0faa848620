"""A sweep's table and heat maps, from made-up runs."""

import csv
import html
import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import drsr_zipline as dz
from drsr_zipline.batch.grid import combinations
from drsr_zipline.report.render.heatmap import render
from drsr_zipline.report.sweep import Sweep, to_trial


def made_up(seed, days=200, scale=0.01):
    returns = np.random.default_rng(seed).normal(scale / 20, scale, days)
    return to_trial(pd.DataFrame({"returns": returns}, pd.bdate_range(end="2020-12-31", periods=days)))


@pytest.mark.parametrize("dimensions", [1, 2, 3, 4])
def test_each_cell_stands_under_its_own_values(dimensions):
    axes = {"a": ["3", "1", "2"], "b": ["y", "x"], "c": ["0", "1"], "d": ["p", "q"]}
    runs = combinations(dict(list(axes.items())[:dimensions]))
    trials = {label: made_up(seed) for seed, label in enumerate(runs)}
    first_map = render(Sweep("s.py", runs, trials, failures={}, facts={})).split("<article>")[1]

    shown = {}
    for panel in first_map.split("<div>")[1:]:
        rest = re.findall(r"(\w) = (\w)", panel)
        columns = re.findall(r"<th>(\w*)</th>", panel.split('scope="col">a<')[1])
        for value, row in re.findall(r'scope="row">(\w)</th>(.*?)</tr>', panel, re.DOTALL):
            for column, text in zip(columns, re.findall(r">([^<]*)</td>", row), strict=True):
                shown[" ".join(f"{name}={v}" for name, v in [("a", value), ("b", column), *rest] if v)] = text
    returns = {label: pd.Series(run["returns"]) for label, run in trials.items()}
    assert shown == {label: f"{days.mean() / days.std() * 252**0.5:.2f}" for label, days in returns.items()}


def test_values_stay_text():
    runs = combinations({"name": ["<b>x</b>", "=1+1", "-0.5"]})
    trials = {label: made_up(seed) for seed, label in enumerate(list(runs)[1:])}
    sweep = Sweep("<i>.py", runs, trials, failures={"name=<b>x</b>": "<script>"}, facts={})
    page = render(sweep)
    assert html.escape("<b>x</b>") in page and not re.search("<b>x|<i>.py|<script>", page)
    assert [row["name"] for row in csv.DictReader(io.StringIO(sweep.to_csv()))] == [
        "<b>x</b>",
        "'=1+1",
        "-0.5",
    ]


@pytest.mark.parametrize("settings", [{"days": 1}, {"scale": 0.0}])
def test_a_single_day_or_no_trades(settings):
    runs = combinations({"a": ["1", "2"]})
    trials = {label: made_up(0, **settings) for label in runs}
    sweep = Sweep("s.py", runs, trials, failures={}, facts={})
    assert "No run has a Sharpe ratio" in render(sweep)
    assert json.loads(sweep.to_json())["runs"][0]["statistics"]["Deflated Sharpe ratio"] is None


def test_no_finished_run_gives_the_reasons():
    with pytest.raises(dz.InputError, match="a=1: Out of luck"):
        Sweep("s.py", combinations({"a": ["1"]}), trials={}, failures={"a=1": "Out of luck."}, facts={})
